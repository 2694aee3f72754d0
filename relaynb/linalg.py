"""Least squares and rank-one fits for whole batches of small complex problems.

Leading axes are batch axes, and no problem of a batch affects another.
"""

from math import prod

import numpy as np

from relaynb.frames import Array

# A pivot this far below its diagonal entry has lost most digits to cancellation.
_WEAK_PIVOT = 1e-10
# Up to this size, eliminating in all problems at once beats one LAPACK call for each.
_SMALL = 6


def hermitian(matrix: Array) -> Array:
    """The conjugate transpose of the last two axes.

    Parameters
    ----------
    matrix : ndarray, shape (..., m, n)

    Returns
    -------
    ndarray, shape (..., n, m)

    Examples
    --------
    >>> hermitian(np.array([[1 + 2j, 3 - 1j]]))
    array([[1.-2.j],
           [3.+1.j]])
    """
    return matrix.conj().mT


def power(array: Array) -> Array:
    """The squared magnitude of every entry.

    Parameters
    ----------
    array : ndarray

    Returns
    -------
    ndarray
        A real array of the same shape.

    Examples
    --------
    >>> power(np.array([3 + 4j, 2]))
    array([25.,  4.])
    """
    return (array * array.conj()).real


def divide(numerator: Array | complex, denominator: Array) -> Array:
    """The quotient, which is zero where the denominator is zero.

    Parameters
    ----------
    numerator, denominator : ndarray
        Their shapes must broadcast.

    Returns
    -------
    ndarray
        The numerator times the scalar pseudo-inverse of the denominator.

    Examples
    --------
    >>> divide(1, np.array([4.0, 0.0]))
    array([0.25, 0.  ])
    """
    zero = denominator == 0
    if zero.any():
        return np.where(zero, 0, numerator / np.where(zero, 1, denominator))
    return numerator / denominator


def solve_normal(gram: Array, right: Array, axes: int | None = None) -> Array:
    """Solve the normal equations `gram X = right`.

    A singular problem gets the solution of least norm.

    Parameters
    ----------
    gram : ndarray, shape (..., n, n)
        A Hermitian positive semi-definite matrix.
    right : ndarray, shape (..., n, k)
    axes : int, optional
        The number of axes of a single unknown array. For 1, `right` is (..., n). For
        2, `right` is (..., i, j) and `gram` is (..., i, j, i, j).

    Returns
    -------
    ndarray
        The solution, in the shape of `right`.

    Examples
    --------
    >>> solve_normal(np.diag([2.0, 4.0]), np.array([1.0, 1.0]), axes=1)
    array([0.5 , 0.25])
    """
    if axes is not None:
        shape = right.shape[-axes:]
        size = prod(shape)
        gram = gram.reshape(*gram.shape[: -2 * axes], size, size, order="F")
        right = right.reshape(*right.shape[:-axes], size, 1, order="F")
        solution = solve_normal(gram, right)
        return solution.reshape(*solution.shape[:-2], *shape, order="F")
    solution, weak = _solve_definite(gram, right)
    if weak.any():
        gram, right = _select(gram, weak), _select(right, weak)
        solution[weak] = _pinv(gram, rtol=1e-13) @ right
    return solution


def least_squares(matrix: Array, right: Array) -> Array:
    """The least squares solution `pinv(matrix) @ right`.

    Parameters
    ----------
    matrix : ndarray, shape (..., m, n)
    right : ndarray, shape (..., m, k)

    Returns
    -------
    ndarray, shape (..., n, k)

    Examples
    --------
    >>> least_squares(np.ones((3, 1)), np.array([[1.0], [2.0], [6.0]]))
    array([[3.]])
    """
    if matrix.ndim == 2:
        return _pinv(matrix, rtol=1e-13) @ right
    adjoint = hermitian(matrix)
    solution, weak = _solve_definite(adjoint @ matrix, adjoint @ right)
    if weak.any():
        solution[weak] = _pinv(_select(matrix, weak), rtol=1e-13) @ _select(right, weak)
    return solution


def rank_one(matrix: Array) -> tuple[Array, Array]:
    """The best rank-one approximation `a b^T` of a matrix, in the least squares sense.

    Parameters
    ----------
    matrix : ndarray, shape (..., m, n)

    Returns
    -------
    a : ndarray, shape (..., m)
        It has unit norm and an arbitrary phase.
    b : ndarray, shape (..., n)
        It carries the magnitude.

    Examples
    --------
    >>> matrix = np.outer([1, 2j], [3, 4, 5j])
    >>> np.allclose(np.outer(*rank_one(matrix)), matrix)
    True
    """
    rows, columns = matrix.shape[-2:]
    if rows <= columns:
        a = _top_eigenvector(_row_gram(matrix))
    else:
        b = _top_eigenvector(_row_gram(matrix.mT))
        a = _unit(np.einsum("...ij,...j->...i", matrix, b.conj()))
    return a, np.einsum("...i,...ij->...j", a.conj(), matrix)


