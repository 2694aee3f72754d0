"""The book's matplotlib settings, and a figure that keeps them wherever it is drawn."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from relaynb._figures.formulas import share_formulas
from relaynb._figures.styles import COLORS, Style

# The size of all text, in points.
POINTS = {"page": 10, "column": 8}
# Both come with matplotlib. The first matches Times; the second has more alphabets.
_FONTS = ["STIXGeneral", "DejaVu Sans"]
# These factors make the markers look equally large.
_MARKER_SIZES = {"*": 1.55, "s": 0.9, "D": 0.85}


@contextmanager
def settings(width: str = "page") -> Iterator[None]:
    """matplotlib's defaults and then ours, so that no matplotlibrc has a say."""
    size, scale = POINTS[width], POINTS[width] / POINTS["page"]
    ours = {
        "figure.figsize": (6.4, 3.8),
        "figure.dpi": 120,
        "figure.constrained_layout.use": True,
        "font.family": _FONTS,
        "font.size": size,
        "mathtext.fontset": "stix",
        "pdf.fonttype": 42,  # TrueType: publishers reject the default, Type 3
        "ps.fonttype": 42,
        "axes.titlesize": size,
        "axes.titley": 1.0,  # finding a place for it is a tenth of the drawing
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.linewidth": 0.8 * scale,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": plt.cycler(color=COLORS),
        "grid.color": "0.9",
        "grid.linewidth": 0.7 * scale,
        "lines.linewidth": 1.3 * scale,
        "lines.markersize": 5.5 * scale,
        "lines.markeredgewidth": 1.1 * scale,
        "legend.frameon": False,
    }
    with plt.style.context(["default", ours]):
        yield
        interactive = plt.isinteractive()
    # A notebook's first figure switches this on, and without it no later one would show.
    plt.interactive(interactive)


def line_properties(style: Style | None) -> dict[str, Any]:
    """A style as the keywords of a matplotlib line. None draws nothing."""
    if style is None:
        return {"linestyle": ""}
    line = dict(color=style.color, linestyle=(0, style.dashes) if style.dashes else "-")
    if style.opacity is not None:
        width = 2.3 * plt.rcParams["lines.linewidth"]
        line |= dict(
            alpha=style.opacity, linewidth=width, solid_capstyle="butt", zorder=1.8
        )
    if style.marker:
        size = plt.rcParams["lines.markersize"] * _MARKER_SIZES.get(style.marker, 1)
        line |= dict(marker=style.marker, markersize=size, markerfacecolor="white")
        if style.filled:
            line |= dict(markersize=0.8 * size, markerfacecolor=style.color)
    return line


class BookFigure(Figure):
    """Ticks and fonts are only settled on drawing, which may be long after `plot`."""

    width = "page"

    def draw(self, renderer: Any) -> None:
        share_formulas(renderer)
        with settings(self.width):
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with settings(self.width):
            return super().get_tightbbox(*arguments, **options)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with settings(self.width):
            super().savefig(*arguments, **options)


def new_figure(size: tuple[float, float], width: str = "page") -> Figure:
    """An empty figure of this size in inches."""
    with settings(width):
        figure = plt.figure(figsize=size, FigureClass=BookFigure)
    figure.width = width  # type: ignore[attr-defined]
    return figure


def inches(text: str, math: bool) -> float:
    """The width of the longest line, at the current font size."""
    font = FontProperties(family=_FONTS)

    def points(line: str) -> float:
        typeset = math and is_math_text(line)
        return text_to_path.get_text_width_height_descent(line, font, typeset)[0]

    return max(map(points, text.split("\n"))) / 72


def wrapped(text: str, room: float, math: bool) -> str:
    """Text in lines of at most `room` inches. Mathematics is never broken."""
    if "\n" in text:
        return "\n".join(wrapped(line, room, math) for line in text.split("\n"))
    if inches(text, math) <= room:
        return text
    lines: list[str] = []
    for word in re.findall(r"(?:\$[^$]*\$|\S){1,40}" if math else r"\S{1,40}", text):
        if lines and inches(f"{lines[-1]} {word}", math) <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(lines)
