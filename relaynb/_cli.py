"""The `relaynb` command."""

import argparse
import dataclasses
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from relaynb import _catalog, _files, settings
from relaynb._api import receive, simulate
from relaynb._config import read_config
from relaynb._runner import resolve, run
from relaynb.frames import inputs


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Otherwise a grid such as -10,0,10 would be taken for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, or 2 for bad input, 1 for a run that broke, and 130 after Ctrl-C."""
    again = ""
    try:
        options = _parser().parse_args(arguments)
        again = "; the same command resumes the work" if options.command is _run else ""
        options.command(options)
        sys.stdout.flush()
    except ValueError as error:
        return _fail(str(error), 2)
    except MemoryError:
        return _fail("these sizes do not fit in memory; choose smaller ones", 2)
    except BrokenPipeError:  # as in `relaynb list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, RuntimeError) as error:
        return _fail(f"{error}\nNo earlier output was harmed{again}.", 1)
    except KeyboardInterrupt:
        return _fail(f"interrupted{again}", 130)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"relaynb: {message}", file=sys.stderr)
    return status


def _parser() -> _Parser:
    parser = _Parser(prog="relaynb", description="Run the chapters of the relaynb book.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    papers = ", ".join(_catalog.CHAPTERS)
    parameter: dict[str, Any] = dict(
        nargs=2,
        action="append",
        default=[],
        dest="parameters",
        metavar=("NAME", "VALUE"),
        help="set a parameter; may be repeated",
    )

    def command(name: str, function: Any, summary: str) -> Any:
        subparser = commands.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(command=function)
        return subparser.add_argument

    command("list", _list, "show figures, receivers and parameters")

    add = command("run", _run, "execute a chapter and save its figures")
    add("chapter", help="a name from `relaynb list`, or all (the five papers)")
    add("-p", **parameter)
    add("--config", metavar="FILE.yaml", help="parameters; the command line overrides them")
    add("--figures", metavar="3,4", help="only these figures")
    add("--profile", metavar="book|paper", help="whose trial counts to use")
    add("--seed", metavar="N", help="default: 0")
    add("--workers", metavar="N", help="processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    add("--out", metavar="DIR", default="results", help="default: results")

    add = command("simulate", _simulate, "save a simulated capture, with its truth")
    add("chapter", help=papers)
    add("--frames", metavar="N", required=True)
    add("--snr-db", metavar="X", required=True, help="the chapter's x axis; inf: no noise")
    add("-p", **parameter)
    add("--seed", metavar="N", default=0, help="default: 0")
    add("--out", metavar="FILE", type=Path, required=True, help=".npz or .mat")

    add = command("receive", _receive, "run a receiver on a capture, and save its estimate")
    add("chapter", help=papers)
    add("file", help="the capture, as .npz or .mat")
    add("--receiver", metavar="NAME", required=True, help="a name from `relaynb list`")
    add("--frames-last", action="store_true", help="the capture's last axis is the frame")
    add("--seed", metavar="N", default=0, help="for a random start (default: 0)")
    add("--out", metavar="FILE", type=Path, required=True, help=".npz or .mat")
    return parser


def _list(_: argparse.Namespace) -> None:
    for name in _catalog.runnable():
        print(f"{name}\n  figures")
        for figure, title in _catalog.module(name).FIGURES.items():
            print(f"    {figure}: {title}")
        if name in _catalog.CHAPTERS:
            print(f"  receivers\n    {', '.join(_catalog.receiver_names(name))}")
            system = dataclasses.asdict(_catalog.module(name).System())
            print(f"  simulate\n    {', '.join(f'{k} = {v}' for k, v in system.items())}")
        print("  parameters")
        for key, parameter in _catalog.parameters(name).items():
            print(f"    {f'{key} = {parameter.default}':<32}  {parameter.help}".rstrip())
        print()


def _run(options: argparse.Namespace) -> None:
    given = {} if options.config is None else read_config(options.config)
    given.update(options.parameters)
    for flag in ("figures", "profile", "seed", "workers"):
        if getattr(options, flag) is not None:
            given[flag] = getattr(options, flag)
    plans = _plan_all(given) if options.chapter == "all" else {options.chapter: given}
    for chapter, parameters in plans.items():  # refuse bad input before anything runs
        resolve(chapter, parameters)
    for chapter, parameters in plans.items():
        print(
            f"Wrote {run(chapter, options.out, scheduler=options.scheduler, **parameters)}"
        )


def _plan_all(given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each parameter and figure goes to the chapters that have it."""
    chapters = [name for name in _catalog.runnable() if name in _catalog.CHAPTERS]
    declared = {chapter: _catalog.parameters(chapter) for chapter in chapters}
    for name in given:
        settings.choice("parameter", name, sorted(set().union(*declared.values())))
    titles = {chapter: _catalog.module(chapter).FIGURES for chapter in chapters}
    every_figure = [figure for figures in titles.values() for figure in figures]
    wanted = _catalog.chosen_figures(given.get("figures"), every_figure)
    return {
        chapter: {n: v for n, v in given.items() if n in declared[chapter]}
        | {"figures": own}
        for chapter in chapters
        if (own := [figure for figure in titles[chapter] if figure in wanted])
    }


def _simulate(options: argparse.Namespace) -> None:
    given = dict(options.parameters)
    for name in sorted(given.keys() & {"chapter", "frames", "snr_db", "seed"}):
        raise ValueError(f"{name} is not set with -p; see relaynb simulate --help")
    _files.check_output(options.out, given.get("channels", ""))
    capture, truth = simulate(
        options.chapter, options.frames, options.snr_db, options.seed, **given
    )
    _files.write_arrays(options.out, capture | truth)
    print(f"Wrote {options.out}")


def _receive(options: argparse.Namespace) -> None:
    chapter = settings.choice("chapter", options.chapter, _catalog.CHAPTERS)
    names = inputs(_catalog.receiver(chapter, options.receiver))
    _files.check_output(options.out, options.file)
    capture = _files.read_arrays(options.file, [*names, "format_version"])
    if np.any(capture.get("format_version", 0) > _files.FORMAT_VERSION):
        raise ValueError(f"{options.file} has a newer format_version; upgrade relaynb")
    estimate = receive(
        chapter, options.receiver, capture, options.seed, frames_last=options.frames_last
    )
    _files.write_arrays(options.out, estimate)
    if dead := np.flatnonzero(estimate["dead"]).tolist():
        listed = ", ".join(map(str, dead[:10])) + ", ..." * (len(dead) > 10)
        print(
            f"Dead frames, with no signal or no finite estimate: {len(dead)} of "
            f"{estimate['dead'].size} ({listed}, counting from 0). The array dead marks "
            "them, and they hold NaN.",
            file=sys.stderr,
        )
    print(f"Wrote {options.out}")
