"""The baselines of the two-hop chapter, for a batch of frames.

The training of section V-A gives Z (frames, M_D, M_S, N), a noisy copy of the relay link's
channel (17).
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
    """H_sr and H_rd in closed form, from the measured Z (frames, M_D, M_S, N)."""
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
    """H_sr and H_rd by (40) and (41), from a random start, stopped as in (39).

    These are the steps (19) and (21), with every symbol equal to 1 and Gamma = I.
    """
    frames, M_D, M_S, N = Z.shape

    def bals_sweep(Z: Array, G: Array, H_rd: Array, **_: Array) -> tuple[Arrays, Array]:
        H_sr, H_rd = update_hops(Z, np.eye(M_S)[None], G, np.ones((1, N, M_S)), H_rd)
        misfit = Z - np.moveaxis(relay_channel(H_rd, G, H_sr), 1, -1)
        return {"H_sr": H_sr, "H_rd": H_rd}, divide(energy(misfit), energy(Z))

    start = {"H_rd": complex_normal(rng, (frames, M_D, G.shape[-1]))}
    data = {"Z": Z, "G": per_frame(G, frames, 2)}
    fit = alternate(
        bals_sweep, start, data, max_iterations=max_iterations, tolerance=tolerance
    )
    return fit.unknowns | ({"iterations": fit.iterations} if return_iterations else {})


def zero_forcing(Y_data: Array, G_data: Array, H_sr: Array, H_rd: Array) -> Array:
    """The data symbols (frames, N - 1, M_S) by (42)."""
    stacked = np.moveaxis(Y_data, -1, 1).reshape(len(Y_data), -1, Y_data.shape[2])
    return least_squares(khatri_rao(G_data, H_rd) @ H_sr, stacked).mT


def perfect_csi(capture: Arrays, truth: Arrays) -> Array:
    """Soft symbols by (29), with the true channels, from the links that the capture has.

    The relay link is first whitened, for its noise has the covariance I + H_rd H_rd^H. With
    an orthogonal code, deciding these symbols is maximum likelihood detection.
    """
    C, H_rd = capture["C"], truth["H_rd"]
    Gamma = per_frame(hermitian(C) @ C, len(H_rd), 2)
    colour = np.eye(H_rd.shape[1]) + H_rd @ hermitian(H_rd)
    whiten = np.linalg.inv(np.linalg.cholesky(colour))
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
