"""The linear MMSE equaliser of K outputs with echoes, by two exact routes."""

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

# The circular route loses digits in proportion to two condition numbers. This limit on
# their product leaves it about eight.
_WORST_CONDITION = 1e8


def equalise(r: Array, h: Array, nu: Array) -> Array:
    """x (frames, D), from r (frames, K, D), h (frames, K, L + 1) and nu (frames,).

    This is x = (sum H_k^H H_k + nu I)^-1 sum H_k^H r_k, where H_k is the lower triangular
    matrix that convolves with h_k. Most frames take `_circular`, whose cost hardly grows
    with D. Short frames take `_banded`, and so do those with a deep null in the spectrum,
    or with a last symbol that is hardly heard.
    """
    D, L = r.shape[-1], h.shape[-1] - 1
    x = np.empty((len(r), D), np.result_type(r, h, float))
    hard = np.ones(len(r), bool)
    r, h, real = r.astype(x.dtype, copy=False), h.astype(x.dtype), np.isrealobj(x)
    size = fft.next_fast_len(D + L, real)
    if L > 0 and 2 * (size - D + L) <= D:
        spectra, G = spectrum(h, size)
        G += nu[:, None]
        last = power(h[:, :, 0]).sum(axis=1) + nu
        hard = ~(G.max(axis=1) ** 2 < _WORST_CONDITION * G.min(axis=1) * last)
        if not hard.all():
            easy = ~hard if hard.any() else slice(None)
            x[easy] = _circular(r[easy], h[easy], spectra[easy], G[easy], size)
    chosen = np.flatnonzero(hard)
    for part in frame_parts(len(chosen), D * (L + 1)):
        f = chosen[part]
        x[f] = _banded(r[f], h[f], nu[f])
    return x


def _circular(r: Array, h: Array, spectra: Array, G: Array, size: int) -> Array:
    """Solve on a circle of `size` symbols by the FFT, and then mend the frame's ends.

    On the circle the matrix is a circulant C with the eigenvalues G, and z = C^-1 b. That
    problem differs from ours in two ways. The gap that closes the circle must hold zeros.
    And it hears the echoes E x_t of the tail, the last L symbols, which the frame cuts off.
    So x = z + C^-1 u, with a u that is zero but on the tail and the gap, and there obeys

        u_t = E^H E x_t,    x_gap = 0.

    These are about 2 L equations, whatever the length of the frame.
    """
    D, L = r.shape[-1], h.shape[-1] - 1
    forward, back = (fft.rfft, fft.irfft) if np.isrealobj(r) else (fft.fft, fft.ifft)
    Z, response = forward(r, size), 1 / G
    Z *= np.conjugate(spectra, out=spectra)
    z, ends = back(Z.sum(axis=1) * response, size), size - D + L
    inverse = back(response, size)[:, np.arange(1 - ends, ends)]  # its diagonals
    u, cut_off = np.zeros_like(z), _cut_off(h)
    for f in frame_parts(len(r), ends**2):
        u[f, -ends:] = _end_terms(inverse[f], z[f, -ends:], cut_off[f])
    U = forward(u)
    U *= response
    return (z + back(U, size))[:, :D]


def _cut_off(h: Array) -> Array:
    """The transpose of E^H E (frames, L, L).

    E is triangular and Toeplitz, so each entry is the one before it on its diagonal, plus
    one product of taps.
    """
    late = h[:, :, :0:-1].copy()
    frames, _, L = late.shape
    rows = np.empty((L, frames, L), h.dtype)  # so that the sums run over unbroken memory
    np.matmul(late.mT, np.conjugate(late), out=rows.swapaxes(0, 1))
    for before, after in pairwise(rows):
        after[:, 1:] += before[:, :-1]
    return rows.swapaxes(0, 1)


def _end_terms(diagonals: Array, z: Array, cut_off: Array) -> Array:
    """u (frames, ends) of `_circular`, from C^-1 and z on the tail and the gap.

    The matrices are built transposed, since LAPACK reads memory by columns.
    """
    (frames, ends), L = z.shape, cut_off.shape[-1]
    columns = np.empty((frames, ends + 1, ends), z.dtype)  # x = [u, 1] @ columns
    columns[:, :-1], columns[:, -1] = toeplitz(diagonals, ends - 1)[:, ::-1, ::-1], z
    columns[..., :L] = columns[..., :L] @ cut_off
    np.einsum("fii->fi", columns[:, :L, :L])[:] -= 1
    solve = get_lapack_funcs("gesv", [z])
    for matrix, right in zip(columns[:, :-1].mT, columns[:, -1]):
        right[:] = solve(matrix, right, 1, 1)[2]  # overwrites both
    return -columns[:, -1]


def _banded(r: Array, h: Array, nu: Array) -> Array:
    """Symbols over L apart never meet in one sample, so the matrix is banded.

    Its entry m places below the diagonal, in column i, is the sum of h_k(l) h_k*(l - m)
    over k, and over l from m to L, or to D - 1 - i where the frame ends first. A running
    sum gives all these entries, and a banded Cholesky solver takes D L^2 operations in
    place of D^3. Entries past the end of a frame are empty sums, so a whole batch forms
    one long banded system.
    """
    D, L = r.shape[-1], h.shape[-1] - 1
    delayed = toeplitz(padded(h.conj(), L, 0), L)  # h*(l - m)
    sums = np.einsum("fkl,fklm->flm", h, delayed).cumsum(axis=1)
    sums[..., 0] += nu[:, None]
    band = sums.take(np.minimum(np.arange(D)[::-1], L), axis=1).reshape(-1, L + 1)

    ahead = toeplitz(padded(r, 0, L), L)[..., ::-1]
    matched = np.vecdot(h[:, :, None], ahead).sum(axis=1)
    diagonals = band.T[: len(band)]  # scipy refuses two diagonals for one unknown
    x = solveh_banded(diagonals, matched.ravel(), True, lower=True, check_finite=False)
    return x.reshape(-1, D)
