"""One legend under a figure's panels, in as few rows as its width allows."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from relaynb._figures.style import inches, line_properties, wrapped
from relaynb._figures.styles import LegendEntry

# In units of the font size.
_HANDLE, _PAD, _GAP = 2.8, 0.5, 1.3
_BLANK = LegendEntry("", False, None)


def add_legend(figure: Figure, entries: list[LegendEntry]) -> Legend:
    """The entries fill one column after another."""
    em = plt.rcParams["font.size"] / 72
    room, beside = figure.get_figwidth() - 0.1, (_HANDLE + _PAD + _GAP) * em
    entries = [e._replace(text=wrapped(e.text, room - beside, e.math)) for e in entries]
    widths = {entry.text: inches(entry.text, entry.math) + beside for entry in entries}

    columns = [entries]
    for rows in range(1, len(entries) + 1):
        tried = [entries[i : i + rows] for i in range(0, len(entries), rows)]
        if sum(max(widths[e.text] for e in column) for column in tried) <= room + _GAP * em:
            columns = [column + [_BLANK] * (rows - len(column)) for column in tried]
            break
    entries = [entry for column in columns for entry in column]
    legend = figure.legend(
        [Line2D([], [], **line_properties(entry.style)) for entry in entries],
        ["."] * len(entries),  # matplotlib would drop a name that starts with "_"
        loc="lower center",
        ncols=len(columns),
        handlelength=_HANDLE,
        handletextpad=_PAD,
        columnspacing=_GAP,
        labelspacing=0.35,
        borderpad=0.2,
        borderaxespad=0,
    )
    for text, entry in zip(legend.get_texts(), entries):
        text.set(text=entry.text, parse_math=entry.math)
    return legend
