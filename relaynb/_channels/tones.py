"""Subcarriers without channel data. They are set to zero, so the rest keep their index."""

import re
from dataclasses import dataclass

import numpy as np

from relaynb import settings
from relaynb._channels import gaps
from relaynb.frames import Array
from relaynb.linalg import power


@dataclass(frozen=True)
class Tones:
    """Masks over the subcarriers."""

    zero: Array
    constant: Array  # the same in every snapshot, while the others change
    outliers: Array  # far above the others, or in a band far below them

    @property
    def in_fft_order(self) -> bool:
        """Whether the guard band lies in the middle, and not at the two ends."""
        unused = self.zero | self.constant | self.outliers
        middle = len(unused) // 2
        if len(unused) < 16 or unused[3] or unused[-3]:
            return False
        return bool(unused[middle - 2 : middle + 3].all())


def survey(H: Array) -> Tones:
    taken, count = gaps.sample(H)[:1000], H.shape[1]
    zero, constant, outliers = np.zeros((3, count), bool)
    if 1 < count == taken.shape[1]:
        for k in np.flatnonzero(~taken.any((0, 2, 3))):
            zero[k] = not H[:, k].any()
        if count >= 8 and taken.any():
            constant = _constant(taken)
            outliers = _outliers(
                np.where(constant, 0, np.median(power(taken).sum((2, 3)), 0))
            )
    return Tones(zero, constant, outliers)


def parsed(text: str, count: int) -> list[int]:
    """Subcarriers from "0,31-33"."""
    found: list[int] = []
    for item in settings.items(text):
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", item)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        settings.require(
            first <= last < count,
            f"cannot leave out {item!r}; choose from 0 to {count - 1}, as in 0,3-5",
        )
        found += range(first, last + 1)
    return found


def named(mask: Array) -> str:
    """The text that `parsed` reads."""
    return ",".join(
        f"{start}-{stop - 1}" if stop - start > 1 else f"{start}"
        for start, stop in runs(mask)
    )


def runs(mask: Array) -> Array:
    """The start and the stop of each run of True, as (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _constant(taken: Array) -> Array:
    """Subcarriers with one value per pair of antennas, while most others have many."""
    tones = np.moveaxis(taken, 1, 0)
    distinct = np.array([len(np.unique(tone[tone != 0])) for tone in tones])
    first = np.take_along_axis(taken, (taken != 0).argmax(0)[None], 0)
    fixed = ((taken == first) | (taken == 0)).all((0, 2, 3)) & (distinct > 0)
    return fixed & (np.median(distinct[distinct > 0]) >= np.maximum(8, 4 * distinct))


def _outliers(level: Array) -> Array:
    """Unusually strong or weak subcarriers. A guard band has steeper edges than a fade."""
    used, weak = level > 0, np.zeros(len(level), bool)
    if not used.any():
        return weak
    middle, upper = np.quantile(level[used], [0.5, 0.75])
    low = level < middle / 30
    for start, stop in runs(low):
        sides = [level[k] for k in (start - 1, stop) if 0 <= k < len(level)]
        weak[start:stop] = stop - start >= 3 and min(sides) > 10 * level[start:stop].max()
    if (weak & used).any():  # then the tone at 0 Hz may be unused too
        for k in (0, len(level) // 2):
            weak[k] = low[k]
    return used & (weak | (level > 10 * upper))
