"""The refined two-path estimator: groups apart, known lengths, and a shared last hop.

It works on the K bins of the DFT, where the noise is uncorrelated and a convolution is a
product. So every fit is a weighted least squares problem of a few taps.
"""

from collections.abc import Sequence

import numpy as np
from numpy.fft import fft, ifft

from relaynb import settings
from relaynb.chapters.two_path._fast import check_lengths, separate
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, power, solve_normal

# Long paths have large matrices, so a batch is taken in parts that hold this many numbers.
_MOST_NUMBERS = 2**20


def refined(
    y_odd: Array,
    y_even: Array,
    u: Array,
    lengths: Array | None = None,
    *,
    share: bool = True,
) -> Arrays:
    """h_odd and h_even (frames, 4, K), as from `ls`, whose rows have `lengths` taps."""
    K = u.shape[-1]
    L = np.full(4, K) if lengths is None else np.asarray(lengths, int)
    settings.require(L.min() >= 1, f"lengths must be at least 1, not {L.min()}")
    check_lengths(L, K)
    unknowns = int(L.max()) if L.min() < K else 1  # K taps need no matrix
    step = max(1, _MOST_NUMBERS // unknowns**2)
    if len(y_odd) > step:
        arrays = y_odd, y_even, per_frame(u, len(y_odd), 1), per_frame(L, len(y_odd), 1)
        parts = [
            refined(
                *(array[start : start + step] for array in arrays),
                share=share and lengths is not None,
            )
            for start in range(0, len(y_odd), step)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    L = np.atleast_2d(L).T[..., None, None]  # (4 paths, frames or 1, 1, 1)

    odd = [separate(y_odd[:, group], u, "odd") for group in (0, 1)]
    even = [separate(y_even[:, group], u, "even") for group in (1, 0)]
    Z = np.transpose([odd, even], (1, 3, 2, 0, 4))  # (group, pattern, frame, slot, K)
    size = abs(Z).max(axis=(0, 1, 3, 4))[:, None, None]
    forwarded, own = divide(Z, size)
    w_fwd, w_own = _weights(forwarded, own, divide(u, abs(u).max(-1, keepdims=True)), L)

    D = fit_taps(L[0], (forwarded[0], 1, w_fwd), (own[0], 1, w_own))
    A, B = (fit_taps(L[path], (forwarded[path], 1, w_fwd)) for path in (1, 2))
    G = fit_taps(L[3], (own[3], 1, w_own))
    if share and lengths is not None:
        A, B, G = _share_last_hop(np.stack([A, B, G]), w_fwd, w_own, L)
    h = ifft(np.stack([2 * D, A, B, G], axis=2)) * size[..., None]
    return {"h_odd": h[:, 0], "h_even": h[:, 1]}


def fit_taps(L: Array, *views: tuple[Array, Array | float, Array]) -> Array:
    """The DFT (..., K) of the L (..., 1) taps that best fit the views (Z, c, w).

    A view says that Z is c times the DFT, and w is the weight of each bin. With Phi for
    the first L columns of the DFT matrix, the taps h solve
    Phi^H diag(w |c|^2) Phi h = Phi^H (w conj(c) Z), both sides summed over the views.
    """
    matched = np.asarray(sum(w * np.conj(c) * Z for Z, c, w in views))
    weight = np.asarray(sum(w * power(np.asarray(c)) for _, c, w in views))
    K, taps = matched.shape[-1], np.arange(L.max())
    if L.min() == K:  # every bin is free
        return divide(matched, weight)
    Phi = _dft(K, len(taps))
    lags = np.tensordot(weight, Phi.conj(), 1)  # the matrix is Toeplitz
    lags = np.concatenate([lags, lags[..., :0:-1].conj()], axis=-1)
    gram, right = lags[..., taps[:, None] - taps], np.tensordot(matched, Phi.conj(), 1)
    if L.min() < L.max():  # a tap that a frame lacks gets the equation h = 0
        exists = taps < L
        gram = np.where(exists[..., None] & exists[..., None, :], gram, np.eye(len(taps)))
        right = right * exists
    return np.tensordot(solve_normal(gram, right, axes=1), Phi.T, 1)


def refined_bound(
    h: Array, u: Array, taps: Sequence[int], noise_d: float, nu: Array
) -> Array:
    """The CRLB on the MSE (frames,), for both groups and known lengths.

    h (frames, 2 slots, 4, K) holds the paths, `taps` those of the links sd, sr, rr and rd,
    and nu (2,) the relay's noise as in (9). Gamma and J are derived in beyond_two_path.
    """
    K, bounds = h.shape[-1], []
    step = max(1, _MOST_NUMBERS // (8 * K * sum(taps)))
    for part in (slice(start, start + step) for start in range(0, len(h), step)):
        _, A, B, G = np.moveaxis(fft(h[part]), 2, 0)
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

        v_own = np.full(G.shape, max(noise_d, 1e-100))
        v_fwd = v_own + nu[:, None] * power(G)
        U = fft(per_frame(u, len(h), 1)[part, None])
        w_own, w_fwd = (4 * power(U) / (K * v) for v in (v_own, v_fwd))
        W = np.concatenate([w_own + w_fwd, w_fwd, w_fwd, w_own], axis=-1)[..., None]
        J = hermitian(Gamma) @ (W * Gamma)
        reported = hermitian(Gamma) @ (np.repeat([4, 1, 1, 1], K)[:, None] * Gamma)
        bounds.append(np.einsum("fsii->f", solve_normal(J, reported)).real / (8 * K * K))
    return np.concatenate(bounds)


def _dft(K: int, L: int) -> Array:
    return np.exp(-2j * np.pi * np.outer(range(K), range(L)) / K)


def _weights(forwarded: Array, own: Array, u: Array, lengths: Array) -> tuple[Array, Array]:
    """The weights (frames, 2, K) of both groups, each (4 patterns, frames, 2 slots, K).

    What a fit leaves over in a group is noise. The own groups give the destination's.
    The excess of a forwarded group is the relay's, which the last hop colours.
    """
    K = u.shape[-1]
    w = 4 * power(fft(u))[..., None, :] / K
    w = w / w.mean(-1, keepdims=True)  # a common factor cancels against the variance

    def variance(group: Array, paths: list[int]) -> Array:
        left = group.copy()
        for path in paths:
            left[path] -= fit_taps(lengths[path], (group[path], 1, w))
        energy = (w * power(left)).sum(axis=0).sum(axis=-1, keepdims=True)
        return energy / (4 * K - lengths[paths].sum(axis=0))

    noise_d = variance(own, [0, 3]).mean(axis=1, keepdims=True) + 1e-20
    excess = np.maximum(variance(forwarded, [0, 1, 2]) - noise_d, 0)
    colour = divide(power(own[3]), power(own[3]).mean(-1, keepdims=True))
    return w / (noise_d + excess * colour), np.broadcast_to(w / noise_d, colour.shape)


def _share_last_hop(free: Array, w_fwd: Array, w_own: Array, lengths: Array) -> Array:
    """A, B and G (3, frames, 2, K) as products, given their separate fits.

    If the product is right, forcing it moves the fits by noise alone: the weighted square
    of the move has the mean and the variance `saved`. A slot that moves much further
    keeps its separate fits.
    """
    A, B, G = free
    L_rd = lengths[3]
    L_sr, L_rr = np.maximum(lengths[1:3] - L_rd + 1, 1)
    hop = G
    alpha, gamma = fit_taps(L_sr, (A, hop, w_fwd)), fit_taps(L_rr, (B, hop, w_fwd))
    for _ in range(2):
        hop = fit_taps(L_rd, (G, 1, w_own), (A, alpha, w_fwd), (B, gamma, w_fwd))
        alpha, gamma = fit_taps(L_sr, (A, hop, w_fwd)), fit_taps(L_rr, (B, hop, w_fwd))

    shared = np.stack([hop * alpha, hop * gamma, hop])
    move = np.stack([w_fwd, w_fwd, w_own]) * power(shared - free)
    saved = 2 * (L_rd - 1)
    plausible = move.sum(axis=0).sum(-1, keepdims=True) < saved + 8 * np.sqrt(saved)
    return np.where(plausible & (lengths[1:3] >= L_rd).all(axis=0), shared, free)
