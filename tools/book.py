"""Execute the notebooks whose outputs are out of date, and build the book from the outputs.

python -m tools.book

The outputs are kept in _build/executed. The notebooks in book/ are never written.
"""

import hashlib
import json
from functools import partial
from pathlib import Path
from typing import Any

from relaynb._io.atomic import replacing
from relaynb._notebook import catalog
from relaynb._notebook.kernel import execute
from relaynb._notebook.record import code_hash
from tools import batches, jobs, site


def update(root: Path) -> Path:
    """Bring the outputs of the book at `root` up to date, and return their folder."""
    names, folder = site.notebooks(root), root / "_build" / "executed"
    if edited := [name for name in names if not catalog.is_exported(name)]:
        raise SystemExit(
            f"The export cells of {', '.join(edited)} differ from relaynb/chapters, which "
            "the other notebooks import. Run `make modules` or `make refresh`."
        )
    folder.mkdir(parents=True, exist_ok=True)
    stale = [name for name in names if _kept_hash(folder, name) != _hash(root, name)]
    print(f"Executing {', '.join(stale) or 'no notebook'}.", flush=True)
    jobs.run(partial(_execute, root, folder), stale)
    return folder


def _hash(root: Path, name: str) -> str:
    """A hash of the notebook's code, the package, the versions and the stored results."""
    digest = hashlib.sha256(code_hash(name).encode())
    for path in sorted((root / "book" / "reference").glob("*/*.csv")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _kept_hash(folder: Path, name: str) -> str | None:
    try:
        return json.loads((folder / f"{name}.json").read_bytes()).get("hash")
    except (OSError, ValueError):
        return None


def _execute(root: Path, folder: Path, name: str) -> None:
    path, before = catalog.notebook_path(name), _hash(root, name)
    with batches.kept(root, name) as run:
        notebook = execute(path, {}, run, path.parent)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in cells:
        _check(cell)
    if _hash(root, name) != before:
        raise jobs.Failure("The code was edited while it ran. Build again.")
    results = [{"execution_count": c.execution_count, "outputs": c.outputs} for c in cells]
    (kept := folder / f"{name}.json").parent.mkdir(exist_ok=True)
    with replacing(kept) as scratch:
        scratch.write_text(json.dumps({"hash": before, "cells": results}), encoding="utf-8")


def _check(cell: Any) -> None:
    if cell.metadata.papermill.status != "completed":
        raise jobs.Failure("It was interrupted.")
    if text := "".join(o.text for o in cell.outputs if o.get("name") == "stderr"):
        raise jobs.Failure(f"In [{cell.execution_count}] wrote to standard error:\n{text}")


if __name__ == "__main__":
    site.main(update(site.ROOT))
