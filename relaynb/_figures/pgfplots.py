"""Results as a pgfplots figure, which can be compiled alone or be input by a paper."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, groupby
from math import floor, log10
from pathlib import Path

import numpy as np

from relaynb._figures import latex
from relaynb._figures.placing import shown
from relaynb._figures.styles import MARKERS, Style, assign, looks_from
from relaynb._io.atomic import replacing
from relaynb._results.records import DRAWING, Settings
from relaynb._results.sheets import Point, Sheet, label, sheets, ticks

# In letters: a column's width, and the sample of a curve in the legend.
_LINE, _SAMPLE = 52, 9

_HEAD = r"""% A figure from relaynb. Compile this file alone, or load pgfplots (with
% \pgfplotsset{compat=1.16} or later) and \input it in a figure, which it fills in width.
% The bands are 95% intervals. On a log axis a curve ends where frame errors are too few."""

# LaTeX sets \@nodocument to \relax when a document begins.
_BEGIN = r"""\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\relaynbend{\endgroup}\begingroup
\else
  \documentclass{article}
  \usepackage{pgfplots}
  \pgfplotsset{compat=1.16}
  \ifdefined\pdfpagewidth\else\let\pdfpagewidth\pagewidth\let\pdfpageheight\pageheight\fi
  \def\relaynbend{\egroup\hoffset=-1in\voffset=-1in
    \pdfpagewidth=\wd0 \pdfpageheight=\dimexpr\ht0+\dp0+2pt\relax
    \shipout\box0 \end{document}}
  \begin{document}
  \setbox0=\vbox\bgroup\hsize=3.5in\linewidth=\hsize\kern2pt
