"""A chapter's folder of results, in which our files change together or not at all."""

import csv
import json
import os
import shutil
import sys
import uuid
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from relaynb._errors import InputError
from relaynb._io import atomic
from relaynb._io.claim_rows import CLAIM_COLUMNS
from relaynb._io.csv_rows import unquote, write_rows
from relaynb._notebook.batches import Batches

_RECORD = "run.json"
# What run.json says of each figure, and so keeps for as long as the figure.
_BY_FIGURE = ("trials", "frames", "figures")
_SHELVES = "earlier-*"


class ResultFolder:
    """Owns OUT/CHAPTER during a run, and the hidden work folder beside it."""

    def __init__(self, out: Path, chapter: str) -> None:
        self._target = Path(os.path.realpath(out / chapter))
        self._work = self._target.with_name(f".{chapter}.work")
        self._lock = FileLock(self._target.with_name(f".{chapter}.lock"))
        self._journal = self._work / "moves.json"
        self.failed = self._target.with_name(f"{chapter}-failed.ipynb")
        # A name of its own, since the kernel of a killed run may still be writing.
        self.staging = self._work / f"staging-{uuid.uuid4().hex}"

    def __enter__(self) -> Self:
        advice = "choose another folder for results"
        if os.path.lexists(self._target) and not self._target.is_dir():
            raise InputError(f"{self._target} is a file; {advice}")
        if os.path.isdir(self._target) and not os.access(self._target, os.W_OK | os.R_OK):
            raise InputError(f"cannot write to {self._target}; {advice}")
        try:
            self._target.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            print(f"Waiting for another run into {self._target}.", file=sys.stderr)
            self._lock.acquire()
        except OSError as error:
            raise InputError(
                f"cannot write to {self._target.parent} ({error.strerror}); {advice}"
            ) from None
        try:
            self._tidy()
            self.staging.mkdir(parents=True)
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._tidy()
            with suppress(OSError):  # stays while it holds batches
                self._work.rmdir()
        finally:
            self._lock.release()

    def batches(self, record: dict[str, Any]) -> Batches:
        return Batches(self._work, record["experiment"])

    def experiments(self) -> list[str]:
        """Those whose results are in the folder, or on its shelves."""
        folders = [self._target, *self._target.glob(_SHELVES)]
        return [_record_in(folder).get("experiment", "") for folder in folders]

    def publish(self, record: dict[str, Any]) -> list[str]:
        """Complete run.json, put the staged files in place, and return any messages.

        Whatever we did not write is the user's, and is touched only if it has the name
        of a new file. It is then shelved, as is an earlier run that must not be lost.
        """
        earlier = _record_in(self._target)
        made = {path.name for path in self.staging.iterdir()}
        present = {path.name for path in self._target.glob("*")}
        ours = {*earlier["files"], _RECORD} & present if earlier else set()
        ours = {name for name in ours if not (self._target / name).is_dir()}
        in_the_way = (made | {_RECORD}) & (present - ours)
        leftover = ours - made - {_RECORD}
        record = {**record, **self._counts(made)}

        reason = _reason_to_keep(earlier, record, bool(leftover))
        if reason:
            leftover = set()
        elif leftover:  # other figures of the same experiment
            if "claims.csv" in ours & made:
                self._merge_claims(record["settings"]["figures"])
            for key in _BY_FIGURE:
                record[key] = earlier.get(key, {}) | record.get(key, {})
        record["files"] = sorted(made | leftover)
        (self.staging / _RECORD).write_text(json.dumps(record, indent=2) + "\n")

        shelf = next(
            path
            for n in count(1)
            if not os.path.lexists(path := self._target / _SHELVES.replace("*", str(n)))
        )
        shelved = in_the_way | ours if reason else in_the_way
        self._exchange(made, ours - leftover - shelved, shelved, shelf)
        with suppress(OSError):
            self.failed.unlink()
        messages = [f"An earlier run {reason}; it is now in {shelf.name}."] * bool(reason)
        if in_the_way:
            messages.append(
                f"No earlier run claims {', '.join(sorted(in_the_way))}; "
                f"what had such a name is now in {shelf.name}."
            )
        return messages

    def _exchange(
        self, made: set[str], replaced: set[str], shelved: set[str], shelf: Path
    ) -> None:
        """run.json leaves first and comes last, so it never describes a mixture."""
        leaving = sorted(replaced | shelved, key=lambda name: (name != _RECORD, name))
        coming = [*sorted(made), _RECORD]
        for name in coming:
            if (self.staging / name).is_file():
                atomic.flush(self.staging / name)
        spent = self.staging / ".replaced"
        moves = [
            (self._target / n, (shelf if n in shelved else spent) / n) for n in leaving
        ]
        moves += [(self.staging / name, self._target / name) for name in coming]
        atomic.move_all(moves, self._journal)

    def _tidy(self) -> None:
        """Undo an exchange that was cut short, and drop unfinished files."""
        atomic.take_back(self._journal)
        # Where the first releases put the whole folder while they replaced it.
        retired = self._work / "retired"
        if (retired / _RECORD).exists() and not self._target.exists():
            os.replace(retired, self._target)
        for path in self._work.glob("staging-*"):
            shutil.rmtree(path, ignore_errors=True)

    def _merge_claims(self, redrawn: list[int | str]) -> None:
        fresh, figures = _read(self.staging / "claims.csv"), set(map(str, redrawn))
        kept = [
            row
            for row in _read(self._target / "claims.csv")
            if row.get("claim") and row.get("figure") not in figures
        ]
        latest = {
            row["claim"]: [unquote(row.get(h) or "") for h in CLAIM_COLUMNS]
            for row in kept + fresh
        }
        write_rows(self.staging / "claims.csv", CLAIM_COLUMNS, latest.values())

    def _counts(self, names: set[str]) -> dict[str, dict[str, int]]:
        """For each figure, the most frames that a point ran, and those of all points."""
        figures = sorted(Path(name).stem for name in names if name.endswith(".png"))
        points = {
            stem: [int(row["trials"]) for row in _read(self.staging / f"{stem}.csv")]
            for stem in figures
            if f"{stem}.csv" in names
        }
        return {
            "trials": {stem: max(counts) for stem, counts in points.items()},
            "frames": {stem: sum(counts) for stem, counts in points.items()},
        }


def _reason_to_keep(earlier: dict[str, Any], record: dict[str, Any], leftover: bool) -> str:
    """Why the earlier run must be set aside whole, or "" if it need not be."""
    longer = [
        stem
        for stem, trials in record["trials"].items()
        if earlier.get("trials", {}).get(stem, 0) > trials
        # With points that stop early, the sum varies a little from seed to seed.
        or earlier.get("frames", {}).get(stem, 0) > 1.5 * record["frames"][stem]
    ]
    if longer:
        return f"had more frames for {', '.join(longer)}"
    same = "experiment" in earlier and earlier["experiment"] == record.get("experiment")
    return "had other settings and figures" if leftover and not same else ""


def _record_in(folder: Path) -> dict[str, Any]:
    """Empty unless the folder has a sound run.json of ours."""
    try:
        record = json.loads((folder / _RECORD).read_text("utf-8-sig"))
    except (OSError, UnicodeDecodeError, json.JSONDecodeError):
        return {}
    match record:
        case {"fingerprint": str(), "files": list(files), "trials": dict()}:
            return record if all(isinstance(name, str) for name in files) else {}
    return {}


def _read(path: Path) -> list[dict[str, str]]:
    with open(path, encoding="utf-8-sig", errors="replace", newline="") as file:
        return list(csv.DictReader(file))
