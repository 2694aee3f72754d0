"""The metrics of the multi-hop chapter."""

from collections.abc import Iterator

from relaynb.frames import Arrays
from relaynb.metrics import bit_error_rate, nmse, symbol_error_rate
from relaynb.montecarlo import Mean, Median, Rate, Score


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
        `ser`, `bler` and `ber` of the data symbols, and the mean and median NMSE of H_rd,
        of H_g and of their product, as `nmse_rd_mean` to `nmse_eff_median`.
    """
    if "S" in estimate:
        symbols = estimate["S"][:, 1:], truth["S"][:, 1:], capture["alphabet"]
        yield Rate(curve, "ser", ser := symbol_error_rate(*symbols))
        yield Rate(curve, "bler", ser > 0)
        yield Rate(curve, "ber", bit_error_rate(*symbols))
    errors: Arrays = {
        H: nmse(estimate[H], truth[H]) for H in ("H_rd", "H_g") if H in estimate
    }
    if len(errors) == 2:
        errors["H_eff"] = nmse(*(side["H_rd"] @ side["H_g"] for side in (estimate, truth)))
    yield from channel_scores(curve, errors)


def channel_scores(curve: str, errors: Arrays, medians: bool = True) -> Iterator[Score]:
    for H, error in errors.items():
        yield Mean(curve, f"nmse_{H[2:]}_mean", error, heavy_tailed=True)
        if medians:
            yield Median(curve, f"nmse_{H[2:]}_median", error)
