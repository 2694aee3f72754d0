"""Calling a user's function that draws channels, and checking its output."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._channels.fading import Fading
from relaynb._errors import InputError, warn
from relaynb.frames import Array

_FORMS = {
    "links": "flat MIMO links, from a function (rng, frames, rx, tx)",
    "taps": "impulse responses, from a function (rng, frames, taps)",
}
# The mean power is taken over several calls, since one call may have common shadowing.
_CALLS, _FRAMES, _MOST_NUMBERS = 32, 128, 2**14
_TOLERATED, _STANDARD_ERRORS = 1.25, 6


class Drawn:
    """Calls the function and checks what it returns. `kind` is "links" or "taps"."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.kind, self._oversamples = _kind(function, self.name)
        # The sizes that have been checked, or None if no further checks are needed.
        self._checked_sizes: set[Any] | None = (
            None if isinstance(function, Fading) else set()
        )

    def __getstate__(self) -> dict[str, Any]:
        """A worker's copy gives no warning."""
        return vars(self) | {"_checked_sizes": None}

    @property
    def name(self) -> str:
        if isinstance(self.function, Fading):
            return str(self.function)
        inner = self.function.func if isinstance(self.function, partial) else self.function
        return f"the function {getattr(inner, '__name__', type(inner).__name__)}"

    @property
    def words(self) -> str:
        ready_made = isinstance(self.function, Fading) and self.function.words
        return ready_made or f"channels from {self.name}"

    def draw(
        self,
        kind: str,
        rng: np.random.Generator,
        frames: int,
        sizes: tuple[int, ...],
        oversampling: int = 1,
    ) -> Array:
        settings.require(
            kind == self.kind,
            f"this link needs {_FORMS[kind]} or a file, but {self.name} draws "
            + _FORMS[self.kind].partition(",")[0],
        )
        named = {"oversampling": oversampling} if self._oversamples else {}
        call = partial(self._call, sizes=sizes, named=named)
        drawn = call(rng, frames)
        if self._checked_sizes is not None and sizes not in self._checked_sizes:
            self._checked_sizes.add(sizes)
            if message := self._problems(call, sizes):
                self._checked_sizes = None
                warn(message)
        return drawn

    def _call(
        self,
        rng: np.random.Generator,
        frames: int,
        sizes: tuple[int, ...],
        named: dict[str, int],
    ) -> Array:
        returned = self.function(rng, frames, *sizes, **named)
        axes = "(frames, rx, tx)" if self.kind == "links" else "(frames, taps)"
        try:
            drawn = np.asarray(returned)
        except (ValueError, TypeError):
            drawn = np.array(None)
        settings.require(
            drawn.dtype.kind in "biufc",
            f"{self.name} must return an array of numbers {axes}, "
            f"not this {type(returned).__name__}",
        )
        settings.require(
            drawn.shape == (frames, *sizes),
            f"{self.name} returned shape {drawn.shape}, but {axes} is {(frames, *sizes)}",
        )
        settings.require(
            bool(np.isfinite(drawn).all()) and not np.ma.is_masked(returned),
            f"{self.name} returned NaN or Inf",
        )
        return drawn.astype(complex)

    def _problems(self, call: Callable[..., Array], sizes: tuple[int, ...]) -> str:
        """A warning about the function, if any. The test draws use their own generators."""
        frames = int(np.clip(_MOST_NUMBERS // np.prod(sizes), 4, _FRAMES))
        first, again = (call(np.random.default_rng(0), frames) for _ in range(2))
        problems = []
        if not np.allclose(first, again, atol=0):
            problems.append(
                f"{self.name} gives different channels for the same rng, so the seed does "
                "not fix the results; draw every random number from its argument rng"
            )
        rng, taps = np.random.default_rng(1), self.kind == "taps"
        with np.errstate(all="ignore"):
            powers = np.array([np.mean(abs(call(rng, frames)) ** 2) for _ in range(_CALLS)])
            powers *= sizes[0] if taps else 1
            if _far_from_one(powers):
                mean = powers.mean()
                problems.append(
                    f"{self.name} draws {'responses' if taps else 'entries'} of mean "
                    f"{'energy' if taps else 'power'} {mean:.3g}, not 1, which changes "
                    f"each link's SNR by {10 * np.log10(mean):+.1f} dB; unless you intend "
                    "that, divide them by the square root of that mean"
                )
        return ". Also, ".join(problems)


def _far_from_one(powers: Array) -> bool:
    """Whether the mean of these independent powers differs significantly from 1."""
    mean = powers.mean()
    if not 1e-4 < mean < 1e6:
        return True
    error = powers.std(ddof=1) / np.sqrt(len(powers))
    if mean > 1:
        return bool(mean - _STANDARD_ERRORS * error > _TOLERATED)
    # Under heavy fading most samples miss the rare peaks, so the standard error is too low.
    steady = error < 0.05 * mean
    return bool(steady and mean + _STANDARD_ERRORS * error < 1 / _TOLERATED)


def _kind(function: Callable[..., Any], name: str) -> tuple[str, bool]:
    """The kind of channel that the signature implies, and whether it has `oversampling`."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return "links", False
    parameters = signature.parameters
    named = {"oversampling": 1} if "oversampling" in parameters else {}

    def takes(count: int) -> bool:
        try:
            signature.bind(*range(count), **named)
        except TypeError:
            return False
        return True

    open_ended = any(p.kind is p.VAR_POSITIONAL for p in parameters.values())
    if takes(3) and not (open_ended or {"rx", "tx"} & parameters.keys()):
        return "taps", bool(named)
    if takes(4) and not named:
        return "links", False
    raise InputError(
        f"channels must be {' or '.join(_FORMS.values())}, but {name} takes "
        f"({', '.join(parameters)})"
    )
