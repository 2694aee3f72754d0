"""The book's one plot style. The names of curves are drawn as plain text."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from relaynb._errors import InputError
from relaynb._figures import style as _style
from relaynb._figures import styles as _styles
from relaynb._figures.curves import draw_curves
from relaynb._figures.legend import add_legend
from relaynb._figures.styles import Style, assign
from relaynb.looks import Look
from relaynb.results import Results
from relaynb.settings import choice

#: The book's palette, which suits colour-blind readers.
COLORS = _styles.COLORS


@dataclass(frozen=True)
class Panel:
    """One pair of axes, which shows one metric.

    Parameters
    ----------
    metric, ylabel : str
    scale : {"log", "db", "linear"}
    title : str
    curves : sequence of str, optional
        The curves to show. The default is all.
    xscale : {"linear", "log"}
    xlabel : str, optional
        Replaces the figure's label of the x axis.
    ylim : tuple of float, optional
    shade_under : str, optional
        The name of a bound, under which the panel is shaded.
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
        """The points that this panel shows.

        Parameters
        ----------
        results : Results

        Returns
        -------
        Results
        """
        return Results(
            point
            for point in results
            if point.metric == self.metric
            and (self.curves is None or point.curve in self.curves)
        )


@contextmanager
def style() -> Iterator[None]:
    """The book's fonts, colours and grid, for `with style():` around any drawing.

    Show or save the drawing inside the block.
    """
    with _style.settings():
        yield


def plot(
    results: Results,
    panels: Sequence[Panel],
    xlabel: str,
    title: str = "",
    note: str = "",
    *,
    looks: Mapping[str, Look] | None = None,
    width: str = "page",
) -> Figure:
    """Draw curves with their 95% confidence bands, above one legend.

    On a logarithmic or dB axis a curve ends where there are too few frame errors. A curve
    with an unreliable interval has no band.

    Parameters
    ----------
    results : Results
    panels : sequence of Panel
    xlabel : str
    title, note : str
        Plain text above and below the figure.
    looks : dict of Look, optional
        The style of each curve, by name, in the order of the legend.
    width : {"page", "column"}
        A page has two or three panels per row. A column stacks them in 3.5 inches, with
        8-point text.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> results = Results.exact("theory", "ber", [0, 10], [0.15, 0.023])
    >>> plot(results, [Panel("ber", "BER")], "SNR (dB)").axes[0].get_yscale()
    'log'
    """
    width = choice("width", width, _style.POINTS)
    column = width == "column"
    shown = [(panel, points) for panel in panels if (points := panel.select(results))]
    if not shown:
        raise InputError("the results hold none of the metrics that the panels name")
    names = [n for n in results.curves if any(n in points.curves for _, points in shown)]
    columns = 1 if column else 3 if len(shown) == 3 else min(len(shown), 2)
    rows = ceil(len(shown) / columns)
    # One panel, in inches. A row of several spans both columns of an IEEE page.
    across, down = (
        (3.5, 2.3) if column else (5.6, 3.4) if columns == 1 else (7.16 / columns, 2.9)
    )

    with _style.settings(width):
        figure = _style.new_figure((across * columns, down * rows), width)
        styles, entries = assign(names, looks or {})
        for place, (panel, points) in enumerate(shown, 1):
            axes = figure.add_subplot(rows, columns, place)
            _draw_panel(axes, panel, points, styles)
            _label(axes, panel, xlabel, points, (0.76 * across, 0.7 * down))
        _share_ranges([panel for panel, _ in shown], figure.axes)
        below: list[Artist] = [add_legend(figure, entries)]
        room = across * columns - 0.2
        if note:
            text = _style.wrapped(note, room, math=False)
            below.append(
                figure.text(0.5, 0, text, ha="center", va="bottom", parse_math=False)
            )
        if title:
            text = _style.wrapped(title, room, math=False)
            figure.suptitle(text, size=_style.POINTS[width], parse_math=False)
        _stack_below(figure, below)
    return figure


def _draw_panel(
    axes: Axes, panel: Panel, points: Results, styles: Mapping[str, Style]
) -> None:
    scale = choice("scale", panel.scale, ["log", "db", "linear"])
    lines = draw_curves(axes, points, scale, styles)
    if not any(np.isfinite(line.get_ydata()).any() for line in lines.values()):
        text = "no point can be shown:\ntoo few frame errors"
        axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
        axes.set_yticks([])
    elif scale == "log":
        axes.set_yscale("log")
    if panel.ylim:
        axes.set_ylim(panel.ylim)
    if panel.shade_under in lines:
        bottom, top = axes.get_ylim()
        x, y = lines[panel.shade_under].get_data()
        axes.fill_between(x, y, bottom, fc="0.95", zorder=0)
        axes.set_ylim(bottom, top)


def _share_ranges(panels: Sequence[Panel], drawn: Sequence[Axes]) -> None:
    """Panels of one quantity get one vertical range, be it its mean or its median."""
    groups: dict[tuple[str, str], list[Axes]] = {}
    for panel, axes in zip(panels, drawn):
        if not (panel.ylim or panel.shade_under) and len(axes.get_yticks()):
            quantity = panel.metric.removesuffix("_mean").removesuffix("_median")
            groups.setdefault((quantity, panel.scale), []).append(axes)
    for group in groups.values():
        if len(group) > 1:
            lows, highs = zip(*(axes.get_ylim() for axes in group))
            for axes in group:
                axes.set_ylim(min(lows), max(highs))


def _label(
    axes: Axes, panel: Panel, xlabel: str, points: Results, room: tuple[float, float]
) -> None:
    axes.set(
        xlabel=_style.wrapped(panel.xlabel or xlabel, room[0], math=True),
        ylabel=_style.wrapped(panel.ylabel, room[1], math=True),
        title=_style.wrapped(panel.title, room[0], math=True),
    )
    xs = sorted({point.x for point in points if np.isfinite(point.x)})
    if panel.xscale == "log":
        axes.set_xscale("log")
        if len(xs) <= 8:
            axes.set_xticks(xs, [f"{x:g}" for x in xs])
            axes.xaxis.set_minor_locator(NullLocator())
    else:
        whole = all(float(x).is_integer() for x in xs)
        axes.xaxis.set_major_locator(
            MaxNLocator("auto" if room[0] < 2 else 8, steps=[1, 2, 4, 5, 10], integer=whole)
        )


def _stack_below(figure: Figure, artists: Sequence[Artist]) -> None:
    """Lengthen the figure, so that the panels keep their size above these artists."""
    heights = [a.get_window_extent().height / figure.dpi + 0.06 for a in artists]
    total = figure.get_figheight() + sum(heights)
    figure.set_figheight(total)
    for number, artist in enumerate(artists):
        place = (0.5, (sum(heights[number + 1 :]) + 0.03) / total)
        artist.set(**{"position" if number else "bbox_to_anchor": place})
    share = sum(heights) / total
    figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
