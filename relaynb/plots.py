"""The book's one plot style. The names of curves are drawn as plain text."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from relaynb.frames import Array
from relaynb.results import Curve, Results
from relaynb.settings import choice

# Okabe and Ito's palette for colour-blind readers, with grey in place of its yellow.
COLORS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #808080".split()  # noqa: SIM905
_MARKERS = "osD^PX*hp<>"  # "v" marks an upper bound
_DASHES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class Panel:
    """One pair of axes, for one metric of the named curves (by default all).

    `scale` is "log", "db" or "linear", and `xscale` "linear" or "log". `shade_under`
    names a bound, under which the panel is greyed.
    """

    metric: str
    ylabel: str
    scale: str = "log"
    title: str = ""
    curves: Sequence[str] | None = None
    xscale: str = "linear"
    xlabel: str | None = None
    ylim: tuple[float, float] | None = None
    shade_under: str | None = None

    def select(self, results: Results) -> Results:
        """The points that this panel shows."""
        return Results(
            point
            for point in results
            if point.metric == self.metric
            and (self.curves is None or point.curve in self.curves)
        )


@contextmanager
def style() -> Iterator[None]:
    """The book's fonts, colours and grid, for `with style():` around any drawing."""
    settings = {
        "figure.figsize": (6.4, 3.8),
        "figure.dpi": 110,
        "figure.constrained_layout.use": True,
        "font.size": 10,
        "axes.titlesize": 10,
        "axes.grid": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": plt.cycler(color=COLORS),
        "grid.color": "0.9",
        "lines.linewidth": 1.4,
        "lines.markersize": 5,
        "legend.fontsize": 9,
        "legend.frameon": False,
    }
    with plt.rc_context(settings):  # type: ignore[arg-type]
        yield


def plot(
    results: Results, panels: Sequence[Panel], xlabel: str, title: str = "", note: str = ""
) -> Figure:
    """Curves with their 95% bands, two panels to a row, over one legend.

    On a log or dB axis, a point with no errors is a hollow triangle at its upper bound.
    """
    shown = [(panel, points) for panel in panels if (points := panel.select(results))]
    if not shown:
        raise ValueError("the results hold none of the metrics that the panels name")
    names = [n for n in results.curves if any(n in points.curves for _, points in shown)]
    columns = min(len(shown), 2)
    rows, width = ceil(len(shown) / columns), 7.0 if columns == 1 else 8.6
    legend_columns = max(1, min(4, int(width * 13 / (max(map(len, names)) + 9))))
    spare_cell = rows * columns > len(shown)
    height = (
        3.3 * rows + 0.9 + (0 if spare_cell else 0.2 * ceil(len(names) / legend_columns))
    )
    with style():
        figure = plt.figure(figsize=(width, height))
        lines, bounded = {}, False
        for place, (panel, points) in enumerate(shown, 1):
            axes = figure.add_subplot(rows, columns, place)
            for name in points.curves:
                lines[name], bound = _draw(axes, points[name], panel, names.index(name))
                bounded |= bound
            _label(axes, panel, xlabel, points)
            if panel.shade_under and panel.shade_under in points.curves:
                bottom, top = axes.get_ylim()
                x, y = lines[panel.shade_under].get_data()
                axes.fill_between(x, y, bottom, fc="0.93", zorder=0)
                axes.set_ylim(bottom, top)
        handles = [lines[name] for name in names]
        if bounded:
            handles.append(Line2D([], [], color="0.3", marker="v", mfc="none", ls=""))
            names.append("no errors: upper bound")
        blank = ["."] * len(names)  # matplotlib would drop a name that starts with "_"
        if spare_cell:
            corner = figure.add_subplot(rows, columns, rows * columns)
            corner.axis("off")
            legend = corner.legend(handles, blank, loc="center")
        else:
            legend = figure.legend(
                handles, blank, loc="outside lower center", ncols=legend_columns
            )
        for text, name in zip(legend.get_texts(), names):
            text.set(text=name, parse_math=False)
        heading = [title, *textwrap.wrap(note, int(width * 12.5))]
        figure.suptitle("\n".join(filter(None, heading)), size=10, parse_math=False)
    return figure


def _draw(axes: Axes, curve: Curve, panel: Panel, index: int) -> tuple[Line2D, bool]:
    """The curve's line, and whether any of its points is only a bound."""
    scale = choice("scale", panel.scale, ["log", "db", "linear"])

    def height(values: Array) -> Array:
        if scale != "linear":
            values = np.where(values > 0, values, np.nan)
        values = np.where(np.isfinite(values) & np.isfinite(curve.x), values, np.nan)
        return 10 * np.log10(values) if scale == "db" else values

    color = COLORS[index % len(COLORS)]
    (line,) = axes.plot(
        curve.x,
        height(curve.value),
        color=color,
        marker=_MARKERS[index % len(_MARKERS)],
        markerfacecolor="white" if index % 2 else color,
        markevery=ceil(len(curve.x) / 14),
        linestyle=_DASHES[(index + index // len(COLORS)) % 2 + 2 * (index // 8 % 2)],
    )
    bound = (curve.value == 0) & (curve.high > 0) & (scale != "linear")
    axes.plot(curve.x[bound], height(curve.high)[bound], "v", color=color, mfc="none")
    # A band that reaches towards zero is cut off, or it would stretch the axis.
    low = curve.low if scale == "linear" else np.maximum(curve.low, curve.value / 5)
    axes.fill_between(
        curve.x, height(low), height(curve.high), color=color, alpha=0.15, lw=0
    )
    return line, bool(bound.any())


def _label(axes: Axes, panel: Panel, xlabel: str, points: Results) -> None:
    axes.set(xlabel=panel.xlabel or xlabel, ylabel=panel.ylabel, title=panel.title)
    if panel.scale == "log" and any(p.high > 0 and np.isfinite(p.x) for p in points):
        axes.set_yscale("log")
    if panel.xscale == "log":
        axes.set_xscale("log")
        if len(xs := sorted({point.x for point in points})) <= 8:
            axes.set_xticks(xs, [f"{x:g}" for x in xs])
            axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 4, 5, 10]))
    if panel.ylim:
        axes.set_ylim(panel.ylim)
