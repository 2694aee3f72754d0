"""The Monte Carlo batches of a notebook at its defaults, kept in _build/batches.

`make book`, `make refresh` and nbval all compute the same numbers, so each of them takes
the batches that another has left for the same code.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from relaynb._io import locations
from relaynb._notebook import catalog
from relaynb._notebook.record import code_hash


@contextmanager
def kept(root: Path, name: str) -> Iterator[dict[str, str]]:
    """What to hand the notebook's Study, so that it keeps its batches."""
    if root / "book" != locations.BOOK or name not in catalog.runnable():
        yield {}
        return
    folder = root / "_build" / "batches" / name / code_hash(name)
    for other in set(folder.parent.glob("*")) - {folder}:
        shutil.rmtree(other)
    try:
        yield {"checkpoints": str(folder)}
    finally:
        if code_hash(name) != folder.name:  # the edit may have reached some batches
            shutil.rmtree(folder, ignore_errors=True)
