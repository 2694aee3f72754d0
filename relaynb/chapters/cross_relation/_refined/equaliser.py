"""The linear MMSE equaliser for K frequency-selective channels, with two exact solvers."""

from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.linalg import get_lapack_funcs, solveh_banded

from relaynb.chapters.cross_relation._toeplitz import (
    frame_parts,
    padded,
    spectrum,
    toeplitz,
)
from relaynb.frames import Array
from relaynb.linalg import power

# The rounding error of `_circular` is proportional to the product of two condition numbers.
# This limit on the product leaves about eight correct digits.
_MAX_CONDITION = 1e8


def equalise(r: Array, h: Array, nu: Array) -> Array:
    """Estimate the data symbols from K outputs with the linear MMSE equaliser.

    With H_k as the lower triangular matrix that convolves with h_k, the estimate is::

        x = (sum_k H_k^H H_k + nu I)^-1 sum_k H_k^H r_k.

    Most frames are solved with FFTs, whose cost hardly grows with D. A banded Cholesky
    solver handles short frames, and those with a deep spectral null or with a last symbol
    that is received very weakly.

    Parameters
    ----------
    r : ndarray, shape (frames, K, D)
        The outputs that carry the D data symbols, from `data_part`.
    h : ndarray, shape (frames, K, L + 1)
        The channel estimates.
    nu : ndarray, shape (frames,)
        The noise variance per output, including the effect of channel errors.

    Returns
    -------
    x : ndarray, shape (frames, D)
        The equalised data symbols.
    """
    D, L = r.shape[-1], h.shape[-1] - 1
    x = np.empty((len(r), D), np.result_type(r, h, float))
    banded = np.ones(len(r), bool)
    r, h, real = r.astype(x.dtype, copy=False), h.astype(x.dtype), np.isrealobj(x)
    size = fft.next_fast_len(D + L, real)
    if L > 0 and 2 * (size - D + L) <= D:
        spectra, G = spectrum(h, size)
        G += nu[:, None]
        last = power(h[:, :, 0]).sum(axis=1) + nu
        banded = ~(G.max(axis=1) ** 2 < _MAX_CONDITION * G.min(axis=1) * last)
        if not banded.all():
            by_fft = ~banded if banded.any() else slice(None)
            x[by_fft] = _circular(r[by_fft], h[by_fft], spectra[by_fft], G[by_fft], size)
    chosen = np.flatnonzero(banded)
    for part in frame_parts(len(chosen), D * (L + 1)):
        f = chosen[part]
        x[f] = _banded(r[f], h[f], nu[f])
    return x


def _circular(r: Array, h: Array, spectra: Array, G: Array, size: int) -> Array:
    """Solve a circular problem of `size` symbols by the FFT, and correct the frame's ends.

    The circular problem has a circulant matrix C with the eigenvalues G, and the solution
    z = C^-1 b. It differs from the linear problem in two ways. The gap that closes the
    circle must hold zeros. The circular problem also includes the response E x_t to the
    tail, the last L symbols, which falls after the end of the frame. So x = z + C^-1 u,
    where u is zero except on the tail and the gap, and there satisfies::

        u_t = E^H E x_t,    x_gap = 0.

    These are about 2 L equations, whatever the length of the frame.
    """
    D, L = r.shape[-1], h.shape[-1] - 1
    forward, back = (fft.rfft, fft.irfft) if np.isrealobj(r) else (fft.fft, fft.ifft)
    Z, response = forward(r, size), 1 / G
    Z *= np.conjugate(spectra, out=spectra)
    z, ends = back(Z.sum(axis=1) * response, size), size - D + L
    inverse = back(response, size)[:, np.arange(1 - ends, ends)]  # its diagonals
    u, tail_gram = np.zeros_like(z), _tail_gram(h)
    for f in frame_parts(len(r), ends**2):
        u[f, -ends:] = _end_terms(inverse[f], z[f, -ends:], tail_gram[f])
    U = forward(u)
    U *= response
    return (z + back(U, size))[:, :D]


def _tail_gram(h: Array) -> Array:
    """Return the transpose of E^H E (frames, L, L).

    E is triangular and Toeplitz, so each entry is the one before it on its diagonal, plus
    one product of taps.
    """
    late = h[:, :, :0:-1].copy()
    frames, _, L = late.shape
    rows = np.empty((L, frames, L), h.dtype)  # the sums then run over contiguous memory
    np.matmul(late.mT, np.conjugate(late), out=rows.swapaxes(0, 1))
    for before, after in pairwise(rows):
        after[:, 1:] += before[:, :-1]
    return rows.swapaxes(0, 1)


def _end_terms(diagonals: Array, z: Array, tail_gram: Array) -> Array:
    """Return u (frames, ends) of `_circular`, from C^-1 and z on the tail and the gap.

    The matrices are built transposed, since LAPACK reads memory by columns.
    """
    (frames, ends), L = z.shape, tail_gram.shape[-1]
    columns = np.empty((frames, ends + 1, ends), z.dtype)  # x = [u, 1] @ columns
    columns[:, :-1], columns[:, -1] = toeplitz(diagonals, ends - 1)[:, ::-1, ::-1], z
    columns[..., :L] = columns[..., :L] @ tail_gram
    np.einsum("fii->fi", columns[:, :L, :L])[:] -= 1
    solve = get_lapack_funcs("gesv", [z])
    for matrix, right in zip(columns[:, :-1].mT, columns[:, -1]):
        right[:] = solve(matrix, right, 1, 1)[2]  # overwrites both
    return -columns[:, -1]


def _banded(r: Array, h: Array, nu: Array) -> Array:
    """Solve by banded Cholesky, since symbols more than L apart share no sample.

    The matrix entry m places below the diagonal, in column i, is the sum of
    `h_k(l) h_k*(l - m)` over k, and over l from m to L, or to D - 1 - i where the frame
    ends first. A running sum gives all these entries, and the solver takes D L^2 operations
    in place of D^3. Entries past the end of a frame are empty sums, so a whole batch forms
    one long banded system.
    """
    D, L = r.shape[-1], h.shape[-1] - 1
    delayed = toeplitz(padded(h.conj(), L, 0), L)  # h*(l - m)
    sums = np.einsum("fkl,fklm->flm", h, delayed).cumsum(axis=1)
    sums[..., 0] += nu[:, None]
    band = sums.take(np.minimum(np.arange(D)[::-1], L), axis=1).reshape(-1, L + 1)

    ahead = toeplitz(padded(r, 0, L), L)[..., ::-1]
    matched = np.vecdot(h[:, :, None], ahead).sum(axis=1)
    diagonals = band.T[: len(band)]  # SciPy rejects two diagonals for one unknown
    x = solveh_banded(diagonals, matched.ravel(), True, lower=True, check_finite=False)
    return x.reshape(-1, D)
