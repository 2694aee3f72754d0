"""Falling back on a fit without the alphabet, where the decisions are not safe."""

import numpy as np

from relaynb.chapters.two_hop import _fast
from relaynb.chapters.two_hop._refined import links
from relaynb.chapters.two_hop._refined.alphabet import Alphabet
from relaynb.chapters.two_hop._refined.links import Heard
from relaynb.frames import Arrays
from relaynb.linalg import divide, power


def hedge_channels(heard: Heard, estimate: Arrays, alphabet: Alphabet) -> Arrays:
    """The estimate, with its channels moved towards those of a fit without the alphabet.

    A dense alphabet has a point near every soft symbol. With at most two blocks for each
    path, the channels then bend to wrong decisions, which adds an error that the paper's
    ALS does not have. The move grows with the chance of a wrong decision, up to three
    quarters of the way: the two errors differ, so a blend can beat both.
    """
    (N, M_R), points = heard.G[0].shape[1:], alphabet.points
    if len(points) <= 4 or N > 2 * M_R:
        return estimate
    S, H = alphabet.lock(estimate["S"], heard.pilots), estimate
    weight = links.equations(heard, links.link_channels(H, heard.G[0])).weight()
    # A symbol has its own noise, and through the scale of its stream the pilot's.
    variance = divide(1, weight) + divide(power(S), (weight * power(S))[:, :1])
    spacing = power(alphabet.near(points, 2)[1] - points).min()
    chance = np.exp(-divide(spacing / 4, variance))[:, 1:].sum(axis=(1, 2))
    # With N <= M_R the hops can suit almost any symbols, so the weights say nothing.
    share = 0.75 * (np.minimum(chance, 1)[:, None, None] if N > M_R else 1)

    for _ in range(20):
        H, equations = links.refit(heard, S, H["H_rd"])
        S = equations.solve()
    free = _fast.apply_pilots(H | {"S": S}, heard.pilots)
    return estimate | {
        name: (1 - share) * estimate[name] + share * free[name] for name in H
    }
