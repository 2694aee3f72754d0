"""Putting soft symbols of unknown scale onto the alphabet."""

import numpy as np
from scipy.spatial import KDTree

from relaynb.chapters.two_hop._fast import apply_pilots
from relaynb.frames import Array
from relaynb.linalg import divide, power
from relaynb.modulation import decide


class Alphabet:
    """The points, and the number of rotations that map them onto themselves."""

    def __init__(self, points: Array) -> None:
        self.points, self.turns = points, 1
        self._tree = KDTree(np.c_[points.real, points.imag])
        outermost = np.sum(abs(points) > 0.9999 * abs(points).max())
        for turns in range(2, outermost + 1):
            if outermost % turns == 0:
                turned = points * np.exp(2j * np.pi / turns)
                if abs(self.near(turned, 1)[0] - turned).max() < 1e-4 * abs(points).max():
                    self.turns = turns

    def near(self, z: Array, count: int) -> Array:
        """The nearest points to each z, along a new first axis."""
        _, labels = self._tree.query(np.stack([z.real, z.imag], -1), range(1, count + 1))
        return self.points[np.moveaxis(labels, -1, 0)]

    def lock(self, Z: Array, pilots: Array) -> Array:
        """Decisions on Z (frames, N, M_S), with the pilots in row 1.

        Each stream first gets the rotation that brings its row 1 nearest to the pilot.
        """
        step = 2 * np.pi / self.turns
        angle = step * np.round(np.angle(pilots * Z[:, 0].conj()) / step)
        S = np.asfortranarray(decide(Z * np.exp(1j * angle)[:, None], self.points))
        S[:, 0] = pilots
        return S


def find_scale(Z: Array, weight: Array, pilots: Array, alphabet: Alphabet) -> Array:
    """The decisions S of each stream with the least sum of weight |Z - scale S|^2.

    Deciding and refitting the scale in turn finds the nearest minimum, so the first scale
    matters. We try the pilot's, and those that put the strongest data symbol on one of the
    points nearest to it. Rotations need no tries of their own, so PSK needs one point and
    16-QAM four; there are at most 16.
    """
    Z = apply_pilots({"S": Z}, pilots)["S"]
    strongest = 1 + (weight * power(Z))[:, 1:].argmax(1, keepdims=True)
    anchor = np.take_along_axis(Z, strongest, axis=1)
    points = alphabet.near(anchor, min(len(alphabet.points) // alphabet.turns, 16))

    best, least = Z, np.full(anchor.shape, np.inf)
    for scale in [np.ones(anchor.shape), *divide(anchor, points)]:
        for _ in range(2):
            S = alphabet.lock(Z * divide(1, scale), pilots)
            match = (weight * S.conj() * Z).sum(1, keepdims=True)
            scale = divide(match, (weight * power(S)).sum(1, keepdims=True))
        misfit = (weight * power(Z - scale * S)).sum(1, keepdims=True)
        best, least = np.where(misfit < least, S, best), np.minimum(misfit, least)
    return best
