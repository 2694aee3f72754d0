"""Running several methods on the same frames.

A method is a receiver, which sees only the capture; a `genie`, which is a receiver that is
also told the truth; or a `Baseline`, which sends frames of its own or computes a bound.
"""

import inspect
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from time import thread_time
from typing import Any, Self, TypeVar

import numpy as np

from relaynb import settings
from relaynb._errors import InputError
from relaynb._frame_axes import axes_in_use, unnamed_axes
from relaynb.channels import MODEL, Channels
from relaynb.frames import Array, Arrays, Receiver, apply, inputs
from relaynb.montecarlo import Mean, Score, Trial

_T = TypeVar("_T")
_ONE_FRAME = "; if it is written for one frame, wrap it in relaynb.single_frame"


@dataclass(frozen=True, eq=False)
class Batch:
    """The frames on which all methods run, as a `Baseline` is given them.

    Parameters
    ----------
    system : dataclass
        The settings of the link.
    channels : Channels
        The source of the channels.
    snr_db : float
        The SNR of these frames.
    capture, truth : dict of ndarray
        What the link's `simulate` returned.
    seed : int
        The seed of the computations that baselines share through `once`.
    rng : Generator
        The generator as it was before it drew these frames. Use `replay` for a copy.
    """

    system: Any
    channels: Channels
    snr_db: float
    capture: Arrays
    truth: Arrays
    seed: int = 0
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    _done: dict[Any, Any] = field(default_factory=dict, init=False)

    def replay(self) -> np.random.Generator:
        """A generator that draws these frames again, to recover what the truth omits."""
        return deepcopy(self.rng)

    def once(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Compute something once for all the baselines that ask for it.

        Parameters
        ----------
        work : callable
            Is called as `work(batch, rng, *arguments)`. Its random numbers depend on the
            batch and on the function's name alone.
        *arguments : hashable
            Further arguments of `work`.

        Returns
        -------
        object
            What `work` returned.
        """
        if (key := (work, arguments)) not in self._done:
            rng = np.random.default_rng([self.seed, zlib.crc32(work.__name__.encode())])
            self._done[key] = work(self, rng, *arguments)
        return self._done[key]


@dataclass(frozen=True)
class Baseline:
    """A method that needs more than the capture, such as a trained receiver or a bound.

    Parameters
    ----------
    run : callable
        `run(curve, batch, rng)` returns an estimate, which is scored as a receiver's is,
        or else the scores themselves. It must leave the arrays of the `Batch` unchanged.
    """

    run: Callable[[str, Batch, np.random.Generator], Arrays | Iterable[Score]]


@dataclass(frozen=True)
class _Genie:
    receiver: Receiver

    @property
    def __name__(self) -> str:
        return getattr(self.receiver, "__name__", "")

    def __call__(self, *arguments: Any, **named: Any) -> Arrays:
        return self.receiver(*arguments, **named)


def genie(receiver: Receiver) -> Receiver:
    """Declare that a receiver is genie-aided, and so may read the truth.

    Parameters
    ----------
    receiver : callable
        Its parameters may also name arrays of the truth, or `truth` for all of them.

    Returns
    -------
    callable
        The receiver. `relaynb.compare` adds "(genie)" to the name of its curve.

    Examples
    --------
    >>> oracle = relaynb.genie(lambda S: {"S": S})
    >>> results, _ = relaynb.compare("two_hop", {"oracle": oracle}, 0, 10, workers=1)
    >>> results["oracle (genie)", "ber"].value
    array([0.])
    """
    return receiver if isinstance(receiver, _Genie) else _Genie(receiver)


Entrant = Receiver | Baseline


@dataclass(frozen=True)
class Link:
    """The part of a `relaynb.Model` that a Monte Carlo trial needs.

    Parameters
    ----------
    system, simulate, scores, noise_var, axes
        As in `relaynb.Model`.
    """

    system: Any
    simulate: Callable[..., tuple[Arrays, Arrays]]
    scores: Callable[[str, Arrays, Arrays, Arrays], Iterable[Score]]
    noise_var: Callable[[Any, float], float] | None = None
    axes: Mapping[str, str] = field(default_factory=dict, kw_only=True, hash=False)

    def changed(self, **changes: Any) -> Self:
        """A copy with other settings.

        Parameters
        ----------
        **changes
            New values of some fields of `system`.

        Returns
        -------
        Link
            An object of the same class as this one.
        """
        return replace(self, system=replace(self.system, **changes))

    def trial(
        self,
        entrants: Mapping[str, Entrant],
        channels: Channels = MODEL,
        *,
        costs: Collection[str] = (),
    ) -> Trial:
        """Make a trial for `monte_carlo`, whose x is the SNR.

        Every method gets its own copy of the arrays and the same random numbers, so a
        curve does not depend on which others are drawn with it.

        Parameters
        ----------
        entrants : dict
            The receivers and baselines, by the names of their curves.
        channels : Channels
            The source of the channels.
        costs : collection of str
            Further metrics. "iterations" is the mean of an estimate's array of that name,
            and "seconds" is a receiver's processor time per frame.

        Returns
        -------
        callable
            `trial(rng, frames, snr_db)`, which yields the scores.
        """
        # Only this part of a Model is sent to the workers.
        link = Link(self.system, self.simulate, self.scores, self.noise_var, axes=self.axes)
        return partial(_trial, link, dict(entrants), channels, tuple(costs))


def _trial(
    link: Link,
    methods: Mapping[str, Entrant],
    channels: Channels,
    costs: Collection[str],
    rng: np.random.Generator,
    frames: int,
    snr_db: float,
) -> Iterator[Score]:
    initial_rng = deepcopy(rng)
    capture, truth = link.simulate(link.system, rng, frames, snr_db, channels)
    seed = int(rng.integers(2**63))
    batch = Batch(link.system, channels, snr_db, capture, truth, seed, initial_rng)
    offered = dict(capture)
    if link.noise_var is not None:
        offered.setdefault("noise_var", np.array(link.noise_var(link.system, snr_db)))
    others = {name: unnamed_axes(name, np.ndim(a) - 1) for name, a in truth.items()}
    for curve, method in methods.items():
        own, spent = np.random.default_rng(seed), {}
        with axes_in_use(link.axes and {**others, **link.axes}):
            if not isinstance(method, Baseline):
                found, seconds = _estimated(method, offered, truth, own)
                spent["seconds"] = np.full(frames, seconds / frames)
            elif not isinstance(found := method.run(curve, batch, own), Mapping):
                found = list(found)
        if isinstance(method, Baseline) and isinstance(found, list):
            yield from found
            continue
        yield from (scores := _scored(link, curve, found, batch, frames))
        if "iterations" in found:
            spent["iterations"] = found["iterations"]
        for metric in costs:
            if metric in spent and all(score.metric != metric for score in scores):
                # A batch gives only one measurement of time, so its interval is unreliable.
                yield Mean(curve, metric, spent[metric], heavy_tailed=metric == "seconds")


def _estimated(
    receiver: Receiver, capture: Arrays, truth: Arrays, rng: np.random.Generator
) -> tuple[Any, float]:
    """What the receiver returns, and the processor time that it takes."""
    unknown = {name: a for name, a in truth.items() if name not in capture}
    if isinstance(receiver, _Genie):
        receiver, capture = receiver.receiver, capture | unknown
        told: dict[str, Any] = {"truth": {name: np.array(a) for name, a in truth.items()}}
    else:
        told = {}
        for name, required in inputs(receiver).items():
            settings.require(
                not required or name not in (*unknown, "truth"),
                f"the receiver needs the array {name}; the capture has "
                f"{', '.join(capture)}. Only relaynb.genie(function) sees the truth",
            )
    wanted = inspect.signature(receiver).parameters
    copies = {name: np.array(a) for name, a in capture.items() if name in wanted}
    start = thread_time()  # a Dask worker runs other batches in its other threads
    return apply(receiver, capture | copies | told, rng), thread_time() - start


def _scored(link: Link, curve: str, estimate: Any, batch: Batch, frames: int) -> Any:
    """The link's scores, in which the frames without a finite estimate are marked."""
    truth = batch.truth
    if not isinstance(estimate, Mapping):
        raise InputError(f"{curve} must return a dict, with keys among {', '.join(truth)}")
    estimate = {name: np.asarray(value) for name, value in estimate.items()}
    lost: Array = np.zeros(frames, bool)
    for name in filter(truth.__contains__, estimate):
        found, shape = estimate[name], np.shape(truth[name])
        settings.require(
            found.shape == shape,
            f"{curve} returned {name} of shape {found.shape} for {frames} frames, "
            f"but it should be {shape}" + (_ONE_FRAME if found.shape == shape[1:] else ""),
        )
        settings.require(found.dtype.kind in "biufc", f"{curve}'s {name} must hold numbers")
        if found.shape[:1] == (frames,) and not (finite := np.isfinite(found)).all():
            lost |= ~finite.reshape(frames, -1).all(axis=1)
    with np.errstate(**{"all": "ignore"} if lost.any() else {}):  # type: ignore[arg-type]
        try:
            given = link.scores(curve, estimate, truth, batch.capture)
            scores: list[Any] = list(given) if isinstance(given, Iterable) else [given]
        except KeyError as error:
            if error.args[:1] not in [(name,) for name in truth.keys() - estimate.keys()]:
                raise
            returned = ", ".join(map(str, estimate))
            raise InputError(
                f"scores needs {error}, but {curve} returned {returned}"
            ) from error
    settings.require(
        all(hasattr(score, "statistic") for score in scores),
        "scores must yield objects of the classes Rate, Mean or Median from "
        'relaynb.montecarlo, as in yield Rate(curve, "ber", values)',
    )
    settings.require(
        bool(scores),
        f"{curve} returned {', '.join(map(str, estimate)) or 'nothing'}, which is not "
        f"enough for any score; the truth holds {', '.join(truth)}",
    )
    return [replace(score, lost=lost) for score in scores] if lost.any() else scores
