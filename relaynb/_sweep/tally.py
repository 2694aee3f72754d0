"""Running summaries of per-frame scores, and their 95% intervals, in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field
from math import inf

import numpy as np
from scipy import special

from relaynb.frames import Array

_TAIL = 0.025
# Medians count values rounded to this many binary digits: an error below 0.05%, and
# none for whole numbers up to 2048.
_DIGITS = 11
# A rate's interval spans this factor at about seven frame errors.
_WIDEST = 5


@dataclass
class Tally:
    """What a "rate", "mean" or "median" needs to know of the frames seen so far."""

    statistic: str
    count: int = 0
    nonzero: int = 0
    total: float = 0.0
    squares: float = 0.0
    least: float = inf
    most: float = -inf
    histogram: Counter[float] = field(default_factory=Counter)
    heavy_tailed: bool = False
    lost: int = 0  # frames whose estimate held NaN or Inf

    @classmethod
    def of(cls, statistic: str, values: Array) -> "Tally":
        tally = cls(statistic, len(values), int(np.count_nonzero(values)))
        tally.least = float(values.min(initial=inf))
        tally.most = float(values.max(initial=-inf))
        if statistic == "median":
            mantissa, exponent = np.frexp(values)
            rounded = np.ldexp(np.rint(np.ldexp(mantissa, _DIGITS)), exponent - _DIGITS)
            tally.histogram.update(rounded.tolist())
        else:
            tally.total, tally.squares = float(values.sum()), float((values**2).sum())
        return tally

    def add(self, other: "Tally") -> None:
        self.count += other.count
        self.nonzero += other.nonzero
        self.total += other.total
        self.squares += other.squares
        self.least = min(self.least, other.least)
        self.most = max(self.most, other.most)
        self.histogram.update(other.histogram)
        self.heavy_tailed |= other.heavy_tailed
        self.lost += other.lost

    def interval(self) -> tuple[float, float, float]:
        """The statistic, and the ends of its interval."""
        if self.statistic == "median":
            return self._median()
        value = self.total / self.count
        low, high = self._rate_bounds() if self.statistic == "rate" else self._mean_bounds()
        return value, min(low, value), max(high, value)

    def reliability(self) -> str:
        """The column `interval` of a figure's CSV."""
        if self.statistic == "rate":
            _, low, high = self.interval()
            return "few errors" if high > _WIDEST * low else "reliable"
        if self.statistic == "mean" and (self.heavy_tailed or self._one_frame_dominates()):
            return "unreliable"
        return "reliable"

    def _one_frame_dominates(self) -> bool:
        """One frame of many makes half of the variance: a sign that it has no limit."""
        mean = self.total / self.count
        spread = self.squares - self.count * mean**2
        wildest = max(self.most - mean, mean - self.least) ** 2
        return self.count >= 100 and 2 * wildest > spread > 1e-9 * self.squares

    def _with_one_more(self, extra: float) -> tuple[float, float]:
        """Mean and variance of the Bayesian bootstrap mean, given one more frame."""
        count = self.count + 1
        mean = (self.total + extra) / count
        return mean, ((self.squares + extra**2) / count - mean**2) / (count + 1)

    def _rate_bounds(self) -> tuple[float, float]:
        """Beta quantiles, after one more clean frame (low) or one more bad one (high).

        If frames are wholly right or wholly wrong this is the Clopper-Pearson interval.
        The bad frame is as bad as the worst seen, and worse while few have been seen.
        """

        def quantile(extra: float, probability: float) -> float:
            mean, variance = self._with_one_more(extra)
            if variance <= 0:
                return mean
            size = mean * (1 - mean) / variance - 1
            return float(special.betaincinv(mean * size, (1 - mean) * size, probability))

        bad_frame = max(self.most, 1 / (1 + self.nonzero))
        return quantile(0.0, _TAIL), quantile(bad_frame, 1 - _TAIL)

    def _mean_bounds(self) -> tuple[float, float]:
        """Gamma quantiles, after one more least (low) or greatest (high) frame.

        This tends to the normal interval, but leans upwards for skewed scores.
        """
        if self.count < 5:
            return (0.0 if self.least >= 0 else -inf), inf

        def quantile(extra: float, probability: float) -> float:
            mean, variance = self._with_one_more(extra)
            excess = mean - self.least
            if variance <= 0 or excess <= 0:
                return mean
            shape = excess**2 / variance
            return (
                self.least + float(special.gammaincinv(shape, probability)) * excess / shape
            )

        return quantile(self.least, _TAIL), quantile(self.most, 1 - _TAIL)

    def _median(self) -> tuple[float, float, float]:
        """The order statistics that enclose the median, whatever the distribution."""
        values = sorted(self.histogram)
        ranks = np.cumsum([self.histogram[value] for value in values])

        def ranked(rank: int) -> float:
            return values[int(np.searchsorted(ranks, rank))]

        n = self.count
        median = (ranked((n + 1) // 2) + ranked(n // 2 + 1)) / 2
        if 0.5**n > _TAIL:
            return median, (0.0 if self.least >= 0 else -inf), inf
        outside = int(special.bdtrik(_TAIL, n, 0.5))
        return median, ranked(outside + 1), ranked(n - outside)
