"""A batch's random numbers, with its noise drawn once for all points of a curve.

Every x gets the same draws, and drawing Gaussian noise is most of a simulation's work.
"""

from functools import lru_cache
from math import prod
from operator import index
from typing import Any

import numpy as np

from relaynb.frames import Array

# Smaller draws are not worth keeping, and one batch keeps at most 64 MB.
_FEWEST, _MOST = 2**12, 2**23


class _Remembering(np.random.Generator):
    """Gives the numbers of a plain Generator, and leaves it in the same state."""

    kept: dict[tuple[str, tuple[int, ...]], tuple[Array, Any]] | None = None

    def standard_normal(self, size: Any = None, *arguments: Any, **named: Any) -> Any:
        usual = isinstance(size, tuple) and not arguments and not named
        if self.kept is None or not usual or prod(size) < _FEWEST:
            return super().standard_normal(size, *arguments, **named)
        key = repr(self.bit_generator.state), tuple(map(index, size))
        if key in self.kept:
            values, self.bit_generator.state = self.kept[key]
            return values.copy()
        values = super().standard_normal(size)
        if values.size + sum(old.size for old, _ in [*self.kept.values()]) <= _MOST:
            self.kept[key] = values.copy(), self.bit_generator.state
        return values


@lru_cache(maxsize=1)
def _kept(seed: int, number: int, frames: int) -> dict[Any, Any]:
    return {}


def batch_generator(seed: int, number: int, frames: int) -> np.random.Generator:
    """Its numbers depend only on the seed and the batch's number."""
    rng = _Remembering(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[number])))
    rng.kept = _kept(seed, number, frames)
    return rng


def forget() -> None:
    """Free the noise of the last batch."""
    _kept.cache_clear()
