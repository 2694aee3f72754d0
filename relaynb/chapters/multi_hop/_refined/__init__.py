"""The refined multi-hop receiver for a batch of frames.

book/beyond_multi_hop.ipynb derives it. The letters in `einsum` strings and the equation
numbers are those of `relaynb.chapters.multi_hop._fast`.
"""

from collections.abc import Iterator

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb import settings
from relaynb.chapters.multi_hop._chunks import in_parts
from relaynb.chapters.multi_hop._fast import block_channels, match_rows, signatures
from relaynb.chapters.multi_hop._refined.initialisation import best_fit
from relaynb.chapters.multi_hop._refined.scales import fit_scale, with_pilots
from relaynb.chapters.multi_hop._refined.scales import pilot_turn as pilot_turn
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, power, solve_normal

# The weight of the shrinkage target in a noise covariance estimate, in samples per
# destination antenna. The value is empirical. Halving or doubling it changes the SER by
# less than 4% (2000 frames of the default system at 5 dB, with N = 4 and with N = 100).
_PRIOR_SAMPLES = 8
# This fraction of the received energy keeps the covariances invertible without noise.
_DIAGONAL_LOADING = 1e-12


def _working_size(M_S: int, M_R: int, M_D: int, P: int, N: int) -> int:
    """Return the size per frame of the covariances, normal equations or Jacobian."""
    widest, unknowns = max(M_S, M_R, M_D), M_R * (M_D + M_S)
    return max(P * widest**2, unknowns**2, P * M_D * M_S * unknowns * (P < M_S * M_R))


@in_parts(_working_size)
def refined(
    Y: Array,
    G0: Array,
    GK: Array,
    pilots: Array,
    alphabet: Array,
    rng: Generator,
    H_rd_row: Array | None = None,
    *,
    rounds: int = 1,
) -> Arrays:
    """Estimate the symbols and the channels by PARATUCK-ALS with three refinements.

    The receiver whitens the noise, estimates each stream's scale from all its symbols,
    and then re-estimates the channels from soft decisions. It needs neither the noise
    variance nor the number of relays.

    Parameters
    ----------
    Y : ndarray, shape (frames, M_D, N, P)
        The received tensor.
    G0, GK : ndarray, shapes (P, M_S) and (P, M_R)
        The codes of the source and of the last relay, with an optional frame axis.
    pilots : ndarray, shape (frames, M_S) or (M_S,)
        The known first row of S.
    alphabet : ndarray, shape (points,) or (frames, points)
        The transmitted constellation, whose points are taken as equally likely.
    rng : numpy.random.Generator
        The generator of the random initialisations.
    H_rd_row : ndarray, shape (frames, M_R) or (M_R,), optional
        The known first row of H_rd. Without it, H_rd and H_g keep a scaling ambiguity.
    rounds : int, default 1
        The number of decision-directed channel updates, which may be 0.

    Returns
    -------
    dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R) and `H_g` (frames, M_R, M_S).
    """
    settings.require(
        bool(np.all((alphabet != alphabet[..., :1]).any(-1))),
        "alphabet needs at least two different points: the constellation as sent",
    )
    initial = best_fit(Y, G0, GK, pilots, rng)
    rounds = settings.whole("rounds", rounds, least=0)
    *_, estimate = stages(Y, G0, GK, pilots, alphabet, initial, rounds)
    estimate["S"][:, 0] = pilots
    return estimate if H_rd_row is None else match_rows(estimate, H_rd_row[..., None, :])


def stages(
    Y: Array,
    G0: Array,
    GK: Array,
    pilots: Array,
    alphabet: Array,
    start: Arrays,
    rounds: int,
) -> Iterator[Arrays]:
    """Yield the estimate after each stage of the refined receiver.

    Parameters
    ----------
    Y : ndarray, shape (frames, M_D, N, P)
        The received tensor.
    G0, GK : ndarray, shapes (P, M_S) and (P, M_R)
        The codes of the source and of the last relay, with an optional frame axis.
    pilots : ndarray, shape (frames, M_S) or (M_S,)
        The known first row of S.
    alphabet : ndarray, shape (points,) or (frames, points)
        The transmitted constellation, whose points are taken as equally likely.
    start : dict of ndarray
        The initial `S`, `H_rd` and `H_g`, as `paratuck_als` returns them.
    rounds : int
        The number of decision-directed channel updates.

    Yields
    ------
    dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R) and `H_g` (frames, M_R, M_S).
        The first estimate follows the whitening, the second follows the estimation of the
        scales, and one more follows each round.
    """
    frames, M_D, N, P = Y.shape
    H_rd, H_g = start["H_rd"], start["H_g"]
    codes = per_frame(signatures(G0, GK), frames, 3)
    blocks = np.moveaxis(Y, -1, 1)
    YY = np.vecdot(blocks[:, :, None], blocks[:, :, :, None])

    D = block_channels(H_rd, H_g, G0, GK)
    dof = N * max(M_D * P - G0.shape[-1], 1) / (M_D * P)  # residual degrees of freedom
    z, variance = equalise(
        Y, D, _residual_covariances(YY, *_products(Y, start["S"]), D, dof)
    )
    c = z[:, :1] / pilots[..., None, :]
    yield dict(S=divide(z, c), H_rd=H_rd, H_g=H_g * c)

    c = fit_scale(z, variance, pilots, alphabet)
    z, variance, H_g = divide(z, c), divide(variance, power(c)), H_g * c
    yield dict(S=z, H_rd=H_rd, H_g=H_g)

    for _ in range(rounds):
        mean, square, _ = with_pilots(z, variance, pilots, alphabet)
        YS, SS = _products(Y, mean, square - power(mean).sum(1, keepdims=True))
        R = _residual_covariances(YY, YS, SS, block_channels(H_rd, H_g, G0, GK), N)
        H_rd, H_g = _refit(YS, SS, R, codes, H_g)
        z, variance = equalise(Y, block_channels(H_rd, H_g, G0, GK), R)
        yield dict(S=z, H_rd=H_rd, H_g=H_g)


