"""The `settings` of results, and how they change when results are joined or renamed."""

import math
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from relaynb._results.sheets import Point, place

Settings = dict[str, Any]
# These say how to draw the points. All other entries say how they were made.
_AXIS, _BY_NAME = ("x", "xlabel", "xscale", "xticks"), ("labels", "ylabels", "pens")
DRAWING = (*_AXIS, *_BY_NAME, "bounds", "folded")


def plain(value: Any) -> Any:
    """The value in strict JSON types. Infinity and unsupported objects become text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, str | int | None) else str(value)


def for_saving(settings: Settings) -> Settings:
    """The settings, with the current version added if they record none."""
    known = "version" in settings or "runs" in settings
    return plain(settings) | ({} if known else {"version": version("relaynb")})


def joined(*sides: tuple[Sequence[Point], Settings]) -> Settings:
    """The entries that hold for all points; and under `runs`, each run's other entries.

    A run also lists its `curves`, and under `at` their values of x.
    """
    sides = tuple((points, plain(settings)) for points, settings in sides if points)
    runs = [run for side in sides for run in _runs(*side)]
    runs = [run for number, run in enumerate(runs) if run not in runs[:number]]
    if not runs:
        return {}
    found = {
        name: value
        for name, value in runs[0].items()
        if name not in ("curves", "at") and all((name, value) in r.items() for r in runs)
    }
    own = [{n: value for n, value in run.items() if n not in found} for run in runs]
    for _, settings in sides:
        found = found | {n: settings[n] for n in _AXIS if n in settings and n not in found}
        found |= {n: settings[n] | found.get(n, {}) for n in _BY_NAME if n in settings}
        if "bounds" in settings:
            found["bounds"] = [*dict.fromkeys(found.get("bounds", []) + settings["bounds"])]
    return found | ({"runs": own} if any(len(run) > 2 for run in own) else {})


def renamed(settings: Settings, names: Mapping[str, str], labels: Settings) -> Settings:
    """The settings with new curve `names`. A new name is also the label, unless given."""
    found = dict(settings)
    if "labels" in found:
        kept = {name: text for name, text in found["labels"].items() if name not in names}
        found["labels"] = kept | labels
    if "pens" in found:
        found["pens"] = {names.get(name, name): pen for name, pen in found["pens"].items()}
    if "bounds" in found:
        found["bounds"] = [names.get(name, name) for name in found["bounds"]]
    if "runs" in found:
        found["runs"] = [
            run | {"curves": [names.get(name, name) for name in run["curves"]]}
            for run in found["runs"]
        ]
    return found


def of_point(settings: Settings, point: Point, name: str) -> Any:
    """An entry of the run that made this point, or None if that is not certain."""
    if name in settings:
        return settings[name]
    curve, _, x = place(point)
    runs = [r for r in settings.get("runs", ()) if curve in r["curves"]]
    values = [run.get(name) for run in runs if plain(x) in run["at"]]
    return values[0] if values and values.count(values[0]) == len(values) else None


def _runs(points: Sequence[Point], settings: Settings) -> list[Settings]:
    made = {n: value for n, value in settings.items() if n not in (*DRAWING, "runs")}
    whole = {
        "curves": list(dict.fromkeys(point.curve for point in points)),
        "at": plain(sorted({place(point)[2] for point in points})),
    }
    return [made | run for run in settings.get("runs", [whole])]
