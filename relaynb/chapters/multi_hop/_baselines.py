"""The methods that the multi-hop receivers are compared with.

The equation numbers are the paper's.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from relaynb import settings
from relaynb._pages import Page
from relaynb.channels import complex_normal
from relaynb.chapters import two_hop
from relaynb.chapters.multi_hop import _fast
from relaynb.chapters.multi_hop._bounds import channel_bounds, known_symbol_bounds
from relaynb.chapters.multi_hop._fast import match_rows, zero_forcing
from relaynb.chapters.multi_hop._refined import equalise, pilot_turn
from relaynb.chapters.multi_hop._scores import channel_scores, scores
from relaynb.contest import Batch
from relaynb.frames import Array, Arrays, Receiver, apply
from relaynb.linalg import power
from relaynb.metrics import nmse
from relaynb.modulation import decide
from relaynb.montecarlo import Score

# The rounds of the decision-directed receiver. The value is empirical: with corner pilots
# at 6.5 dB, the SER is 4% higher after 3 rounds, and falls by under 1% per round after 6.
_ROUNDS = 10


def perfect_csi(curve: str, batch: Batch, rng: Generator) -> Arrays:
    """Zero forcing (100) with the true channels."""
    Y, G0, GK = (batch.capture[name] for name in ("Y", "G0", "GK"))
    return {"S": zero_forcing(Y, G0, GK, batch.truth["H_rd"], batch.truth["H_g"])}


def _hops(page: Page, batch: Batch, rng: Generator) -> list[Array]:
    """The batch's own hops, if `rng` is its replay."""
    return page.draw_hops(batch.system, rng, len(batch.truth["S"]), batch.channels)


def _truth_with_Q(batch: Batch, _: Generator, page: Page) -> Arrays:
    rng = batch.replay()
    return page.transmit(batch.system, _hops(page, batch, rng), batch.snr_db, rng)[1]


def _full_truth(page: Page, batch: Batch) -> Arrays:
    return batch.truth if "Q" in batch.truth else batch.once(_truth_with_Q, page)


def whitened_zf(
    page: Page, curve: str, batch: Batch, rng: Generator, *, pilot_phase: bool = False
) -> Arrays:
    """Weighted least squares with the true channels and the true noise covariances.

    With `pilot_phase`, the pilot resolves the phase ambiguity of the constellation, as it
    must in a semi-blind receiver.
    """
    capture, truth = batch.capture, _full_truth(page, batch)
    noise = page.noise_var(batch.system, batch.snr_db) or 1  # any weights suit no noise
    D = _fast.block_channels(truth["H_rd"], truth["H_g"], capture["G0"], capture["GK"])
    R = _fast.block_covariances(truth["H_rd"], truth["Q"], capture["GK"], noise)
    S = equalise(capture["Y"], D, R)[0]
    if pilot_phase:
        S = S / pilot_turn(S, capture["pilots"], capture["alphabet"])
    return {"S": S}


def decision_directed(
    Y: Array,
    G0: Array,
    GK: Array,
    pilots: Array,
    alphabet: Array,
    rng: Generator,
    H_rd_row: Array | None = None,
    *,
    rounds: int = _ROUNDS,
) -> Arrays:
    """PARATUCK-ALS, followed by rounds that refit the channels to the decided symbols."""
    estimate = _fast.paratuck_als(Y, G0, GK, pilots, rng)
    codes = _fast.signatures(G0, GK)
    U, Gamma = _fast._despread(Y, codes.conj()), _fast._signature_gram(codes, len(Y))
    for _ in range(settings.whole("rounds", rounds, least=0)):
        S = decide(estimate["S"], alphabet)
        S[:, 0] = pilots
        hops = _fast._channels(H_g=estimate["H_g"], **_fast._sums(U, Gamma, S))
        estimate = dict(S=_fast._symbols(U, Gamma, **hops), **hops)
    return estimate if H_rd_row is None else match_rows(estimate, H_rd_row[..., None, :])


def plain_decision_directed(
    page: Page,
    Y: Array,
    G0: Array,
    GK: Array,
    pilots: Array,
    alphabet: Array,
    rng: Generator,
    H_rd_row: Array | None = None,
    *,
    rounds: int = _ROUNDS,
) -> Arrays:
    estimate = page.plain_paratuck_als(Y, G0, GK, pilots, rng)
    for _ in range(settings.whole("rounds", rounds, least=0)):
        S = decide(estimate["S"], alphabet)
        S[0] = pilots
        S, H_rd, H_g = page._als_iteration(Y, G0, GK, S, estimate["H_g"])
        estimate = dict(S=S, H_rd=H_rd, H_g=H_g)
    # The first row stands in for the pilots, so that the streams keep their fitted scales.
    return page._rescale(**estimate, pilots=estimate["S"][0], row=H_rd_row)


