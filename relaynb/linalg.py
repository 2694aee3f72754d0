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
    """The conjugate transpose of the last two axes."""
    return matrix.conj().mT


def power(array: Array) -> Array:
    """The squared magnitude of every entry."""
    return (array * array.conj()).real


def divide(numerator: Array | complex, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is zero (a scalar pseudo-inverse)."""
    zero = denominator == 0
    if zero.any():
        return np.where(zero, 0, numerator / np.where(zero, 1, denominator))
    return numerator / denominator


def solve_normal(gram: Array, right: Array, axes: int | None = None) -> Array:
    """Solve gram X = right for a Hermitian positive semi-definite gram.

    gram is (..., n, n) and right (..., n, k). With `axes`, there is one unknown of that
    many axes: for 1, right is (..., n); for 2, right is (..., i, j) and gram is
    (..., i, j, i, j). A singular problem gets the solution of least norm.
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
    """pinv(matrix) @ right, for matrix (..., m, n) and right (..., m, k)."""
    if matrix.ndim == 2:
        return _pinv(matrix, rtol=1e-13) @ right
    adjoint = hermitian(matrix)
    solution, weak = _solve_definite(adjoint @ matrix, adjoint @ right)
    if weak.any():
        solution[weak] = _pinv(_select(matrix, weak), rtol=1e-13) @ _select(right, weak)
    return solution


def rank_one(matrix: Array) -> tuple[Array, Array]:
    """The a (..., m) and b (..., n) whose product a b^T is nearest to matrix (..., m, n).

    a has unit norm and an arbitrary phase; b carries the size.
    """
    rows, columns = matrix.shape[-2:]
    if rows <= columns:
        a = _top_eigenvector(_row_gram(matrix))
    else:
        b = _top_eigenvector(_row_gram(matrix.mT))
        a = _unit(np.einsum("...ij,...j->...i", matrix, b.conj()))
    return a, np.einsum("...i,...ij->...j", a.conj(), matrix)


def rank_one_tensor(tensor: Array, sweeps: int = 10) -> list[Array]:
    """One vector (frames, size) a mode, whose outer product fits tensor (frames, ...).

    Starts from the dominant singular vector of each unfolding (the truncated HOSVD),
    then makes `sweeps` rounds of ALS. The last vector carries the size.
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
    """The solutions, and a mask of the problems too near to singular to trust them."""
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
