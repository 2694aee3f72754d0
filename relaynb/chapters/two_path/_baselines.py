"""The bounds of the two-path chapter."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from relaynb._pages import Page
from relaynb.chapters.two_path import _page
from relaynb.chapters.two_path._detectors import cancel
from relaynb.chapters.two_path._page import COLUMNS, System
from relaynb.chapters.two_path._refined import refined_bound
from relaynb.chapters.two_path._smoother import smooth
from relaynb.contest import Batch
from relaynb.frames import Array, Arrays
from relaynb.linalg import power
from relaynb.montecarlo import Mean, Score


def terms_of_25(
    page: Page, terms: Sequence[int], curve: str, batch: Batch, rng: Generator
) -> Iterator[Score]:
    """The sum of (26) and (27), or one of them, with each frame's own last hops."""
    system, (noise_d, noise_r) = batch.system, page.noise_levels(batch.system, batch.snr_db)
    E, gains = page.relay_powers(system, batch.snr_db, 2)
    P_rd = (
        np.transpose([power(batch.truth[f"h_{slot}"][:, 3]).sum(1) for slot in COLUMNS]) / E
    )
    values = {26: P_rd @ gains**2 * noise_r / 8, 27: np.full(len(P_rd), noise_d / 2)}
    yield Mean(curve, "mse", np.sum([values[term] for term in terms], axis=0) / system.K)


def crb_refined(page: Page, curve: str, batch: Batch, rng: Generator) -> Iterator[Score]:
    bound = _crlb(page, batch.system, batch.truth, batch.capture["u"], batch.snr_db)
    yield Mean(curve, "mse", bound, heavy_tailed=batch.system.sequence == "phases")


def matched_filter(data: Arrays, sent: Arrays) -> Arrays:
    """The matched filter bound: each symbol is detected with all the others known."""
    return smooth(
        cancel(data["y"], data["h"], data["noise_d"], data["noise_g"]), sent["x"], 0
    )


def crlb(system: System, truth: Arrays, u: Array, snr_db: float) -> Array:
    """The Cramér-Rao bound on the MSE, for an estimator that knows the channel lengths.

    Parameters
    ----------
    system : System
    truth : dict of ndarray
        `h_odd` and `h_even`, each (frames, 4, K).
    u : ndarray, shape (K,) or (frames, K)
        The base sequence.
    snr_db : float

    Returns
    -------
    ndarray, shape (frames,)
    """
    return _crlb(Page(_page), system, truth, u, snr_db)


def _crlb(page: Page, system: System, truth: Arrays, u: Array, snr_db: float) -> Array:
    noise_d, noise_r = page.noise_levels(system, snr_db)
    E, gains = page.relay_powers(system, snr_db, 2)
    h = np.stack([truth["h_odd"], truth["h_even"]], axis=1)
    taps = system.L_sd, system.L_sr, system.L_rr, system.L_rd
    return refined_bound(h, u, taps, noise_d, gains**2 * noise_r / E)


def mse_floors(system: System, snr_db: float) -> tuple[float, float]:
    """The terms (26) and (27), averaged over the channels. Their sum is (25).

    Parameters
    ----------
    system : System
    snr_db : float

    Returns
    -------
    tuple of float
    """
    noise_d, noise_r = _page.noise_levels(system, snr_db)
    gains = _page.relay_powers(system, snr_db, 2)[1]
    return float(gains @ gains) * noise_r / (8 * system.K), noise_d / (2 * system.K)
