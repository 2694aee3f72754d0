"""Finished batches on disk, so that an interrupted run can resume.

Whoever chooses the folder must give each version of the code and settings its own.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from relaynb._io.atomic import replacing
from relaynb._sweep.tally import Tally

# By curve, metric and x.
Summary = dict[tuple[str, str, float], Tally]


class Task(NamedTuple):
    """One batch of one point."""

    seed: int
    x: float
    number: int
    frames: int


class Checkpoints:
    """One JSON file per batch. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._names: set[str] = set()
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
            self._names = {path.name for path in folder.iterdir()}

    def resume(
        self,
        tasks: Callable[[], Iterable[Task]],
        compute: Callable[[Iterable[Task]], Iterator[Summary]],
    ) -> Iterator[tuple[Task, Summary]]:
        """Each task with its summary, in order, computing only those not yet saved."""
        usable = {
            task
            for task in (tasks() if self._names else ())
            if _name(task) in self._names and self._load(task) is not None
        }
        fresh = compute(task for task in tasks() if task not in usable)
        for task in tasks():
            summary = self._load(task) if task in usable else self._save(task, next(fresh))
            assert summary is not None
            yield task, summary
        next(fresh, None)  # lets the pool finish cleanly

    def _load(self, task: Task) -> Summary | None:
        """The saved summary, or None if a crash left the file damaged."""
        assert self._folder is not None
        try:
            rows = json.loads((self._folder / _name(task)).read_text())
            return {
                tuple(key): Tally(**tally, histogram=Counter(dict(histogram)))
                for key, tally, histogram in rows
            }
        except (OSError, ValueError, TypeError):
            return None

    def _save(self, task: Task, summary: Summary) -> Summary:
        if self._folder is not None:
            rows = []
            for key, tally in summary.items():
                numbers = dict(vars(tally))
                rows.append([key, numbers, list(numbers.pop("histogram").items())])
            with replacing(self._folder / _name(task)) as scratch:
                scratch.write_text(json.dumps(rows))
        return summary


def _name(task: Task) -> str:
    return "_".join(map(repr, task)) + ".json"
