"""Whether a run agrees with stored results, within the statistical error of both."""

from math import isclose, isfinite
from pathlib import Path

import numpy as np
from IPython import get_ipython

from relaynb._io import locations
from relaynb._notebook import catalog
from relaynb.results import Estimate, Point, Results

# 95% intervals reach 1.96 standard errors. With thousands of points, we allow 4.5.
_STRETCH = 4.5 / 1.96
# A few wild frames widen their own interval, so no interval excuses more than this factor.
# A mean without a finite variance exceeds the larger one in about one run of 2000.
_FACTOR, _FACTOR_IF_UNRELIABLE = 10, 300
# With fewer frames than this, one unlucky frame weighs more, and the factors grow.
_MANY = 100
# These change a figure's numbers by no more than its intervals allow for.
_HARMLESS = {
    "profile",
    "trials",
    "precision",
    "seed",
    "figures",
    "workers",
    "implementation",
}


def changed_settings(notebook: str) -> list[str]:
    """The parameters to which the running notebook has given other values than the book."""
    shell = get_ipython()
    if shell is None or not (locations.BOOK / "reference" / notebook).is_dir():
        return []
    return [
        name
        for name, parameter in catalog.parameters(notebook).items()
        if name not in _HARMLESS
        and not np.array_equal(
            shell.user_ns.get(name, parameter.default), parameter.default
        )
    ]


def report(
    notebook: str,
    stem: str,
    results: Results | None,
    changed: list[str],
    whole: bool = True,
) -> str:
    """A sentence on one figure, which may not have been drawn. A table gets none.

    Unless the results are meant to be the `whole` file, only their own points are compared.
    The sentence then counts the points, so that nbval notices a curve that has gone.
    """
    path = locations.BOOK / "reference" / notebook / f"{stem}.csv"
    if results is None and not _holds_points(path):
        return ""
    if changed:
        return f"{stem} is not compared, since you changed {', '.join(changed)}."
    if not path.exists():
        return f"{stem} has no stored reference."
    results, stored = results or Results(), Results.read_csv(path)
    if not whole:
        measured = set(map(_key, results))
        stored = Results(point for point in stored if _key(point) in measured)
    if lines := disagreements(results, stored):
        return f"{stem} differs from the reference at {len(lines)} points: {lines[0]}"
    count = "" if whole else f" at all {len(results)} points"
    return f"{stem} agrees with the reference{count}."


def _holds_points(path: Path) -> bool:
    return path.exists() and path.read_text("utf-8-sig").startswith("curve,metric,")


def disagreements(results: Results, reference: Results) -> list[str]:
    """A line for each point that differs, or that either side lacks."""
    new, old = ({_key(point): point for point in side} for side in (results, reference))
    lines = []
    for key in new | old:
        where = "{}, {} at {}".format(*key)
        if key not in old:
            lines.append(f"{where} is not stored")
        elif key not in new:
            lines.append(f"{where} is missing")
        elif not _agree(new[key], old[key]):
            lines.append(f"{where} is {new[key].value:.3g}, stored {old[key].value:.3g}")
    return lines


def _key(point: Point) -> tuple[str, str, str]:
    return point.curve, point.metric, f"{point.x:.8g}"


def _agree(new: Point, old: Point) -> bool:
    """Written so that NaN, anywhere, fails."""
    if not all(p.low <= p.value <= p.high for p in (new, old)):
        return False
    # Equal up to rounding, which for a median is the width of its histogram's bins.
    if isclose(new.value, old.value, rel_tol=1e-3, abs_tol=1e-20):
        return True
    if not (isfinite(new.value) and isfinite(old.value)):
        return False
    factor = _FACTOR_IF_UNRELIABLE if old.interval == "unreliable" else _FACTOR
    factor *= max(1, _MANY // (new.trials or _MANY))
    if abs(new.value) > factor * max(abs(old.low), abs(old.high)):
        return False
    ours, theirs = (Estimate(p.value, p.low, p.high) for p in (new, old))
    if min(new.low, old.low) > 0:  # a stretched interval must not reach below zero
        ours, theirs = ours.db(), theirs.db()
    gap = ours - theirs
    reach = gap.value - gap.low if gap.value > 0 else gap.high - gap.value
    return abs(gap.value) <= _STRETCH * reach
