"""The metrics of the two-path chapter."""

from collections.abc import Iterator, Sequence

import numpy as np

from relaynb import coding
from relaynb.chapters.two_path._page import COLUMNS
from relaynb.frames import Arrays
from relaynb.linalg import power
from relaynb.montecarlo import Mean, Rate, Score


def scores(curve: str, estimate: Arrays, truth: Arrays, capture: Arrays) -> Iterator[Score]:
    """The MSE of (25), which is the mean over all 8 K coefficients, padding included.

    Parameters
    ----------
    curve : str
    estimate, truth, capture : dict of ndarray
        A batch of frames.

    Yields
    ------
    Score
        `mse`. An estimate of one slot alone is scored over its 4 K coefficients, as
        `mse_odd` or `mse_even`.
    """
    slots = [slot for slot in COLUMNS if f"h_{slot}" in estimate]
    errors = [power(estimate[f"h_{slot}"] - truth[f"h_{slot}"]) for slot in slots]
    # Only random phases bring a bin of u so near zero that (20) has no finite mean.
    u = capture["u"]
    phases = u.ndim > 1 and u.shape[-1] > 1 and not np.allclose(u**4, 1)
    if slots:
        metric = "mse" if len(slots) == 2 else f"mse_{slots[0]}"
        yield Mean(curve, metric, np.mean(errors, axis=(0, 2, 3)), heavy_tailed=phases)


BIT_METRICS = ("ber", "ber_hard", "ber_soft")


def bit_scores(
    curve: str,
    soft: Arrays,
    truth: Arrays,
    capture: Arrays,
    *,
    metrics: Sequence[str] = BIT_METRICS,
) -> Iterator[Score]:
    """The BER of a detector: uncoded, after hard decoding, and after soft decoding.

    Parameters
    ----------
    curve : str
    soft : dict of ndarray
        The soft symbols `x` (frames, M, N) and their `variance`.
    truth, capture : dict of ndarray
        As from `simulate_data`.
    metrics : sequence of str
        Some of "ber", "ber_hard" and "ber_soft".

    Yields
    ------
    Score
    """
    alphabet, message = capture["alphabet"], truth["message"]
    bits = coding.soft_bits(soft["x"], soft["variance"], alphabet).reshape(len(message), -1)
    bits, coded = coding.deinterleave(bits, capture["order"]), coding.encode(message)
    word = bits[:, : coded.shape[1]]  # an odd number of bits ends in a spare 0
    if "ber" in metrics:
        spare = [(0, 0), (0, bits.shape[1] % 2)]
        yield Rate(curve, "ber", ((bits < 0) != np.pad(coded, spare)).mean(axis=1))
    if "ber_hard" in metrics:
        yield Rate(
            curve, "ber_hard", (coding.decode_hard(word < 0) != message).mean(axis=1)
        )
    if "ber_soft" in metrics:
        yield Rate(curve, "ber_soft", (coding.decode_soft(word) != message).mean(axis=1))
