"""The methods that the multi-hop receivers are compared with."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from relaynb import settings
from relaynb._pages import Page
from relaynb.channels import complex_normal, noise_variance
from relaynb.chapters import two_hop
from relaynb.chapters.multi_hop._bounds import channel_bounds, known_symbol_bounds
from relaynb.chapters.multi_hop._fast import match_rows, zero_forcing
from relaynb.chapters.multi_hop._scores import channel_scores, scores
from relaynb.contest import Batch
from relaynb.frames import Array, Arrays, Receiver, apply
from relaynb.linalg import power
from relaynb.metrics import nmse
from relaynb.montecarlo import Score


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


def bound(
    page: Page, case: str, curve: str, batch: Batch, rng: Generator
) -> Iterator[Score]:
    """A bound on the mean NMSE of H_rd and H_g, for unbiased receivers.

    "known symbols" holds for every such receiver, and "unknown symbols" for those that
    ignore the alphabet, as LS-KR and ALS do. "paper" is that of section V, with medians. It
    does not know the row of H_rd, so a receiver can pass under it.
    """
    truth = batch.truth if "Q" in batch.truth else batch.once(_truth_with_Q, page)
    noise = page.noise_var(batch.system, batch.snr_db)
    G0, GK = batch.capture["G0"], batch.capture["GK"]
    if case == "paper" or noise == 0:
        bounds = known_symbol_bounds(truth, G0, GK, noise)
    else:
        bounds = channel_bounds(truth, G0, GK, noise)[case]
    return channel_scores(curve, bounds, medians=case == "paper")


def relay_pilots(receiver: Receiver, curve: str, batch: Batch, rng: Generator) -> Arrays:
    """In place of the known row, M_R pilot periods at the last relay's whole power."""
    estimate, H_rd = apply(receiver, batch.capture, rng), batch.truth["H_rd"]
    # Dividing by such a pilot leaves noise of variance 1 / SNR.
    received = H_rd + complex_normal(rng, H_rd.shape, noise_variance(batch.snr_db))
    return match_rows(estimate, received)


def true_scales(receiver: Receiver, curve: str, batch: Batch, rng: Generator) -> Arrays:
    """A genie: the channels, with the scales (49) to (51) fitted to the whole truth."""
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

    Its relay changes the gains with the period, so it gets a signal of its own. Of the
    channels, it finds only their product.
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
    if true_start:  # a diagnosis, not a receiver
        fit = two_hop.fit_relay_link(Y, C, G, {"S": S}, rng, **limits)
        found = two_hop.apply_pilots(fit.unknowns, batch.capture["pilots"])
    else:
        found = two_hop.paratuck2_als(Y, C, G, batch.capture["pilots"], rng, **limits)
    yield from scores(curve, {"S": found["S"]}, batch.truth, batch.capture)
    error = nmse(found["H_rd"] @ found["H_sr"], truth["H_rd"] @ truth["H_g"])
    yield from channel_scores(curve, {"H_eff": error})
