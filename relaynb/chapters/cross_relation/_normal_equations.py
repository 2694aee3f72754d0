"""The normal equations of the cross-relation system (10), arranged for speed.

The unknowns are -h_2 and h_1, so that the cross relation's matrix is [Y_1, Y_2]. They are
interleaved, as -h_2(0), h_1(0), -h_2(1), and so on. Every block of Y is Toeplitz, so by the
argument of `toeplitz_gram`, entry (i + 2, k + 2) of Y^H Y is entry (i, k) with a few terms
added and a few removed. Only two rows then need full sums, and the rest follows from
additions over contiguous memory.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from relaynb.chapters.cross_relation._toeplitz import correlate, toeplitz
from relaynb.frames import Array
from relaynb.linalg import hermitian

_SIGNS = np.tile([1.0, -1.0], 6)[:, None]


def upper_equations(y: Array, training: Array, L: int) -> Array:
    """Build the upper triangle of the normal equations of (10), for `solved`.

    The unknowns are interleaved as `-h2[0], h1[0], -h2[1], h1[1], ...`.

    Parameters
    ----------
    y : ndarray, shape (frames, 2, N + L)
        The two received outputs.
    training : ndarray, shape (frames, M)
        The training symbols.
    L : int
        The channel order.

    Returns
    -------
    ndarray, shape (frames, 2 L + 4, 2 L + 4)
        Y^H Y fills the first 2 L + 2 rows and columns, and Y^H z the next column. The last
        column, the last two rows and the entries below the diagonal are only workspace.
    """
    frames, n, M = len(y), 2 * L + 2, training.shape[1]
    x = y[:, :, L:]

    # In each of the three block rows of (10), a shift adds one row and removes another.
    ends = np.zeros((frames, 3, 2, L + 2, 2), complex)
    ends[:, 0, 0, 1:-1] = x[..., :L][..., ::-1].mT
    ends[:, 0, 1, 1:-1] = x[..., ::-1][..., :L].mT
    for k in (0, 1):
        ends[:, 1 + k, 0, 1:-1, k] = training[:, :L][:, ::-1]
        ends[:, 1 + k, 1, 1:-1, k] = training[:, ::-1][:, :L]
    rows = ends.reshape(frames, 6, n + 2)
    store = np.empty((n + 2, frames, n + 2), complex)  # row i of all frames is contiguous
    gram = store.swapaxes(0, 1)
    # This is rows^H diag(1, -1, ...) rows as a real product, which is faster in BLAS.
    left = np.concatenate([rows.real, rows.imag], axis=1) * _SIGNS
    right = np.concatenate([rows, -1j * rows], axis=1)
    np.matmul(left.mT, right.view(float), out=gram.view(float))

    signals = np.stack([training[:, L:], -y[:, 1, L:M], y[:, 0, L:M]], axis=1)
    known = signals @ toeplitz(training.conj(), L).copy()  # S_t^H times [s, -z_2, z_1]
    first = correlate(x[:, None], x[:, :, None, L:], L)
    first[:, 0, 0] += known[:, 0]
    first[:, 1, 1] += known[:, 0]
    gram[:, :2, :n] = first.mT.reshape(frames, 2, n).conj()

    # The shift carries entries over to the next frame, but only below the diagonal.
    for before, after in pairwise(store.view(float).reshape(L + 2, -1)[:-1]):
        after[4:] += before[:-4]
    gram[:, :n, n] = known[:, 1:].mT.reshape(frames, n)
    return gram


def solved(equations: Array) -> tuple[Array, Array]:
    """Solve the normal equations by Cholesky factorisation, which gives the estimate (12).

    The factorisation also performs the forward substitution for any right-hand side that
    borders the matrix. A second right-hand side p, with pseudo-random phases, thus gives
    p^H (Y^H Y)^-1 p at almost no cost. That value is roughly the inverse of the least
    eigenvalue, or larger.

    Parameters
    ----------
    equations : ndarray, shape (frames, 2 L + 4, 2 L + 4)
        The result of `upper_equations`. Its workspace is overwritten.

    Returns
    -------
    h : ndarray, shape (frames, 2, L + 1)
        The two channel estimates.
    condition : ndarray, shape (frames,)
        An estimate of the condition number of Y^H Y, or infinity if Cholesky failed.
    """
    frames, n = len(equations), equations.shape[-1] - 2
    trace = equations[:, :n, :n].trace(0, 1, 2).real
    equations[:, :n, -1] = np.exp(1j * np.arange(n) ** 2)
    equations[:, n:, n:] = 1e200 * np.eye(2)  # keeps the bordered matrix positive definite
    unit, failed = np.eye(n + 2, dtype=complex)[n], np.zeros(frames, bool)
    found, probe = np.empty((2, frames, n + 2), complex)
    for f, matrix in enumerate(equations.mT):  # LAPACK reads memory by columns
        factor, failed[f] = lapack.zpotrf(matrix, 1, 0)  # lower=1, clean=0
        if not failed[f]:
            found[f], probe[f] = blas.ztrsv(factor, unit, lower=1, trans=1), factor[-1]
    found[failed], probe[failed] = 1, 0
    h = found[:, :n] * (-1 / found[:, n : n + 1])
    condition = trace * np.vecdot(probe[:, :n], probe[:, :n]).real
    return np.stack([h[:, 1::2], -h[:, ::2]], axis=1), np.where(failed, np.inf, condition)


def inverted(equations: Array) -> Array:
    """Return the full inverse of Y^H Y, with a tiny diagonal loading."""
    gram = equations[:, :-2, :-2]
    diagonal = np.einsum("fii->fi", gram)
    diagonal += 1e-16 * diagonal.real.sum(axis=1, keepdims=True)
    upper = ~np.tri(gram.shape[-1], k=-1, dtype=bool)
    inverse = gram.copy()
    for f, A in enumerate(inverse.mT):  # LAPACK reads memory by columns
        factor, failed = lapack.zpotrf(A, lower=1, clean=0, overwrite_a=1)
        if failed:  # singular up to rounding
            inverse[f] = np.linalg.inv(np.where(upper, gram[f], hermitian(gram[f])))
        else:
            A[:] = lapack.zpotri(factor, lower=1, overwrite_c=1)[0]
    np.copyto(inverse, hermitian(inverse), where=~upper)
    return inverse
