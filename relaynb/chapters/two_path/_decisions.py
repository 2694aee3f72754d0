"""Fast hard and soft decisions for the two-path detectors.

The detectors call these functions hundreds of times per frame. Square QAM is therefore
decided separately in its real and imaginary parts, and the soft decision for QPSK is
computed in closed form.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from relaynb.frames import Array
from relaynb.linalg import power
from relaynb.modulation import decide, soft_decisions

_GRID_TOLERANCE = 1e-14  # allows for rounding errors, relative to the grid spacing


def slicer(alphabet: Array) -> Callable[[Array], Array]:
    """Build a function that makes hard decisions, as `relaynb.modulation.decide` does.

    Parameters
    ----------
    alphabet : ndarray, shape (points,)
        The constellation.

    Returns
    -------
    callable
        A function that maps soft symbols (..., N) to the nearest points (..., N).
    """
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
    """Build a function that makes soft decisions on symbols in complex Gaussian noise.

    Parameters
    ----------
    alphabet : ndarray, shape (points,)
        The constellation, whose points are taken to be equally likely.

    Returns
    -------
    callable
        A function of the soft symbols `x` (frames, N) and their error variance `tau`
        (frames, 1). It returns the posterior mean of each symbol (frames, N), and the
        posterior variance averaged over the block (frames, 1).
    """

    def general(x: Array, tau: Array) -> tuple[Array, Array]:
        mu, square, _ = soft_decisions(x, tau, alphabet)
        return mu, (square - power(mu)).mean(-1, keepdims=True)

    def qpsk(x: Array, tau: Array) -> tuple[Array, Array]:
        signs = np.tanh(_parts(x) * (2 * level / tau))
        relative_variance = 1 - np.vecdot(signs, signs)[..., None] / signs.shape[-1]
        return (level * signs).view(complex), 2 * level**2 * relative_variance

    level = abs(alphabet[0].real)
    return qpsk if len(alphabet) == 4 and _square_grid(alphabet) else general


def _square_grid(alphabet: Array) -> tuple[int, float] | None:
    """Return the side and spacing of an even square grid centred on zero, or else None."""
    side = round(len(alphabet) ** 0.5)
    if side % 2 or side**2 != len(alphabet):
        return None
    step = np.ptp(alphabet.real) / (side - 1)
    levels = step * (np.arange(side) - (side - 1) / 2)
    errors = np.sort_complex(alphabet) - (levels[:, None] + 1j * levels).ravel()
    return (side, float(step)) if abs(errors).max() < _GRID_TOLERANCE * step else None


def _parts(values: Array) -> Array:
    """Interleave the real and imaginary parts along the last axis."""
    return np.ascontiguousarray(values, complex).view(float)
