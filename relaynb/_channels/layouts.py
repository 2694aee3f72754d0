"""Detecting from an array's shape and statistics that its axes may have been misread.

The tests rely on two facts. A frequency response is smooth, because its delay spread is
limited. And a file usually has many snapshots, while antenna arrays have a few usual sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from relaynb._channels.axes import ORDER, SIONNA, USUAL, Names, counted
from relaynb.frames import Array
from relaynb.linalg import divide, power

# The numbers of subcarriers that Wi-Fi cards report.
_WIFI = (30, 52, 56, 114, 234, 242)


@dataclass(frozen=True)
class Misreading:
    """Why the axes may have been misread, and the axes to try, the likeliest first."""

    reason: str
    axes: list[Names]


class AxisStatistics:
    """Statistics along the axes of an array, given as its real and imaginary parts."""

    def __init__(self, real: Array, imag: Array) -> None:
        self.shape, self._parts = real.shape, (real, imag)
        self._lines = cache(self._sample)

    def smooth(self, axis: int, least: float = 0.5) -> bool:
        """Whether neighbours are correlated. A long line may have its own phase slope."""
        lines = self._lines(axis)
        return (
            abs(_correlation(_aligned(lines) if self.shape[axis] >= 12 else lines)) > least
        )

    def spectrum(self, axis: int, timed: bool = False) -> bool:
        """Whether the correlation along the axis is that of subcarriers, not antennas.

        The correlation of a frequency response falls quadratically with the lag. In the
        exponential model of antennas it falls linearly, and for a line of sight it stays
        constant. With `timed`, each line may have its own timing offset, or phase slope.
        """
        length = self.shape[axis]
        if length in _WIFI:
            return self.smooth(axis, 0.7)
        if length < 12 or self._lines(axis).size < 200:
            return False
        lines = _aligned(self._lines(axis)) if timed else self._lines(axis)
        if abs(nearest := _correlation(lines)) < 0.9 or abs(np.angle(nearest)) > 1:
            return False
        for lag in (n for n in (1, 2, 4, 8, 16, 32) if 8 * n <= max(length, 8)):
            alike = [max(abs(_correlation(lines, k * lag)), 1e-9) for k in (1, 2, 4)]
            one, two, four = -np.log(alike)
            if 1e-9 < one < 0.17 and two > 2 * one and (two > 3 * one or four > 7 * one):
                return True
        return False

    def _sample(self, axis: int) -> Array:
        """Lines along the axis, of unit energy, with any strong guard tones set to zero."""
        real, imag = (np.moveaxis(part, axis, -1)[None, ..., :1024] for part in self._parts)
        total = real[..., 0].size
        chosen = np.random.default_rng(0).choice(total, min(total, 512), replace=False)
        at = np.unravel_index(chosen, real.shape[:-1])
        lines = real[at].astype(float) + 1j * imag[at].astype(float)
        lines = lines[lines.any(1)]
        if not len(lines):
            return lines
        lines /= abs(lines).max(1, keepdims=True)
        level = power(lines).mean(0)
        if (upper := np.quantile(level, 0.75)) > 0:
            lines[:, level > 10 * upper] = 0
        return divide(lines, np.linalg.norm(lines, axis=1, keepdims=True))


def of_usual(evidence: AxisStatistics) -> Misreading | None:
    """Test the default axes of an array with two, three or four dimensions."""
    shape = evidence.shape
    if len(shape) == 2:
        return _of_matrix(evidence)
    names, last = USUAL[len(shape)], len(shape) - 1
    banded = last == 3 and shape[1] >= 12 and evidence.smooth(1)
    if not banded and (misreading := _of_smooth_antennas(evidence)):
        return misreading

    long = [axis for axis in (last - 1, last) if _too_many(shape[axis], shape[0])]
    if long or (not banded and _snapshots_last(shape)):
        axis = long[-1] if long else last
        reason = _unlikely_sizes(shape[axis], names[axis], shape[0])
        return Misreading(reason, [_with_long_axis(evidence, axis)])
    if last == 3 and shape[1] <= 4 and shape[3] in _WIFI:
        reason = f"{shape[3]} is a usual number of subcarriers, not of tx antennas"
        return Misreading(reason, [_around(shape, 3)])
    if last == 3 and shape[1] > 1:
        misplaced = not evidence.smooth(1) if shape[1] > 8 else not _is_usual_size(shape[3])
        if misplaced and evidence.spectrum(0):
            return Misreading(_FIRST_IS_FREQUENCY, [_around(shape, 0)])
    return None


def of_named(H: Array, names: Names) -> Misreading | None:
    """Test the axes that the user named. A warning then needs stronger evidence."""

    def swapped(one: str, other: str) -> list[Names]:
        back = {other: one} if names.count(other) == 1 else {}
        return [tuple(({one: other} | back).get(name, name) for name in names)]

    evidence = AxisStatistics(H.real, H.imag)
    for axis in (2, 3):
        name, length = ORDER[axis], H.shape[axis]
        if H.shape[1] > 1 and not evidence.smooth(1) and evidence.spectrum(axis):
            return Misreading(_like_frequency(length, name), swapped(name, "subcarrier"))
        if _too_many(length, len(H)):
            return Misreading(
                _unlikely_sizes(length, name, len(H)), swapped(name, "snapshot")
            )
    return None


def as_pairs(real: Array) -> list[Names]:
    """Axes for a real array, if some of them could hold real and imaginary parts."""

    def others(pair: int) -> Names:
        if real.ndim == 2:
            return ("snapshot",)
        misreading = of_usual(AxisStatistics(*np.moveaxis(real, pair, 0)))
        return misreading.axes[0] if misreading else USUAL[real.ndim - 1]

    return _with_complex(real.shape, others)


def guesses(shape: tuple[int, ...], real: bool) -> list[Names]:
    """Possible axes of an array with one or over four dimensions, from its shape alone."""
    if real and len(shape) not in (1, len(SIONNA)):
        pairs = _with_complex(shape, lambda a: _guess(shape[:a] + shape[a + 1 :]))
        return pairs or [_guess(shape)]
    return [_guess(shape)]


def _guess(shape: tuple[int, ...]) -> Names:
    if len(shape) == len(SIONNA):
        return SIONNA
    if len(shape) == 1:
        return ("snapshot",)
    snapshots = ("snapshot",) * (len(shape) - 3)
    if shape[-1] > max(shape[-3], 8):
        return (*snapshots, "rx", "tx", "subcarrier")
    return (*snapshots, *ORDER[1:])


def _with_complex(shape: tuple[int, ...], others: Callable[[int], Names]) -> list[Names]:
    """The axes for each usual position of `complex`, which the values cannot reveal.

    Options that imply an unusual number of antennas, or only two snapshots, come last.
    """

    def unusual_sizes(names: Names) -> int:
        sizes = dict(zip(names, shape))
        unusual = sum(not _is_usual_size(sizes.get(side, 1)) for side in ("rx", "tx"))
        return unusual + (sizes.get("snapshot") == 2)

    options = []
    for axis in dict.fromkeys((len(shape) - 1, 1, 0)):
        if shape[axis] == 2:
            names = others(axis)
            options.append((*names[:axis], "complex", *names[axis:]))
    return sorted(options, key=unusual_sizes)


_FIRST_IS_FREQUENCY = (
    "its snapshots vary as a frequency response does, and its subcarriers do not"
)


def _correlation(lines: Array, lag: int = 1) -> complex:
    """The correlation coefficient at this lag, over the pairs without a zero."""
    a, b = lines[:, lag:], lines[:, :-lag]
    energies = power(a)[b != 0].sum() * power(b)[a != 0].sum()
    return complex(np.vdot(b, a) / np.sqrt(energies)) if energies else 0


def _aligned(lines: Array) -> Array:
    slopes = np.angle((lines[:, 1:] * lines[:, :-1].conj()).sum(1, keepdims=True))
    return lines * np.exp(-1j * slopes * np.arange(lines.shape[1]))


def _of_smooth_antennas(evidence: AxisStatistics) -> Misreading | None:
    shape, last = evidence.shape, len(evidence.shape) - 1
    # If the subcarrier axis is not smooth, each packet may have its own timing offset.
    timed = last == 3 and shape[1] > 1 and not evidence.smooth(1)
    spectra = [axis for axis in (last - 1, last) if evidence.spectrum(axis, timed)]
    if not spectra or (last == len(spectra) == 2 and all(map(_is_usual_size, shape[1:]))):
        return None  # the second case is a narrow beam between two large arrays
    # Snapshots along a trajectory are smooth too, but come last only in MATLAB's order.
    axis = spectra[0] if shape[0] <= 8 else spectra[-1]
    options = [_around(shape, axis)]
    if axis == last == 2 and shape[0] <= 8:
        options = [("rx", "tx", "subcarrier"), ("rx", "tx", "snapshot")]
        options = (
            options if _is_usual_size(shape[2]) or shape[2] in _WIFI else options[::-1]
        )
    elif axis == last == 2 and _is_usual_size(shape[0]):
        options.append(("rx", "tx", "snapshot"))
    return Misreading(_like_frequency(shape[axis], USUAL[last + 1][axis]), options)


def _like_frequency(length: int, name: str) -> str:
    return f"its {length} {name} antennas vary as smoothly as subcarriers do"


def _unlikely_sizes(length: int, name: str, snapshots: int) -> str:
    return f"{length} {name} antennas with {counted(snapshots, 'snapshot')} are unlikely"


def _is_usual_size(antennas: int) -> bool:
    """Whether an antenna array is small, or has 2^n or 3 x 2^n elements."""
    odd_factor = antennas // (antennas & -antennas)
    return antennas <= 16 or (antennas <= 1024 and odd_factor in (1, 3))


def _too_many(antennas: int, snapshots: int) -> bool:
    return antennas > 1024 or (
        antennas > max(snapshots, 256) and not _is_usual_size(antennas)
    )


def _snapshots_last(shape: tuple[int, ...]) -> bool:
    """Whether the sizes suggest antennas on the first axis and snapshots on the last."""
    first, last = shape[0], shape[-1]
    if not _is_usual_size(last):
        return _is_usual_size(first) and last > first and last > 2 * shape[1]
    few = (2 <= first <= 4 and last >= 64) or (first <= 8 and last >= 512)
    return few and last >= 16 * max(shape[:2])


def _around(shape: tuple[int, ...], subcarrier: int) -> Names:
    """The likeliest names, given the axis of the subcarriers."""
    others = [axis for axis in range(len(shape)) if axis != subcarrier]
    snapshot = max(others, key=shape.__getitem__)
    if (len(shape), subcarrier) == (4, 2) and shape[0] <= 8:
        snapshot = 3  # QuaDRiGa's order
    elif _is_usual_size(shape[snapshot]) and (shape[others[0]] > 8 or shape[snapshot] <= 8):
        snapshot = others[0]
    return _named(len(shape), {subcarrier: "subcarrier", snapshot: "snapshot"})


def _with_long_axis(evidence: AxisStatistics, axis: int) -> Names:
    shape = evidence.shape
    others = [other for other in range(len(shape)) if other != axis]
    known = {axis: "snapshot"}
    if spectra := [other for other in others if evidence.spectrum(other)]:
        known[spectra[-1]] = "subcarrier"
    elif not _is_usual_size(shape[0]):
        known = {0: "snapshot", axis: "subcarrier"}
    elif len(shape) == 4:
        known[others[-1]] = "subcarrier"
    return _named(len(shape), known)


def _named(count: int, known: dict[int, str]) -> Names:
    antennas = iter(["rx", "tx"])
    return tuple(known.get(axis) or next(antennas) for axis in range(count))


def _of_matrix(evidence: AxisStatistics) -> Misreading | None:
    rows, columns = evidence.shape
    small = rows <= 16 and columns < 8
    if columns == 1 or (evidence.smooth(1) and not small):
        return None
    if evidence.spectrum(0):
        return Misreading(_FIRST_IS_FREQUENCY, [("subcarrier", "snapshot")])
    options: list[Names] = [("snapshot", "rx") if rows >= columns else ("rx", "snapshot")]
    if _is_usual_size(rows) and _is_usual_size(columns):
        options.insert(0, ("rx", "tx"))
    why = "are unusually few" if small else "do not vary smoothly like a frequency response"
    return Misreading(f"its {columns} subcarriers {why}", options)
