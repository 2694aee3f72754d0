"""Cramér-Rao bounds on the channels of a multi-hop chain, for a batch of frames.

book/multi_hop.ipynb derives those of the paper's section V, and book/beyond_multi_hop.ipynb
those for K relays. The N P received columns are independent, so their informations add,
and no matrix grows with N.
"""

import numpy as np
from numpy import einsum

from relaynb import settings
from relaynb.chapters.multi_hop._chunks import in_parts
from relaynb.chapters.multi_hop._fast import _last_hop, block_channels, block_covariances
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, hermitian, solve_normal
from relaynb.metrics import energy

_MAX_ELEMENTS = 2**24


def _working_size(M_S: int, M_R: int, M_D: int, P: int, N: int) -> int:
    """The size of one frame's derivatives, or of its Fisher matrix."""
    parameters = M_R * (2 * M_D + 2 * M_S + M_R) + 1
    size = parameters * max(P * M_D * max(M_D, M_S), parameters)
    settings.require(
        size <= _MAX_ELEMENTS,
        f"the bounds would need {size:,} numbers for one frame, and the limit is "
        f"{_MAX_ELEMENTS:,}; lower M_D, M_R or P",
    )
    return 8 * size  # several such arrays are held at once


def derivatives(truth: Arrays, G0: Array, GK: Array) -> tuple[Array, Array]:
    """dD and dR (parameters, frames, P, ., .), by the entries of H_rd and then of H_g.

    Entries run row by row, each as its real and then its imaginary part.
    """
    H_rd, H_g, Q = truth["H_rd"], truth["H_g"], truth["Q"]
    E_rd, E_g = _directions(*H_rd.shape[1:]), _directions(*H_g.shape[1:])
    dD = [block_channels(E_rd, H_g, G0, GK), block_channels(H_rd, E_g, G0, GK)]
    half = _last_hop(E_rd, GK) @ (Q[:, None] @ hermitian(_last_hop(H_rd, GK)))
    dR = [half + hermitian(half), np.zeros((len(E_g), *half.shape[1:]))]  # (74)
    return np.concatenate(dD), np.concatenate(dR)


def fisher_information(dD: Array, dR: Array, R: Array, S: Array) -> Array:
    """F (frames, parameters, parameters) by (55) and (56), for known symbols."""
    inverse, Sigma = np.linalg.inv(R), (S.mT @ S.conj())[:, None]
    mean = _inner_products(dD.conj(), _left_multiply(Sigma.mT, _left_multiply(inverse, dD).mT).mT)
    V = _left_multiply(inverse, dR)
    return 2 * mean.real + S.shape[1] * _inner_products(V, V.mT).real


@in_parts(_working_size)
def known_symbol_bounds(truth: Arrays, G0: Array, GK: Array, noise: float) -> Arrays:
    """Section V: each frame's bound on the NMSE of H_rd and of H_g, given all else."""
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
    """Each frame's bound on the NMSE of H_rd and H_g, for any number of relays.

    `truth` is that of `multi_hop.transmit`. Row 1 of S and row 1 of H_rd are known, and
    the noise covariance is not. The keys are "unknown symbols" and "known symbols".
    """
    H_rd, H_g, S = truth["H_rd"], truth["H_g"], truth["S"]
    settings.require(noise > 0, f"a Cramér-Rao bound needs noise > 0, not {noise}")
    D, R = block_channels(H_rd, H_g, G0, GK), block_covariances(H_rd, truth["Q"], GK, noise)
    known_row = 2 * H_rd.shape[-1]
    dD, dR = (partials[known_row:] for partials in derivatives(truth, G0, GK))
    dR_noise = _noise_derivatives(H_rd, GK)
    dD_noise = np.zeros((len(dR_noise), *D.shape))  # the noise does not move the mean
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
    """matrix @ partials, with all parameters' partials side by side in one product."""
    wide = np.moveaxis(partials, 0, -1)
    product = matrix @ wide.reshape(*wide.shape[:-2], -1)
    return np.moveaxis(product.reshape(wide.shape), -1, 0)


def _inner_products(left: Array, right: Array) -> Array:
    """Of every pair of parameters: (parameters, frames, ...) -> (frames, i, l)."""
    a, b = (np.moveaxis(x, 0, -1).reshape(x.shape[1], -1, len(x)) for x in (left, right))
    return a.mT @ b


def _noise_derivatives(H_rd: Array, GK: Array) -> Array:
    """dR (M_R^2 + 1, frames, P, M_D, M_D) by the real parameters of Q, and by sigma^2."""
    M_R = H_rd.shape[-1]
    units = np.eye(M_R**2).reshape(-1, 1, M_R, M_R)
    E = units + units.mT + 1j * (units - units.mT)  # a basis of the Hermitian matrices
    by_Q = block_covariances(H_rd, E, GK, noise=0)
    return np.concatenate([by_Q, block_covariances(H_rd, 0 * E[:1], GK, noise=1)])


def _information_loss(dD: Array, D: Array, R: Array, data: Array) -> Array:
    """The information (frames, parameters, parameters) that unknown `data` symbols cost."""
    weighted = solve_normal(R, D).conj()
    J, Z = einsum("fpdm,fpdk->fmk", weighted, D), einsum("fpdm,ifpdk->ifmk", weighted, dD)
    right = solve_normal(J, Z) @ (data.mT @ data.conj())
    return 2 * einsum("ifmk,lfmk->fil", Z.conj(), right).real


def _solve_equilibrated(F: Array, right: Array) -> Array:
    """pinv(F) @ right, for an F whose parameters have very different units."""
    scale = divide(1, np.sqrt(abs(F.diagonal(0, 1, 2))))[:, :, None]
    return scale * solve_normal(scale * F * scale.mT, scale * right)


def _directions(rows: int, columns: int) -> Array:
    return np.kron(np.eye(rows * columns), [[1], [1j]]).reshape(-1, 1, rows, columns)
