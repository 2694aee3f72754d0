"""`relaynb list`."""

import argparse

from relaynb._cli.options import Add
from relaynb._notebook import catalog
from relaynb._simulation import settings_of
from relaynb.chapters import PAPERS
from relaynb.looks import Look
from relaynb.model import Model

SUMMARY = "show figures, receivers, baselines and parameters"


def declare(add: Add) -> None:
    add(
        "chapter",
        nargs="?",
        default="all",
        help="list only this notebook, or the model in FILE.py",
    )


def execute(options: argparse.Namespace) -> None:
    if ".py" in options.chapter:
        print(options.chapter)
        _list_model(Model.load(options.chapter))
        return
    every = options.chapter.lower() == "all"
    for name in catalog.runnable() if every else [catalog.runnable_name(options.chapter)]:
        print(f"{name}\n  figures")
        for figure, title in catalog.figures(name).items():
            print(f"    {figure}: {title}")
        if name in PAPERS:
            _list_model(Model.load(name))
        print("  parameters")
        for key, parameter in catalog.parameters(name).items():
            print(f"    {f'{key} = {parameter.default}':<32}  {parameter.help}".rstrip())
        print()


def _list_model(model: Model) -> None:
    """Print the names that `receive`, `compare` and `simulate` accept."""
    print(f"  receivers\n    {', '.join(model.receivers)}")
    for kind in ("baseline", "bound"):
        if chosen := {n: m for n, m in model.methods.items() if m.kind == kind}:
            print(f"  {kind}s, for compare")
        for name, method in chosen.items():
            look = method.look or Look("")
            words = ", ".join(filter(None, [look.label, look.variant]))
            print(f"    {name:<32}  {words.replace('$', '')}".rstrip())
    values = ", ".join(f"{name} = {value}" for name, value in settings_of(model).items())
    print(f"  simulate and compare\n    {values}")
