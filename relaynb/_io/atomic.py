"""Atomic file operations, which either complete or leave everything unchanged."""

import json
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from relaynb._errors import FileInUse

# Windows' error codes for an open file: access denied, sharing and lock violation.
_IN_USE = (5, 32, 33)
# Seconds between retries. They suffice for a virus scanner or an indexer, but not Excel.
_PAUSES = (0.05, 0.2, 0.5, 1.0)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file beside `path`, which replaces it if the block succeeds."""
    path = Path(os.path.realpath(path))  # write through a link, not over it
    scratch = path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        flush(scratch)
        _move(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Force a file onto the disk. A full disk may not be reported before this call."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def move_all(moves: Sequence[tuple[Path, Path]], journal: Path) -> None:
    """Rename each source to its destination, which must be free at the time of its move.

    The last move completes the change. After a failure the others are rolled back; if
    the process is killed first, `take_back(journal)` does that later.
    """
    folders = {destination.parent for _, destination in moves}
    new = sorted(folder for folder in folders if not folder.exists())
    # Relative names, as the whole tree may have been moved by then.
    names = [[os.path.relpath(p, journal.parent) for p in row] for row in [new, *moves]]
    with replacing(journal) as scratch:
        scratch.write_text(json.dumps(names), encoding="utf-8")
    try:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            _move(source, destination)
    finally:
        take_back(journal)


def take_back(journal: Path) -> None:
    """Undo the moves of this journal, unless they are complete. Safe to repeat."""
    if not journal.exists():
        return
    new_folders, *moves = [
        [Path(os.path.normpath(journal.parent / name)) for name in row]
        for row in json.loads(journal.read_text(encoding="utf-8"))
    ]
    if moves[-1][0].exists():
        for source, destination in reversed(moves):
            if os.path.lexists(destination) and not os.path.lexists(source):
                source.parent.mkdir(parents=True, exist_ok=True)
                _move(destination, source)
        for folder in reversed(new_folders):
            with suppress(OSError):
                folder.rmdir()
    journal.unlink()


def _move(source: Path, destination: Path) -> None:
    for pause in (*_PAUSES, 0):
        try:
            return os.replace(source, destination)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        time.sleep(pause)
    held = destination if destination.exists() else source
    raise FileInUse(
        f"{held} is open in another program, such as Excel, or is read-only; close it"
    )
