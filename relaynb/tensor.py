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
    """Stack the columns of a matrix into a vector.

    Parameters
    ----------
    matrix : ndarray, shape (..., I, J)

    Returns
    -------
    ndarray, shape (..., J I)

    Examples
    --------
    >>> vec(np.array([[1, 2, 3], [4, 5, 6]]))
    array([1, 4, 2, 5, 3, 6])
    """
    return matrix.mT.reshape(*matrix.shape[:-2], -1)


def unvec(vector: Array, rows: int) -> Array:
    """Arrange a vector as the columns of a matrix, which undoes `vec`.

    Parameters
    ----------
    vector : ndarray, shape (..., J I)
    rows : int
        The number of rows, I.

    Returns
    -------
    ndarray, shape (..., I, J)

    Examples
    --------
    >>> unvec(np.array([1, 4, 2, 5, 3, 6]), rows=2)
    array([[1, 2, 3],
           [4, 5, 6]])
    """
    return vector.reshape(*vector.shape[:-1], -1, rows).mT


def unfold(tensor: Array, mode: int) -> Array:
    """The unfolding with one mode on the rows, and the other modes on the columns.

    Parameters
    ----------
    tensor : ndarray, shape (I_0, I_1, ...)
    mode : int
        The mode on the rows. Among the others, the earliest runs fastest.

    Returns
    -------
    ndarray, shape (I_mode, product of the other sizes)

    Examples
    --------
    >>> unfold(np.arange(12).reshape(2, 3, 2), 0)
    array([[ 0,  2,  4,  1,  3,  5],
           [ 6,  8, 10,  7,  9, 11]])
    """
    return tl.unfold(tensor.T, tensor.ndim - 1 - mode)


def fold(matrix: Array, mode: int, shape: Sequence[int]) -> Array:
    """The tensor that has a given unfolding, which undoes `unfold`.

    Parameters
    ----------
    matrix : ndarray, shape (I_mode, product of the other sizes)
    mode : int
        The mode on the rows.
    shape : sequence of int
        The shape of the tensor.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> tensor = np.arange(24).reshape(2, 3, 4)
    >>> np.array_equal(fold(unfold(tensor, 1), 1, (2, 3, 4)), tensor)
    True
    """
    return tl.fold(matrix, len(shape) - 1 - mode, tuple(shape)[::-1]).T


def tall_unfold(tensor: Array, mode: int) -> Array:
    """The unfolding with one mode on the columns, and the others in cyclic order.

    Parameters
    ----------
    tensor : ndarray, shape (I, J, K, ...)
    mode : int
        The mode on the columns.

    Returns
    -------
    ndarray
        For three modes, 0, 1 and 2 give the shapes (J K, I), (K I, J) and (I J, K), where
        the index that is named first runs fastest.

    Examples
    --------
    >>> tall_unfold(np.ones((2, 3, 4)), 1).shape
    (8, 3)
    """
    return unfold(tensor.transpose(np.roll(range(tensor.ndim), -mode)), 0).T


def mode_product(tensor: Array, matrix: Array, mode: int) -> Array:
    """The mode product, which multiplies every fibre along one mode by a matrix.

    Parameters
    ----------
    tensor : ndarray, shape (..., I_mode, ...)
    matrix : ndarray, shape (J, I_mode)
        It is not conjugated.
    mode : int

    Returns
    -------
    ndarray, shape (..., J, ...)

    Examples
    --------
    >>> mode_product(np.ones((2, 3, 4)), np.ones((5, 3)), 1).shape
    (2, 5, 4)
    """
    return tenalg.mode_dot(tensor, matrix, mode)


def kronecker(*matrices: Array) -> Array:
    """The Kronecker product of matrices, from left to right.

    Parameters
    ----------
    *matrices : ndarray, shape (..., I_k, J_k)
        Leading axes are batch axes.

    Returns
    -------
    ndarray, shape (..., product of the I_k, product of the J_k)

    Examples
    --------
    >>> kronecker(np.array([[1, 2]]), np.array([[1], [10]]))
    array([[ 1,  2],
           [10, 20]])
    """
    if all(matrix.ndim == 2 for matrix in matrices):
        return tenalg.kronecker(matrices)
    return reduce(_kronecker_pair, matrices)


def khatri_rao(*matrices: Array) -> Array:
    """The Khatri-Rao product, which is the Kronecker product of corresponding columns.

    Parameters
    ----------
    *matrices : ndarray, shape (..., I_k, R)
        Leading axes are batch axes.

    Returns
    -------
    ndarray, shape (..., product of the I_k, R)

    Examples
    --------
    >>> khatri_rao(np.array([[1, 2]]), np.array([[1, 1], [10, 100]]))
    array([[  1,   2],
           [ 10, 200]])
    """
    columns = [matrix.shape[-1] for matrix in matrices]
    if len(set(columns)) > 1:
        raise InputError(f"Khatri-Rao factors need equally many columns, not {columns}")
    if all(matrix.ndim == 2 for matrix in matrices):
        return tenalg.khatri_rao(matrices)
    return reduce(_khatri_rao_pair, matrices)


def cp_to_tensor(*factors: Array) -> Array:
    """The PARAFAC (CP) tensor of given factor matrices.

    Parameters
    ----------
    *factors : ndarray, shape (I_k, rank)
        One matrix per mode.

    Returns
    -------
    ndarray, shape (I_0, I_1, ...)

    Examples
    --------
    >>> cp_to_tensor(np.ones((2, 5)), np.ones((3, 5)), np.ones((4, 5))).shape
    (2, 3, 4)
    """
    return tl.cp_to_tensor((None, list(factors)))


def cp_fit(tensor: Array, rank: int, rng: np.random.Generator) -> list[Array]:
    """Fit a PARAFAC model by tensorly's ALS, which may end in a local minimum.

    Parameters
    ----------
    tensor : ndarray, shape (I_0, I_1, ...)
    rank : int
        The number of rank-one terms.
    rng : Generator
        Draws the complex initialisation.

    Returns
    -------
    list of ndarray
        One factor matrix (I_k, rank) per mode.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> tensor = cp_to_tensor(*(rng.normal(size=(size, 2)) for size in (3, 4, 5)))
    >>> np.allclose(cp_to_tensor(*cp_fit(tensor, 2, rng)), tensor, atol=1e-4)
    True
    """
    # tensorly's own random initialisation is real.
    initial = [rng.standard_normal((size, 2 * rank)).view(complex) for size in tensor.shape]
    fit = parafac(tensor.astype(complex), rank, 2000, init=(None, initial), tol=1e-14)
    return [fit.factors[0] * fit.weights, *fit.factors[1:]]


def _kronecker_pair(left: Array, right: Array) -> Array:
    blocks = left[..., :, None, :, None] * right[..., None, :, None, :]
    return blocks.reshape(*blocks.shape[:-4], left.shape[-2] * right.shape[-2], -1)


def _khatri_rao_pair(left: Array, right: Array) -> Array:
    blocks = left[..., :, None, :] * right[..., None, :, :]
    return blocks.reshape(*blocks.shape[:-3], -1, blocks.shape[-1])
