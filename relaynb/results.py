"""Measured points with their 95% intervals, and the curves that they form."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from math import hypot, inf, isfinite, isnan
from pathlib import Path
from typing import Any

import numpy as np

from relaynb._errors import InputError
from relaynb._figures import pgfplots
from relaynb._io import locations
from relaynb._io.csv_rows import unquote, write_rows
from relaynb._io.files import check_output
from relaynb._io.locations import figure_stem
from relaynb._results import matlab, records, tables
from relaynb._results.sheets import place, ticks
from relaynb.frames import Array
from relaynb.settings import choice, require

_SUFFIXES = (".csv", ".mat", ".tex")


class NotMeasured(ValueError):
    """The results lack the curve, or the part of it, that was asked for."""


@dataclass(frozen=True)
class Estimate:
    """A number with its 95% confidence interval. Two estimates can be subtracted.

    Parameters
    ----------
    value, low, high : float
    """

    value: float
    low: float
    high: float

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The difference. Its interval is conservative if both use the same frames."""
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
    """One measured point, which is one row of a figure's CSV file.

    Parameters
    ----------
    curve, metric : str
    x, value : float
    low, high : float
        The ends of the 95% confidence interval.
    trials : int
        The number of frames.
    stop : {"trials", "precision", "exact"}
        What ended the simulation of this point.
    interval : {"reliable", "few errors", "unreliable"}
        A rate with "few errors" has too few frame errors to be drawn on a logarithmic axis.
        An "unreliable" mean has no finite variance.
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
    """One metric of one method, in order of x.

    Parameters
    ----------
    name : str
    x, value, low, high : ndarray, shape (points,)
        The grid, the values, and the ends of their 95% confidence intervals.
    """

    name: str
    x: Array
    value: Array
    low: Array
    high: Array

    def at(self, x: float) -> Estimate:
        """The point at x. If there is none, this raises `NotMeasured`.

        Parameters
        ----------
        x : float

        Returns
        -------
        Estimate
        """
        close = np.isclose(self.x, x, atol=1e-8 if x == 0 else 0)
        for i in [*np.flatnonzero(self.x == x), *np.flatnonzero(close)]:
            return Estimate(float(self.value[i]), float(self.low[i]), float(self.high[i]))
        raise NotMeasured(f"{self.name} has no point at {x:g}")

    def crossing(self, level: float) -> Estimate:
        """The x at which the curve first falls to a level, by interpolating its logarithm.

        Parameters
        ----------
        level : float

        Returns
        -------
        Estimate
            Outside the grid its value is infinite, and only one end of its interval is
            known.

        Examples
        --------
        >>> curve = Results.exact("theory", "ber", [0, 20], [0.1, 0.001])["theory"]
        >>> round(curve.crossing(0.01).value, 6)
        10.0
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
    """The points of a simulation, which print as a table.

    `results[curve, metric]` is a `Curve`, and `results[curve]` is the curve's BER or its
    only metric.

    `a + b` joins two runs, unless both have a point of one curve and metric at the same x,
    and the two differ. The settings of a sum keep what holds for all its points, and list
    the rest under `runs`.

    Parameters
    ----------
    points : iterable of Point
    settings : dict, optional
        Says how the points were made, and is saved with them.
    """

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
        if not isinstance(other, Results):
            return NotImplemented
        if not (self and other):
            return Results(self or other, (self or other).settings)
        axes = [side.settings.get("x") for side in (self, other)]
        require(
            None in axes or axes[0] == axes[1],
            "results over {} and over {} cannot be joined, since their x axes "
            "differ".format(*axes),
        )
        require(
            None in axes or ticks(self.settings) == ticks(other.settings),
            f"these results have different values of {axes[0]} at the same x, so they "
            "cannot be joined",
        )
        held, new = {place(point): point for point in self}, []
        for point in other:
            if (other_point := held.get(place(point))) is None:
                new.append(point)
            elif not _same(point, other_point):
                raise InputError(
                    f"both results have the {point.metric} of {point.curve} at x = "
                    f"{point.x:g}, and the two differ; rename the curves of one, as in "
                    'a + b.relabel("{}, second run")'
                )
        sides = [(side.points, side.settings) for side in (self, other)]
        described = self.settings or other.settings
        return Results([*self, *new], records.joined(*sides) if described else None)

    def __repr__(self) -> str:
        return tables.as_text(self.points, self.settings)

    def _repr_html_(self) -> str:
        return tables.as_html(self.points, self.settings)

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

    def relabel(self, names: Mapping[str, str] | str) -> "Results":
        """A copy whose curves have other names.

        Parameters
        ----------
        names : dict or str
            A dict maps old names to new ones. A string is a template for all curves, in
            which `{}` stands for the old name, as in `"{}, N = 16"`.

        Returns
        -------
        Results
        """
        labels = {}
        if isinstance(names, str):
            form, old = names, self.settings.get("labels", {})
            names = {curve: form.replace("{}", curve) for curve in self.curves}
            labels = {names[c]: form.replace("{}", old[c]) for c in names if c in old}
        require(isinstance(names, Mapping), 'relabel takes {"old": "new"}, or "{}, new"')
        new = {choice("curve", old, self.curves): str(n) for old, n in names.items()}
        after = [new.get(curve, curve) for curve in self.curves]
        for name in after:
            require(
                after.count(name) == 1,
                f"two curves would be called {name}; in a template, {{}} is the old name",
            )
        return Results(
            (replace(point, curve=new.get(point.curve, point.curve)) for point in self),
            records.renamed(self.settings, new, labels),
        )

    @classmethod
    def exact(
        cls, curve: str, metric: str, xs: Sequence[float], values: Iterable[float]
    ) -> "Results":
        """A curve that was computed from a formula, and so has no confidence interval.

        Parameters
        ----------
        curve, metric : str
        xs, values : sequence of float

        Returns
        -------
        Results
        """
        return cls(
            Point(curve, metric, float(x), float(v), float(v), float(v), 0, "exact")
            for x, v in zip(xs, values, strict=True)
        )

    @classmethod
    def stored(cls, notebook: str, figure: int | str) -> "Results":
        """A figure of the book, from its stored run of the `paper` profile.

        Parameters
        ----------
        notebook : str
            The name of the notebook.
        figure : int or str
            The paper's number of the figure, or our name for it.

        Returns
        -------
        Results
        """
        stem = figure_stem(figure)
        return cls.read_csv(locations.BOOK / "reference" / notebook / f"{stem}.csv")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the points with their settings, seed and version.

        If writing fails, an existing file is left as it was.

        Parameters
        ----------
        path : path
            The extension chooses the format: .csv is a table, .mat has a struct for each
            metric, and .tex is a pgfplots figure.
        """
        require(bool(self), "there are no points to save")
        check_output(path := Path(path), suffixes=_SUFFIXES)
        settings = records.for_saving(self.settings)
        if (suffix := path.suffix.lower()) != ".csv":
            (matlab if suffix == ".mat" else pgfplots).write(path, self.points, settings)
            return
        extra = ("seed", "version")
        rows = [
            [*astuple(point), *(records.of_point(settings, point, n) for n in extra), ""]
            for point in self
        ]
        rows[0][-1] = json.dumps(settings)
        write_rows(
            path, [*(field.name for field in fields(Point)), *extra, "settings"], rows
        )

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the points alone, without the settings.

        Parameters
        ----------
        path : path
        """
        write_rows(path, [field.name for field in fields(Point)], map(astuple, self))

    @classmethod
    def read_csv(cls, path: str | os.PathLike[str]) -> "Results":
        """Read the results in a CSV file from `save`, `write_csv` or `relaynb run`.

        Parameters
        ----------
        path : path

        Returns
        -------
        Results
        """
        try:
            with open(path, encoding="utf-8-sig", newline="") as file:
                rows = list(csv.DictReader(file))
            points = [_point(row) for row in rows]
            texts = {row["settings"] for row in rows if row.get("settings")}
            require(len(texts) < 2, "it has several settings; join results with +")
            return cls(points, json.loads(texts.pop()) if texts else None)
        except (KeyError, ValueError, TypeError, AttributeError, csv.Error) as error:
            cause = f"it has no column {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"{path} is not a table of results, in UTF-8 with commas: {cause}"
            ) from None


def _point(row: Mapping[str, str]) -> Point:
    x, value, low, high = (float(row[name]) for name in ("x", "value", "low", "high"))
    names = unquote(row["curve"]), unquote(row["metric"])
    interval = row.get("interval") or "reliable"
    return Point(*names, x, value, low, high, int(row["trials"]), row["stop"], interval)


def _same(a: Point, b: Point) -> bool:
    """Equal, to the digits that a CSV file keeps."""
    one, other = [(point.value, point.low, point.high) for point in (a, b)]
    return a.trials == b.trials and np.allclose(one, other, 1e-9, 0, equal_nan=True)
