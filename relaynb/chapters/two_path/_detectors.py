"""Inter-relay interference cancellation and detection, for a batch of two-path frames.

The steps are those of the chapter's plain implementations. Each step acts on all frames
at once, so the only loop is over the slots, where each decision depends on the previous
one. The arrays are stored slot by slot, and the combining weights of a branch are
computed once and reused.
"""

from collections.abc import Callable

import numpy as np
from numpy.fft import fft, ifft

from relaynb.chapters.two_path._decisions import slicer
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, power

_HALVE_D = np.array([0.5, 1, 1, 1])[:, None, None]  # the first row of h is 2 d
# These floors keep the detectors' weights finite without noise, or without a channel.
_MIN_NOISE_TO_SIGNAL, _MIN_NOISE, _MIN_GAIN = 1e-12, 1e-100, 1e-30


def cancel(y: Array, h: Array, noise_d: Array, noise_g: Array) -> Arrays:
    """Cancel the inter-relay interference in the frequency domain, by (8) to (11).

    In each bin of the N-point DFT, the cancellation leaves two blocks and noise::

        R[t] = Y[t] - C[t] Y[t - 1] = D[t] X[t] + F[t] X[t - 1] + W[t]

    The previous slot is subtracted as it was received, so no slot depends on the result of
    another.

    Parameters
    ----------
    y : ndarray, shape (frames, M + 1, N)
        The received blocks, without their cyclic prefixes.
    h : ndarray, shape (frames, slots, 4, K)
        The paths 2d, a, b and g of at least M + 1 slots. Further slots are ignored.
    noise_d : ndarray, shape () or (frames, 1, 1)
        The noise variance at the destination.
    noise_g : ndarray, shape (M + 1,) or (frames, M + 1)
        The variance of the forwarded relay noise per unit of `|G|^2`, as in (9) and (11).

    Returns
    -------
    dict of ndarray
        `R`, `D`, `F` and `C` of (8) and (10), and the variance `v` of W from (9) and (11),
        each (frames, M + 1, N). `noise_d` (frames, 1, 1) is the given variance, raised if
        necessary to a tiny positive value that keeps the detectors' weights finite.
    """
    frames, slots, N = y.shape
    received_power = np.vecdot(y, y).real.mean(axis=1)[:, None, None] / N
    noise_d = np.maximum(noise_d, _MIN_NOISE_TO_SIGNAL * received_power + _MIN_NOISE)
    nu = np.broadcast_to(noise_g, (frames, slots))

    dft = np.exp(-2j * np.pi * np.outer(range(h.shape[-1]), range(N)) / N)
    taps = np.multiply(h[:, :slots].transpose(1, 2, 0, 3), _HALVE_D, order="C")
    taps[-1, 0] = taps[0, 1] = taps[0, 3] = taps[:2, 2] = 0  # the ends of the frame
    R, D, F, C = np.empty((4, slots, frames, N), complex)
    v = np.empty(R.shape)
    Y_before = D_before = over_G = np.zeros((frames, N), complex)
    for t in range(slots):
        Y, (D[t], A, B, G) = fft(y[:, t], norm="ortho"), taps[t] @ dft
        G_power = power(G)
        C[t] = B * over_G
        R[t], F[t] = Y - C[t] * Y_before, A - C[t] * D_before
        v[t] = noise_d[:, 0] * (1 + power(C[t])) + nu[:, t, None] * G_power
        Y_before, D_before, over_G = Y, D[t], G.conj() * divide(1, G_power)
    bins = dict(R=R, D=D, F=F, C=C, v=v)
    return {name: a.swapaxes(0, 1) for name, a in bins.items()} | {"noise_d": noise_d}


def equalise(*branches: tuple[Array, Array, Array]) -> Arrays:
    """Apply maximal ratio combining (MRC) and unbiased MMSE equalisation to one block.

    Parameters
    ----------
    *branches : tuple of three ndarrays, each of shape (..., N)
        The signal Z, gain H and noise variance v of each branch `Z = H X + noise`, per bin.

    Returns
    -------
    dict of ndarray
        The soft symbols `x` (..., N) in the time domain, and their error `variance`
        (..., 1).
    """
    total = sum(H.conj() * Z * (1 / v) for Z, H, v in branches)
    scale, variance = _mmse(np.sum([power(H) / v for _, H, v in branches], axis=0))
    return {"x": ifft(total * scale, norm="ortho"), "variance": variance}


