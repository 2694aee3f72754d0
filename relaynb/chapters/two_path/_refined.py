"""The refined two-path channel estimator and its Cramér-Rao lower bound.

The estimator works on the K bins of the DFT, where the noise is uncorrelated and a
convolution is a product. Every fit is therefore a weighted least squares problem in a few
taps.
"""

from collections.abc import Sequence

import numpy as np
from numpy.fft import fft, ifft

from relaynb import settings
from relaynb._chunks import chunks
from relaynb.chapters.two_path._fast import check_lengths, separate
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, power, solve_normal

# Long paths need large matrices, so a chunk of frames is limited to this many entries.
_CHUNK_ENTRIES = 2**20
# These floors keep the weights finite without noise. The first applies to normalised data.
_MIN_RELATIVE_NOISE, _MIN_NOISE = 1e-20, 1e-100
# The next two values are empirical. They were checked on 5000 frames of the default system
# at 0, 20 and 40 dB. Halving or doubling the number of ALS iterations for the shared last
# hop changes the MSE by at most 0.05 dB.
_ALS_ITERATIONS = 2
# The threshold of the test of the product form, in standard deviations. Halving or doubling
# it changes the MSE by under 0.1 dB with the true lengths. If every length is overstated as
# K, halving it gains up to 0.4 dB and doubling it loses up to 0.9 dB.
_PRODUCT_THRESHOLD = 8


