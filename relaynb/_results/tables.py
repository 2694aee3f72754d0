"""Results as tables to read, in plain text and in HTML."""

import html
import math
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from relaynb._results.records import Settings
from relaynb._results.sheets import Point, sheets, ticks

_WIDTH = 100
_MARKS = {"few errors": "*", "unreliable": "?"}
_MEANINGS = {
    "*": "There were too few frame errors.",
    "?": "The mean has no reliable confidence interval.",
}


def as_text(points: Sequence[Point], settings: Settings) -> str:
    """A table for each metric. Curves that do not fit on a line continue in a new table."""
    blocks = []
    for metric, (xs, *columns) in _tables(points, settings):
        groups: list[list[list[str]]] = []
        for column in columns:
            if not groups or sum(_room(c) + 3 for c in [*groups[-1], column]) > _WIDTH:
                groups.append([xs])
            groups[-1].append(column)
        for group in groups:
            rows = zip(*map(_padded, group))
            blocks.append("\n".join([metric, *("   ".join(r).rstrip() for r in rows)]))
    notes = [textwrap.fill(note, _WIDTH) for note in _notes(points, settings)]
    return "\n\n".join([*blocks, "\n".join(notes)])


def as_html(points: Sequence[Point], settings: Settings) -> str:
    def tag(name: str, text: str) -> str:
        # MathJax pairs no dollar signs that lie in different elements.
        safe = html.escape(text).replace("$", "<span>$</span>")
        return f"<{name}>{safe}</{name}>"

    parts = []
    for metric, columns in _tables(points, settings):
        head, *body = (
            f"<tr>{''.join(tag('td' if number else 'th', cell) for cell in row)}</tr>"
            for number, row in enumerate(zip(*columns))
        )
        parts.append(
            f"<table>{tag('caption', metric)}<thead>{head}</thead>"
            f"<tbody>{''.join(body)}</tbody></table>".replace(
                "<caption>", '<caption style="caption-side: top; font-weight: bold">'
            )
        )
    parts += [tag("p", note) for note in _notes(points, settings)]
    style = 'class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto"'
    return f"<div {style}>{''.join(parts)}</div>"


def _tables(
    points: Sequence[Point], settings: Settings
) -> Iterator[tuple[str, list[list[str]]]]:
    """Each metric with its columns, the first of which is x. Each starts with a heading."""
    for sheet in sheets(points):
        xs = [ticks(settings).get(x, f"{x:.10g}") for x in sheet.x]
        columns = [list(map(_visible, [settings.get("x", "x"), *xs]))]
        columns += [[_visible(name), *map(_cell, c)] for name, c in sheet.columns.items()]
        yield _visible(sheet.metric), columns


def _cell(point: Point | None) -> str:
    if point is None:
        return ""
    value, mark = f"{point.value:.2e}", _MARKS.get(point.interval, "")
    if point.low == point.high or mark == "?" or not math.isfinite(point.value):
        return f"{value} {mark}".strip()
    if point.value == 0 == point.low:
        return f"0 (under {point.high:.1e}) {mark}".strip()
    reach = max(point.high - point.value, point.value - point.low)
    if not reach < abs(point.value):
        return f"{value} ({point.low:.1e} to {point.high:.1e}) {mark}".strip()
    return f"{value} ±{math.ceil(100 * reach / abs(point.value) - 1e-9)}% {mark}".strip()


def _notes(points: Sequence[Point], settings: Settings) -> list[str]:
    if not points:
        return ["No points."]
    notes = []
    if frames := sorted({point.trials for point in points if point.trials}):
        span = f"{frames[0]:,}" + (f" to {frames[-1]:,}" if len(frames) > 1 else "")
        used = {_MARKS.get(point.interval) for point in points}
        words = [f"Frames per point: {span}. ± is the longer side of the 95% interval."]
        notes.append(
            " ".join(words + [f"{m} {t}" for m, t in _MEANINGS.items() if m in used])
        )
    if shared := _described(settings):
        notes.append(shared)
    for run in settings.get("runs", ()):
        if own := _described(run):
            notes.append(f"{'; '.join(run['curves'])}: {own}")
    return list(map(_visible, notes))


def _described(settings: Settings) -> str:
    named = {name: settings.get(name) for name in ("chapter", "seed", "channels")}
    named |= settings.get("parameters") or {}
    if settings.get("x") != "snr_db":
        named["snr_db"] = settings.get("snr_db")
    return ", ".join(
        f"{name} = {_value(v)}".rstrip(".") for name, v in named.items() if v is not None
    )


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_value, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _visible(text: object) -> str:
    """The text on one line, with its control characters escaped."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


def _room(column: Sequence[str]) -> int:
    return max(map(_width, column))


def _padded(column: Sequence[str]) -> list[str]:
    room = _room(column)
    return [cell + " " * (room - _width(cell)) for cell in column]
