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
    """Two energies (frames,), each with the number of complex samples that it amounts to.

    `left` is what a direct fit of the paper's model leaves. No receiver is involved, so
    none of their stalls. `noise` is what no signal of the model can reach, whatever the
    known arrays are. Without room for one of them, its count is 0.
    """

    left: Array
    left_count: float
    noise: Array
    noise_count: float


@dataclass(frozen=True)
class Diagnostics:
    """How `receive` holds a capture against a paper's model.

    A capture here is a batch, with just the arrays that the receiver reads.

    `misfit(capture, estimate)` gives the estimate's array of that name, and
    `residuals(capture)` the energies on which the warnings rest. `weakest_gain(capture)`
    says by how much the weakest link that the book studies fits better than noise, as a
    natural logarithm; frames too few to show that much are not called noise.

    `codes` are the known arrays that shape the signal and could have been conjugated.
    `pilots` names the known symbols, which set the scale that the alphabet must have.
    `causes` says in words what else makes a capture fit badly. `disambiguate(capture)`
    chooses between readings of a `Capture` that its shapes leave open.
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
    """The share of each frame's energy that is left, once `rebuilt` is taken away."""
    pairs = [(capture[name], signal) for name, signal in rebuilt.items()]
    total = np.sum([squares(received) for received, _ in pairs], axis=0)
    if not np.all((total > 1e-200) & (total < 1e200)):  # squares leave the range of floats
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

    Soft symbols on a wrong scale fit as well as the right ones, and decisions do not.
    `pilots` indexes the entries of a frame that are known, and need not be points.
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
    """What the best fit of this rank leaves of (frames, ..., m, n): energy, and count."""
    short = matrix if matrix.shape[-2] <= matrix.shape[-1] else matrix.mT
    m, n = short.shape[-2:]
    if m <= rank:
        return np.zeros(len(matrix)), 0
    weak = np.linalg.eigvalsh(short @ hermitian(short))[..., : m - rank].clip(0)
    return weak.reshape(len(weak), -1).sum(1), weak[0].size * (n - rank)


def basis(matrix: Array) -> Array:
    """Orthonormal columns, of which the first k span the first k of `matrix`."""
    return np.asarray(np.linalg.qr(matrix)[0])
