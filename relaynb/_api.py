"""`relaynb.simulate`, `relaynb.receive` and `relaynb.compare`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from relaynb import _captures, _catalog, settings
from relaynb._files import MOST_NUMBERS
from relaynb.channels import Channels
from relaynb.frames import Arrays, Receiver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from relaynb.results import Results

# A chapter's link with its settings fixed: (rng, frames, snr_db) -> (capture, truth).
Link = Callable[[np.random.Generator, int, float], tuple[Arrays, Arrays]]


def simulate(
    chapter: str, frames: int, snr_db: float, seed: int = 0, **parameters: Any
) -> tuple[Arrays, Arrays]:
    """Send frames through a chapter's link, and return the capture and the truth.

    `snr_db` is the quantity on the chapter's x axis; `inf` means no noise. `parameters`
    are fields of the chapter's `System`, and `channels`.
    """
    link = _link(_chapter(chapter), parameters)
    frames, snr_db = settings.whole("frames", frames), settings.number("snr_db", snr_db)
    rng = np.random.default_rng(settings.whole("seed", seed, least=0))
    most = MOST_NUMBERS // _numbers_per_frame(link, snr_db)
    settings.require(
        frames <= most,
        f"{frames} frames are over the limit of {MOST_NUMBERS:,} numbers; "
        f"simulate at most {most} at a time, each time with another seed",
    )
    return link(rng, frames, snr_db)


def receive(
    chapter: str,
    receiver: str,
    capture: Mapping[str, Any],
    seed: int = 0,
    *,
    frames_last: bool = False,
) -> Arrays:
    """Run a chapter's receiver on a capture of one frame, or of a batch.

    The frames of a batch are on the first axis, or with `frames_last` on the last; in
    the estimate they are always first. Its array `dead` marks the frames without a
    signal or a finite estimate, which hold NaN. `seed` sets any random start.
    """
    module, function = _chapter(chapter), _catalog.receiver(chapter, receiver)
    seed = settings.whole("seed", seed, least=0)
    return _captures.estimate(
        function, capture, module.AXES, module.RECEIVED, seed, frames_last
    )


def compare(
    chapter: str,
    receivers: Iterable[str | Receiver] | Mapping[str, str | Receiver],
    snr_db: Sequence[float],
    trials: int = 1000,
    *,
    seed: int = 0,
    precision: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **parameters: Any,
) -> "tuple[Results, Figure]":
    """Score receivers on the same frames; return the points and their figure.

    Each receiver is a built-in name or a function; a dict gives the curves other names.
    A function's parameters name the arrays that it wants from the capture, and `rng` if
    it needs one. It returns a dict of estimates, with the frames on the first axis.
    `parameters` are those of `simulate`, and the other options those of `monte_carlo`.
    """
    from relaynb import _comparison
    from relaynb.montecarlo import monte_carlo

    module, grid = _chapter(chapter), settings.grid("snr_db", snr_db)
    link = _link(module, parameters)
    functions = _comparison.named(chapter, receivers)
    trial = partial(_comparison.trial, link, module.scores, functions)
    list(
        trial(np.random.default_rng(0), 7, grid[0])
    )  # a mistake shows here, not in a worker
    results = monte_carlo(
        trial,
        grid,
        trials,
        seed=seed,
        batch=min(1000, _captures.batch_size(_numbers_per_frame(link, grid[0]))),
        workers=workers,
        precision=precision,
        scheduler=scheduler,
    )
    return results, _comparison.figure(results, module.SNR_LABEL, chapter, parameters)


def _chapter(name: str) -> ModuleType:
    return _catalog.module(settings.choice("chapter", name, _catalog.CHAPTERS))


def _link(module: ModuleType, parameters: Mapping[str, Any]) -> Link:
    known = [field.name for field in dataclasses.fields(module.System)]
    for name in parameters:
        settings.choice("parameter", name, [*known, "channels"])
    sizes = dict(parameters)
    source = settings.coerce("channels", sizes.pop("channels", "model"), str)
    return partial(module.simulate, module.System(**sizes), channels=Channels.load(source))


def _numbers_per_frame(link: Link, snr_db: float) -> int:
    capture, truth = link(np.random.default_rng(0), 1, snr_db)
    return sum(np.size(array) for array in (capture | truth).values())
