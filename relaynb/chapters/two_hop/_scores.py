"""The metrics of the two-hop chapter."""

from collections.abc import Iterator

from relaynb.frames import Arrays
from relaynb.metrics import bit_error_rate, nmse, symbol_error_rate
from relaynb.montecarlo import Mean, Median, Rate, Score


def scores(curve: str, estimate: Arrays, truth: Arrays, capture: Arrays) -> Iterator[Score]:
    """Score the arrays that an estimate holds.

    One hop alone has no score, because of the scaling ambiguity (32)-(33).

    Parameters
    ----------
    curve : str
    estimate, truth, capture : dict of ndarray
        A batch of frames.

    Yields
    ------
    Score
        `ber` and `ser` of the data symbols; `nmse_mean` and `nmse_median` by (36); and
        `nmse_sd_mean` and `nmse_sd_median` of the direct link.
    """
    (_, N, M_S), errors = truth["S"].shape, {}
    if "S" in estimate:
        data = estimate["S"][:, 1 - N :], truth["S"][:, 1:], capture["alphabet"]
        yield Rate(curve, "ber", bit_error_rate(*data))
        yield Rate(curve, "ser", symbol_error_rate(*data))
    # An NMSE divides by an energy, which is under x with a chance of about x^order.
    if "H_rd" in estimate and "H_sr" in estimate:
        # H_sr all but drops to rank k, and H_rd all but misses what is left.
        M_D, M_R = truth["H_rd"].shape[1:]
        order = min((M_R - k) * (M_S - k) + k * M_D for k in range(min(M_R, M_S) + 1))
        products = (hops["H_rd"] @ hops["H_sr"] for hops in (estimate, truth))
        errors["nmse"] = nmse(*products), order
    if "H_sd" in estimate and "H_sd" in truth:
        errors["nmse_sd"] = nmse(estimate["H_sd"], truth["H_sd"]), truth["H_sd"][0].size
    for name, (error, order) in errors.items():
        yield Mean(curve, f"{name}_mean", error, heavy_tailed=order <= 2)
        yield Median(curve, f"{name}_median", error)
