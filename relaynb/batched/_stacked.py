"""The normal equations of the cross-relation system (10), in the form that is quickest.

The unknowns are interleaved, as h_1(0), h_2(0), h_1(1), and so on. Every block of Y is
Toeplitz, so by the argument of `toeplitz_gram`, entry (i + 2, k + 2) of Y^H Y is entry
(i, k) with a few terms added and a few taken away. Two rows then need full sums, and the
rest follows from sums over whole stretches of memory.
"""

import numpy as np
from scipy.linalg import lapack

from relaynb.batched._toeplitz import correlate
from relaynb.frames import Array
from relaynb.linalg import hermitian

_SIGNS = np.tile([1.0, -1.0], 6)[:, None]


def upper_equations(y: Array, training: Array, L: int) -> tuple[Array, Array]:
    """Y^H Y, of which only the upper triangle is valid, and Y^H z (frames, 2 L + 2).

    y is (frames, 2, samples) and training (frames, M).
    """
    frames, n, M = len(y), 2 * L + 2, training.shape[1]
    x = np.stack([y[:, 1, L:], -y[:, 0, L:]], axis=1)  # the signals in [Y_2, -Y_1]

    # For each of the three blocks of rows: the row that enters, and the one that leaves.
    ends = np.zeros((frames, 3, 2, L + 1, 2), complex)
    ends[:, 0, 0, 1:] = x[..., :L][..., ::-1].mT
    ends[:, 0, 1, 1:] = x[..., ::-1][..., :L].mT
    for k in (0, 1):
        ends[:, 1 + k, 0, 1:, k] = training[:, :L][:, ::-1]
        ends[:, 1 + k, 1, 1:, k] = training[:, ::-1][:, :L]
    rows = ends.reshape(frames, 6, n)
    store = np.empty((frames, n * (n + 1)), complex)
    gram = store[:, : n * n].reshape(frames, n, n)
    store[:, n * n :] = 0
    # rows^H diag(1, -1, ...) rows, as a real product: BLAS has quick kernels for those.
    left = np.concatenate([rows.real, rows.imag], axis=1) * _SIGNS
    right = np.concatenate([rows, -1j * rows], axis=1)
    np.matmul(left.mT, right.view(float), out=gram.view(float))

    heard = np.concatenate([training[:, None, L:], y[:, :, L:M]], axis=1)
    known = correlate(training[:, None], heard, L)  # S_t^H times [s, z_1, z_2]
    first = correlate(x[:, None], x[:, :, None, L:], L)
    first[:, 0, 0] += known[:, 0]
    first[:, 1, 1] += known[:, 0]
    gram[:, :2] = first.mT.reshape(frames, 2, n).conj()

    # In rows of n + 1 numbers, the diagonals of the matrix stand upright.
    steps = store.view(float).reshape(frames, L + 1, -1)
    for i in range(L):
        steps[:, i + 1] += steps[:, i]
    return gram, known[:, 1:].mT.reshape(frames, n)


def inverted(gram: Array) -> Array:
    """The whole inverse, from the upper triangle, whose diagonal is raised by a trifle."""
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


def separated(h: Array) -> Array:
    """The interleaved unknowns (frames, 2 L + 2), as two channels (frames, 2, L + 1)."""
    return h.reshape(len(h), -1, 2).mT
