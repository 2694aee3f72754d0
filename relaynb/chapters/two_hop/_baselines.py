"""The methods that the two-hop receivers are compared with."""

from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import pinv
from numpy.random import Generator

from relaynb import settings
from relaynb._pages import Page
from relaynb.chapters.two_hop import _fast, _trained
from relaynb.chapters.two_hop._refined import links
from relaynb.chapters.two_hop._refined.alphabet import Alphabet
from relaynb.contest import Batch
from relaynb.frames import Array, Arrays, Receiver, per_frame
from relaynb.linalg import hermitian, solve_normal
from relaynb.modulation import decide
from relaynb.tensor import khatri_rao, tall_unfold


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
        f"zero forcing needs M_D N_T >= M_S, but M_D = {M_D}, M_S = {M_S}, and at "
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
    rounds = settings.whole("rounds", rounds)
    estimate = _fast.cpp_als(Y_srd, Y_sd, C, G, pilots, rng)
    for _ in range(rounds):
        estimate = _refit(estimate, Y_srd, Y_sd, C, G, pilots, alphabet)
    return estimate


def enhanced_decision_directed(
    Y_srd: Array,
    Y_sd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    alphabet: Array,
    rng: Generator,
    *,
    rounds: int = 5,
) -> Arrays:
    """`decision_directed`, with the standard improvements that need no search.

    CPP-ALS has the informed initialisation, and its residual gives the covariances that
    whiten the links. The phase of a PSK stream comes from the M-th power estimator. After
    every refit, the pilot resolves the constellation's phase ambiguity again.
    """
    rounds = settings.whole("rounds", rounds)
    estimate = _fast.cpp_als(Y_srd, Y_sd, C, G, pilots, rng, informed=True)
    S, order = estimate["S"], Alphabet(alphabet).turns

    white, L = [], {}
    channels = links.link_channels(estimate, per_frame(G, len(S), 2))
    for name, Y, Z in zip(("H_rd", "H_sd"), (Y_srd, Y_sd), channels):
        fitted = C[..., None, :, :] @ (Z * S[:, :, None]).transpose(0, 2, 3, 1)
        L[name] = links.noise_factor(Y - fitted)
        white.append(np.linalg.solve(L[name], Y.reshape(*Y.shape[:2], -1)).reshape(Y.shape))
        estimate[name] = np.linalg.solve(L[name], estimate[name])

    if order == len(alphabet):  # for QAM in a short frame, the pilot's phase is better
        phase = np.angle(((S / alphabet[0]) ** order).sum(1)) / order
        estimate = _rotated(estimate, -phase)
    step = 2 * np.pi / order
    for _ in range(rounds):
        estimate = _refit(estimate, white[0], white[1], C, G, pilots, alphabet)
        error = np.angle(pilots * estimate["S"][:, 0].conj())
        estimate = _rotated(estimate, step * np.round(error / step))
    return estimate | {name: factor @ estimate[name] for name, factor in L.items()}


def _refit(
    estimate: Arrays,
    Y_srd: Array,
    Y_sd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    alphabet: Array,
) -> Arrays:
    """Decide the symbols, fit the channels to them, and estimate the symbols by (29)."""
    U, U_sd = _fast.despread(Y_srd, C), _fast.despread(Y_sd, C)
    G, Gamma = per_frame(G, len(U), 2), per_frame(hermitian(C) @ C, len(U), 2)
    S = decide(estimate["S"], alphabet)
    S[:, 0] = pilots
    H_sr, H_rd = _fast.update_hops(U, Gamma, G, S, estimate["H_rd"])
    H_sd = _fast.update_direct(U_sd, Gamma, S)
    relayed = _fast.symbol_equations(U, Gamma, _fast.relay_channel(H_rd, G, H_sr))
    direct = _fast.symbol_equations(U_sd, Gamma, H_sd[:, None])
    S = solve_normal(relayed[0] + direct[0], relayed[1] + direct[1], axes=1)
    return dict(S=S, H_sr=H_sr, H_rd=H_rd, H_sd=H_sd)


def _rotated(estimate: Arrays, angles: Array) -> Arrays:
    """Rotate each stream by its angle (frames, M_S), and its channels the other way."""
    phase = np.exp(1j * angles)[:, None]
    channels = {name: estimate[name] / phase for name in ("H_sr", "H_sd")}
    return estimate | channels | {"S": estimate["S"] * phase}


def plain_decision_directed(
    page: Page,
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
    estimate: Arrays = page.plain_cpp_als(Y_srd, Y_sd, C, G, pilots, rng)
    y = np.vstack([tall_unfold(Y_sd, 2), tall_unfold(Y_srd, 2)]).T  # one row per block
    for _ in range(settings.whole("rounds", rounds)):
        S = decide(estimate["S"], alphabet)
        S[0] = pilots
        H_sr = page.plain_first_hop(Y_srd, C, G, S, estimate["H_rd"])
        H_rd = page.plain_second_hop(Y_srd, C, G, S, H_sr)
        H_sd = (pinv(khatri_rao(S, C)) @ tall_unfold(Y_sd, 0)).T  # (31)
        W = (np.vstack([khatri_rao(C, H_sd), khatri_rao(C, H_rd * g @ H_sr)]) for g in G)
        S = np.array([pinv(W_n) @ y_n for W_n, y_n in zip(W, y)])  # (29)
        estimate = dict(S=S, H_sr=H_sr, H_rd=H_rd, H_sd=H_sd)
    return estimate


def plain_informed(
    page: Page,
    receiver: Receiver,
    Y_srd: Array,
    Y_sd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Arrays:
    limits = dict(max_iterations=max_iterations, tolerance=tolerance)
    S = page.plain_parafac_svd(Y_sd, C, pilots)["S"]
    H_rd = page.plain_informed_start(Y_srd, C, G, S)
    return receiver(Y_srd, Y_sd, C, G, pilots, rng=None, initial_H_rd=H_rd, **limits)
