"""Missing measurements in a file: empty snapshots, unused antennas, and NaN as padding."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relaynb._chunks import chunks
from relaynb._io import nodes
from relaynb._io.nodes import Refusal
from relaynb.frames import Array

_MOST_ANTENNAS = 4096  # a longer axis is not an antenna axis


@dataclass(frozen=True)
class Gaps:
    """The number of empty snapshots, and of other snapshots that lack each antenna."""

    empty: int
    rx: dict[int, int]
    tx: dict[int, int]

    def whole(self, H: Array, rx: int, tx: int) -> Array:
        """Which of these snapshots have data on all of their first rx and tx antennas."""
        whole = np.ones(len(H), bool)
        for axis, silent, used in ((2, self.rx, rx), (3, self.tx, tx)):
            for antenna in (a for a in silent if a < used):
                whole &= np.moveaxis(H, axis, 0)[antenna].any((1, 2))
        return whole


def parts(H: Array) -> Iterator[Array]:
    """Views of whole snapshots, few enough for their masks to take little memory."""
    return (H[chunk] for chunk in chunks(len(H), nodes.BLOCK_NUMBERS // H[0].size))


def sample(H: Array, antennas: int = 8) -> Array:
    """Non-empty snapshots from the whole file, in double precision and with a peak of 1."""
    cut = H[:, : 2**15, :antennas, :antennas]
    count = min(len(H), max(1, nodes.BLOCK_NUMBERS // cut[0].size), 10_000)
    taken = cut[np.linspace(0, len(H) - 1, count).astype(int)]
    if not taken.any():
        taken = next((part for part in parts(cut) if part.any()), taken)
    if not taken.any():
        return taken[:1].astype(complex)
    taken = taken[taken.any((1, 2, 3))].astype(complex)
    return taken / abs(taken).max()


def find(H: Array) -> Gaps:
    """The gaps of H. Quantised data has zeros by chance, so only an excess counts."""
    if H.all():
        return Gaps(0, {}, {})
    sides = [axis for axis in (2, 3) if 1 < H.shape[axis] <= _MOST_ANTENNAS]
    live, silent = 0, {axis: np.zeros(H.shape[axis], int) for axis in sides}
    for part in parts(H):
        nonzero = part != 0
        nonzero = nonzero[nonzero.any((1, 2, 3))]
        live += len(nonzero)
        for axis in sides:
            silent[axis] += (~nonzero.any((1, 5 - axis))).sum(0)

    zeros = (sample(H) == 0).mean((0, 1)).min()  # on the pair of antennas that has fewest
    found: dict[int, dict[int, int]] = {2: {}, 3: {}}
    for axis, counts in silent.items():
        values = H.shape[1] * H.shape[5 - axis]
        # Weak snapshots contain more zeros than the average, hence the margins.
        chance = live * min(2 * zeros, (1 + zeros) / 2) ** values
        chance += values == 1 or (values <= 4 and zeros > 0)
        always = (counts == live) & (live * values >= 4)
        beyond = always | (counts > chance + 5 * np.sqrt(chance))
        found[axis] = {int(a): int(counts[a]) for a in np.flatnonzero(beyond)}
    return Gaps(len(H) - live, found[2], found[3])


def clear_padding(H: Array, label: str) -> int:
    """Turn NaN into zeros where it fills a snapshot, an antenna or a subcarrier.

    Returns the number of NaN values. Any other NaN, and any Inf, is rejected.
    """
    if all(np.isfinite(part).all() for part in parts(H)):
        return 0
    unused = np.ones((1, H.shape[1], 1, 1), bool)
    for part in parts(H):
        unused &= np.isnan(part).all((0, 2, 3), keepdims=True)
    count = first = 0
    for part in parts(H):
        nan = np.isnan(part)
        padding = unused | nan.all((1, 2, 3), keepdims=True)
        for other in (2, 3):
            if H.shape[1] * H.shape[other] > 1:
                padding = padding | nan.all((1, other), keepdims=True)
        if (stray := ~np.isfinite(part) & ~padding).any():
            raise Refusal(
                f"{label} holds NaN or Inf among its numbers, first in snapshot "
                f"{first + stray.any((1, 2, 3)).argmax()} (counting from 0); remove such "
                "snapshots, or fill them with zeros so that they are skipped"
            )
        np.copyto(part, 0, where=nan)
        count, first = count + int(nan.sum()), first + len(part)
    return count
