"""Points laid out by metric, with a row for each x and a column for each curve."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

# A `relaynb.results.Point`. Importing that class here would be circular.
Point = Any


@dataclass(frozen=True)
class Sheet:
    """One metric. A curve's column holds None where it has no point."""

    metric: str
    x: list[float]
    columns: dict[str, list[Point | None]]


def sheets(points: Iterable[Point]) -> list[Sheet]:
    """In order of appearance. If a curve has two points at one x, that x has two rows."""
    cells: dict[str, dict[str, dict[tuple[float, int], Point]]] = {}
    seen: Counter[tuple[str, str, float]] = Counter()
    for point in points:
        seen[key := place(point)] += 1
        column = cells.setdefault(point.metric, {}).setdefault(point.curve, {})
        column[key[2], seen[key]] = point
    found = []
    for metric, columns in cells.items():
        rows = sorted(set().union(*columns.values()))
        filled = {curve: [own.get(row) for row in rows] for curve, own in columns.items()}
        found.append(Sheet(metric, [x for x, _ in rows], filled))
    return found


def place(point: Point) -> tuple[str, str, float]:
    """The curve, metric and x of a point; x has the digits that a CSV file keeps."""
    return point.curve, point.metric, float(f"{point.x:.10g}")


def ticks(settings: Mapping[str, Any]) -> dict[float, str]:
    """The names at 1, 2, 3 and so on, where x stands for values that are not numbers."""
    return {float(x): str(name) for x, name in settings.get("xticks") or ()}


def label(settings: Mapping[str, Any], curve: str) -> str:
    """The curve's label in a legend. Curves that would share a label keep their names."""
    labels = settings.get("labels", {})
    text = labels.get(curve, curve)
    return str(text if [*labels.values()].count(text) < 2 else curve)
