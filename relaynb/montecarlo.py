"""Monte Carlo simulation: batches of frames on all cores, with confidence intervals.

A trial is a function `trial(rng, frames, x)`. It simulates that many frames at the point
x, runs every receiver on them, and yields one `Rate`, `Mean` or `Median` for each curve.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relaynb import settings as settings
from relaynb._errors import InputError as InputError
from relaynb._sweep.plan import Plan
from relaynb.frames import Array
from relaynb.results import Point as Point
from relaynb.results import Results


@dataclass(frozen=True, eq=False)
class Score:
    """One number per frame. Use one of the subclasses `Rate`, `Mean` and `Median`.

    Parameters
    ----------
    curve, metric : str
        The names of the method and of the quantity, such as "ber".
    values : ndarray, shape (frames,)
        The real value of the quantity in each frame.
    x : float, optional
        The x value of the point, if it differs from the trial's own.
    heavy_tailed : bool
        Declares that the values have no finite variance, as after a division by a noisy
        or fading number. The interval of their mean is then marked as unreliable.
    lost : ndarray of bool, shape (frames,), optional
        The frames whose estimate held NaN or Inf. If the value of such a frame is not
        finite, it counts as 1 in a `Rate`, and is left out of a `Mean` or a `Median`.
    """

    curve: str
    metric: str
    values: Array
    x: float | None = None
    heavy_tailed: bool = False
    lost: Array | None = None
    statistic: ClassVar[str]


class Rate(Score):
    """A `Score` of each frame's error fraction, from 0 to 1. The point is their mean.

    Parameters
    ----------
    curve, metric, values, x, heavy_tailed, lost
        As in `Score`.
    """

    statistic = "rate"


class Mean(Score):
    """A `Score` whose point is the mean over the frames.

    Parameters
    ----------
    curve, metric, values, x, heavy_tailed, lost
        As in `Score`.
    """

    statistic = "mean"


class Median(Score):
    """A `Score` whose point is the median over the frames.

    Parameters
    ----------
    curve, metric, values, x, heavy_tailed, lost
        As in `Score`.
    """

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
) -> Results:
    """Run a trial on many frames at each point of a grid.

    The random numbers of a batch depend only on the seed and on the batch's number. The
    workers therefore do not affect the result, and every x sees the same draws, which
    keeps the curves smooth.

    Parameters
    ----------
    trial : callable
        `trial(rng, frames, x)` yields the scores of one batch.
    xs : sequence of float
        The grid, usually of SNRs in dB.
    trials : int
        The number of frames per point, or its maximum if `precision` is set.
    seed : int
        The seed of all random numbers.
    batch : int
        The maximum number of frames in one call of `trial`.
    workers : int, optional
        The number of local processes. The default is one per core.
    precision : float, optional
        Stops a point once each of its error rates (each score, if it has no rate) is
        known to within this fraction.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the batches.

    Returns
    -------
    Results
        One point for each curve, metric and x.

    Examples
    --------
    >>> def trial(rng, frames, x):
    ...     yield Rate("uniform", "outage", rng.random(frames) < x)
    >>> monte_carlo(trial, [0.2, 0.7], 10_000, workers=1)["uniform"].value.round(1)
    array([0.2, 0.7])
    """
    from relaynb._sweep import engine  # slow to import, and `import relaynb` must be quick

    return engine.run(trial, xs, Plan(trials, seed, batch, precision, workers, scheduler))
