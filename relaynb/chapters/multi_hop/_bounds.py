"""Cramér-Rao bounds on the channels of a multi-hop chain, for a batch of frames.

book/multi_hop.ipynb derives those of the paper's section V, and book/beyond_multi_hop.ipynb
those for K relays. The N P received columns are independent, so their Fisher information
matrices add, and no matrix grows with N. The equation numbers are the paper's.
"""

import numpy as np
from numpy import einsum

from relaynb import settings
from relaynb.chapters.multi_hop._chunks import in_parts
from relaynb.chapters.multi_hop._fast import _last_hop, block_channels, block_covariances
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, hermitian, solve_normal
from relaynb.metrics import energy

# The memory limit on one frame's largest array, in numbers (256 MiB if complex).
_MAX_ELEMENTS = 2**24


def _working_size(M_S: int, M_R: int, M_D: int, P: int, N: int) -> int:
    """Return the working size per frame, set by the derivatives or the Fisher matrix."""
    parameters = M_R * (2 * M_D + 2 * M_S + M_R) + 1
    size = parameters * max(P * M_D * max(M_D, M_S), parameters)
    settings.require(
        size <= _MAX_ELEMENTS,
        f"the bounds would need {size:,} numbers for one frame, and the limit is "
        f"{_MAX_ELEMENTS:,}; lower M_D, M_R or P",
    )
    return 8 * size  # several such arrays are held at once


def derivatives(truth: Arrays, G0: Array, GK: Array) -> tuple[Array, Array]:
    """Differentiate the block channels (46) and the noise covariances by the channels.

    The real parameters are the entries of H_rd and then those of H_g, row by row, each as
    its real and then its imaginary part. There are `2 M_R (M_D + M_S)` of them.

    Parameters
    ----------
    truth : dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R), `H_g` (frames, M_R, M_S) and
        `Q` (frames, M_R, M_R), as `relaynb.chapters.multi_hop.transmit` returns them.
    G0, GK : ndarray, shapes (P, M_S) and (P, M_R)
        The codes of the source and of the last relay, with an optional frame axis.

    Returns
    -------
    dD : ndarray, shape (parameters, frames, P, M_D, M_S)
        The derivatives of the block channels.
    dR : ndarray, shape (parameters, frames, P, M_D, M_D)
        The derivatives (74) to (76) of the covariances, which are zero for H_g.
    """
    H_rd, H_g, Q = truth["H_rd"], truth["H_g"], truth["Q"]
    E_rd, E_g = _directions(*H_rd.shape[1:]), _directions(*H_g.shape[1:])
    dD = [block_channels(E_rd, H_g, G0, GK), block_channels(H_rd, E_g, G0, GK)]
    half = _last_hop(E_rd, GK) @ (Q[:, None] @ hermitian(_last_hop(H_rd, GK)))
    dR = [half + hermitian(half), np.zeros((len(E_g), *half.shape[1:]))]  # (74)
    return np.concatenate(dD), np.concatenate(dR)


def fisher_information(dD: Array, dR: Array, R: Array, S: Array) -> Array:
    """Return the Fisher information for known symbols, equations (55) and (56).

    Parameters
    ----------
    dD, dR : ndarray, shapes (parameters, frames, P, M_D, M_S) and (..., M_D, M_D)
        The derivatives of the block channels and covariances, as from `derivatives`.
    R : ndarray, shape (frames, P, M_D, M_D)
        The noise covariance of each block.
    S : ndarray, shape (frames, N, M_S)
        The transmitted symbols.

    Returns
    -------
    ndarray, shape (frames, parameters, parameters)
        The real Fisher information matrix of each frame.
    """
    inverse, Sigma = np.linalg.inv(R), (S.mT @ S.conj())[:, None]
    mean = _inner_products(
        dD.conj(), _left_multiply(Sigma.mT, _left_multiply(inverse, dD).mT).mT
    )
    V = _left_multiply(inverse, dR)
    return 2 * mean.real + S.shape[1] * _inner_products(V, V.mT).real


@in_parts(_working_size)
def known_symbol_bounds(truth: Arrays, G0: Array, GK: Array, noise: float) -> Arrays:
    """Return the Cramér-Rao bounds of section V on the NMSE of each channel.

    Each bound takes the symbols, the other channel and the noise statistics as known.

    Parameters
    ----------
    truth : dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R), `H_g` (frames, M_R, M_S) and
        `Q` (frames, M_R, M_R), as `relaynb.chapters.multi_hop.transmit` returns them.
    G0, GK : ndarray, shapes (P, M_S) and (P, M_R)
        The codes of the source and of the last relay, with an optional frame axis.
    noise : float
        The variance of the white noise at the destination. If it is 0, so are the bounds.

    Returns
    -------
    dict of ndarray
        `H_rd` and `H_g`, each (frames,): the bound divided by the channel's energy.
    """
    if noise == 0:
        return {name: np.zeros(len(truth["S"])) for name in ("H_rd", "H_g")}
    R = block_covariances(truth["H_rd"], truth["Q"], GK, noise)
    F = fisher_information(*derivatives(truth, G0, GK), R, truth["S"])
    split = 2 * truth["H_rd"][0].size
    bounds = {}
    for name, block in {"H_rd": F[:, :split, :split], "H_g": F[:, split:, split:]}.items():
        crb = solve_normal(block, np.eye(block.shape[-1]))
        bounds[name] = divide(einsum("fii->f", crb), energy(truth[name]))
    return bounds


