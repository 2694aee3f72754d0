"""What the book holds: its notebooks, and their parameters, figures and receivers."""

import ast
import importlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from relaynb import settings
from relaynb.contest import Entrant
from relaynb.frames import Receiver
from relaynb.plain import IMPLEMENTATIONS, receivers

CHAPTERS = ("two_hop", "multi_hop", "multi_relay", "cross_relation", "two_path")

# A wheel carries the book inside the package; a checkout has it next door.
_PACKAGE = Path(__file__).parent
BOOK = _PACKAGE / "_book" if (_PACKAGE / "_book").is_dir() else _PACKAGE.parent / "book"

# How `relaynb run` tells the kernel its folders and scheduler, and hears of messages.
RUN_VARIABLE = "RELAYNB_RUN"
NOTES = "notes.txt"


@dataclass(frozen=True)
class Parameter:
    """A line `name: kind = default  # help` of a notebook's parameters cell."""

    kind: Any
    default: Any
    help: str


def notebook_path(name: str) -> Path:
    return BOOK / f"{name}.ipynb"


def runnable() -> list[str]:
    """The papers' chapters, then the other notebooks that have parameters."""
    names = {path.stem for path in BOOK.glob("*.ipynb") if tagged(path.stem, "parameters")}
    return [name for name in CHAPTERS if name in names] + sorted(names - set(CHAPTERS))


def tagged(name: str, tag: str) -> list[str]:
    """The sources of a notebook's cells with this tag."""
    cells = json.loads(notebook_path(name).read_text(encoding="utf-8"))["cells"]
    return ["".join(c["source"]) for c in cells if tag in c["metadata"].get("tags", ())]


def parameters(name: str) -> dict[str, Parameter]:
    (source,) = tagged(name, "parameters")
    found = {}
    for line in ast.parse(source).body:
        assert isinstance(line, ast.AnnAssign) and line.value, "write name: type = default"
        comment = source.splitlines()[line.lineno - 1].partition("  # ")[2]
        kind = eval(ast.unparse(line.annotation), {})  # the book's own text, never a user's
        found[ast.unparse(line.target)] = Parameter(
            kind, ast.literal_eval(line.value), comment
        )
    return found


def module(name: str) -> ModuleType:
    """The code that a notebook exports."""
    return importlib.import_module(f"relaynb.chapters.{name}")


def chapter(name: str) -> ModuleType:
    """The code of one of the five papers, by a name that a user gave."""
    return module(settings.choice("chapter", name, CHAPTERS))


def receiver(chapter: str, name: str, implementation: str = "fast") -> Receiver:
    """A receiver for a batch. `refined` is no paper's, and has one implementation."""
    settings.choice("implementation", implementation, IMPLEMENTATIONS)
    if settings.choice("receiver", name, receiver_names(chapter)) == "refined":
        return module(f"beyond_{chapter}").refined
    code = module(chapter)
    return receivers(implementation, code.RECEIVERS, code.PLAIN, code.AXES)[name]


def receiver_names(chapter: str) -> list[str]:
    ours = ["refined"] if notebook_path(f"beyond_{chapter}").exists() else []
    return [*module(chapter).RECEIVERS, *ours]


def entrant(chapter: str, name: str, implementation: str = "fast") -> Entrant:
    """A receiver, or else a baseline or a yardstick."""
    code = module(chapter)
    if name in receiver_names(chapter):
        return receiver(chapter, name, implementation)
    plain = getattr(code, "PLAIN_BASELINES", {}) if implementation == "plain" else {}
    return (code.BASELINES | plain)[name]


def entrant_names(chapter: str) -> list[str]:
    return [*receiver_names(chapter), *getattr(module(chapter), "BASELINES", ())]


def figure_stem(figure: int | str) -> str:
    return f"fig{figure:02d}" if isinstance(figure, int) else figure


def chosen_figures(figures: Any, available: Iterable[int | str]) -> list[int | str]:
    """The figures meant by None, "all", "3,4" or "fig03"."""
    by_name = {str(figure): figure for figure in available}
    names = [] if figures is None else [str(item) for item in settings.items(figures)]
    if figures is None or names in (["all"], ["None"]):
        return list(by_name.values())
    settings.require(bool(names), f"figures is empty; choose from {', '.join(by_name)}")
    names = [re.sub(r"^(fig)?0*(?=\d+$)", "", name) for name in names]
    papers_first = sorted(by_name, key=lambda name: not name.isdigit())
    return [by_name[settings.choice("figure", name, papers_first)] for name in names]
