"""What the book holds: its notebooks, and their parameters, figures and receivers."""

import ast
import importlib
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from relaynb import settings
from relaynb._errors import InputError, warn
from relaynb.frames import Receiver
from relaynb.plain import IMPLEMENTATIONS, receivers

CHAPTERS = ("two_hop", "multi_hop", "multi_relay", "cross_relation", "two_path")

# A wheel carries the book inside the package; a checkout has it next door.
PACKAGE = Path(__file__).parents[1]
BOOK = PACKAGE / "_book" if (PACKAGE / "_book").is_dir() else PACKAGE.parent / "book"

# How `relaynb run` tells the kernel its folders and scheduler, and hears of messages.
RUN_VARIABLE = "RELAYNB_RUN"
NOTES = "notes.txt"

_NAME = re.compile(r"[a-z][a-z0-9_]*")
_IMPORT = re.compile(r"^from relaynb\.chapters(\.\w+| import (?:\([^)]*|.*))", re.MULTILINE)


class _Cell(NamedTuple):
    kind: str
    source: str
    tags: Sequence[str]


@dataclass(frozen=True)
class Parameter:
    """A line `name: kind = default  # help` of a notebook's parameters cell."""

    kind: Any
    default: Any
    help: str


def notebook_path(name: str) -> Path:
    return BOOK / f"{name}.ipynb"


def notebooks() -> list[str]:
    """All of the book's, without strays such as two_hop-Copy1, Untitled or ._two_hop."""
    return sorted(path.stem for path in BOOK.glob("*.ipynb") if _NAME.fullmatch(path.stem))


def runnable() -> list[str]:
    """The papers' chapters, then the other notebooks that have parameters and figures."""
    names = set(filter(_is_runnable, notebooks()))
    return [name for name in CHAPTERS if name in names] + sorted(names - set(CHAPTERS))


def runnable_name(name: str) -> str:
    """The notebook that a user means. A right name does not open the other notebooks."""
    if name in notebooks() and _is_runnable(name):
        return name
    return settings.choice("chapter", name, runnable())


def _is_runnable(name: str) -> bool:
    return _module_path(name).exists() and bool(tagged(name, "parameters"))


def _module_path(name: str) -> Path:
    path = PACKAGE / "chapters" / name
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def tagged(name: str, tag: str) -> list[str]:
    """The sources of a notebook's cells with this tag."""
    return [cell.source for cell in _cells(name) if tag in cell.tags]


def code_cells(name: str) -> list[str]:
    return [cell.source for cell in _cells(name) if cell.kind == "code"]


def _cells(name: str) -> list[_Cell]:
    path = notebook_path(name)
    return _parsed(path, path.read_bytes())


@lru_cache(maxsize=16)
def _parsed(path: Path, text: bytes) -> list[_Cell]:
    try:
        return [
            _Cell(c["cell_type"], "".join(c["source"]), c["metadata"].get("tags", ()))
            for c in json.loads(text)["cells"]
        ]
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, perhaps by a merge; restore it, as with git checkout"
        ) from None


def parameters(name: str) -> dict[str, Parameter]:
    source = "\n".join(tagged(name, "parameters"))
    form = f"write each line of {name}'s parameters cell as `name: type = constant`"
    try:
        lines = ast.parse(source).body
    except SyntaxError as error:
        raise InputError(f"{form}; line {error.lineno} is no Python") from None
    found = {}
    for line in lines:
        refusal = InputError(f"{form}, not as `{ast.unparse(line)}`")
        if not isinstance(line, ast.AnnAssign) or line.value is None:
            raise refusal
        try:
            kind = eval(ast.unparse(line.annotation), {})  # a notebook is code anyway
            default = ast.literal_eval(line.value)
        except (NameError, ValueError):
            raise refusal from None
        comment = source.splitlines()[line.lineno - 1].partition("  # ")[2]
        found[ast.unparse(line.target)] = Parameter(kind, default, comment)
    return found


