"""Products with Toeplitz matrices, computed without forming the matrices."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from relaynb._chunks import chunks
from relaynb.frames import Array
from relaynb.linalg import hermitian

# An empirical count of the array elements that fit the cache beside their temporaries.
_CACHE_ELEMENTS = 2**16


def frame_parts(frames: int, numbers: int) -> Iterator[slice]:
    """Split a batch into chunks of frames that fit the processor's cache.

    Parameters
    ----------
    frames, numbers : int
        The number of frames, and the number of array elements that each frame needs.

    Returns
    -------
    iterator of slice
        Consecutive chunks of at least one frame each.
    """
    return iter(chunks(frames, _CACHE_ELEMENTS // numbers))


def padded(x: Array, before: int, after: int) -> Array:
    """Pad the last axis with zeros, at a tenth of the overhead of `np.pad`.

    Parameters
    ----------
    x : ndarray, shape (..., samples)
        The signals.
    before, after : int
        The number of zeros at each end.

    Returns
    -------
    ndarray, shape (..., before + samples + after)
        A padded copy of `x`.
    """
    longer = np.zeros((*x.shape[:-1], before + x.shape[-1] + after), x.dtype)
    longer[..., before : before + x.shape[-1]] = x
    return longer


def toeplitz(x: Array, L: int) -> Array:
    """View a signal as a Toeplitz convolution matrix, as in (6) and (11).

    Parameters
    ----------
    x : ndarray, shape (..., samples)
        The signals.
    L : int
        The channel order.

    Returns
    -------
    ndarray, shape (..., samples - L, L + 1)
        A read-only view whose row r is `x[r + L], ..., x[r]`.
    """
    shape, step = (*x.shape[:-1], x.shape[-1] - L, L + 1), x.strides[-1]
    return as_strided(x[..., L:], shape, (*x.strides, -step), writeable=False)


def spectrum(h: Array, size: int) -> tuple[Array, Array]:
    """Return the DFTs of h (frames, K, taps), and their power summed over the K channels.

    For a real h, only the non-negative frequencies are returned.
    """
    h = np.ascontiguousarray(h, np.result_type(h, float))
    if np.iscomplexobj(h):
        spectra = fft.fft(h, size)
    elif h.shape[-1] * size <= _CACHE_ELEMENTS // 4:  # a short filter needs no FFT
        flat = h.reshape(-1, h.shape[-1]) @ _half_dft(h.shape[-1], size)
        spectra = flat.view(complex).reshape(*h.shape[:2], -1)
    else:
        spectra = fft.rfft(h, size)
    parts = spectra.view(float)
    squares = np.einsum("fkn,fkn->fn", parts, parts)
    return spectra, squares[:, ::2] + squares[:, 1::2]


@lru_cache(maxsize=4)
def _half_dft(taps: int, size: int) -> Array:
    """Return the real-input DFT matrix, with real and imaginary columns interleaved."""
    return fft.rfft(np.eye(taps), size).view(float)


def correlate(x: Array, z: Array, L: int) -> Array:
    """Compute the cross-correlation `toeplitz(x, L)^H z`.

    Parameters
    ----------
    x : ndarray, shape (..., samples)
        The signal that defines the Toeplitz matrix.
    z : ndarray, shape (..., samples - L)
        The vector to multiply. Its leading axes broadcast against those of `x`.
    L : int
        The channel order.

    Returns
    -------
    ndarray, shape (..., L + 1)
        The correlation at the lags 0 to L.
    """
    return np.vecdot(toeplitz(x, L).mT, z[..., None, :])


def toeplitz_gram(x: Array, L: int) -> Array:
    """Compute the Gram matrix X^H X of K Toeplitz matrices placed side by side.

    Let A and B be Toeplitz, with the rows 0 to R. Column i + 1 of A is column i moved down
    by one place: a sample enters at the top, and one leaves at the bottom. So neighbours
    on a diagonal of G = A^H B share all their terms but two::

        g[i + 1, k + 1] = g[i, k] + a[0, i + 1]* b[0, k + 1] - a[R, i]* b[R, k].

    Only the first row and column need full sums, and the cost falls from about N L^2 to
    N L + L^2.

    Parameters
    ----------
    x : ndarray, shape (frames, K, samples)
        The signals. Block k of X is `toeplitz(x[:, k], L)`.
    L : int
        The channel order.

    Returns
    -------
    ndarray, shape (frames, K (L + 1), K (L + 1))
        The Gram matrix of each frame.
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