@in_parts(_working_size)
def channel_bounds(truth: Arrays, G0: Array, GK: Array, noise: float) -> dict[str, Arrays]:
    """Return the Cramér-Rao bounds on the NMSE of both channels, for any number of relays.

    The first rows of S and of H_rd are known. The noise covariance is not, so Q and the
    noise variance are nuisance parameters, which a Schur complement removes.

    Parameters
    ----------
    truth : dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R), `H_g` (frames, M_R, M_S) and
        `Q` (frames, M_R, M_R), as `relaynb.chapters.multi_hop.transmit` returns them.
    G0, GK : ndarray, shapes (P, M_S) and (P, M_R)
        The codes of the source and of the last relay, with an optional frame axis.
    noise : float
        The variance of the white noise at the destination, which must be positive.

    Returns
    -------
    dict of dict of ndarray
        The keys `"unknown symbols"` and `"known symbols"` say whether the data symbols are
        nuisance parameters too. Each holds the bounds `H_rd` and `H_g`, each (frames,).
    """
    H_rd, H_g, S = truth["H_rd"], truth["H_g"], truth["S"]
    settings.require(noise > 0, f"a Cramér-Rao bound needs noise > 0, not {noise}")
    D, R = block_channels(H_rd, H_g, G0, GK), block_covariances(H_rd, truth["Q"], GK, noise)
    known_row = 2 * H_rd.shape[-1]
    dD, dR = (partials[known_row:] for partials in derivatives(truth, G0, GK))
    dR_noise = _noise_derivatives(H_rd, GK)
    dD_noise = np.zeros((len(dR_noise), *D.shape))  # the mean does not depend on the noise
    F = fisher_information(
        np.concatenate([dD, dD_noise]), np.concatenate([dR, dR_noise]), R, S
    )

    n, split = len(dD), len(dD) - 2 * H_g[0].size
    known = F[:, :n, :n] - F[:, :n, n:] @ _solve_equilibrated(F[:, n:, n:], F[:, n:, :n])
    unknown = known - _information_loss(dD, D, R, S[:, 1:])
    bounds = {}
    for case, information in {"unknown symbols": unknown, "known symbols": known}.items():
        variances = _solve_equilibrated(information, np.eye(n)).diagonal(0, 1, 2)
        bounds[case] = dict(
            H_rd=divide(variances[:, :split].sum(1), energy(H_rd)),
            H_g=divide(variances[:, split:].sum(1), energy(H_g)),
        )
    return bounds


def _left_multiply(matrix: Array, partials: Array) -> Array:
    """Compute `matrix @ partials` for all the parameters in one matrix product."""
    wide = np.moveaxis(partials, 0, -1)
    product = matrix @ wide.reshape(*wide.shape[:-2], -1)
    return np.moveaxis(product.reshape(wide.shape), -1, 0)


def _inner_products(left: Array, right: Array) -> Array:
    """Return the inner products (frames, i, l) of two arrays (parameters, frames, ...)."""
    a, b = (np.moveaxis(x, 0, -1).reshape(x.shape[1], -1, len(x)) for x in (left, right))
    return a.mT @ b


def _noise_derivatives(H_rd: Array, GK: Array) -> Array:
    """Return dR (M_R^2 + 1, frames, P, M_D, M_D) by Q's real parameters and sigma^2."""
    M_R = H_rd.shape[-1]
    units = np.eye(M_R**2).reshape(-1, 1, M_R, M_R)
    E = units + units.mT + 1j * (units - units.mT)  # a basis of the Hermitian matrices
    by_Q = block_covariances(H_rd, E, GK, noise=0)
    return np.concatenate([by_Q, block_covariances(H_rd, 0 * E[:1], GK, noise=1)])


def _information_loss(dD: Array, D: Array, R: Array, data: Array) -> Array:
    """Return the information (frames, parameters, parameters) lost to unknown `data`."""
    weighted = solve_normal(R, D).conj()
    J, Z = einsum("fpdm,fpdk->fmk", weighted, D), einsum("fpdm,ifpdk->ifmk", weighted, dD)
    right = solve_normal(J, Z) @ (data.mT @ data.conj())
    return 2 * einsum("ifmk,lfmk->fil", Z.conj(), right).real


def _solve_equilibrated(F: Array, right: Array) -> Array:
    """Compute `pinv(F) @ right` after scaling F, whose parameters differ in units."""
    scale = divide(1, np.sqrt(abs(F.diagonal(0, 1, 2))))[:, :, None]
    return scale * solve_normal(scale * F * scale.mT, scale * right)


def _directions(rows: int, columns: int) -> Array:
    return np.kron(np.eye(rows * columns), [[1], [1j]]).reshape(-1, 1, rows, columns)
