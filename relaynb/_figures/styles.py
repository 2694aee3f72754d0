"""The one table of curve styles, from which both matplotlib and pgfplots draw."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from relaynb._results.sheets import label
from relaynb.looks import Look

# Okabe and Ito's palette for colour-blind readers, with grey in place of its yellow.
COLORS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #808080".split()  # noqa: SIM905
# matplotlib's name of each marker, with pgfplots' name and its rotation in degrees.
MARKERS = {
    "o": ("o", 0),
    "*": ("star", 0),
    "s": ("square", 0),
    "D": ("diamond", 0),
    "^": ("triangle", 0),
    "v": ("triangle", 180),
    "P": ("+", 0),
    "<": ("triangle", 90),
    "X": ("x", 0),
    "p": ("pentagon", 0),
    ">": ("triangle", 270),
}
# The colour and the marker of each `Look.pen`. Grey is left for the bounds.
_PENS = list(zip([*COLORS[:6], "#8C510A", "#5E3C99", "#000000", "#7F8C00"], MARKERS))
# The lengths of the dashes and of the gaps, in line widths.
_DASHES = [(), (4, 2), (1, 1.4), (5, 1.5, 1, 1.5), (9, 2.5), (4, 1.3, 1, 1.3, 1, 1.3)]
# A user's own methods take these pens first, which differ most from each other.
_FIRST_FREE_PENS = (3, 0, 2, 7)
_GREEK = ("alpha", "beta", "gamma", "rho", "sigma")


@dataclass(frozen=True)
class Style:
    """A curve's appearance. A bound has an `opacity`, and is broad and without markers."""

    color: Any
    marker: str = ""
    dashes: tuple[float, ...] = ()
    filled: bool = False
    opacity: float | None = None


class LegendEntry(NamedTuple):
    """Only the text of a Look is `math`; a curve's own name never is."""

    text: str
    math: bool
    style: Style | None


def assign(
    curves: Sequence[str], looks: Mapping[str, Look]
) -> tuple[dict[str, Style], list[LegendEntry]]:
    """Each curve's style, and the legend, which shows each curve as it is drawn."""
    given = [look for curve, look in looks.items() if curve in curves]
    # The solid line is left to a method that also appears without a variant.
    varied = {look.label for look in given if look.variant}
    variants = list(dict.fromkeys(k.variant for k in given if k.label in varied))
    variants.sort(key=bool)
    bounds = list(dict.fromkeys(look.label for look in given if look.bound))
    pens = {look.label: look.pen for look in given if not look.bound}
    shaded = [label for label, pen in pens.items() if pen is None]

    methods = {
        label: _shade(shaded.index(label), len(shaded)) if pen is None else _pen(pen)
        for label, pen in pens.items()
    }
    limits = {label: _bound(number, bool(variants)) for number, label in enumerate(bounds)}
    dashes = {variant: _dashes(number) for number, variant in enumerate(variants)}

    styles, entries = {}, []
    free = (pen for pen in count() if pen not in pens.values())
    for curve in curves:
        if (look := looks.get(curve)) is None:
            styles[curve] = _pen(next(free))
            entries.append(LegendEntry(curve, False, styles[curve]))
            continue
        style = (limits if look.bound else methods)[look.label]
        if look.bound and look.of in methods:
            style = replace(style, color=methods[look.of].color)
        styles[curve] = replace(style, dashes=dashes.get(look.variant, style.dashes))

    for curve, look in looks.items():
        if curve in styles:
            entries.append(LegendEntry(full_label(look), True, styles[curve]))
    return styles, list(dict.fromkeys(entries))


def full_label(look: Look) -> str:
    """The label with its variant, as a legend shows them."""
    return ", ".join(filter(None, [look.label, look.variant]))


def looks_from(settings: Mapping[str, Any], curves: Iterable[str]) -> dict[str, Look]:
    """The looks of a comparison's curves, from the settings of its results.

    Each method has a pen of its own, even if two have the same one in the book. Each value
    of `over` has a line style.
    """
    varied = next(iter(settings.get("over") or [""]))
    wanted, bounds = settings.get("pens", {}), settings.get("bounds", ())
    parts = {
        curve: label(settings, curve).replace("$", r"\$").partition(f", {varied} = ")
        for curve in curves
    }
    pens: dict[str, int] = {}
    for curve, (name, _, _) in parts.items():
        if curve not in bounds and name not in pens:
            pen = wanted.get(curve)
            if pen is None or pen in pens.values():
                taken = {*wanted.values(), *pens.values()}
                pen = next(p for p in chain(_FIRST_FREE_PENS, count()) if p not in taken)
            pens[name] = pen
    owners = {pen: name for name, pen in pens.items()}
    return {
        curve: Look(
            name,
            None if curve in bounds else pens[name],
            f"{symbol(varied)} = {value}" if value else "",
            curve in bounds,
            owners.get(wanted.get(curve), "") if curve in bounds else "",
        )
        for curve, (name, _, value) in parts.items()
    }


def symbol(name: str) -> str:
    """The name of a parameter as a figure shows it."""
    if name in _GREEK:
        return rf"$\{name}$"
    if letter := re.fullmatch(r"([A-Z])(?:_([A-Za-z0-9]{1,3}))?", name):
        return f"${letter[1]}_{{{letter[2]}}}$" if letter[2] else f"${name}$"
    return name.replace("_", " ")


def _dashes(number: int) -> tuple[float, ...]:
    return _DASHES[number % len(_DASHES)]


def _pen(number: int) -> Style:
    """Beyond the last pen, the colours repeat with other dashes."""
    repeat, number = divmod(number, len(_PENS))
    return Style(*_PENS[number], _dashes(repeat))


def _shade(number: int, among: int) -> Style:
    """Filled markers tell a setting from a receiver, whose marker is hollow."""
    from matplotlib import colormaps  # slow to import, and pgfplots needs no shades

    color = colormaps["viridis"](np.linspace(0.05, 0.8, max(among, 2))[number])
    markers = [marker for marker in MARKERS if marker != "*"]
    return Style(color, markers[number % len(markers)], filled=True)


def _bound(number: int, dashes_taken: bool) -> Style:
    """Several bounds differ by their dashes, or by their shade if those mean a setting."""
    if dashes_taken:
        return Style("#000000", opacity=(0.3, 0.6, 0.15)[number % 3])
    return Style("#000000", dashes=_dashes(number), opacity=0.33)
