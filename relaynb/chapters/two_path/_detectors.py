"""The two-path chapter's cancellation and detectors, for a batch of frames.

The steps are those of the plain forms. Each acts on all frames at once, so the only loop
left is over the slots, where a decision has to wait for the one before. The arrays lie in
memory slot by slot, and a branch's weights are worked out once for all its uses.
"""

from collections.abc import Callable

import numpy as np
from numpy.fft import fft, ifft

from relaynb.chapters.two_path._decisions import slicer
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, power

_HALVE_D = np.array([0.5, 1, 1, 1])[:, None, None]


def cancel(y: Array, h: Array, noise_d: Array, noise_g: Array) -> Arrays:
    """R, D, F, C and v of (8) to (11), each (frames, M + 1, N), given the paths h.

    y is (frames, M + 1, N), and h (frames, at least M + 1, 4, K). As (8) subtracts the
    slot before as it was received, no slot waits for another.
    """
    frames, slots, N = y.shape
    # Without any noise, a trace of it keeps the detectors' weights finite.
    heard = np.vecdot(y, y).real.mean(axis=1)[:, None, None] / N
    noise_d = np.maximum(noise_d, 1e-12 * heard + 1e-100)
    nu = np.broadcast_to(noise_g, (frames, slots))

    dft = np.exp(-2j * np.pi * np.outer(range(h.shape[-1]), range(N)) / N)
    taps = np.multiply(h[:, :slots].transpose(1, 2, 0, 3), _HALVE_D, order="C")
    taps[-1, 0] = taps[0, 1] = taps[0, 3] = taps[:2, 2] = 0  # the ends of the frame
    R, D, F, C = np.empty((4, slots, frames, N), complex)
    v = np.empty(R.shape)
    Y_before = D_before = over_G = np.zeros((frames, N), complex)
    for t in range(slots):
        Y, (D[t], A, B, G) = fft(y[:, t], norm="ortho"), taps[t] @ dft
        strength = power(G)
        C[t] = B * over_G
        R[t], F[t] = Y - C[t] * Y_before, A - C[t] * D_before
        v[t] = noise_d[:, 0] * (1 + power(C[t])) + nu[:, t, None] * strength
        Y_before, D_before, over_G = Y, D[t], G.conj() * divide(1, strength)
    bins = dict(R=R, D=D, F=F, C=C, v=v)
    return {name: a.swapaxes(0, 1) for name, a in bins.items()} | {"noise_d": noise_d}


def equalise(*branches: tuple[Array, Array, Array]) -> Arrays:
    """MRC and MMSE of branches (Z, H, v): soft symbols x (..., N), and their variance."""
    total = sum(H.conj() * Z * (1 / v) for Z, H, v in branches)
    scale, variance = _mmse(np.sum([power(H) / v for _, H, v in branches], axis=0))
    return {"x": ifft(total * scale, norm="ortho"), "variance": variance}


def fb_sic(bins: Arrays, alphabet: Array) -> Arrays:
    """Soft symbols x (frames, M, N) and their variance (frames, M, 1), after `cancel`."""
    R, D, F, v = (bins[name].swapaxes(0, 1) for name in "RDFv")  # slots first
    decided, M = _decider(alphabet), len(R) - 1
    x, variance = np.empty(R[1:].shape, complex), np.empty((*R[1:].shape[:2], 1))
    direct, X = [], np.zeros_like(R[0])
    for t in range(M):
        weight, q = _mrc(D[t], v[t])
        direct.append((total := weight * (R[t] - F[t] * X), q))
        X = decided(total * _mmse(q)[0])
    X = np.zeros_like(R[0])
    for t in reversed(range(M)):
        weight, q = _mrc(F[t + 1], v[t + 1])
        total = weight * (R[t + 1] - D[t + 1] * X)
        X = decided(total * _mmse(q)[0])
        scale, variance[t] = _mmse(q + direct[t][1])
        x[t] = ifft((total + direct[t][0]) * scale, norm="ortho")
    return {"x": x.swapaxes(0, 1), "variance": variance.swapaxes(0, 1)}


def iterative_sic(bins: Arrays, alphabet: Array, *, rounds: int = 2) -> Arrays:
    """Takes and returns what `fb_sic` does."""
    R, D, F, v = (bins[name].swapaxes(0, 1) for name in "RDFv")
    decided, M = _decider(alphabet), len(R) - 1
    x, variance = np.empty(R[1:].shape, complex), np.empty((*R[1:].shape[:2], 1))
    X, (w_direct, q_direct) = np.zeros_like(R[0]), _mrc(D[0], v[0])
    for t in range(M):
        direct = w_direct * (R[t] - F[t] * X)
        weight, q = _mrc(F[t + 1], v[t + 1] + power(D[t + 1]))
        scale, variance[t] = _mmse(q_direct + q)
        X = decided(soft := (direct + weight * R[t + 1]) * scale)
        w_next, q_next = _mrc(D[t + 1], v[t + 1])
        if rounds > 0:
            weight, q = _mrc(F[t + 1], v[t + 1])
            scale, variance[t] = _mmse(q_direct + q)
            uncleaned, weight = (direct + weight * R[t + 1]) * scale, weight * scale
            leak, guess = weight * D[t + 1], w_next * _mmse(q_next)[0]
            for _ in range(rounds):
                after = decided(guess * (R[t + 1] - F[t + 1] * X))
                X = decided(soft := uncleaned - leak * after)
        x[t], w_direct, q_direct = ifft(soft, norm="ortho"), w_next, q_next
    return {"x": x.swapaxes(0, 1), "variance": variance.swapaxes(0, 1)}


def _mrc(H: Array, v: Array) -> tuple[Array, Array]:
    """A branch's weight conj(H) / v, and its share of q."""
    weight = H.conj() * (1 / v)
    return weight, (weight * H).real


def _mmse(q: Array) -> tuple[Array, Array]:
    """The factor that turns the MRC sum into soft symbols' bins, and their variance."""
    shrink, N = 1 / (1 + q), q.shape[-1]
    mu = np.maximum(np.vecdot(q, shrink)[..., None] / N, 1e-30)
    return shrink * (1 / mu), shrink.sum(-1, keepdims=True) / (N * mu)


def _decider(alphabet: Array) -> Callable[[Array], Array]:
    """From the bins of soft symbols to those of the nearest points."""
    nearest = slicer(alphabet)
    return lambda soft: fft(nearest(ifft(soft, norm="ortho")), norm="ortho")
