"""The methods that the two-hop receivers are compared with."""

from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from relaynb import settings
from relaynb._pages import Page
from relaynb.chapters.two_hop import _fast, _trained
from relaynb.contest import Batch
from relaynb.frames import Array, Arrays, Receiver, per_frame
from relaynb.linalg import hermitian, solve_normal
from relaynb.modulation import decide


def _training(batch: Batch, rng: Generator, page: Page, free: bool) -> Arrays:
    M_S, M_R, M_D, P, N = (
        getattr(batch.system, n) for n in ("M_S", "M_R", "M_D", "P", "N")
    )
    L, N_T = (P, P) if free else (M_S, P - M_S)
    settings.require(
        M_S <= M_R <= N,
        f"training needs M_S <= M_R <= N, but M_S = {M_S}, M_R = {M_R} and N = {N}",
    )
    settings.require(
        M_D * min(N_T, N) >= M_S,
        f"zero forcing (42) needs M_D N_T >= M_S, but M_D = {M_D}, M_S = {M_S}, and at "
        f"equal airtime N_T = P - M_S = {N_T}; raise P, or allow free training",
    )
    return page.simulate_training(
        batch.truth, batch.capture["G"], batch.snr_db, L, N_T, rng
    )


def _trained_estimate(page: Page, free: bool, batch: Batch, estimator: Receiver) -> Arrays:
    """Channel estimation from N blocks of training, and then zero forcing.

    Both use the relay link alone. At equal airtime L = M_S and N_T = P - M_S, and with
    `free` training both are P.
    """
    received = batch.once(_training, page, free)
    hops = estimator(received["Z"], received["G"])
    data = _trained.zero_forcing(
        received["Y_data"], received["G_data"], H_sr=hops["H_sr"], H_rd=hops["H_rd"]
    )
    pilots = np.broadcast_to(batch.capture["pilots"], data[:, :1].shape)
    return hops | {"S": np.concatenate([pilots, data], axis=1)}


def bals(
    page: Page,
    free: bool,
    curve: str,
    batch: Batch,
    rng: Generator,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Arrays:
    limits: dict[str, Any] = dict(max_iterations=max_iterations, tolerance=tolerance)
    estimator = partial(_trained.bals, rng=rng, return_iterations=True, **limits)
    return _trained_estimate(page, free, batch, estimator)


def ls_svd(page: Page, free: bool, curve: str, batch: Batch, rng: Generator) -> Arrays:
    return _trained_estimate(page, free, batch, _trained.ls_svd)


def perfect_csi(curve: str, batch: Batch, rng: Generator) -> Arrays:
    """The symbols by (29), with the true channels and the relay's noise made white."""
    return {"S": _trained.perfect_csi(batch.capture, batch.truth)}


def decision_directed(
    Y_srd: Array,
    Y_sd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    alphabet: Array,
    rng: Generator,
    *,
    rounds: int = 3,
) -> Arrays:
    """CPP-ALS, followed by rounds that refit the channels to the decided symbols."""
    estimate = _fast.cpp_als(Y_srd, Y_sd, C, G, pilots, rng)
    U, U_sd = _fast.despread(Y_srd, C), _fast.despread(Y_sd, C)
    G, Gamma = per_frame(G, len(U), 2), per_frame(hermitian(C) @ C, len(U), 2)
    for _ in range(rounds):
        S = decide(estimate["S"], alphabet)
        S[:, 0] = pilots
        H_sr, H_rd = _fast.update_hops(U, Gamma, G, S, estimate["H_rd"])
        H_sd = _fast.update_direct(U_sd, Gamma, S)
        relayed = _fast.symbol_equations(U, Gamma, _fast.relay_channel(H_rd, G, H_sr))
        direct = _fast.symbol_equations(U_sd, Gamma, H_sd[:, None])
        S = solve_normal(relayed[0] + direct[0], relayed[1] + direct[1], axes=1)  # (29)
        estimate = dict(S=S, H_sr=H_sr, H_rd=H_rd, H_sd=H_sd)
    return estimate


def plain_informed(
    page: Page,
    combined: bool,
    Y_srd: Array,
    Y_sd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Arrays:
    start = page.plain_parafac_svd(Y_sd, C, pilots)
    start["H_rd"] = page.plain_informed_start(Y_srd, C, G, start["S"])
    options = Y_sd if combined else None, max_iterations, tolerance
    return start | page.plain_als(Y_srd, C, G, pilots, start, *options)[0]
