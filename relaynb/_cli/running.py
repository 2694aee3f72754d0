"""`relaynb run`."""

import argparse
from typing import Any

from relaynb import settings
from relaynb._cli.config import read_config
from relaynb._cli.options import PARAMETER, Add, announced, last_of_each
from relaynb._errors import InputError
from relaynb._names import respelt
from relaynb._notebook import catalog
from relaynb._notebook.own_channels import tried
from relaynb._notebook.parameters import resolve
from relaynb._notebook.runner import run
from relaynb.chapters import PAPERS

SUMMARY = "execute a chapter and save its figures"


def declare(add: Add) -> None:
    add("chapter", help="a name from `relaynb list`, or all (the five papers)")
    add("-p", **PARAMETER)
    add(
        "--config",
        metavar="FILE.yaml",
        help="read parameters from a file; the command line overrides them",
    )
    add("--figures", metavar="3,4", help="compute only these figures")
    add("--profile", metavar="book|paper", help="a quick run (book) or a long one (paper)")
    add("--trials", metavar="N", help="frames per point (default: set by the profile)")
    add("--seed", metavar="N", help="the random seed (default: 0)")
    add(
        "--workers",
        metavar="N",
        help="the number of processes (default: RELAYNB_WORKERS, or all cores)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    add("--out", metavar="DIR", default="results", help="output folder (default: results)")


def execute(options: argparse.Namespace) -> None:
    given = {} if options.config is None else read_config(options.config)
    shared = ["channels", "figures", "profile", "seed", "trials", "workers"]
    given = last_of_each([*given.items(), *options.parameters], shared)
    for flag in ("figures", "profile", "trials", "seed", "workers"):
        if getattr(options, flag) is not None:
            given[flag] = getattr(options, flag)
    every = options.chapter.lower() == "all"
    plans = _plan_all(given) if every else {catalog.runnable_name(options.chapter): given}
    # Reject bad input before anything runs.
    values = {
        name: resolve(name, own | {"channels": "model"}) for name, own in plans.items()
    }
    channels = announced(settings.coerce("channels", given.get("channels", "model"), str))
    for chapter in plans if every and channels.function else ():
        try:
            tried(chapter, values[chapter], channels)
        except InputError as error:
            raise InputError(f"{chapter}: {error}; run the others by name") from None
    for chapter, parameters in plans.items():
        print(
            f"Wrote {run(chapter, options.out, scheduler=options.scheduler, **parameters)}"
        )


def _plan_all(given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each parameter and figure goes to the chapters that have it."""
    chapters = [name for name in catalog.runnable() if name in PAPERS]
    declared = {chapter: catalog.parameters(chapter) for chapter in chapters}
    known = sorted(set().union(*declared.values()))
    given = respelt("parameter", given.items(), known)
    titles = {chapter: catalog.figures(chapter) for chapter in chapters}
    every_figure = [figure for figures in titles.values() for figure in figures]
    wanted = catalog.chosen_figures(given.get("figures"), every_figure)
    return {
        chapter: {n: v for n, v in given.items() if n in declared[chapter]}
        | {"figures": own}
        for chapter in chapters
        if (own := [figure for figure in titles[chapter] if figure in wanted])
    }
