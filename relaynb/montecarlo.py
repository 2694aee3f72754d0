"""The Monte Carlo engine: batches of frames on all cores, summed up with intervals.

A trial is a function `trial(rng, frames, x)`. It simulates that many frames at the point
x, runs every receiver on them, and yields one Rate, Mean or Median for each curve.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from pathlib import Path
from typing import ClassVar

import numpy as np

from relaynb import settings
from relaynb._errors import InputError, warn
from relaynb._sweep import draws
from relaynb._sweep.checkpoints import Checkpoints, Summary, Task
from relaynb._sweep.tally import Tally
from relaynb._sweep.workers import open_pool, progress_bar
from relaynb._threads import one_thread
from relaynb.frames import Array
from relaynb.results import Point, Results

# A thrifty run starts with this many frames, so that an easy point can stop early.
_FIRST = 250


@dataclass(frozen=True, eq=False)
class Score:
    """One number a frame. `x` places it elsewhere than at the trial's own x.

    Say `heavy_tailed` of a Mean whose values have no finite variance, as after a division
    by a noisy or fading number. Its interval is then marked as unreliable.
    """

    curve: str
    metric: str
    values: Array
    x: float | None = None
    heavy_tailed: bool = False
    _lost: Array | None = None  # the frames for which the entrant returned NaN or Inf
    statistic: ClassVar[str]


class Rate(Score):
    """Each frame's share of errors, from 0 to 1; the point is their mean."""

    statistic = "rate"


class Mean(Score):
    """The point is the mean over the frames."""

    statistic = "mean"


class Median(Score):
    """The point is the median over the frames."""

    statistic = "median"


Trial = Callable[[np.random.Generator, int, float], Iterable[Score]]


def monte_carlo(
    trial: Trial,
    xs: Sequence[float],
    trials: int,
    *,
    seed: int = 0,
    batch: int = 1000,
    workers: int | None = None,
    precision: float | None = None,
    scheduler: str | None = None,
    _checkpoints: Path | None = None,
    _thrifty: bool = False,
    _where: str = "",
) -> Results:
    """Run `trials` frames at each x, at most `batch` at a time.

    The random numbers of a batch depend only on the seed and the batch's number. So the
    workers (all cores by default, or a Dask `scheduler`) do not affect the result, and
    every x sees the same draws, which keeps curves smooth.

    With `precision`, a point stops as soon as each of its error rates (each score, if
    it has none) is known to within that fraction; `trials` is then the most it runs.
    """
    xs = settings.grid("the x grid", xs)
    trials, batch = settings.whole("trials", trials), settings.whole("batch", batch)
    seed = settings.whole("seed", seed, least=0)
    if precision is not None:
        precision = settings.fraction("precision", precision)
    sizes = _Sizes(trials, batch, min(batch, _FIRST) if _thrifty else batch)
    batches = len(sizes)
    summaries: dict[float, Summary] = {x: {} for x in xs}
    precise: set[float] = set()
    saved = Checkpoints(_checkpoints)

    def tasks(numbers: range, points: list[float]) -> Iterator[Task]:
        for number in numbers:
            for x in points:
                yield Task(seed, x, number, sizes[number])

    with open_pool(workers, scheduler) as pool, progress_bar(batches * len(xs)) as bar:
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
                for key, tally in summary.items():
                    summaries[task.x].setdefault(key, Tally(tally.statistic)).add(tally)
                if precision and _is_precise(summaries[task.x], precision, _thrifty):
                    precise.add(task.x)
            done = numbers.stop
    draws.forget()

    points = [
        Point(
            *key,
            *tally.interval(),
            tally.count,
            "precision" if x in precise else "trials",
            tally.reliability(),
        )
        for x, summary in summaries.items()
        for key, tally in summary.items()
        if tally.count
    ]
    _warn_of_lost_frames(summaries.values(), _where)
    order = list(dict.fromkeys((point.curve, point.metric) for point in points))
    return Results(
        sorted(points, key=lambda point: order.index((point.curve, point.metric)))
    )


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
        return min(self._start(number + 1), self._trials) - self._start(number)

    def _start(self, number: int) -> int:
        early = min(number, len(self._starts) - 1)
        return self._starts[early] + (number - early) * self._batch


def _run_batch(trial: Trial, task: Task) -> Summary:
    rng = draws.batch_generator(task.seed, task.number, task.frames)
    summary: Summary = {}
    with one_thread():
        for score in trial(rng, task.frames, task.x):
            key = (score.curve, score.metric, float(task.x if score.x is None else score.x))
            if key in summary:
                raise InputError(
                    f"the trial gave the {score.metric} of {score.curve} twice"
                )
            summary[key] = Tally.of(score.statistic, _checked(score, task.frames))
            summary[key].heavy_tailed = score.heavy_tailed
            summary[key].lost = 0 if score._lost is None else int(score._lost.sum())
    return summary


def _checked(score: Score, frames: int) -> Array:
    values, name = np.asarray(score.values), f"the {score.metric} of {score.curve}"
    if values.shape != (frames,) or np.iscomplexobj(values):
        raise InputError(
            f"{name} must be one real number a frame, shape ({frames},), "
            f"not {values.dtype} of shape {values.shape}"
        )
    if score._lost is not None:
        void = score._lost & ~np.isfinite(values)
        values = np.where(void, 1, values) if isinstance(score, Rate) else values[~void]
    if not np.isfinite(values).all():
        raise InputError(f"{name} is NaN or Inf in some frames")
    if isinstance(score, Rate) and (values.min() < 0 or values.max() > 1):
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
            "which flatters them; look for a division by zero or a singular matrix"
        )


def _is_precise(summary: Summary, precision: float, every_score: bool) -> bool:
    """A mean without a finite variance never settles, so its median speaks for it."""
    if every_score:
        judged = [tally for tally in summary.values() if not tally.heavy_tailed]
    else:
        judged = [tally for tally in summary.values() if tally.statistic == "rate"]
    intervals = (tally.interval() for tally in judged or summary.values() if tally.count)
    return all(high - low <= 2 * precision * abs(value) for value, low, high in intervals)
