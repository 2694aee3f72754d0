"""Drawing one panel's curves: only what was measured, and none hidden by another."""

from collections.abc import Mapping
from math import ceil

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from relaynb._figures.placing import shown
from relaynb._figures.style import line_properties
from relaynb._figures.styles import Style
from relaynb.frames import Array
from relaynb.results import Results

# Curves coincide where they are within this share of the panel's height.
_TOUCHING = 0.012


def draw_curves(
    axes: Axes, points: Results, scale: str, styles: Mapping[str, Style]
) -> dict[str, Line2D]:
    """Each curve's line, after drawing it with its band."""

    def height(values: Array) -> Array:
        return 10 * np.log10(values) if scale == "db" else values

    lines = {}
    for name in points.curves:
        own = sorted((p for p in points if p.curve == name), key=lambda p: p.x)
        x, value, low, high = np.array([(p.x, p.value, p.low, p.high) for p in own]).T
        placed, banded = shown(own, scale != "linear")
        (lines[name],) = axes.plot(
            x,
            height(np.where(placed, value, np.nan)),
            markevery=ceil(placed.sum() / 14) or 1,
            **line_properties(styles[name]),
        )
        if styles[name].marker and banded.any():
            low, high = (height(np.where(banded, end, np.nan)) for end in (low, high))
            axes.fill_between(x, low, high, color=styles[name].color, alpha=0.13, lw=0)
        elif placed.sum() == 1 and not styles[name].marker:  # a line needs two points
            lines[name].set(marker="_", markersize=14, mew=lines[name].get_linewidth())
    _uncover(list(lines.values()), scale)
    return lines


def _uncover(lines: list[Line2D], scale: str) -> None:
    """A curve grows wider and paler, with larger markers, under later ones."""
    heights = []
    for line in (lines := [line for line in lines if line.get_alpha() is None]):
        x, y = np.asarray(line.get_xydata()).T
        y = np.log10(y) if scale == "log" else y
        heights.append({a: b for a, b in zip(x, y) if np.isfinite(b)})
    every = [y for curve in heights for y in curve.values()]
    near = _TOUCHING * np.ptp(every or [0])
    step = plt.rcParams["lines.markersize"]
    for i, (line, own) in enumerate(zip(lines, heights)):
        covers = sum(
            sum(abs(y - other.get(x, np.inf)) <= near for x, y in own.items())
            > len(own) / 2
            for other in heights[i + 1 :]
        )
        if covers := min(covers, 3):
            line.set_markersize(line.get_markersize() + 0.65 * step * covers)
            line.set_linewidth(line.get_linewidth() * (1 + covers))
            color = to_rgb(line.get_color())
            line.set(
                color=tuple(0.55 + 0.45 * part for part in color), markeredgecolor=color
            )
