"""From the curves' looks to matplotlib's line properties, and the legend's entries."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np

from relaynb._figures.style import COLORS
from relaynb.looks import Look

Stroke = dict[str, Any]

# Black and grey are left for the line styles' entries in the legend, and for bounds.
_PEN_COLORS = [*COLORS[:6], "#8C510A", "#5E3C99", "#000000", "#7F8C00"]
_PEN_MARKERS = "o*sD^vP<Xp"
_SHADE_MARKERS = "osD^vP<Xp>"
_DASHES: list[Any] = ["-", (0, (4, 2)), (0, (1, 1.4)), (0, (5, 1.5, 1, 1.5)), (0, (9, 2.5))]
_DASHES += [(0, (4, 1.3, 1, 1.3, 1, 1.3))]


class Entry(NamedTuple):
    """A line of the legend. Only a Look's text is `math`; a curve's own name never is."""

    text: str
    math: bool
    stroke: Stroke


def assign(
    curves: Sequence[str], looks: Mapping[str, Look]
) -> tuple[dict[str, Stroke], list[list[Entry]]]:
    """Each curve's stroke, and the legend: who is drawn, then the line styles."""
    given = [look for curve, look in looks.items() if curve in curves]
    variants = list(dict.fromkeys(look.variant for look in given if look.variant))
    bounds = list(dict.fromkeys(look.label for look in given if look.bound))
    named = {look.label: look.pen for look in given if not look.bound}
    shaded = [label for label, pen in named.items() if pen is None]

    who = {
        label: _shade(shaded.index(label), len(shaded)) if pen is None else _pen(pen)
        for label, pen in named.items()
    }
    limits = {label: _bound(number, bool(variants)) for number, label in enumerate(bounds)}
    dashes = {variant: {"linestyle": _dash(n)} for n, variant in enumerate(variants)}

    strokes, plain = {}, []
    free = (pen for pen in count() if pen not in named.values())
    for curve in curves:
        if (look := looks.get(curve)) is None:
            pen = next(free)
            strokes[curve] = _pen(pen) | {"linestyle": _dash(pen // len(_PEN_COLORS))}
            plain.append(Entry(curve, False, strokes[curve]))
            continue
        stroke = (limits if look.bound else who)[look.label]
        if look.bound and look.of in who:
            stroke = stroke | {"color": who[look.of]["color"]}
        strokes[curve] = stroke | dashes.get(look.variant, {})

    first = plain + [Entry(k, True, v) for k, v in [*who.items(), *limits.items()]]
    second = [Entry(k, True, v | {"color": "0.15"}) for k, v in dashes.items()]
    return strokes, [group for group in (first, second) if group]


def _dash(number: int) -> Any:
    return _DASHES[number % len(_DASHES)]


def _marked(color: Any, marker: str) -> Stroke:
    size = plt.rcParams["lines.markersize"] * {"*": 1.55, "s": 0.9, "D": 0.85}.get(
        marker, 1
    )
    return dict(color=color, marker=marker, markersize=size, markerfacecolor="white")


def _pen(number: int) -> Stroke:
    number %= len(_PEN_COLORS)
    return _marked(_PEN_COLORS[number], _PEN_MARKERS[number])


def _shade(number: int, among: int) -> Stroke:
    """Filled markers tell a setting from a receiver, whose marker is hollow."""
    color = plt.colormaps["viridis"](np.linspace(0.05, 0.8, max(among, 2))[number])
    stroke = _marked(color, _SHADE_MARKERS[number % len(_SHADE_MARKERS)])
    return stroke | {"markerfacecolor": color, "markersize": 0.8 * stroke["markersize"]}


def _bound(number: int, dashes_taken: bool) -> Stroke:
    """Several bounds differ by their dashes, or by their shade if those mean a setting."""
    return dict(
        color="black",
        alpha=(0.3, 0.6, 0.15)[number % 3] if dashes_taken else 0.33,
        linewidth=2.3 * plt.rcParams["lines.linewidth"],
        linestyle="-" if dashes_taken else _dash(number),
        solid_capstyle="butt",
        zorder=1.8,
    )
