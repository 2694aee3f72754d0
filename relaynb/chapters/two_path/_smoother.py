"""Joint detection of all the blocks of a two-path frame, for a batch of frames.

The recursions run slot by slot, on arrays (frames, N) that stay in the cache.
"""

from collections.abc import Callable

import numpy as np
from numpy.fft import fft, ifft

from relaynb import settings
from relaynb.chapters.two_path._decisions import slicer, softener
from relaynb.frames import Array, Arrays
from relaynb.linalg import power

# Capping the posterior variance at this fraction of tau keeps the prior variance positive.
# The value is empirical. On 200 frames of the default system with paths from `refined`,
# caps of 0.8 and 0.95 change the BER by under 0.1% for QPSK at 14 dB and for 16-QAM at
# 25 dB. A cap of 0.45 raises the BER of 16-QAM by 17%.
_MAX_VARIANCE_RATIO = 0.9
# These floors guard against a block whose channel is zero, and against rounding errors.
_MIN_GAIN, _MIN_VARIANCE = 1e-30, 1e-15


def smoother(bins: Arrays, alphabet: Array, *, passes: int = 4) -> Arrays:
    """Detect all the blocks of a frame jointly, by smoothing with soft feedback.

    Each pass applies `smooth` to the model (8). The first pass uses a prior of zero mean,
    and each later pass derives its prior from the previous soft symbols by expectation
    propagation. The notebook beyond_two_path derives the method.

    Parameters
    ----------
    bins : dict of ndarray
        The output of `cancel`: `R`, `D`, `F`, `C` and `v` (frames, M + 1, N), and
        `noise_d` (frames, 1, 1).
    alphabet : ndarray, shape (points,)
        The constellation.
    passes : int, optional
        The number of passes, at least 1. One pass is linear MMSE detection. With QPSK and
        16-QAM at the default sizes, more than four passes gain little.

    Returns
    -------
    dict of ndarray
        The soft symbols `x` (frames, M, N) and their error `variance` (frames, M, 1).
    """
    model, update_prior = _BidiagonalModel(bins), _prior_updater(alphabet)
    x = np.zeros(model.D.shape, complex)
    variance = np.full((*x.shape[:2], 1), power(alphabet).mean())
    for index in range(settings.whole("passes", passes)):
        for t in range(len(x) if index else 0):
            x[t], variance[t] = update_prior(x[t], variance[t])
        model.smooth_in_place(x, variance)
    return {"x": x.swapaxes(0, 1), "variance": variance.swapaxes(0, 1)}


def smooth(bins: Arrays, mean: Array, V: Array | float) -> Arrays:
    """Compute unbiased linear MMSE estimates of all the blocks, given a Gaussian prior.

    This is one pass of `smoother`. It accounts for the correlation between the noise of
    adjacent slots in (8). The estimates are extrinsic, which means that a symbol's own
    prior mean does not affect its estimate.

    Parameters
    ----------
    bins : dict of ndarray
        The output of `cancel`: `R`, `D`, `F`, `C` and `v` (frames, M + 1, N), and
        `noise_d` (frames, 1, 1).
    mean : ndarray, shape (frames, M, N)
        The prior mean of each symbol.
    V : float or ndarray, shape (frames, M, 1)
        The prior variance of the symbols of each block.

    Returns
    -------
    dict of ndarray
        The soft symbols `x` (frames, M, N) and their error `variance` (frames, M, 1).
    """
    model = _BidiagonalModel(bins)
    x, variance = np.empty(model.D.shape, complex), np.empty((*model.D.shape[:2], 1))
    soft = {"x": x.swapaxes(0, 1), "variance": variance.swapaxes(0, 1)}
    soft["x"][:], soft["variance"][:] = mean, V
    model.smooth_in_place(x, variance)
    return soft


class _BidiagonalModel:
    """The model (8) with slots first. Block t has the column h = (D[t], F[t])."""

    def __init__(self, bins: Arrays) -> None:
        self.R, D, F, C, self.v = (bins[name].swapaxes(0, 1) for name in "RDFCv")
        self.D, self.F = D[:-1], F[1:]
        self.DD, self.FF = ([power(H).copy() for H in part] for part in (self.D, self.F))
        noise_d = np.broadcast_to(bins["noise_d"], (D.shape[1], 1, 1))[:, 0]
        self.shared_noise = C[1:] * noise_d

    def smooth_in_place(self, x: Array, V: Array) -> None:
        """Overwrite the prior x (M, frames, N) and V with soft symbols and their variance.

        In each bin the innovation e has a tridiagonal covariance T = L diag(p) L^H, where
        L has ones on its diagonal and l below it. The forward recursion finds l, p and
        L^-1 e. The backward recursion finds xi = T^-1 e and zeta, the diagonal of T^-1.
        The gain h^H T^-1 h of block t is |D_t|^2 / p_t + |F_t+1 - l_t D_t|^2 zeta_t+1.
        """
        D, F, N = self.D, self.F, x.shape[-1]
        e, p, forward = self.R[0], self.v[0], []
        for t in range(len(x)):
            X = fft(x[t], norm="ortho")
            below = V[t] * F[t] * D[t].conj() - self.shared_noise[t]
            e, over_p = e - D[t] * X, 1 / (p + V[t] * self.DD[t])
            l = below * over_p
            l_conj, ll = l.conj(), power(l)
            forward.append((e * over_p, over_p, l_conj, ll, F[t] - l * D[t]))
            e = self.R[t + 1] - F[t] * X - l * e
            p = self.v[t + 1] + V[t] * self.FF[t] - (below * l_conj).real
        xi, zeta = e / p, 1 / p
        for t in reversed(range(len(x))):
            scaled, over_p, l_conj, ll, m = forward.pop()
            q = (np.vecdot(self.DD[t], over_p) + np.vecdot(power(m), zeta))[:, None] / N
            q += _MIN_GAIN
            xi_next, xi, zeta = xi, scaled - l_conj * xi, over_p + ll * zeta
            x[t] += ifft(D[t].conj() * xi + F[t].conj() * xi_next, norm="ortho") * (1 / q)
            V[t] = np.maximum(1 / q - V[t], _MIN_VARIANCE)


def _prior_updater(alphabet: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
    """Build the expectation propagation step from soft symbols to the next prior."""
    nearest, soften = slicer(alphabet), softener(alphabet)

    def update_prior(x: Array, variance: Array) -> tuple[Array, Array]:
        error = x - nearest(x)
        tau = np.maximum(variance, np.vecdot(error, error).real[:, None] / x.shape[-1])
        mu, omega = soften(x, tau)
        omega = np.clip(omega, 0, _MAX_VARIANCE_RATIO * tau)
        ratio = omega / (tau - omega)
        return mu + ratio * (mu - x), ratio * tau

    return update_prior
