"""`relaynb list`."""

import argparse
import dataclasses

from relaynb._cli.options import Add
from relaynb._notebook import catalog

SUMMARY = "show figures, receivers, baselines and parameters"


def declare(add: Add) -> None:
    add("chapter", nargs="?", default="all", help="only this notebook")


def execute(options: argparse.Namespace) -> None:
    every = options.chapter.lower() == "all"
    for name in catalog.runnable() if every else [catalog.runnable_name(options.chapter)]:
        print(f"{name}\n  figures")
        for figure, title in catalog.module(name).FIGURES.items():
            print(f"    {figure}: {title}")
        if name in catalog.CHAPTERS:
            _list_paper(name)
        print("  parameters")
        for key, parameter in catalog.parameters(name).items():
            print(f"    {f'{key} = {parameter.default}':<32}  {parameter.help}".rstrip())
        print()


def _list_paper(name: str) -> None:
    """What `receive`, `compare` and `simulate` take."""
    code, receivers = catalog.module(name), catalog.receiver_names(name)
    print(f"  receivers\n    {', '.join(receivers)}")
    looks = {n: code.LOOKS[n] for n in catalog.entrant_names(name) if n not in receivers}
    for heading, bound in {"baselines": False, "yardsticks": True}.items():
        if chosen := {key: look for key, look in looks.items() if look.bound == bound}:
            print(f"  {heading}, for compare")
        for key, look in chosen.items():
            words = ", ".join(filter(None, [look.label, look.variant]))
            print(f"    {key:<32}  {words.replace('$', '')}")
    system = dataclasses.asdict(code.System())
    print(
        f"  simulate and compare\n    {', '.join(f'{k} = {v}' for k, v in system.items())}"
    )