\fi
\centering\footnotesize"""

_AXIS = (
    r"scale only axis, width=\linewidth-1.8cm, height=0.52\linewidth, grid=major, "
    "grid style={black!10}, unbounded coords=jump, enlarge x limits=0.04"
)


def write(path: Path, points: Sequence[Point], settings: Settings) -> None:
    with replacing(path) as scratch:
        scratch.write_text("\n".join(_lines(points, settings)) + "\n", encoding="utf-8")


def _lines(points: Sequence[Point], settings: Settings) -> Iterator[str]:
    yield _HEAD
    for name, value in settings.items():
        if name not in DRAWING:
            yield f"% {json.dumps(name)[1:-1]}: {json.dumps(value)}"
    yield from (_BEGIN, latex.DEFINITIONS)
    curves = list(dict.fromkeys(point.curve for point in points))
    assigned, _ = assign(curves, looks_from(settings, curves))
    for color in dict.fromkeys(style.color[1:] for style in assigned.values()):
        yield rf"\definecolor{{relaynb{color}}}{{HTML}}{{{color}}}%"
    styles = {curve: _options(style) for curve, style in assigned.items()}
    yield r"\begin{tikzpicture}"
    panels = sheets([p for p in points if p.metric not in settings.get("folded", ())])
    for number, sheet in enumerate(panels):
        last = number == len(panels) - 1
        below = f", at={{(panel{number - 1}.below south)}}, anchor=north, yshift=-1ex"
        yield rf"\begin{{axis}}[name=panel{number}{below * (number > 0)},"
        yield f"  {_AXIS},"
        yield from _panel(sheet, styles, settings, legend=last)
        yield r"\end{axis}"
    yield from (r"\end{tikzpicture}\par", r"\relaynbend")


def _options(style: Style) -> str:
    """A style as the options of a plot, with the colour first."""
    width = 0.6 if style.opacity is None else 1.8  # in points
    options = [f"relaynb{style.color[1:]}", f"line width={width}pt"]
    if style.opacity is not None:
        options.append(f"draw opacity={style.opacity}")
    if style.marker:
        mark, angle = MARKERS[style.marker]
        options.append(
            f"mark={mark}, mark options={{solid, rotate={angle}}}, mark size=1.8pt"
        )
    if lengths := [f"{1.3 * max(width, 0.8) * length:.2g}pt" for length in style.dashes]:
        pairs = (f"on {on} off {off}" for on, off in zip(lengths[::2], lengths[1::2]))
        options.append(f"dash pattern={' '.join(pairs)}")
    return ", ".join(options)


def _panel(
    sheet: Sheet, styles: dict[str, str], settings: Settings, legend: bool
) -> Iterator[str]:
    """The rest of an axis' options, and its plots."""
    curves = {name: [p for p in column if p] for name, column in sheet.columns.items()}
    values = [point.value for own in curves.values() for point in own]
    log = not any(value < 0 for value in values)
    masks = {name: shown(own, log) for name, own in curves.items()}
    empty = not any(placed.any() for placed, _ in masks.values())

    xlabel, ylabel = settings.get("xlabel"), settings.get("ylabels", {}).get(sheet.metric)
    xlabel = latex.with_math(xlabel) if xlabel else latex.text(settings.get("x", "x"))
    ylabel = latex.with_math(ylabel) if ylabel else latex.text(sheet.metric)
    yield f"  xlabel={{{xlabel}}}, ylabel={{{ylabel}}},"
    if legend:
        names = [label(settings, curve) for curve in styles]
        longest = max(map(latex.length, names))
        columns = int(np.clip(_LINE // (longest + _SAMPLE), 1, 3))
        yield f"  legend columns={columns}, legend cell align=left,"
        yield "  legend style={draw=none, column sep=0.4em,"
        if longest + _SAMPLE > _LINE:
            yield r"    nodes={text width=\linewidth-1.8cm, align=flush left},"
        yield "    at={(0.5,0)}, anchor=north, xshift=-0.5cm, yshift=-3.2em},"
    if empty:
        yield r"  xmin=0, xmax=1, ymin=0, ymax=1, ticks=none]"
        yield r"\node at (axis cs:0.5,0.5) {no point to place};"
    else:
        heights = [p.value for n, own in curves.items() for p in compress(own, masks[n][0])]
        y_axis = _y_axis(heights) if log else "ymode=normal"
        yield f"  {_x_axis(sheet.x, settings)}{y_axis}]"
    if legend:
        for style, name in zip(styles.values(), names):
            yield rf"\addlegendimage{{{style}}}\addlegendentry{{{{{latex.text(name)}}}}}"
    for name in sorted(curves, key=lambda name: "mark=" in styles[name]):  # bounds first
        yield f"% {json.dumps(name)}"
        yield from _curve(curves[name], styles[name], *masks[name])


def _x_axis(xs: Sequence[float], settings: Settings) -> str:
    """A few values have a tick each, where the usual ticks would miss them."""
    x = sorted({float(x) for x in xs if np.isfinite(x)})
    names = {value: latex.text(name) for value, name in ticks(settings).items()}
    log = settings.get("xscale") == "log" and x[0] > 0
    whole = x[-1] - x[0] < 5 and all(value.is_integer() for value in x)
    if not names and (whole or len(x) <= (8 if log else 1)):
        names = {value: f"${value:g}$" for value in x}
    options = "xmode=log, " * log
    if names:
        options += f"xtick={{{','.join(f'{value:.10g}' for value in names)}}}, "
        options += f"xticklabels={{{','.join(f'{{{n}}}' for n in names.values())}}}, "
    return options


def _y_axis(heights: Sequence[float]) -> str:
    """Left alone, pgfplots would mark a short log axis with powers such as 10^-1.5."""
    low, high = min(heights), max(heights)
    decades = range(floor(log10(low)), floor(log10(high)) + 2)
    if high > 1e4 * low:
        return "ymode=log"
    if sum(low <= 10.0**power <= high for power in decades) > 1:
        return f"ymode=log, ytickten={{{','.join(map(str, decades))}}}"
    steps = (1, 2, 5) if high > 5 * low else (1, 2, 3, 4, 6, 8)
    marks = [(step, power) for power in decades for step in steps]
    if sum(low <= step * 10.0**power <= high for step, power in marks) < 2:
        return "ymode=normal"  # nearly flat
    places = ",".join(f"{step}e{power}" for step, power in marks)
    names = ",".join("$" + rf"{s}{{\cdot}}" * (s > 1) + f"10^{{{p}}}$" for s, p in marks)
    return f"ymode=log, ytick={{{places}}},\n  yticklabels={{{names}}}"


def _curve(
    points: Sequence[Point], style: str, placed: np.ndarray, banded: np.ndarray
) -> Iterator[str]:
    marked = "mark=" in style
    for has_band, run in groupby(zip(points, banded), key=lambda pair: pair[1]):
        stretch = [point for point, _ in run]
        if marked and has_band and len(stretch) > 1:
            edge = [(p.x, p.low) for p in stretch] + [(p.x, p.high) for p in stretch[::-1]]
            fill = f"fill={style.partition(',')[0]}, fill opacity=0.13, draw=none"
            yield rf"\addplot[{fill}, forget plot] {_coordinates(edge)} -- cycle;"
    if placed.any():
        line = [(p.x, p.value if ok else np.nan) for p, ok in zip(points, placed)]
        if marked and (every := -(-placed.sum() // 14)) > 1:
            style += f", mark repeat={every}"
        elif not marked and placed.sum() == 1:  # a line needs two points
            style += ", mark=-, mark size=6pt"
        yield rf"\addplot[{style}, forget plot] {_coordinates(line)};"


def _coordinates(pairs: Iterable[tuple[float, float]]) -> str:
    listed = [f"({x:.10g},{y:.6g})" for x, y in pairs if np.isfinite(x)]
    rows = (" ".join(listed[start : start + 4]) for start in range(0, len(listed), 4))
    return "coordinates {\n  " + "\n  ".join(rows) + "}"