def _both_bounds(batch: Batch, _: Generator, page: Page) -> dict[str, Arrays]:
    noise = page.noise_var(batch.system, batch.snr_db)
    G0, GK = batch.capture["G0"], batch.capture["GK"]
    return channel_bounds(_full_truth(page, batch), G0, GK, noise)


def bound(
    page: Page,
    case: str,
    curve: str,
    batch: Batch,
    rng: Generator,
    *,
    medians: bool = False,
) -> Iterator[Score]:
    """A bound on the mean NMSE of H_rd and H_g, for unbiased receivers.

    "known symbols" holds for every such receiver, and "unknown symbols" for those that
    ignore the alphabet, as LS-KR and ALS do. "paper" is the bound of section V. It does
    not assume the known row of H_rd, so a receiver's error can lie below it. `medians` adds
    the median over the frames, which the paper's bound always has.
    """
    noise = page.noise_var(batch.system, batch.snr_db)
    G0, GK = batch.capture["G0"], batch.capture["GK"]
    if case == "paper" or noise == 0:
        bounds = known_symbol_bounds(_full_truth(page, batch), G0, GK, noise)
    else:
        bounds = batch.once(_both_bounds, page)[case]
    return channel_scores(curve, bounds, medians=medians or case == "paper")


def relay_pilots(
    page: Page, receiver: Receiver, curve: str, batch: Batch, rng: Generator
) -> Arrays:
    """Replace the known row by M_R pilot periods at the last relay's full power."""
    estimate, H_rd = apply(receiver, batch.capture, rng), batch.truth["H_rd"]
    # Dividing by such a pilot leaves noise of variance 1 / SNR.
    variance = page.noise_var(batch.system, batch.snr_db) / batch.system.share
    received = H_rd + complex_normal(rng, H_rd.shape, variance)
    return match_rows(estimate, received)


def true_scales(receiver: Receiver, curve: str, batch: Batch, rng: Generator) -> Arrays:
    """Genie-aided channel estimates, whose scales (49) to (51) are fitted to the truth."""
    found, S = apply(receiver, batch.capture, rng), batch.truth["S"]
    scale = (np.vecdot(S.mT, found["S"].mT) / power(S).sum(1))[:, None]
    hops = dict(H_rd=found["H_rd"], H_g=found["H_g"] * scale)
    return match_rows(hops, batch.truth["H_rd"])


def als_true_scales(
    receiver: Receiver,
    curve: str,
    batch: Batch,
    rng: Generator,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Arrays:
    limited = partial(receiver, max_iterations=max_iterations, tolerance=tolerance)
    return true_scales(limited, curve, batch, rng)


def two_hop_als(
    page: Page,
    curve: str,
    batch: Batch,
    rng: Generator,
    dft: bool = False,
    true_start: bool = False,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Iterator[Score]:
    """The two-hop chapter's PARATUCK2-ALS, with the same hops, symbols, airtime and power.

    Its relay changes the gains with the period, so its signal is simulated separately. It
    estimates only the product of the channels.
    """
    system, S = batch.system, batch.truth["S"]
    settings.require(system.K == 1, f"the two-hop receiver needs K = 1, not {system.K}")
    (frames, N, M_S), M_R = S.shape, system.M_R[-1]
    C, G = two_hop.source_code(system.P, M_S), two_hop.relay_gains(rng, frames, N, M_R)
    if dft:
        C, G = batch.capture["G0"], page.dft_codes(N, M_S, M_R)[1]
    hops, noise = _hops(page, batch, batch.replay()), page.noise_var(system, batch.snr_db)
    Y, truth = page.propagate(system, page.source_sends(S, C).mT, hops, [G], noise, rng)
    limits: dict[str, Any] = dict(max_iterations=max_iterations, tolerance=tolerance)
    if true_start:  # a control experiment, which no real receiver could run
        fit = two_hop.fit_relay_link(Y, C, G, {"S": S}, rng, **limits)
        found = two_hop.apply_pilots(fit.unknowns, batch.capture["pilots"])
    else:
        found = two_hop.paratuck2_als(Y, C, G, batch.capture["pilots"], rng, **limits)
    yield from scores(curve, {"S": found["S"]}, batch.truth, batch.capture)
    error = nmse(found["H_rd"] @ found["H_sr"], truth["H_rd"] @ truth["H_g"])
    yield from channel_scores(curve, {"H_eff": error})
