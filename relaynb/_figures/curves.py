"""Drawing one panel's curves: only what was measured, and none hidden by another."""

from collections.abc import Mapping
from math import ceil

import numpy as np
from matplotlib.axes import Axes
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
    """Curves that coincide take turns to show their markers."""
    heights = []
    for line in (lines := [line for line in lines if line.get_alpha() is None]):
        x, y = np.asarray(line.get_xydata()).T
        y = np.log10(y) if scale == "log" else y
        heights.append({a: b for a, b in zip(x, y) if np.isfinite(b)})
    every = [y for curve in heights for y in curve.values()]
    near = _TOUCHING * np.ptp(every or [0])
    groups: list[list[int]] = []
    for number, own in enumerate(heights):
        for group in groups:
            other = heights[group[0]]
            touching = sum(abs(y - other.get(x, np.inf)) <= near for x, y in own.items())
            if touching > len(own) / 2:
                group.append(number)
                break
        else:
            groups.append([number])
    for group in groups:
        for turn, number in enumerate(group):
            if len(heights[number]) >= len(group) > 1:
                lines[number].set_markevery((turn, len(group)))
