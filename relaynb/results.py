"""Measured points with their 95% intervals, the curves they form, and their CSV file."""

import csv
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from math import hypot, inf, isfinite, isnan
from typing import Any

import numpy as np

from relaynb import _catalog
from relaynb._doubts import InputError
from relaynb._io.csv_rows import unquote, write_rows
from relaynb.frames import Array


class NotMeasured(ValueError):
    """The results lack the curve, or the part of it, that was asked for."""


@dataclass(frozen=True)
class Estimate:
    """A number with its 95% interval."""

    value: float
    low: float
    high: float

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The difference. Its interval is cautious if both come from the same frames."""
        value = self.value - other.value
        if not isfinite(value):
            low, high = self.low - other.high, self.high - other.low
            return Estimate(
                value, -inf if isnan(low) else low, inf if isnan(high) else high
            )
        down = hypot(self.value - self.low, other.high - other.value)
        up = hypot(self.high - self.value, other.value - other.low)
        return Estimate(value, value - down, value + up)

    def db(self) -> "Estimate":
        """The same power ratio in decibels."""
        return Estimate(
            *(10 * float(np.log10(v)) if v > 0 else -inf for v in astuple(self))
        )

    def __str__(self) -> str:
        if isfinite(self.value):
            size = max(abs(v) for v in astuple(self) if isfinite(v))
            form = ".2g" if size < 0.1 else ".2f" if size < 2 else ".1f"
            if self.low == self.high:
                return f"{self.value:{form}}"
            return f"{self.value:{form}} [{self.low:{form}}, {self.high:{form}}]"
        if isfinite(self.low):
            return f"over {self.low:.1f}"
        return f"under {self.high:.1f}" if isfinite(self.high) else "unknown"


@dataclass(frozen=True)
class Point:
    """One row of a figure's CSV. `stop` is "trials", "precision", or "exact".

    `interval` is "reliable"; or "few errors", for a rate that rests on too few frames to
    be placed on a log axis; or "unreliable", for a mean that has no finite variance.
    """

    curve: str
    metric: str
    x: float
    value: float
    low: float
    high: float
    trials: int
    stop: str = "trials"
    interval: str = "reliable"


@dataclass(frozen=True, eq=False)
class Curve:
    """One metric of one receiver, in order of x."""

    name: str
    x: Array
    value: Array
    low: Array
    high: Array

    def at(self, x: float) -> Estimate:
        """The point at x."""
        for i in np.flatnonzero(np.isclose(self.x, x)):
            return Estimate(float(self.value[i]), float(self.low[i]), float(self.high[i]))
        raise NotMeasured(f"{self.name} has no point at {x:g}")

    def crossing(self, level: float) -> Estimate:
        """The x at which the curve first falls to `level`, interpolating its logarithm.

        Off the grid it is infinite, and only one end of its interval is known.
        """
        on_axis = np.isfinite(self.x)
        x = self.x[on_axis]
        if not len(x):
            raise NotMeasured(f"{self.name} has no point at a finite x")

        def cross(y: Array, towards_zero: float) -> float:
            y = y[on_axis]
            under = np.flatnonzero(y <= level)
            if not len(under) or under[0] == 0:
                return -inf if len(under) else inf
            i = under[0]
            share = towards_zero
            if y[i] > 0 and isfinite(y[i - 1]):
                share = np.log(y[i - 1] / level) / np.log(y[i - 1] / y[i])
            return float(x[i - 1] + share * (x[i] - x[i - 1]))

        low, high = min(cross(self.low, 0), x[-1]), max(cross(self.high, 1), x[0])
        value = cross(self.value, 0.5)
        if isfinite(value):
            value = min(max(value, low), high)
        return Estimate(value, float(low), float(high))


class Results:
    """Points. `results[curve, metric]` is a Curve; `[curve]` is its BER or sole metric."""

    def __init__(
        self, points: Iterable[Point] = (), settings: Mapping[str, Any] | None = None
    ) -> None:
        self.points = tuple(points)
        self.settings = dict(settings or {})

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Results") -> "Results":
        return Results(self.points + other.points)

    def __getitem__(self, key: str | tuple[str, str]) -> Curve:
        name, metric = (key, None) if isinstance(key, str) else key
        points = [p for p in self if p.curve == name and metric in (None, p.metric)]
        if not points:
            raise NotMeasured(f"there is no {metric or 'result'} for {name}")
        points = [p for p in points if p.metric == "ber"] or points
        if len(metrics := sorted({p.metric for p in points})) > 1:
            raise InputError(f"{name} has the metrics {', '.join(metrics)}; name one")
        return Curve(
            name, *np.array(sorted((p.x, p.value, p.low, p.high) for p in points)).T
        )

    @property
    def curves(self) -> list[str]:
        """The curves' names, in order of appearance."""
        return list(dict.fromkeys(point.curve for point in self))

    @classmethod
    def exact(
        cls, curve: str, metric: str, xs: Sequence[float], values: Iterable[float]
    ) -> "Results":
        """A curve that was computed, not measured."""
        return cls(
            Point(curve, metric, float(x), float(v), float(v), float(v), 0, "exact")
            for x, v in zip(xs, values, strict=True)
        )

    @classmethod
    def stored(cls, notebook: str, figure: int | str) -> "Results":
        """A figure of the book, from its stored run of the `paper` profile."""
        stem = _catalog.figure_stem(figure)
        return cls.read_csv(_catalog.BOOK / "reference" / notebook / f"{stem}.csv")

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        write_rows(path, [field.name for field in fields(Point)], map(astuple, self))

    @classmethod
    def read_csv(cls, path: str | os.PathLike[str]) -> "Results":
        with open(path, encoding="utf-8-sig", newline="") as file:
            return cls(
                Point(
                    unquote(row["curve"]),
                    unquote(row["metric"]),
                    float(row["x"]),
                    float(row["value"]),
                    float(row["low"]),
                    float(row["high"]),
                    int(row["trials"]),
                    row["stop"],
                    row.get("interval") or "reliable",
                )
                for row in csv.DictReader(file)
            )