def equalise(Y: Array, D: Array, R: Array) -> tuple[Array, Array]:
    """Estimate the symbols by zero forcing after whitening the noise.

    Parameters
    ----------
    Y : ndarray, shape (frames, M_D, N, P)
        The received tensor.
    D, R : ndarray, shapes (frames, P, M_D, M_S) and (frames, P, M_D, M_D)
        The channel (46) and the noise covariance of each block.

    Returns
    -------
    z : ndarray, shape (frames, N, M_S)
        The weighted least squares estimate of the symbols.
    variance : ndarray, shape (frames, 1, M_S)
        The variance of the error of `z` in each stream.
    """
    weighted = solve_normal(R, D)
    gram = einsum("fpdm,fpdk->fmk", D.conj(), weighted)
    covariance = solve_normal(gram, np.eye(D.shape[-1]))
    z = (Y @ weighted.conj().swapaxes(1, 2)).sum(1) @ covariance.mT
    return z, covariance.diagonal(0, 1, 2).real[:, None]


def _products(Y: Array, S: Array, variance: Array | float = 0) -> tuple[Array, Array]:
    """Sum y s^H (frames, P, M_D, M_S) and s s^H (frames, M_S, M_S) over the periods."""
    YS = (Y.mT @ S.conj()[:, None]).swapaxes(1, 2)
    return YS, S.mT @ S.conj() + variance * np.eye(S.shape[-1])


def _residual_covariances(YY: Array, YS: Array, SS: Array, D: Array, N: float) -> Array:
    """Estimate R (frames, P, M_D, M_D) from the residuals of N periods.

    A sample covariance from few residuals is inaccurate, and whitening with it adds
    errors. Each block's estimate is therefore shrunk towards the mean over the blocks, and
    that mean is shrunk towards the covariance of white noise.
    """
    P, M_D = YY.shape[1:3]
    half = einsum("fpdm,fpem->fpde", YS - einsum("fpdk,fkm->fpdm", D, SS) / 2, D.conj())
    scatter = YY - half - hermitian(half)
    loading = _DIAGONAL_LOADING * einsum("fpdd->f", YY).real / (P * M_D)
    scatter += loading[:, None, None, None] * np.eye(M_D)
    pooled, prior = scatter.mean(1, keepdims=True) / N, _PRIOR_SAMPLES * M_D
    white = einsum("fpdd->fp", pooled).real[..., None, None] / M_D * np.eye(M_D)
    shrinkage = 1 / (1 + (N * P / (2 * prior)) ** 2)  # near 1 only in the shortest frames
    return (scatter + prior * (pooled + shrinkage * (white - pooled))) / (N + prior)


def _refit(YS: Array, SS: Array, R: Array, codes: Array, H_g: Array) -> tuple[Array, Array]:
    """Fit H_rd, then H_g, by weighted least squares. `codes` is (frames, M_S, M_R, P)."""
    weight = solve_normal(R, np.eye(R.shape[-1]))
    T = einsum("fpde,fpem->fpdm", weight, YS)

    inner = einsum("fmrp,frm->fprm", codes, H_g)  # D_p(GK) H_g D_p(G0)
    Psi = einsum("fprm,fpqm->fprq", inner.conj(), einsum("fpqk,fkm->fpqm", inner, SS))
    gram = einsum("fpde,fprq->fdreq", weight, Psi)
    H_rd = solve_normal(gram, einsum("fpdm,fprm->fdr", T, inner.conj()), axes=2)

    Phi = einsum("fdr,fpdq->fprq", H_rd.conj(), einsum("fpde,feq->fpdq", weight, H_rd))
    gram = einsum("fmrp,fprq,fkqp->frmqk", codes.conj(), Phi, codes)
    right = einsum("fmrp,fdr,fpdm->frm", codes.conj(), H_rd.conj(), T)
    return H_rd, solve_normal(gram * SS.mT[:, None, :, None, :], right, axes=2)