def refined(
    y_odd: Array,
    y_even: Array,
    u: Array,
    lengths: Array | None = None,
    *,
    share: bool = True,
) -> Arrays:
    """Estimate the four paths by weighted least squares from the separate training groups.

    The estimator keeps the groups of (14) and (16) separate, where `ls` adds them, and it
    weights them by noise variances that it estimates from the residuals. If the path
    lengths are given, it fits only the taps that exist, and it can exploit the fact that
    a and b both contain the last hop g. The method is derived in beyond_two_path.

    Parameters
    ----------
    y_odd, y_even : ndarray, shape (frames, 2, 4, K)
        The received training of an odd and an even slot, by group, subgroup and sample.
    u : ndarray, shape (K,) or (frames, K)
        The base sequence.
    lengths : ndarray, shape (4,) or (frames, 4), optional
        The numbers of taps of d, a, b and g, from 1 to K. By default each path has K taps.
    share : bool, optional
        Whether to fit a and b as convolutions with g, in the slots whose data agree with
        that model. It has no effect without `lengths`.

    Returns
    -------
    dict of ndarray
        `h_odd` and `h_even` (frames, 4, K), with the rows 2d, a, b and g, as from `ls`.
        The taps beyond `lengths` are zero to within rounding.
    """
    K = u.shape[-1]
    L = np.full(4, K) if lengths is None else np.asarray(lengths, int)
    settings.require(L.min() >= 1, f"lengths must be at least 1, not {L.min()}")
    check_lengths(L, K)
    unknowns = int(L.max()) if L.min() < K else 1  # K taps need no matrix
    slices = chunks(len(y_odd), _CHUNK_ENTRIES // unknowns**2)
    if len(slices) > 1:
        arrays = y_odd, y_even, per_frame(u, len(y_odd), 1), per_frame(L, len(y_odd), 1)
        parts = [
            refined(*(a[chunk] for a in arrays), share=share and lengths is not None)
            for chunk in slices
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    L = np.atleast_2d(L).T[..., None, None]  # (4 paths, frames or 1, 1, 1)

    odd = [separate(y_odd[:, group], u, "odd") for group in (0, 1)]
    even = [separate(y_even[:, group], u, "even") for group in (1, 0)]
    Z = np.transpose([odd, even], (1, 3, 2, 0, 4))  # (group, pattern, frame, slot, K)
    scale = abs(Z).max(axis=(0, 1, 3, 4))[:, None, None]
    forwarded, own = divide(Z, scale)
    w_fwd, w_own = _weights(forwarded, own, divide(u, abs(u).max(-1, keepdims=True)), L)

    D = fit_taps(L[0], (forwarded[0], 1, w_fwd), (own[0], 1, w_own))
    A, B = (fit_taps(L[path], (forwarded[path], 1, w_fwd)) for path in (1, 2))
    G = fit_taps(L[3], (own[3], 1, w_own))
    if share and lengths is not None:
        A, B, G = _share_last_hop(np.stack([A, B, G]), w_fwd, w_own, L)
    h = ifft(np.stack([2 * D, A, B, G], axis=2)) * scale[..., None]
    return {"h_odd": h[:, 0], "h_even": h[:, 1]}


def fit_taps(L: Array, *views: tuple[Array, Array | float, Array]) -> Array:
    """Fit an impulse response of L taps to observations of its DFT.

    With Phi for the first L columns of the DFT matrix, the taps h solve the weighted normal
    equations below, in which both sides are summed over the observations::

        Phi^H diag(w |c|^2) Phi h = Phi^H (w conj(c) Z)

    Parameters
    ----------
    L : ndarray of int, shape (..., 1)
        The number of taps, which may differ between frames.
    *views : tuple (Z, c, w) of ndarrays, each of shape (..., K)
        Each observation Z is c times the DFT plus noise, and w holds the weights of its
        bins. The factor c may be a scalar.

    Returns
    -------
    ndarray, shape (..., K)
        The DFT of the fitted taps.
    """
    matched = np.asarray(sum(w * np.conj(c) * Z for Z, c, w in views))
    weight = np.asarray(sum(w * power(np.asarray(c)) for _, c, w in views))
    K, taps = matched.shape[-1], np.arange(L.max())
    if L.min() == K:  # K taps leave the bins unconstrained
        return divide(matched, weight)
    Phi = _dft(K, len(taps))
    lags = np.tensordot(weight, Phi.conj(), 1)  # the matrix is Toeplitz
    lags = np.concatenate([lags, lags[..., :0:-1].conj()], axis=-1)
    gram, right = lags[..., taps[:, None] - taps], np.tensordot(matched, Phi.conj(), 1)
    if L.min() < L.max():  # taps beyond a frame's length get the equation h = 0
        exists = taps < L
        gram = np.where(exists[..., None] & exists[..., None, :], gram, np.eye(len(taps)))
        right = right * exists
    return np.tensordot(solve_normal(gram, right, axes=1), Phi.T, 1)


def refined_bound(
    h: Array, u: Array, taps: Sequence[int], noise_d: float, nu: Array
) -> Array:
    """Compute the Cramér-Rao lower bound on the MSE for separate groups and known lengths.

    The unknowns are the taps of the four links, so the paths a and b share the last hop.
    The Jacobian Gamma and the Fisher information J are derived in beyond_two_path.

    Parameters
    ----------
    h : ndarray, shape (frames, 2, 4, K)
        The true paths 2d, a, b and g of an odd and an even slot.
    u : ndarray, shape (K,) or (frames, K)
        The base sequence.
    taps : sequence of four int
        The numbers of taps of the links sd, sr, rr and rd.
    noise_d : float
        The noise variance at the destination.
    nu : ndarray, shape (2,)
        The variance of each slot's forwarded relay noise per unit of `|G|^2`, as in (9).

    Returns
    -------
    ndarray, shape (frames,)
        The bound on the MSE, averaged over all 8K coefficients as in (25).
    """
    K, bounds = h.shape[-1], []
    for chunk in chunks(len(h), _CHUNK_ENTRIES // (8 * K * sum(taps))):
        _, A, B, G = np.moveaxis(fft(h[chunk]), 2, 0)
        one, zero = np.ones_like(G), np.zeros_like(G)
        columns = [
            [one, zero, zero, zero],
            [zero, G, zero, zero],
            [zero, zero, G, zero],
            [zero, divide(A, G), divide(B, G), one],
        ]
        blocks = [
            np.stack(factors, axis=2)[..., None] * _dft(K, L)
            for L, factors in zip(taps, columns, strict=True)
        ]
        Gamma = np.concatenate(blocks, axis=-1).reshape(len(G), 2, 4 * K, -1)

        v_own = np.full(G.shape, max(noise_d, _MIN_NOISE))
        v_fwd = v_own + nu[:, None] * power(G)
        U = fft(per_frame(u, len(h), 1)[chunk, None])
        w_own, w_fwd = (4 * power(U) / (K * v) for v in (v_own, v_fwd))
        W = np.concatenate([w_own + w_fwd, w_fwd, w_fwd, w_own], axis=-1)[..., None]
        J = hermitian(Gamma) @ (W * Gamma)
        reported = hermitian(Gamma) @ (np.repeat([4, 1, 1, 1], K)[:, None] * Gamma)
        bounds.append(np.einsum("fsii->f", solve_normal(J, reported)).real / (8 * K * K))
    return np.concatenate(bounds)


def _dft(K: int, L: int) -> Array:
    """Return the first L columns of the K-point DFT matrix."""
    return np.exp(-2j * np.pi * np.outer(range(K), range(L)) / K)


def _weights(forwarded: Array, own: Array, u: Array, lengths: Array) -> tuple[Array, Array]:
    """Estimate the weights (frames, 2, K) of the forwarded group and the relay's own group.

    Each group has the shape (4 patterns, frames, 2 slots, K). The residual of a fit is
    noise, so that of the own groups gives the destination's noise variance. The excess in
    a forwarded group is the relay's noise, which is coloured by the last hop.
    """
    K = u.shape[-1]
    w = 4 * power(fft(u))[..., None, :] / K
    w = w / w.mean(-1, keepdims=True)  # a common factor cancels against the variance

    def variance(group: Array, paths: list[int]) -> Array:
        residual = group.copy()
        for path in paths:
            residual[path] -= fit_taps(lengths[path], (group[path], 1, w))
        energy = (w * power(residual)).sum(axis=0).sum(axis=-1, keepdims=True)
        return energy / (4 * K - lengths[paths].sum(axis=0))

    noise_d = variance(own, [0, 3]).mean(axis=1, keepdims=True) + _MIN_RELATIVE_NOISE
    excess = np.maximum(variance(forwarded, [0, 1, 2]) - noise_d, 0)
    spectrum = divide(power(own[3]), power(own[3]).mean(-1, keepdims=True))
    return w / (noise_d + excess * spectrum), np.broadcast_to(w / noise_d, spectrum.shape)


def _share_last_hop(
    unconstrained: Array, w_fwd: Array, w_own: Array, lengths: Array
) -> Array:
    """Refit the unconstrained A, B and G (3, frames, 2, K) with G as a factor of A and B.

    If the product form holds, the two fits differ only by noise. The mean and the variance
    of their weighted squared distance then both equal `dof`, the number of unknowns that
    the constraint removes. A slot with a much larger distance keeps its unconstrained fit.
    """
    A, B, G = unconstrained
    L_rd = lengths[3]
    L_sr, L_rr = np.maximum(lengths[1:3] - L_rd + 1, 1)
    hop = G
    alpha, gamma = fit_taps(L_sr, (A, hop, w_fwd)), fit_taps(L_rr, (B, hop, w_fwd))
    for _ in range(_ALS_ITERATIONS):
        hop = fit_taps(L_rd, (G, 1, w_own), (A, alpha, w_fwd), (B, gamma, w_fwd))
        alpha, gamma = fit_taps(L_sr, (A, hop, w_fwd)), fit_taps(L_rr, (B, hop, w_fwd))

    shared = np.stack([hop * alpha, hop * gamma, hop])
    distance = (np.stack([w_fwd, w_fwd, w_own]) * power(shared - unconstrained)).sum(axis=0)
    dof = 2 * (L_rd - 1)
    accepted = distance.sum(-1, keepdims=True) < dof + _PRODUCT_THRESHOLD * np.sqrt(dof)
    return np.where(accepted & (lengths[1:3] >= L_rd).all(axis=0), shared, unconstrained)
