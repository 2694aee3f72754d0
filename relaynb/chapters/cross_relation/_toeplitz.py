"""Products with Toeplitz matrices, which are never formed."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from relaynb.frames import Array
from relaynb.linalg import hermitian

# About so many numbers fit the processor's cache, with room for what is made from them.
_CACHED = 2**16


def frame_parts(frames: int, numbers: int) -> Iterator[slice]:
    """A batch in parts that fit the cache, if each frame needs this many numbers."""
    size = max(1, _CACHED // numbers)
    return (slice(start, start + size) for start in range(0, frames, size))


def padded(x: Array, before: int, after: int) -> Array:
    """x with zeros at both ends of its last axis: np.pad, at a tenth of its overhead."""
    longer = np.zeros((*x.shape[:-1], before + x.shape[-1] + after), x.dtype)
    longer[..., before : before + x.shape[-1]] = x
    return longer


def toeplitz(x: Array, L: int) -> Array:
    """A view (..., samples - L, L + 1) of x, whose row r is x[r + L], ..., x[r]."""
    shape, step = (*x.shape[:-1], x.shape[-1] - L, L + 1), x.strides[-1]
    return as_strided(x[..., L:], shape, (*x.strides, -step), writeable=False)


def spectrum(h: Array, size: int) -> tuple[Array, Array]:
    """The DFTs of h (frames, K, taps), or half of each if it is real, and their power."""
    h = np.ascontiguousarray(h, np.result_type(h, float))
    if np.iscomplexobj(h):
        spectra = fft.fft(h, size)
    elif h.shape[-1] * size <= _CACHED // 4:  # few taps need no FFT
        flat = h.reshape(-1, h.shape[-1]) @ _half_dft(h.shape[-1], size)
        spectra = flat.view(complex).reshape(*h.shape[:2], -1)
    else:
        spectra = fft.rfft(h, size)
    parts = spectra.view(float)
    squares = np.einsum("fkn,fkn->fn", parts, parts)
    return spectra, squares[:, ::2] + squares[:, 1::2]


@lru_cache(maxsize=4)
def _half_dft(taps: int, size: int) -> Array:
    """Its columns are the real and the imaginary parts in turn."""
    return fft.rfft(np.eye(taps), size).view(float)


def correlate(x: Array, z: Array, L: int) -> Array:
    """toeplitz(x, L)^H z: (..., L + 1), from x (..., samples) and z (..., samples - L)."""
    return np.vecdot(toeplitz(x, L).mT, z[..., None, :])


def toeplitz_gram(x: Array, L: int) -> Array:
    """X^H X, where X joins the K Toeplitz matrices of x (frames, K, samples) in a row.

    Let A and B be Toeplitz, with the rows 0 to R. Column i + 1 of A is column i moved down
    by one place: a sample enters at the top, and one leaves at the bottom. So neighbours
    on a diagonal of G = A^H B share all their terms but two:

        g[i + 1, k + 1] = g[i, k] + a[0, i + 1]* b[0, k + 1] - a[R, i]* b[R, k].

    Only the first row and column need full sums, and the cost falls from about N L^2 to
    N L + L^2.
    """
    frames, K, _ = x.shape
    X = toeplitz(x, L)
    ends = np.stack([X[:, :, 0, 1:], X[:, :, -1, :-1]], axis=1).reshape(frames, 2, K * L)
    change = ((hermitian(ends) * [1, -1]) @ ends).reshape(frames, K, L, K, L)

    first = correlate(x[:, :, None], x[:, None, :, L:], L)
    gram = np.empty((frames, K, L + 1, K, L + 1), first.dtype)
    gram[..., 0], gram[:, :, 0] = first.mT, first.conj().swapaxes(1, 2)
    for i in range(L):
        np.add(gram[:, :, i, :, :-1], change[:, :, i], out=gram[:, :, i + 1, :, 1:])
    return gram.reshape(frames, K * (L + 1), K * (L + 1))