def check_exported(*names: str) -> list[str]:
    """Warn of each notebook whose `export` cells are not the code of its module.

    The notebooks whose modules these import count too. Returns the warnings.
    """
    if BOOK.parent == PACKAGE:  # an installed book is not for editing
        return []
    known = notebooks()
    own = [name for name in names if name in known]
    imports = " ".join(_IMPORT.findall("\n".join(c for n in own for c in code_cells(n))))
    messages = [
        f"book/{name}.ipynb has been edited but not exported: running that notebook uses "
        f"the edit, while compare, receive, simulate and the other notebooks use "
        f"relaynb/chapters/{name}.py. Export it with: "
        f"python -m tools.refresh --export-only {name}"
        for name in known
        if (name in own or name in re.findall(r"\w+", imports)) and not _is_exported(name)
    ]
    for message in messages:
        warn(message)
    return messages


def _is_exported(name: str) -> bool:
    path = _module_path(name)
    module = path.read_text("utf-8") if path.exists() else ""
    return _same_code("\n".join(tagged(name, "export")), module)


@lru_cache(maxsize=16)
def _same_code(first: str, second: str) -> bool:
    """Whatever their layout, comments and docstrings, which a formatter may change."""

    def bare(source: str) -> str:
        tree = ast.parse(source)
        for node in ast.walk(tree):
            if isinstance(body := getattr(node, "body", None), list):
                body[:] = [
                    line
                    for line in body
                    if not (isinstance(line, ast.Expr) and type(line.value) is ast.Constant)
                ]
        return ast.dump(tree)

    try:
        return bare(first) == bare(second)
    except SyntaxError:
        return False


def module(name: str) -> ModuleType:
    """The code that a notebook exports."""
    return importlib.import_module(f"relaynb.chapters.{name}")


def chapter(name: str) -> ModuleType:
    """The code of one of the five papers, by a name that a user gave."""
    return module(settings.choice("chapter", name, CHAPTERS))


def receiver(chapter: str, name: str, implementation: str = "fast") -> Receiver:
    """A receiver for a batch. `refined` is no paper's, and has one implementation."""
    chapter = settings.choice("chapter", chapter, CHAPTERS)
    implementation = settings.choice("implementation", implementation, IMPLEMENTATIONS)
    if (name := settings.choice("receiver", name, receiver_names(chapter))) == "refined":
        return module(f"beyond_{chapter}").refined
    code = module(chapter)
    return receivers(implementation, code.RECEIVERS, code.PLAIN, code.AXES)[name]


def receiver_names(chapter: str) -> list[str]:
    ours = ["refined"] if notebook_path(f"beyond_{chapter}").exists() else []
    return [*module(chapter).RECEIVERS, *ours]


def entrant(chapter: str, name: str, implementation: str = "fast") -> Any:
    """A `contest.Entrant`: a receiver, or else a baseline or a yardstick."""
    code = module(chapter)
    if name in receiver_names(chapter):
        return receiver(chapter, name, implementation)
    plain = getattr(code, "PLAIN_BASELINES", {}) if implementation == "plain" else {}
    return (code.BASELINES | plain)[name]


def entrant_names(chapter: str) -> list[str]:
    return [*receiver_names(chapter), *module(chapter).BASELINES]


def figure_stem(figure: int | str) -> str:
    return f"fig{figure:02d}" if isinstance(figure, int) else figure


def chosen_figures(figures: Any, available: Iterable[int | str]) -> list[int | str]:
    """The figures meant by None, "all", "3,4" or "fig03"."""
    by_name = {str(figure): figure for figure in available}
    names = [str(item) for item in settings.items(figures)]
    if [name.lower() for name in names] in (["all"], ["none"]):
        return list(by_name.values())
    settings.require(bool(names), f"figures is empty; choose from {', '.join(by_name)}")
    names = [re.sub(r"(?i)^(fig)?0*(?=\d+$)", "", name) for name in names]
    papers_first = sorted(by_name, key=lambda name: not name.isdigit())
    chosen = [settings.choice("figure", name, papers_first) for name in names]
    return [by_name[name] for name in dict.fromkeys(chosen)]