def rank_one_tensor(tensor: Array, sweeps: int = 10) -> list[Array]:
    """A rank-one approximation of each tensor of a batch.

    The truncated higher-order SVD (HOSVD) gives the initialisation, and ALS refines it.

    Parameters
    ----------
    tensor : ndarray, shape (frames, I_1, I_2, ...)
    sweeps : int
        The number of iterations of ALS.

    Returns
    -------
    list of ndarray
        One vector (frames, I_k) per mode. The last carries the magnitude.

    Examples
    --------
    >>> tensor = np.einsum("i,j,k->ijk", [1, 2j], [3, 4, 5], [1j, 1])[None]
    >>> np.allclose(np.einsum("fi,fj,fk->fijk", *rank_one_tensor(tensor)), tensor)
    True
    """
    modes = range(1, tensor.ndim)
    vectors = {}
    for mode in modes:
        fibres = np.moveaxis(tensor, mode, 1)
        vectors[mode] = rank_one(fibres.reshape(*fibres.shape[:2], -1))[0]

    def project(mode: int) -> Array:
        rest = tensor
        for other in reversed(modes):
            if other != mode:
                last = np.moveaxis(rest, other, -1)
                rest = np.einsum("f...i,fi->f...", last, vectors[other].conj())
        return rest

    for _ in range(sweeps):
        for mode in modes:
            vectors[mode] = _unit(project(mode))
    vectors[modes[-1]] = project(modes[-1])
    return list(vectors.values())


def _unit(vector: Array) -> Array:
    return divide(vector, np.sqrt(power(vector).sum(-1, keepdims=True)))


def _row_gram(matrix: Array) -> Array:
    """matrix @ matrix^H, by whichever route is fastest for its shape."""
    rows, columns = matrix.shape[-2:]
    if rows <= 8 and columns >= 32 and matrix.strides[-1] == matrix.itemsize:
        return np.vecdot(matrix[..., None, :, :], matrix[..., :, None, :])
    if rows <= 2:
        return np.einsum("...ik,...jk->...ij", matrix, matrix.conj())
    return matrix @ hermitian(matrix)


def _top_eigenvector(gram: Array) -> Array:
    if gram.shape[-1] != 2:
        return np.linalg.eigh(np.where(np.isfinite(gram), gram, 0))[1][..., -1]
    # A Jacobi rotation diagonalises a 2 x 2 matrix, far faster than LAPACK.
    off = gram[..., 1, 0]
    angle = np.arctan2(2 * abs(off), (gram[..., 0, 0] - gram[..., 1, 1]).real) / 2
    phase = divide(off, abs(off)) + (off == 0)
    return np.stack([np.cos(angle), phase * np.sin(angle)], axis=-1)


def _select(matrix: Array, chosen: Array) -> Array:
    return np.broadcast_to(matrix, chosen.shape + matrix.shape[-2:])[chosen]


def _pinv(matrix: Array, rtol: float) -> Array:
    """The pseudo-inverse; NaN where a matrix is not finite, for which numpy would raise."""
    finite = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    return np.where(finite, np.linalg.pinv(np.where(finite, matrix, 0), rtol=rtol), np.nan)


def _solve_definite(gram: Array, right: Array) -> tuple[Array, Array]:
    """The solutions, and a mask of the problems that are too ill-conditioned for them."""
    batch = np.broadcast_shapes(gram.shape[:-2], right.shape[:-2])
    size = gram.shape[-1]
    floor = _WEAK_PIVOT * gram.diagonal(0, -2, -1).real
    if size > _SMALL:
        weak = ~(_pivots(gram) > floor).all(-1)
        safe = np.where(weak[..., None, None], np.eye(size), gram) if weak.any() else gram
        return np.linalg.solve(safe, right), np.broadcast_to(weak, batch)

    # Gauss-Jordan on [gram | right]. Fortran order runs the inner loops over the batch.
    dtype = np.result_type(gram, right, float)
    work = np.empty((*batch, size, size + right.shape[-1]), dtype, order="F")
    work[..., :size], work[..., size:] = gram, right
    with np.errstate(all="ignore"):
        for k in range(size):
            row = work[..., k : k + 1, k + 1 :]
            row *= 1 / work[..., k : k + 1, k : k + 1].real
            if k > 0:
                work[..., :k, k + 1 :] -= work[..., :k, k : k + 1] * row
            if k + 1 < size:
                work[..., k + 1 :, k + 1 :] -= work[..., k + 1 :, k : k + 1] * row
    return work[..., size:], ~(work.diagonal(0, -2, -1).real > floor).all(-1)


def _pivots(gram: Array) -> Array:
    """The pivots of each Cholesky factorisation, or zeros where there is none."""
    try:
        return power(np.linalg.cholesky(gram).diagonal(0, -2, -1))
    except np.linalg.LinAlgError:
        if gram.ndim == 2:
            return np.zeros(len(gram))
        return np.stack([_pivots(part) for part in gram])
