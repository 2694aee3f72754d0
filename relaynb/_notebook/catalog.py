"""The book's notebooks: their parameters, their figures, and the code that they export."""

import ast
import importlib
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from relaynb import settings
from relaynb._errors import InputError, warn
from relaynb._io import locations
from relaynb._pages import same_code
from relaynb.chapters import PAPERS

# How `relaynb run` tells the kernel its folders and scheduler, and the file for notes.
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
    return locations.BOOK / f"{name}.ipynb"


def notebooks() -> list[str]:
    """All of the book's, without strays such as two_hop-Copy1, Untitled or ._two_hop."""
    paths = [*locations.BOOK.glob("*.ipynb"), *locations.BOOK.glob("reports/*.ipynb")]
    return sorted(
        path.relative_to(locations.BOOK).with_suffix("").as_posix()
        for path in paths
        if _NAME.fullmatch(path.stem)
    )


def report_of(name: str) -> str:
    """The name of the report that audits a chapter or its second notebook."""
    return f"reports/{name.removeprefix('beyond_')}"


def audit_cells(name: str) -> list[int]:
    """The numbers of the report's cells that audit a notebook, which `run` executes too.

    They start at the cell with the tag "audits:NAME", and end before the next such tag.
    """
    if not notebook_path(report_of(name)).exists():
        return []
    numbers, audited = [], ""
    for number, cell in enumerate(_cells(report_of(name))):
        audited = next((tag for tag in cell.tags if tag.startswith("audits:")), audited)
        if audited == f"audits:{name}":
            numbers.append(number)
    return numbers


def runnable() -> list[str]:
    """The papers' chapters, then the other notebooks that have parameters and figures."""
    names = set(filter(_is_runnable, notebooks()))
    return [name for name in PAPERS if name in names] + sorted(names - set(PAPERS))


def runnable_name(name: str) -> str:
    """The notebook that a user means. A right name does not open the other notebooks."""
    if name in notebooks() and _is_runnable(name):
        return name
    return settings.choice("chapter", name, runnable())


def _is_runnable(name: str) -> bool:
    code = page_path(name).parent  # a folder, or a module that re-exports from one
    packaged = code.is_dir() or code.with_suffix(".py").exists()
    return packaged and bool(tagged(name, "parameters"))


def page_path(name: str) -> Path:
    """The module that a notebook's `export` cells are written to."""
    return locations.PACKAGE / "chapters" / name / "_page.py"


def tagged(name: str, tag: str) -> list[str]:
    """The sources of a notebook's cells with this tag."""
    return [cell.source for cell in _cells(name) if tag in cell.tags]


def code_cells(name: str) -> list[str]:
    """The code of a notebook, and that of its audit."""
    audit = [_cells(report_of(name))[number] for number in audit_cells(name)]
    return [cell.source for cell in [*_cells(name), *audit] if cell.kind == "code"]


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
    if locations.BOOK.parent == locations.PACKAGE:  # an installed book is not for editing
        return []
    known = notebooks()
    own = [name for name in names if name in known]
    imports = " ".join(_IMPORT.findall("\n".join(c for n in own for c in code_cells(n))))
    messages = [
        f"book/{name}.ipynb has been edited but not exported: running that notebook uses "
        f"the edit, while compare, receive, simulate and the other notebooks use "
        f"relaynb/chapters/{name}/_page.py. Export it with: "
        f"python -m tools.refresh --export-only {name}"
        for name in known
        if (name in own or name in re.findall(r"\w+", imports)) and not is_exported(name)
    ]
    for message in messages:
        warn(message)
    return messages


def is_exported(name: str) -> bool:
    """Whether the package has the code of any `export` cells of the notebook."""
    path = page_path(name)
    module = path.read_text("utf-8") if path.exists() else ""
    return same_code("\n".join(tagged(name, "export")), module)


def figures(name: str) -> dict[int | str, str]:
    """The titles of a notebook's figures, by the paper's numbers or by our names."""
    return importlib.import_module(f"relaynb.chapters.{name}").FIGURES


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
