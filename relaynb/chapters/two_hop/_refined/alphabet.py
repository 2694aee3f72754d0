"""Decisions on soft symbols whose complex scale is unknown."""

import numpy as np
from scipy.spatial import KDTree

from relaynb.chapters.two_hop._fast import apply_pilots
from relaynb.frames import Array
from relaynb.linalg import divide, power
from relaynb.modulation import decide


class Alphabet:
    """A constellation, with its rotational symmetry and a nearest-neighbour search.

    Parameters
    ----------
    points : ndarray, shape (points,)
        The complex points of the constellation.

    Attributes
    ----------
    turns : int
        The order of the rotational symmetry: the number of phase rotations that map the
        constellation onto itself. It is 2 for BPSK and 4 for square QAM.
    """

    def __init__(self, points: Array) -> None:
        self.points, self.turns, peak = points, 1, abs(points).max()
        self._tree = KDTree(np.c_[points.real, points.imag])
        outermost = np.sum(abs(points) > 0.9999 * peak)
        for order in range(2, outermost + 1):
            if outermost % order == 0:
                rotated = points * np.exp(2j * np.pi / order)
                if abs(self.near(rotated, 1)[0] - rotated).max() < 1e-4 * peak:
                    self.turns = order

    def near(self, z: Array, count: int) -> Array:
        """Find the constellation points that are nearest to each value.

        Parameters
        ----------
        z : ndarray
            Complex values, in an array of any shape.
        count : int
            The number of points to find per value.

        Returns
        -------
        ndarray, shape `(count, *z.shape)`
            The points, with the nearest first.
        """
        _, labels = self._tree.query(np.stack([z.real, z.imag], -1), range(1, count + 1))
        return self.points[np.moveaxis(labels, -1, 0)]

    def lock(self, Z: Array, pilots: Array) -> Array:
        """Resolve the phase ambiguity of each stream, and make hard decisions.

        Of the rotations that map the constellation onto itself, each stream gets the one
        that brings its first symbol nearest to the pilot.

        Parameters
        ----------
        Z : ndarray, shape (frames, N, M_S)
            The soft symbols, on the scale of the constellation.
        pilots : ndarray, shape (M_S,) or (frames, M_S)
            The known first row of `S`.

        Returns
        -------
        ndarray, shape (frames, N, M_S)
            The decisions `S`, with the pilots in the first row.
        """
        step = 2 * np.pi / self.turns
        angle = step * np.round(np.angle(pilots * Z[:, 0].conj()) / step)
        S = np.asfortranarray(decide(Z * np.exp(1j * angle)[:, None], self.points))
        S[:, 0] = pilots
        return S


def find_scale(Z: Array, weight: Array, pilots: Array, alphabet: Alphabet) -> Array:
    """Find the decisions S of each stream that minimise the sum of weight |Z - scale S|^2.

    Alternating between the decisions and the scale reaches only a local minimum, so several
    initial scales are tried: that of the pilot, and those that map the strongest data
    symbol to one of its nearest points. Symmetric rotations need not be tried separately,
    so PSK needs one point and 16-QAM four. At most 16 points are tried.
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
        cost = (weight * power(Z - scale * S)).sum(1, keepdims=True)
        best, least = np.where(cost < least, S, best), np.minimum(cost, least)
    return best
