"""The baselines of the two-hop chapter, for a batch of frames.

The training of section V-A gives `Z` (frames, M_D, M_S, N), a noisy measurement of the
effective channel (17) of the relay link.
"""

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb.als import alternate
from relaynb.channels import complex_normal
from relaynb.chapters.two_hop._fast import (
    despread,
    relay_channel,
    symbol_equations,
    update_hops,
)
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, least_squares, rank_one, solve_normal
from relaynb.metrics import energy
from relaynb.tensor import khatri_rao


def ls_svd(Z: Array, G: Array) -> Arrays:
    """Estimate both hops from training in closed form (LS-SVD).

    Least squares removes `G`, which leaves a rank-one matrix per relay antenna.

    Parameters
    ----------
    Z : ndarray, shape (frames, M_D, M_S, N)
        The effective channel (17) of every block, as measured by training.
    G : ndarray, shape (N, M_R) or (frames, N, M_R)
        The relay gains during training.

    Returns
    -------
    dict of ndarray
        The hops `H_sr` (frames, M_R, M_S) and `H_rd` (frames, M_D, M_R), which keep
        the scaling ambiguity (32)-(33).
    """
    h_rd, h_sr = rank_one(einsum("...rn,...dmn->...rdm", np.linalg.pinv(G), Z))
    return {"H_sr": h_sr, "H_rd": h_rd.mT}


def bals(
    Z: Array,
    G: Array,
    rng: Generator,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
    return_iterations: bool = False,
) -> Arrays:
    """Estimate both hops from training by bilinear ALS (BALS), (40) and (41).

    These steps are (19) and (21) with every symbol equal to 1 and `Gamma = I`.

    Parameters
    ----------
    Z : ndarray, shape (frames, M_D, M_S, N)
        The effective channel (17) of every block, as measured by training.
    G : ndarray, shape (N, M_R) or (frames, N, M_R)
        The relay gains during training.
    rng : numpy.random.Generator
        The generator for the random initialisation of `H_rd`.
    max_iterations : int
        The largest number of iterations for any frame.
    tolerance : float
        A frame stops when its relative residual (39) changes by at most this amount.
    return_iterations : bool
        Whether to add `iterations` (frames,), the iteration counts, to the result.

    Returns
    -------
    dict of ndarray
        The hops `H_sr` (frames, M_R, M_S) and `H_rd` (frames, M_D, M_R), which keep
        the scaling ambiguity (32)-(33).
    """
    frames, M_D, M_S, N = Z.shape

    def iterate(Z: Array, G: Array, H_rd: Array, **_: Array) -> tuple[Arrays, Array]:
        H_sr, H_rd = update_hops(Z, np.eye(M_S)[None], G, np.ones((1, N, M_S)), H_rd)
        residual = Z - np.moveaxis(relay_channel(H_rd, G, H_sr), 1, -1)
        return {"H_sr": H_sr, "H_rd": H_rd}, divide(energy(residual), energy(Z))

    start = {"H_rd": complex_normal(rng, (frames, M_D, G.shape[-1]))}
    data = {"Z": Z, "G": per_frame(G, frames, 2)}
    fit = alternate(
        iterate, start, data, max_iterations=max_iterations, tolerance=tolerance
    )
    return fit.unknowns | ({"iterations": fit.iterations} if return_iterations else {})


def zero_forcing(Y_data: Array, G_data: Array, H_sr: Array, H_rd: Array) -> Array:
    """Estimate the data symbols of a training-based frame by zero forcing (42).

    Parameters
    ----------
    Y_data : ndarray, shape (frames, M_D, N - 1, N_T)
        The received data, in which each symbol vector is repeated N_T times.
    G_data : ndarray, shape (frames, N_T, M_R)
        The relay gains of each repetition.
    H_sr, H_rd : ndarray, shapes (frames, M_R, M_S) and (frames, M_D, M_R)
        The estimated hops.

    Returns
    -------
    ndarray, shape (frames, N - 1, M_S)
        The soft data symbols.
    """
    stacked = np.moveaxis(Y_data, -1, 1).reshape(len(Y_data), -1, Y_data.shape[2])
    return least_squares(khatri_rao(G_data, H_rd) @ H_sr, stacked).mT


def perfect_csi(capture: Arrays, truth: Arrays) -> Array:
    """Estimate the symbols by (29) with perfect channel state information.

    The relay link is whitened first, because its noise has the covariance
    `I + H_rd H_rd^H`. With an orthogonal code, deciding the resulting symbols is maximum
    likelihood detection.

    Parameters
    ----------
    capture : dict of ndarray
        `Y_srd` (frames, M_D, P, N), `C` (P, M_S) and `G` (frames, N, M_R). The direct link
        is used too if the capture has `Y_sd` (frames, M_D, P, N).
    truth : dict of ndarray
        The true `H_sr` (frames, M_R, M_S) and `H_rd` (frames, M_D, M_R), and for the
        direct link `H_sd` (frames, M_D, M_S).

    Returns
    -------
    ndarray, shape (frames, N, M_S)
        The soft symbols.
    """
    C, H_rd = capture["C"], truth["H_rd"]
    Gamma = per_frame(hermitian(C) @ C, len(H_rd), 2)
    covariance = np.eye(H_rd.shape[1]) + H_rd @ hermitian(H_rd)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    U = despread(capture["Y_srd"], C)
    U = (whiten @ U.reshape(*U.shape[:2], -1)).reshape(U.shape)
    Z = relay_channel(whiten @ H_rd, capture["G"], truth["H_sr"])
    gram, right = symbol_equations(U, Gamma, Z)
    if "Y_sd" in capture:
        direct = symbol_equations(
            despread(capture["Y_sd"], C), Gamma, truth["H_sd"][:, None]
        )
        gram, right = gram + direct[0], right + direct[1]
    return solve_normal(gram, right, axes=1)
