"""Several entrants on the same frames: the trial behind `compare` and the book's figures.

An entrant is a receiver, which sees only the capture; a `genie`, which is a receiver that
is also told the truth; or a `Baseline`, which sends frames of its own or computes a bound.
"""

import inspect
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from relaynb import settings
from relaynb._errors import InputError
from relaynb.channels import MODEL, Channels
from relaynb.frames import Array, Arrays, Receiver, apply, inputs

if TYPE_CHECKING:  # slow to import, and `import relaynb` should be quick
    from relaynb.montecarlo import Score, Trial

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Batch:
    """The frames that all entrants meet, and the settings that made them."""

    system: Any
    channels: Channels
    snr_db: float
    capture: Arrays
    truth: Arrays
    _seed: int = 0
    _done: dict[Any, Any] = field(default_factory=dict)
    _start: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def replay(self) -> np.random.Generator:
        """A generator that draws these frames again, for what the truth leaves out."""
        return deepcopy(self._start)

    def once(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work(batch, rng, *arguments)`, computed once for all baselines that ask.

        Its random numbers depend on the batch and on the function's name alone.
        """
        if (key := (work, arguments)) not in self._done:
            rng = np.random.default_rng([self._seed, zlib.crc32(work.__name__.encode())])
            self._done[key] = work(self, rng, *arguments)
        return self._done[key]


@dataclass(frozen=True)
class Baseline:
    """An entrant that needs more than the capture, such as a trained receiver or a bound.

    `run(curve, batch, rng)` returns an estimate, which is scored as a receiver's is, or
    else the scores themselves. It must leave the batch's arrays as they are.
    """

    run: Callable[[str, Batch, np.random.Generator], "Arrays | Iterable[Score]"]


@dataclass(frozen=True)
class _Genie:
    receiver: Receiver

    @property
    def __name__(self) -> str:
        return getattr(self.receiver, "__name__", "")

    def __call__(self, *arguments: Any, **named: Any) -> Arrays:
        return self.receiver(*arguments, **named)


def genie(receiver: Receiver) -> Receiver:
    """Declare that a receiver may also name the truth's arrays, or `truth` for them all.

    `relaynb.compare` adds "(genie)" to its curve's name.
    """
    return receiver if isinstance(receiver, _Genie) else _Genie(receiver)


Entrant = Receiver | Baseline


@dataclass(frozen=True)
class Link:
    """A chapter's `System`, with its functions `simulate`, `scores` and `noise_var`.

    `noise_var(system, snr_db)` is for receivers that ask for an array of that name.
    """

    system: Any
    simulate: Callable[..., tuple[Arrays, Arrays]]
    scores: Callable[[str, Arrays, Arrays, Arrays], Iterable["Score"]]
    noise_var: Callable[[Any, float], float] | None = None

    def changed(self, **changes: Any) -> "Link":
        """The same link, with other values in some fields of its system."""
        return replace(self, system=replace(self.system, **changes))

    def trial(self, entrants: Mapping[str, Entrant], channels: Channels = MODEL) -> "Trial":
        """A trial for `monte_carlo`, whose x is the SNR. `entrants` names the curves.

        Every entrant gets its own copy of the arrays and the same random numbers, so a
        curve does not depend on which others are drawn with it.
        """
        return partial(_trial, self, dict(entrants), channels)

    def _numbers(self, snr_db: float, channels: Channels) -> int:
        """The size of one frame."""
        rng = np.random.default_rng(0)
        capture, truth = self.simulate(self.system, rng, 1, snr_db, channels)
        return sum(np.size(array) for array in (capture | truth).values())


def _trial(
    link: Link,
    entrants: Mapping[str, Entrant],
    channels: Channels,
    rng: np.random.Generator,
    frames: int,
    snr_db: float,
) -> Iterator["Score"]:
    start = deepcopy(rng)
    capture, truth = link.simulate(link.system, rng, frames, snr_db, channels)
    seed = int(rng.integers(2**63))
    batch = Batch(link.system, channels, snr_db, capture, truth, seed, _start=start)
    offered = dict(capture)
    if link.noise_var is not None:
        offered.setdefault("noise_var", np.array(link.noise_var(link.system, snr_db)))
    for curve, entrant in entrants.items():
        own = np.random.default_rng(seed)
        if not isinstance(entrant, Baseline):
            estimate = _received(curve, entrant, offered, truth, own)
            yield from _scored(link, curve, estimate, batch, frames)
        elif isinstance(found := entrant.run(curve, batch, own), Mapping):
            yield from _scored(link, curve, found, batch, frames)
        else:
            yield from found


def _received(
    curve: str, receiver: Receiver, capture: Arrays, truth: Arrays, rng: np.random.Generator
) -> Any:
    secrets = {name: a for name, a in truth.items() if name not in capture}
    if isinstance(receiver, _Genie):
        receiver, capture = receiver.receiver, capture | secrets
        told: dict[str, Any] = {"truth": {name: np.array(a) for name, a in truth.items()}}
    else:
        told = {}
        for name, required in inputs(receiver).items():
            settings.require(
                not required or name not in (*secrets, "truth"),
                f"the receiver needs the array {name}; the capture has "
                f"{', '.join(capture)}. Only relaynb.genie(function) sees the truth",
            )
    wanted = inspect.signature(receiver).parameters
    copies = {name: np.array(a) for name, a in capture.items() if name in wanted}
    return apply(receiver, capture | copies | told, rng)


def _scored(link: Link, curve: str, estimate: Any, batch: Batch, frames: int) -> Any:
    """The chapter's scores, each with the frames that did not come back marked."""
    truth = batch.truth
    if not isinstance(estimate, Mapping):
        raise InputError(f"{curve} must return a dict, with keys among {', '.join(truth)}")
    estimate = {name: np.asarray(value) for name, value in estimate.items()}
    lost: Array = np.zeros(frames, bool)
    for name in filter(truth.__contains__, estimate):
        found = estimate[name]
        settings.require(
            found.shape == truth[name].shape,
            f"{curve} returned {name} of shape {found.shape} for {frames} frames, "
            f"but it should be {truth[name].shape}",
        )
        settings.require(found.dtype.kind in "biufc", f"{curve}'s {name} holds no numbers")
        if found.shape[:1] == (frames,) and not (finite := np.isfinite(found)).all():
            lost |= ~finite.reshape(frames, -1).all(axis=1)
    with np.errstate(**{"all": "ignore"} if lost.any() else {}):  # type: ignore[arg-type]
        scores = list(link.scores(curve, estimate, truth, batch.capture))
    settings.require(
        bool(scores),
        f"{curve} returned {', '.join(map(str, estimate)) or 'nothing'}, which is not "
        f"enough for any score; the truth holds {', '.join(truth)}",
    )
    return [replace(score, _lost=lost) for score in scores] if lost.any() else scores
