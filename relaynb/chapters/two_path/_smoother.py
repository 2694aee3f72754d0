"""A detector of all the blocks of a two-path frame together, for a batch of frames.

It works slot by slot, on arrays (frames, N) that stay in the cache.
"""

from collections.abc import Callable

import numpy as np
from numpy.fft import fft, ifft

from relaynb import settings
from relaynb.chapters.two_path._decisions import slicer, softener
from relaynb.frames import Array, Arrays
from relaynb.linalg import power


def smoother(bins: Arrays, alphabet: Array, *, passes: int = 4) -> Arrays:
    """Soft symbols x (frames, M, N) and their variance, as from the chapter's detectors."""
    chain, belief = _Chain(bins), _believer(alphabet)
    x = np.zeros(chain.D.shape, complex)
    variance = np.full((*x.shape[:2], 1), power(alphabet).mean())
    for number in range(settings.whole("passes", passes)):
        for t in range(len(x) if number else 0):
            x[t], variance[t] = belief(x[t], variance[t])
        chain.sweep(x, variance)
    return {"x": x.swapaxes(0, 1), "variance": variance.swapaxes(0, 1)}


def smooth(bins: Arrays, mean: Array, V: Array | float) -> Arrays:
    """x (frames, M, N) and its variance, given `cancel`'s bins and a belief (mean, V)."""
    chain = _Chain(bins)
    x, variance = np.empty(chain.D.shape, complex), np.empty((*chain.D.shape[:2], 1))
    soft = {"x": x.swapaxes(0, 1), "variance": variance.swapaxes(0, 1)}
    soft["x"][:], soft["variance"][:] = mean, V
    chain.sweep(x, variance)
    return soft


class _Chain:
    """What all passes share, slots first. Block t has the column h = (D[t], F[t])."""

    def __init__(self, bins: Arrays) -> None:
        self.R, D, F, C, self.v = (bins[name].swapaxes(0, 1) for name in "RDFCv")
        self.D, self.F = D[:-1], F[1:]
        self.DD, self.FF = ([power(H).copy() for H in part] for part in (self.D, self.F))
        noise_d = np.broadcast_to(bins["noise_d"], (D.shape[1], 1, 1))[:, 0]
        self.copied = C[1:] * noise_d

    def sweep(self, x: Array, V: Array) -> None:
        """Replace the belief x (M, frames, N) and V by the soft symbols and their variance.

        In each bin the surprise e has a tridiagonal covariance T = L diag(p) L^H, where L
        has ones on its diagonal and l under it. A sweep up finds l, p and L^-1 e. A sweep
        down finds xi = T^-1 e and zeta, the diagonal of T^-1. The gain h^H T^-1 h of block
        t is |D_t|^2 / p_t + |F_t+1 - l_t D_t|^2 zeta_t+1.
        """
        D, F, N = self.D, self.F, x.shape[-1]
        e, p, kept = self.R[0], self.v[0], []
        for t in range(len(x)):
            X, below = fft(x[t], norm="ortho"), V[t] * F[t] * D[t].conj() - self.copied[t]
            e, over_p = e - D[t] * X, 1 / (p + V[t] * self.DD[t])
            l = below * over_p
            l_conj, ll = l.conj(), power(l)
            kept.append((e * over_p, over_p, l_conj, ll, F[t] - l * D[t]))
            e = self.R[t + 1] - F[t] * X - l * e
            p = self.v[t + 1] + V[t] * self.FF[t] - (below * l_conj).real
        xi, zeta = e / p, 1 / p
        for t in reversed(range(len(x))):
            scaled, over_p, l_conj, ll, m = kept.pop()
            q = (np.vecdot(self.DD[t], over_p) + np.vecdot(power(m), zeta))[:, None] / N
            q += 1e-30  # a block may have no channel at all
            later, xi, zeta = xi, scaled - l_conj * xi, over_p + ll * zeta
            x[t] += ifft(D[t].conj() * xi + F[t].conj() * later, norm="ortho") * (1 / q)
            V[t] = np.maximum(1 / q - V[t], 1e-15)


def _believer(alphabet: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
    """From a block's soft symbols to the next pass's belief, by expectation propagation."""
    nearest, soften = slicer(alphabet), softener(alphabet)

    def belief(x: Array, variance: Array) -> tuple[Array, Array]:
        miss = x - nearest(x)
        tau = np.maximum(variance, np.vecdot(miss, miss).real[:, None] / x.shape[-1])
        mu, omega = soften(x, tau)
        omega = np.clip(omega, 0, 0.9 * tau)
        ratio = omega / (tau - omega)
        return mu + ratio * (mu - x), ratio * tau

    return belief
