"""The `relaynb` command."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from relaynb import _catalog, settings
from relaynb._runner import resolve, run


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Otherwise a grid such as -10,0,10 would be taken for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, or 2 for bad input, 1 for a run that broke, and 130 after Ctrl-C."""
    try:
        options = _parser().parse_args(arguments)
        options.command(options)
    except ValueError as error:
        return _fail(str(error), 2)
    except (OSError, RuntimeError) as error:
        return _fail(f"{error}\nOnce that is mended, the same command resumes the work.", 1)
    except KeyboardInterrupt:
        return _fail("interrupted; the same command resumes the work", 130)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"relaynb: {message}", file=sys.stderr)
    return status


def _parser() -> _Parser:
    parser = _Parser(prog="relaynb", description="Run the chapters of the relaynb book.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    listing = commands.add_parser("list", help="show figures, receivers and parameters")
    listing.set_defaults(command=_list)

    running = commands.add_parser("run", help="execute a chapter and save its figures")
    running.set_defaults(command=_run)
    running.add_argument("chapter", help="a name from `relaynb list`, or all (five papers)")
    running.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        dest="parameters",
        metavar=("NAME", "VALUE"),
        help="set a parameter; may be repeated",
    )
    running.add_argument("--figures", metavar="3,4", help="only these figures")
    running.add_argument(
        "--profile", metavar="book|paper", help="whose trial counts to use"
    )
    running.add_argument("--seed", metavar="N")
    running.add_argument("--workers", metavar="N", help="processes (default: all cores)")
    running.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    running.add_argument("--out", metavar="DIR", default="results", help="default: results")
    return parser


def _list(_: argparse.Namespace) -> None:
    for name in _catalog.runnable():
        print(f"{name}\n  figures")
        for figure, title in _catalog.module(name).FIGURES.items():
            print(f"    {figure}: {title}")
        if name in _catalog.CHAPTERS:
            print(f"  receivers\n    {', '.join(_catalog.receiver_names(name))}")
        print("  parameters")
        for key, parameter in _catalog.parameters(name).items():
            print(f"    {f'{key} = {parameter.default}':<32}  {parameter.help}".rstrip())
        print()


def _run(options: argparse.Namespace) -> None:
    given = dict(options.parameters)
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
