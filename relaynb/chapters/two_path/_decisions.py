"""Hard and soft decisions for the two-path detectors, which make hundreds for each frame.

Square QAM is decided part by part, and for QPSK the soft decision has a closed form.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from relaynb.frames import Array
from relaynb.linalg import power
from relaynb.modulation import decide, soft_decisions


def slicer(alphabet: Array) -> Callable[[Array], Array]:
    """`decide` for this alphabet."""
    if (grid := _square_grid(alphabet)) is None:
        return partial(decide, alphabet=alphabet)
    side, step = grid

    def nearest(soft: Array) -> Array:
        levels = np.ceil(_parts(soft) * (1 / step))
        levels.clip(1 - side / 2, side / 2, out=levels)
        levels -= 0.5
        levels *= step
        return levels.view(complex)

    return nearest


def softener(alphabet: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
    """From x (frames, N) and its variance (frames, 1) to each symbol's mean given x, and
    the mean over the block of the variance that is left."""

    def general(x: Array, tau: Array) -> tuple[Array, Array]:
        mu, square, _ = soft_decisions(x, tau, alphabet)
        return mu, (square - power(mu)).mean(-1, keepdims=True)

    def qpsk(x: Array, tau: Array) -> tuple[Array, Array]:
        signs = np.tanh(_parts(x) * (2 * level / tau))
        doubt = 1 - np.vecdot(signs, signs)[..., None] / signs.shape[-1]
        return (level * signs).view(complex), 2 * level**2 * doubt

    level = abs(alphabet[0].real)
    return qpsk if len(alphabet) == 4 and _square_grid(alphabet) else general


def _square_grid(alphabet: Array) -> tuple[int, float] | None:
    """The side and the spacing, if the points are an even square grid about zero."""
    side = round(len(alphabet) ** 0.5)
    if side % 2 or side**2 != len(alphabet):
        return None
    step = np.ptp(alphabet.real) / (side - 1)
    levels = step * (np.arange(side) - (side - 1) / 2)
    gaps = np.sort_complex(alphabet) - (levels[:, None] + 1j * levels).ravel()
    return (side, float(step)) if abs(gaps).max() < 1e-14 * step else None


def _parts(values: Array) -> Array:
    """Real and imaginary parts in turn, along the last axis."""
    return np.ascontiguousarray(values, complex).view(float)
