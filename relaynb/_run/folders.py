"""A chapter's folder of results, which changes in one step or not at all."""

import csv
import hashlib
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

from relaynb._doubts import InputError
from relaynb._io.claim_rows import CLAIM_COLUMNS
from relaynb._io.csv_rows import unquote, write_rows


class ResultFolder:
    """Owns OUT/CHAPTER during a run, and the hidden work folder beside it."""

    def __init__(self, out: Path, chapter: str) -> None:
        self._target = (out / chapter).resolve()
        self._work = self._target.with_name(f".{chapter}.work")
        self._lock = FileLock(self._target.with_name(f".{chapter}.lock"))
        self._retired = self._work / "retired"
        # A name of its own, since the kernel of a killed run may still be writing.
        self.staging = self._work / f"staging-{uuid.uuid4().hex}"

    def __enter__(self) -> Self:
        if self._target.is_file():
            raise InputError(f"{self._target} is a file; choose another folder for results")
        try:
            self._target.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            print(f"Waiting for another run into {self._target}.", file=sys.stderr)
            self._lock.acquire()
        except OSError as error:
            raise InputError(
                f"cannot write to {self._target.parent} ({error.strerror}); "
                "choose another folder for results"
            ) from None
        self._tidy()
        self.staging.mkdir(parents=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._tidy()
        with suppress(OSError):  # stays while it holds checkpoints
            self._work.rmdir()
        self._lock.release()

    def checkpoints(self, record: dict[str, Any]) -> Path:
        """Where this run keeps its batches. The choice of figures numbers its sweeps."""
        key = repr((record["fingerprint"], sorted(map(str, record["settings"]["figures"]))))
        return self._work / hashlib.sha256(key.encode()).hexdigest()[:24]

    def publish(self, record: dict[str, Any]) -> list[str]:
        """Complete run.json, put the staged files in place, and return any messages."""
        earlier, messages = self._earlier_record(), []
        made = {path.name for path in self.staging.iterdir()}
        present = {path.name for path in self._target.glob("*")}
        owned = set(earlier.get("files", ())) & present
        leftover, trials = owned - made, self._trials(made)

        # What relaynb did not write is the user's, and stays.
        for name in present - owned - made - {"run.json"}:
            _copy(self._target / name, self.staging / name)
        if leftover and earlier.get("fingerprint") == record["fingerprint"]:
            for name in leftover:  # other figures of the same experiment
                _copy(self._target / name, self.staging / name)
            if "claims.csv" in owned & made:
                self._merge_claims()
            made, trials = made | leftover, earlier.get("trials", {}) | trials
        elif leftover:
            shelf = next(
                p for n in count(1) if not (p := self.staging / f"earlier-{n}").exists()
            )
            shelf.mkdir()
            for name in owned | {"run.json"}:
                _copy(self._target / name, shelf / name)
            messages.append(
                f"An earlier run had other settings and figures; it is now in {shelf.name}."
            )

        record = {**record, "trials": trials, "files": sorted(made)}
        (self.staging / "run.json").write_text(json.dumps(record, indent=2) + "\n")
        if self._target.exists():
            os.replace(self._target, self._retired)
        os.replace(self.staging, self._target)
        shutil.rmtree(self.checkpoints(record), ignore_errors=True)
        return messages

    def _tidy(self) -> None:
        """Undo a swap that was cut short, and drop unfinished files."""
        if self._retired.exists() and not self._target.exists():
            os.replace(self._retired, self._target)
        for path in [self._retired, *self._work.glob("staging-*")]:
            shutil.rmtree(path, ignore_errors=True)

    def _earlier_record(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self._target / "run.json").read_text("utf-8")))
        except (OSError, ValueError, TypeError):
            return {}

    def _merge_claims(self) -> None:
        rows = _read(self._target / "claims.csv") + _read(self.staging / "claims.csv")
        latest = {
            row.get("claim"): [unquote(row.get(h) or "") for h in CLAIM_COLUMNS]
            for row in rows
        }
        write_rows(self.staging / "claims.csv", CLAIM_COLUMNS, latest.values())

    def _trials(self, names: set[str]) -> dict[str, int]:
        """The most frames that any point of each figure ran."""
        figures = sorted(Path(name).stem for name in names if name.endswith(".png"))
        return {
            stem: max(int(row["trials"]) for row in _read(self.staging / f"{stem}.csv"))
            for stem in figures
            if f"{stem}.csv" in names
        }


def _read(path: Path) -> list[dict[str, str]]:
    with open(path, encoding="utf-8-sig", errors="replace", newline="") as file:
        return list(csv.DictReader(file))


def _copy(source: Path, destination: Path) -> None:
    if source.is_dir() and not source.is_symlink():
        destination.mkdir()
        for path in source.iterdir():
            _copy(path, destination / path.name)
        return
    try:  # a hard link takes no room, however large the user's file
        os.link(source, destination, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, destination, follow_symlinks=False)
