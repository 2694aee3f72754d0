"""Which of a curve's points a figure shows, and which of those get a band."""

from collections.abc import Sequence

import numpy as np

from relaynb._results.sheets import Point
from relaynb.frames import Array

# On a logarithmic axis, no band is drawn whose ends lie further apart than this factor.
_WIDEST_BAND = 10


def shown(points: Sequence[Point], logarithmic: bool) -> tuple[Array, Array]:
    """Two masks over one curve's points, which are in order of x: placed, and banded."""
    x, value, low, high = np.array([(p.x, p.value, p.low, p.high) for p in points]).T
    placed = np.isfinite(x) & np.isfinite(value)
    banded = np.isfinite(low) & np.isfinite(high)
    banded &= all(point.interval != "unreliable" for point in points)
    if logarithmic:
        placed &= _measured(points)
        banded &= (low > 0) & (high <= _WIDEST_BAND * low)
    return placed, banded & placed


def _measured(points: Sequence[Point]) -> Array:
    """Which points have a place on a logarithmic axis.

    On either side of its highest point, a curve ends where frame errors become too few. It
    starts again only where it has clearly risen, so that no point stands alone by chance.
    """
    good = np.array([p.value > 0 and p.interval != "few errors" for p in points])
    top = int(np.argmax([p.value if ok else -1 for p, ok in zip(points, good)]))
    for side in (range(top, len(points)), range(top, -1, -1)):
        gap = None
        for i in side:
            if not good[i]:
                gap = max(gap or 0, points[i].high)
            elif gap is not None and points[i].low <= gap:
                good[i] = False
            else:
                gap = None
    return good
