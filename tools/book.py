"""Execute the notebooks whose code or inputs have changed, and build the book from that.

python -m tools.book

The outputs are kept in _build/executed. The notebooks in book/ are never written.
"""

import json
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from relaynb._io.atomic import replacing
from relaynb._notebook import catalog
from tools import batches, inputs, pool, site

# A change to these could change what a run gives, or what is recorded of it.
_MACHINERY = [
    Path(__file__),
    Path(inputs.__file__),
    inputs.WATCHER,
    site.ROOT / "relaynb" / "_run" / "kernel.py",
]


def update(root: Path) -> Path:
    """Bring the outputs of the book at `root` up to date, and return their folder."""
    names = site.notebooks(root)
    if edited := [name for name in names if not _exported(root, name)]:
        raise SystemExit(
            f"The export cells of {', '.join(edited)} differ from relaynb/chapters, which "
            "the other notebooks import. Run `make modules` or `make refresh`."
        )
    stale = {name: why for name in names if (why := reason_to_run(root, name))}
    for name, why in stale.items():
        print(f"Executing {name}: {why}.", flush=True)
    pool.run(partial(_execute, root), list(stale), pool.times(root, "book"))
    return _folder(root)


def reason_to_run(root: Path, name: str) -> str | None:
    """Why the kept outputs will not do, or None if they will."""
    try:
        kept = json.loads((_folder(root) / f"{name}.json").read_bytes())
    except (OSError, ValueError):
        return "it has not run yet"
    if kept.get("setup") != _setup():
        return "Python or the build has changed"
    if kept["code"] != _code(_notebook(root, name).read_bytes()):
        return "its code has changed"
    if path := inputs.first_changed(kept["inputs"], root):
        return f"{path.removeprefix(f'{root}{os.sep}')} has changed"
    return None


def _execute(root: Path, name: str) -> None:
    from papermill import PapermillExecutionError

    from relaynb._notebook.kernel import execute

    path, setup = _notebook(root, name), _setup()
    code = _code(path.read_bytes())
    try:
        with batches.kept(root, name, reuse=False) as run, inputs.recording(root) as used:
            notebook = execute(path, {}, run, path.parent)
    except PapermillExecutionError as error:
        raise pool.Failure(error) from None
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in cells:
        _check(cell)
    if _code(path.read_bytes()) != code:
        raise pool.Failure("Its code was edited while it ran. Build again.")
    results = [{"execution_count": c.execution_count, "outputs": c.outputs} for c in cells]
    _folder(root).mkdir(parents=True, exist_ok=True)
    with replacing(_folder(root) / f"{name}.json") as scratch:
        kept = {"setup": setup, "code": code, "inputs": used, "cells": results}
        scratch.write_text(json.dumps(kept), encoding="utf-8")


def _check(cell: Any) -> None:
    if cell.metadata.papermill.status != "completed":
        raise pool.Failure("It was interrupted.")
    if text := "".join(o.text for o in cell.outputs if o.get("name") == "stderr"):
        raise pool.Failure(f"In [{cell.execution_count}] wrote to standard error:\n{text}")


def _exported(root: Path, name: str) -> bool:
    """Whether the module has the statements of the export cells, in any layout."""
    cells = json.loads(_notebook(root, name).read_bytes())["cells"]
    wanted = [
        "".join(c["source"]) for c in cells if "export" in c["metadata"].get("tags", ())
    ]
    module = root / "relaynb" / "chapters" / f"{name}.py"
    found = module.read_text("utf-8") if module.exists() else ""
    return catalog._same_code("\n".join(wanted), found)


def _setup() -> str:
    python = [sys.prefix, sys.version, os.environ.get("PYTHONPATH")]
    return inputs.digest(python + [path.read_text("utf-8") for path in _MACHINERY])


def _code(notebook: bytes) -> str:
    return inputs.digest(inputs.code_cells(notebook))


def _notebook(root: Path, name: str) -> Path:
    return root / "book" / f"{name}.ipynb"


def _folder(root: Path) -> Path:
    return root / "_build" / "executed"


if __name__ == "__main__":
    site.main(update(site.ROOT))
