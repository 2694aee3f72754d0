"""Tensor algebra in the papers' column-major order, on top of tensorly.

tensorly unfolds with the last index running fastest. The papers let the first run
fastest, which reverses the factors of every Khatri-Rao and Kronecker identity.
Modes count from 0. Only the functions that say so take leading batch axes.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import tensorly as tl
from tensorly import tenalg
from tensorly.decomposition import parafac

from relaynb._errors import InputError
from relaynb.frames import Array


def vec(matrix: Array) -> Array:
    """Stack the columns: (..., I, J) -> (..., JI)."""
    return matrix.mT.reshape(*matrix.shape[:-2], -1)


def unvec(vector: Array, rows: int) -> Array:
    """Undo `vec`: (..., JI) -> (..., I, J), with I = rows."""
    return vector.reshape(*vector.shape[:-1], -1, rows).mT


def unfold(tensor: Array, mode: int) -> Array:
    """Put `mode` on the rows and the others on the columns, the earliest fastest."""
    return tl.unfold(tensor.T, tensor.ndim - 1 - mode)


def fold(matrix: Array, mode: int, shape: Sequence[int]) -> Array:
    """Undo `unfold`."""
    return tl.fold(matrix, len(shape) - 1 - mode, tuple(shape)[::-1]).T


def tall_unfold(tensor: Array, mode: int) -> Array:
    """Put `mode` on the columns and the others on the rows in cyclic order.

    For an I x J x K tensor, modes 0, 1, 2 give JK x I, KI x J and IJ x K, where the
    index named first runs fastest.
    """
    return unfold(tensor.transpose(np.roll(range(tensor.ndim), -mode)), 0).T


def mode_product(tensor: Array, matrix: Array, mode: int) -> Array:
    """Multiply every fibre along `mode` by `matrix`, without conjugating."""
    return tenalg.mode_dot(tensor, matrix, mode)


def kronecker(*matrices: Array) -> Array:
    """The Kronecker product, left to right. Takes batch axes."""
    if all(matrix.ndim == 2 for matrix in matrices):
        return tenalg.kronecker(matrices)
    return reduce(_kronecker_pair, matrices)


def khatri_rao(*matrices: Array) -> Array:
    """The column-wise Kronecker product, left to right. Takes batch axes."""
    columns = [matrix.shape[-1] for matrix in matrices]
    if len(set(columns)) > 1:
        raise InputError(f"Khatri-Rao factors need equally many columns, not {columns}")
    if all(matrix.ndim == 2 for matrix in matrices):
        return tenalg.khatri_rao(matrices)
    return reduce(_khatri_rao_pair, matrices)


def cp_to_tensor(*factors: Array) -> Array:
    """The PARAFAC (CP) tensor with one factor matrix (size of the mode, rank) a mode."""
    return tl.cp_to_tensor((None, list(factors)))


def cp_fit(tensor: Array, rank: int, rng: np.random.Generator) -> list[Array]:
    """PARAFAC factors of one tensor by tensorly's ALS, which may end in a local minimum."""
    # tensorly's own random start is real.
    start = [rng.standard_normal((size, 2 * rank)).view(complex) for size in tensor.shape]
    fit = parafac(tensor.astype(complex), rank, 2000, init=(None, start), tol=1e-14)
    return [fit.factors[0] * fit.weights, *fit.factors[1:]]


def _kronecker_pair(left: Array, right: Array) -> Array:
    blocks = left[..., :, None, :, None] * right[..., None, :, None, :]
    return blocks.reshape(*blocks.shape[:-4], left.shape[-2] * right.shape[-2], -1)


def _khatri_rao_pair(left: Array, right: Array) -> Array:
    blocks = left[..., :, None, :] * right[..., None, :, :]
    return blocks.reshape(*blocks.shape[:-3], -1, blocks.shape[-1])