def fb_sic(bins: Arrays, alphabet: Array) -> Arrays:
    """Detect the data by forward and backward successive interference cancellation (SIC).

    A forward pass decides each block from its direct branch, and a backward pass decides it
    from its relayed branch. Each pass subtracts the neighbouring block that it has just
    decided. The two branches are then combined. The paper only cites this detector, so the
    algorithm is our reconstruction.

    Parameters
    ----------
    bins : dict of ndarray
        The output of `cancel`, of which `R`, `D`, `F` and `v` (frames, M + 1, N) are used.
    alphabet : ndarray, shape (points,)
        The constellation.

    Returns
    -------
    dict of ndarray
        The soft symbols `x` (frames, M, N) and their error `variance` (frames, M, 1).
    """
    R, D, F, v = (bins[name].swapaxes(0, 1) for name in "RDFv")  # slots first
    decide_bins, M = _bin_slicer(alphabet), len(R) - 1
    x, variance = np.empty(R[1:].shape, complex), np.empty((*R[1:].shape[:2], 1))
    direct, X = [], np.zeros_like(R[0])
    for t in range(M):
        weight, q = _mrc(D[t], v[t])
        direct.append((total := weight * (R[t] - F[t] * X), q))
        X = decide_bins(total * _mmse(q)[0])
    X = np.zeros_like(R[0])
    for t in reversed(range(M)):
        weight, q = _mrc(F[t + 1], v[t + 1])
        total = weight * (R[t + 1] - D[t + 1] * X)
        X = decide_bins(total * _mmse(q)[0])
        scale, variance[t] = _mmse(q + direct[t][1])
        x[t] = ifft((total + direct[t][0]) * scale, norm="ortho")
    return {"x": x.swapaxes(0, 1), "variance": variance.swapaxes(0, 1)}


def iterative_sic(bins: Arrays, alphabet: Array, *, rounds: int = 2) -> Arrays:
    """Detect the data by iterative successive interference cancellation (SIC).

    Each block is first decided from both of its branches, with the previous block
    subtracted and the next block treated as noise. Each round then makes a tentative
    decision on the next block, subtracts it, and decides the current block again. The paper
    only cites this detector, so the algorithm is our reconstruction.

    Parameters
    ----------
    bins : dict of ndarray
        The output of `cancel`, of which `R`, `D`, `F` and `v` (frames, M + 1, N) are used.
    alphabet : ndarray, shape (points,)
        The constellation.
    rounds : int, optional
        The number of rounds per block. With 0, the next block is always treated as
        noise. At the default settings, the first round gives nearly all of the gain.

    Returns
    -------
    dict of ndarray
        The soft symbols `x` (frames, M, N) and their error `variance` (frames, M, 1).
    """
    R, D, F, v = (bins[name].swapaxes(0, 1) for name in "RDFv")
    decide_bins, M = _bin_slicer(alphabet), len(R) - 1
    x, variance = np.empty(R[1:].shape, complex), np.empty((*R[1:].shape[:2], 1))
    X, (w_direct, q_direct) = np.zeros_like(R[0]), _mrc(D[0], v[0])
    for t in range(M):
        direct = w_direct * (R[t] - F[t] * X)
        weight, q = _mrc(F[t + 1], v[t + 1] + power(D[t + 1]))
        scale, variance[t] = _mmse(q_direct + q)
        X = decide_bins(soft := (direct + weight * R[t + 1]) * scale)
        w_next, q_next = _mrc(D[t + 1], v[t + 1])
        if rounds > 0:
            weight, q = _mrc(F[t + 1], v[t + 1])
            scale, variance[t] = _mmse(q_direct + q)
            uncancelled, weight = (direct + weight * R[t + 1]) * scale, weight * scale
            interference, next_equaliser = weight * D[t + 1], w_next * _mmse(q_next)[0]
            for _ in range(rounds):
                X_next = decide_bins(next_equaliser * (R[t + 1] - F[t + 1] * X))
                X = decide_bins(soft := uncancelled - interference * X_next)
        x[t], w_direct, q_direct = ifft(soft, norm="ortho"), w_next, q_next
    return {"x": x.swapaxes(0, 1), "variance": variance.swapaxes(0, 1)}


def _mrc(H: Array, v: Array) -> tuple[Array, Array]:
    """Return a branch's MRC weight conj(H) / v and its term of the combined SNR q."""
    weight = H.conj() * (1 / v)
    return weight, (weight * H).real


def _mmse(q: Array) -> tuple[Array, Array]:
    """Return the unbiased MMSE factor for the MRC sum, and the error variance."""
    shrinkage, N = 1 / (1 + q), q.shape[-1]
    mu = np.maximum(np.vecdot(q, shrinkage)[..., None] / N, _MIN_GAIN)
    return shrinkage * (1 / mu), shrinkage.sum(-1, keepdims=True) / (N * mu)


def _bin_slicer(alphabet: Array) -> Callable[[Array], Array]:
    """Build a function from the DFT of soft symbols to the DFT of their hard decisions."""
    nearest = slicer(alphabet)
    return lambda soft: fft(nearest(ifft(soft, norm="ortho")), norm="ortho")
