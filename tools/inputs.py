"""What a notebook really used while it ran, and whether any of that has changed since.

A file of the project counts by its contents. Any other, such as a library's, counts by its
size and date. What compiled code opens without Python's help is not seen.
"""

import hashlib
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tools.pool import environment

WATCHER = Path(__file__).parent / "watch" / "sitecustomize.py"
# How a path was used, the path, and the state that it was in.
Input = tuple[str, str, str]

_UNSETTLED = "changed during the run"


@contextmanager
def recording(root: Path) -> Iterator[list[Input]]:
    """After the block, the list holds the inputs of every Python that it started."""
    inputs: list[Input] = []
    search = [str(WATCHER.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    start = time.time()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as logs:
        with environment(RELAYNB_WATCH=logs, PYTHONPATH=os.pathsep.join(search)):
            yield inputs
        lines = {
            line
            for log in Path(logs).iterdir()
            for line in log.read_text(encoding="ascii").splitlines()
        }
    if not lines:
        raise RuntimeError(f"the kernel did not run {WATCHER}, so nothing can be cached")
    uses = sorted(map(json.loads, lines))
    written = {path for use, path in uses if use == "wrote"}
    for use, path in uses:
        if path not in written and _counts(use, Path(path), root):
            found = state(use, Path(path), root)
            inputs.append((use, path, _UNSETTLED if _newer(path, start) else found))


def first_changed(inputs: list[Input], root: Path) -> str | None:
    return next((p for use, p, was in inputs if state(use, Path(p), root) != was), None)


def state(use: str, path: Path, root: Path) -> str:
    try:
        if not _ours(path, root):
            status = path.stat()
            return f"{status.st_size} {status.st_mtime_ns}"
        if use == "listed":
            return digest(sorted(n for n in os.listdir(path) if n[0] not in "._"))
        if use == "sought" or path.is_dir():
            return "folder" if path.is_dir() else "file" if path.exists() else "missing"
        if use == "ran":
            return digest(code_cells(path.read_bytes()))
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except (OSError, ValueError):
        return "missing"


def code_cells(notebook: bytes) -> list[tuple[str, list[str]]]:
    """Each code cell's source, and those of its tags that bear on a run."""
    heeded = ("parameters", "raises-exception", "skip-execution")
    return [
        (
            "".join(cell["source"]),
            [t for t in heeded if t in cell["metadata"].get("tags", ())],
        )
        for cell in json.loads(notebook)["cells"]
        if cell["cell_type"] == "code"
    ]


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _ours(path: Path, root: Path) -> bool:
    return path.is_relative_to(root) and not path.is_relative_to(sys.prefix)


def _counts(use: str, path: Path, root: Path) -> bool:
    if not _ours(path, root):
        # Looking for plugins reads every package's entry points, used or not.
        passing = (
            path.parts[1:2] in [("proc",), ("sys",)] or path.name == "entry_points.txt"
        )
        return use not in ("listed", "sought") and not passing and os.path.isfile(path)
    if "__pycache__" in path.parts:
        return False
    # The package reads all of its own source for a fingerprint. Only imports use it.
    if path.is_relative_to(root / "relaynb") and (path.suffix == ".py" or path.is_dir()):
        return use == "imported"
    return True


def _newer(path: str, start: float) -> bool:
    """A folder's date also moves when an editor saves any file in it, so it is no sign."""
    with suppress(OSError):
        return os.path.isfile(path) and start <= os.stat(path).st_mtime <= time.time()
    return False
