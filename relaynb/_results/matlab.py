"""Results as a .mat file, in which `semilogy(results.ber.x, results.ber.value)` works."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relaynb._io import mat_writer
from relaynb._io.atomic import replacing
from relaynb._io.files import FORMAT_VERSION
from relaynb._results.records import DRAWING, Settings
from relaynb._results.sheets import Point, Sheet, label, sheets, ticks


def write(path: Path, points: Sequence[Point], settings: Settings) -> None:
    made = {n: v for n, v in settings.items() if n == "x" or n not in DRAWING}
    variables = {
        "results": _struct((s.metric, _metric(s, settings)) for s in sheets(points)),
        "settings": _value(made),
        "format_version": float(FORMAT_VERSION),
    }
    with replacing(path) as scratch:
        mat_writer.save(scratch, variables)


def _metric(sheet: Sheet, settings: Settings) -> dict[str, Any]:
    """The matrices have a row for each x and a column for each curve, as `plot` expects."""

    def matrix(name: str, missing: Any, kind: type) -> np.ndarray:
        columns = sheet.columns.values()
        return np.array([[getattr(p, name, missing) for p in c] for c in columns], kind).T

    return {
        "metric": sheet.metric,
        "curves": _cell(list(sheet.columns)),
        "labels": _cell([label(settings, curve) for curve in sheet.columns]),
        "bound": np.array([curve in settings.get("bounds", ()) for curve in sheet.columns]),
        "x": np.array(sheet.x, float)[:, None],
        "xnames": _cell([ticks(settings).get(x, f"{x:g}") for x in sheet.x]).T,
        **{name: matrix(name, np.nan, float) for name in ("value", "low", "high")},
        "trials": matrix("trials", 0, float),
        **{name: matrix(name, "", object) for name in ("stop", "interval")},
    }


def _value(value: Any) -> Any:
    """Numbers become doubles, lists rows or cells, dicts structs, and None []."""
    if isinstance(value, Mapping):
        return _struct((name, _value(item)) for name, item in value.items())
    if isinstance(value, list):
        items = [_value(item) for item in value]
        numeric = all(isinstance(item, float) for item in items)
        return np.array(items) if numeric else _cell(items)
    if isinstance(value, bool):
        return value
    if isinstance(value, int | float) or value in ("inf", "-inf"):
        return str(value) if isinstance(value, int) and abs(value) > 2**53 else float(value)
    return np.zeros((0, 0)) if value is None else value


def _cell(items: Sequence[Any]) -> np.ndarray:
    cell = np.empty((1, len(items)), object)
    for number, item in enumerate(items):
        cell[0, number] = item
    return cell


def _struct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A struct whose field names are distinct and valid in MATLAB."""
    struct: dict[str, Any] = {}
    for name, value in pairs:
        stem = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:56]
        field, number = stem, 1
        while field in struct:
            field = f"{stem}_{(number := number + 1)}"
        struct[field] = value
    return struct
