"""What a paper provides for checking a capture, and the measures of fit that it can use.

The frame is the first axis of every array.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian
from relaynb.modulation import decide


@dataclass(frozen=True)
class Residuals:
    """Two energies (frames,), each with its number of complex degrees of freedom.

    `residual` is the residual of a direct fit of the paper's model. That fit uses none of
    the receivers, so their convergence failures do not affect it. `noise` is the energy in
    the noise subspace, which does not depend on the known arrays. A count is 0 if the
    sizes leave no degrees of freedom.
    """

    residual: Array
    residual_count: float
    noise: Array
    noise_count: float


@dataclass(frozen=True)
class Diagnostics:
    """How `receive` checks a capture against a paper's model.

    A capture here is a batch, with just the arrays that the receiver reads.

    `misfit(capture, estimate)` computes the relative residual of an estimate, and
    `residuals(capture)` the energies on which the warnings are based.
    `weakest_gain(capture)` is the natural logarithm of the factor by which the weakest link
    in the book fits better than noise. A sample that is too small to resolve this gain is
    never reported as pure noise.

    `codes` are the known arrays that shape the signal and could have been conjugated.
    `pilots` names the known symbols, which set the scale that the alphabet must have.
    `causes` lists other reasons for a bad fit, to follow "It is also possible that".
    `disambiguate(capture)` interprets a `Capture` whose shapes are ambiguous.
    """

    misfit: Callable[[Arrays, Arrays], Array]
    residuals: Callable[[Arrays], Residuals]
    weakest_gain: Callable[[Arrays], float]
    codes: tuple[str, ...]
    pilots: str
    causes: str
    disambiguate: Callable[[Any], Any] | None = None


def squares(array: Array) -> Array:
    """Each frame's energy, as from `metrics.energy` but without a temporary array."""
    flat = array.reshape(len(array), -1)
    return np.asarray(np.vecdot(flat, flat).real)


def peak(arrays: Iterable[Array]) -> Array:
    """Each frame's largest magnitude in any of the arrays."""
    return np.max([abs(a).reshape(len(a), -1).max(1) for a in arrays], axis=0)


def scaled(array: Array, factor: Array) -> Array:
    """Each frame times its own factor."""
    return array * factor.reshape(-1, *[1] * (array.ndim - 1))


def relative_residual(capture: Arrays, rebuilt: Arrays) -> Array:
    """The energy of each frame after subtracting `rebuilt`, relative to that before."""
    pairs = [(capture[name], signal) for name, signal in rebuilt.items()]
    total = np.sum([squares(received) for received, _ in pairs], axis=0)
    if not np.all((total > 1e-200) & (total < 1e200)):  # overflow or underflow is near
        unit = divide(1, peak(received for received, _ in pairs))
        pairs = [
            (scaled(received, unit), scaled(signal, unit)) for received, signal in pairs
        ]
        total = np.sum([squares(received) for received, _ in pairs], axis=0)
    return (
        np.sum([squares(received - signal) for received, signal in pairs], axis=0) / total
    )


def symbols(soft: Array, capture: Arrays, pilots: tuple[int, ...]) -> Array:
    """The soft symbols or, for a receiver that has the alphabet, its decisions.

    Soft symbols fit equally well on any scale, whereas decisions reveal a wrong scale.
    `pilots` indexes the known entries of a frame, which need not be in the alphabet.
    """
    if "alphabet" not in capture:
        return soft
    alphabet = capture["alphabet"]
    if alphabet.ndim == 1:
        decided = decide(soft, alphabet)
    else:
        decided = np.empty_like(soft)
        for points in np.unique(alphabet, axis=0):
            these = (per_frame(alphabet, len(soft), 1) == points).all(axis=1)
            decided[these] = decide(soft[these], points)
    known: tuple[slice | int, ...] = (slice(None), *pilots)
    decided[known] = soft[known]
    return decided


def beyond_rank(matrix: Array, rank: int) -> tuple[Array, int]:
    """Residual energy and degrees of freedom of a low-rank fit to (frames, ..., m, n)."""
    short = matrix if matrix.shape[-2] <= matrix.shape[-1] else matrix.mT
    m, n = short.shape[-2:]
    if m <= rank:
        return np.zeros(len(matrix)), 0
    weak = np.linalg.eigvalsh(short @ hermitian(short))[..., : m - rank].clip(0)
    return weak.reshape(len(weak), -1).sum(1), weak[0].size * (n - rank)


def basis(matrix: Array) -> Array:
    """Orthonormal columns, of which the first k span the first k of `matrix`."""
    return np.asarray(np.linalg.qr(matrix)[0])
