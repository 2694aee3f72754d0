"""The Monte Carlo loop: batches of frames on the workers, summed up in tallies."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._errors import InputError, warn
from relaynb._sweep import draws
from relaynb._sweep.checkpoints import Checkpoints, Summary, Task
from relaynb._sweep.fingerprint import Fingerprint
from relaynb._sweep.plan import Plan
from relaynb._sweep.tally import Tally
from relaynb._sweep.workers import open_pool, progress_bar
from relaynb._threads import one_thread
from relaynb.frames import Array
from relaynb.results import Point, Results

_Trial = Callable[[np.random.Generator, int, float], Iterable[Any]]


def run(
    trial: _Trial, xs: Sequence[float], plan: Plan, key: object = None, where: str = ""
) -> Results:
    """Run a trial at each x, as `monte_carlo` describes.

    Saved batches are reused if they were saved under an equal `key`, which must therefore
    hold everything that decides the numbers. `where` names the settings in a warning.
    """
    xs = settings.grid("the x grid", xs)
    precision, least = plan.precision, plan.least if plan.early_stopping else 0
    sizes = _Sizes(plan.trials, plan.batch, min(plan.batch, least or plan.batch))
    batches = len(sizes)
    summaries: dict[float, Summary] = {x: {} for x in xs}
    precise: set[float] = set()
    saved = Checkpoints(_folder(plan, key))

    def tasks(numbers: range, points: list[float]) -> Iterator[Task]:
        for number in numbers:
            for x in points:
                yield Task(plan.seed, x, number, sizes[number])

    with (
        open_pool(plan.workers, plan.scheduler) as pool,
        progress_bar(batches * len(xs)) as bar,
    ):
        done, compute = 0, partial(pool.map, partial(_run_batch, trial))
        while done < batches and (open_points := [x for x in xs if x not in precise]):
            ahead = 2 * (pool.size - 1) or 1  # tasks that keep every worker busy
            wave = batches if precision is None else ceil(ahead / len(open_points))
            numbers = range(done, min(done + wave, batches))
            for task, summary in saved.resume(
                partial(tasks, numbers, open_points), compute
            ):
                bar.update()
                if task.x in precise:  # run ahead of need; using it would depend on workers
                    continue
                for place, tally in summary.items():
                    summaries[task.x].setdefault(place, Tally(tally.statistic)).add(tally)
                if (
                    precision
                    and sizes.start(task.number + 1) >= least
                    and _is_precise(summaries[task.x], precision, plan.early_stopping)
                ):
                    precise.add(task.x)
            done = numbers.stop
    draws.forget()

    points = [
        Point(
            *place,
            *tally.interval(),
            tally.count,
            "precision" if x in precise else "trials",
            tally.reliability(),
        )
        for x, summary in summaries.items()
        for place, tally in summary.items()
        if tally.count
    ]
    _warn_of_lost_frames(summaries.values(), where)
    return by_curve(points)


def by_curve(points: Iterable[Point]) -> Results:
    """The points grouped by curve and metric, in order of first appearance."""
    curves: dict[tuple[str, str], list[Point]] = {}
    for point in points:
        curves.setdefault((point.curve, point.metric), []).append(point)
    return Results(chain.from_iterable(curves.values()))


def _folder(plan: Plan, key: object) -> Path | None:
    return plan.folder and plan.folder / Fingerprint(key, plan.stand_ins).digest[:24]


class _Sizes:
    """The frames of each batch: they double from `first` to `batch`, and the last is cut.

    More trials therefore leave all batches but the last as they were.
    """

    def __init__(self, trials: int, batch: int, first: int) -> None:
        self._trials, self._batch, self._starts = trials, batch, [0]
        while (size := max(first, self._starts[-1])) < batch:
            self._starts.append(self._starts[-1] + size)

    def __len__(self) -> int:
        early = sum(start < self._trials for start in self._starts[:-1])
        return early + max(0, ceil((self._trials - self._starts[-1]) / self._batch))

    def __getitem__(self, number: int) -> int:
        return min(self.start(number + 1), self._trials) - self.start(number)

    def start(self, number: int) -> int:
        """The frames before a batch."""
        early = min(number, len(self._starts) - 1)
        return self._starts[early] + (number - early) * self._batch


def _run_batch(trial: _Trial, task: Task) -> Summary:
    rng = draws.batch_generator(task.seed, task.number, task.frames)
    summary: Summary = {}
    with one_thread():
        for score in trial(rng, task.frames, task.x):
            key = (score.curve, score.metric, float(task.x if score.x is None else score.x))
            if key in summary:
                raise InputError(
                    f"the trial gave the {score.metric} of {score.curve} twice"
                )
            summary[key] = Tally.of(score.statistic, checked_values(score, task.frames))
            summary[key].heavy_tailed = score.heavy_tailed
            summary[key].lost = 0 if score.lost is None else int(score.lost.sum())
    return summary


def checked_values(score: Any, frames: int) -> Array:
    """The values of a `montecarlo.Score` that count towards its statistic."""
    values, name = np.asarray(score.values), f"the {score.metric} of {score.curve}"
    if values.shape != (frames,) or np.iscomplexobj(values):
        raise InputError(
            f"{name} must be one real number per frame, shape ({frames},), "
            f"not {values.dtype} of shape {values.shape}"
        )
    if score.lost is not None:
        void = score.lost & ~np.isfinite(values)
        values = np.where(void, 1, values) if score.statistic == "rate" else values[~void]
    if not np.isfinite(values).all():
        raise InputError(f"{name} is NaN or Inf in some frames")
    if score.statistic == "rate" and (values.min() < 0 or values.max() > 1):
        raise InputError(f"{name} is a Rate, so it must lie from 0 to 1")
    return values.astype(float)


def _warn_of_lost_frames(summaries: Iterable[Summary], where: str) -> None:
    lost: dict[str, dict[float, int]] = {}
    for summary in summaries:
        for (curve, _, x), tally in summary.items():
            if tally.lost:
                lost.setdefault(curve, {})[x] = tally.lost
    for curve, counts in lost.items():
        warn(
            f"{curve} returned NaN or Inf in {sum(counts.values())} frames{where} "
            f"({', '.join(f'{n} at {x:g} dB' for x, n in counts.items())}). Such symbols "
            "count as wrong, and such channels are left out of the means and medians, "
            "which then appear too good; look for a division by zero or a singular matrix"
        )


def _is_precise(summary: Summary, precision: float, every_score: bool) -> bool:
    """A mean without a finite variance never settles, so its median speaks for it."""
    if every_score:
        judged = [tally for tally in summary.values() if not tally.heavy_tailed]
    else:
        judged = [tally for tally in summary.values() if tally.statistic == "rate"]
    intervals = (tally.interval() for tally in judged or summary.values() if tally.count)
    return all(high - low <= 2 * precision * abs(value) for value, low, high in intervals)
