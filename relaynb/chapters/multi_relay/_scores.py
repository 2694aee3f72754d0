"""The metrics of the multi-relay chapter."""

from collections.abc import Iterator

import numpy as np

from relaynb.chapters.multi_relay._fast import CHANNELS
from relaynb.frames import Array, Arrays
from relaynb.metrics import bit_error_rate, nmse, symbol_error_rate
from relaynb.montecarlo import Mean, Median, Rate, Score
from relaynb.tensor import vec


def effective_channel(H: Arrays) -> Array:
    """The effective channel (65), for relays with M_S1 = M_R1 and M_S2 = M_R2.

    Parameters
    ----------
    H : dict of ndarray
        The five channels, each (frames, rx, tx).

    Returns
    -------
    ndarray, shape (frames, 3 M_D, M_S)
    """
    at_relay_2 = H["H_sr2"], H["H_r1r2"] @ H["H_sr1"]
    links = [H["H_r1d"] @ H["H_sr1"], *(H["H_r2d"] @ first for first in at_relay_2)]
    return np.concatenate(links, axis=1)


def scores(curve: str, estimate: Arrays, truth: Arrays, capture: Arrays) -> Iterator[Score]:
    """Score the arrays that an estimate holds.

    Parameters
    ----------
    curve : str
    estimate, truth, capture : dict of ndarray
        A batch of frames.

    Yields
    ------
    Score
        `ser` and `ber` without the pilot; `nmse_sr1_mean` to `nmse_r2d_median` by (64), for
        each channel; and `nmse_mean` and `nmse_median` of (65), where it exists.
    """
    if "S" in estimate:
        soft, sent = vec(estimate["S"])[:, 1:], vec(truth["S"])[:, 1:]
        yield from error_rates(curve, soft, sent, capture["alphabet"])
    hops = [name for name in CHANNELS if name in estimate and name in truth]
    errors = {f"nmse{name[1:]}": nmse(estimate[name], truth[name]) for name in hops}
    if len(hops) == len(CHANNELS) and has_effective_channel(truth):
        errors = {"nmse": nmse(*map(effective_channel, (estimate, truth)))} | errors
    for name, error in errors.items():
        yield Mean(curve, f"{name}_mean", error, heavy_tailed=True)  # a noisy entry scales
        yield Median(curve, f"{name}_median", error)


def error_rates(curve: str, soft: Array, sent: Array, alphabet: Array) -> Iterator[Score]:
    yield Rate(curve, "ser", symbol_error_rate(soft, sent, alphabet))
    yield Rate(curve, "ber", bit_error_rate(soft, sent, alphabet))


def has_effective_channel(H: Arrays) -> bool:
    return all(H[f"H_r{i}d"].shape[-1] == H[f"H_sr{i}"].shape[-2] for i in (1, 2))
