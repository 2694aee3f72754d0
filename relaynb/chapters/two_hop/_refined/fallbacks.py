"""A fallback to a fit without the alphabet, for frames with unreliable decisions."""

import numpy as np

from relaynb.chapters.two_hop import _fast
from relaynb.chapters.two_hop._refined import links
from relaynb.chapters.two_hop._refined.alphabet import Alphabet
from relaynb.chapters.two_hop._refined.links import Whitened
from relaynb.frames import Arrays
from relaynb.linalg import divide, power

# The largest weight of the unconstrained fit, and its ALS iterations. Both are empirical.
_MAX_BLEND, _ITERATIONS = 0.75, 20


def blend_channels(signal: Whitened, estimate: Arrays, alphabet: Alphabet) -> Arrays:
    """Move the estimated channels towards those of a fit that ignores the alphabet.

    A dense alphabet has a point near every soft symbol. With at most two blocks per path,
    the channels then overfit wrong decisions, which adds an error that the paper's ALS does
    not have. The weight of the other fit grows with the probability of a wrong decision. It
    stays below 1, because the two errors differ and a blend can be better than either fit.
    """
    (N, M_R), points = signal.G[0].shape[1:], alphabet.points
    if len(points) <= 4 or N > 2 * M_R:
        return estimate
    S, H = alphabet.lock(estimate["S"], signal.pilots), estimate
    weight = links.equations(signal, links.link_channels(H, signal.G[0])).weight()
    # The noise of the pilot adds to that of each symbol, through the scale of the stream.
    variance = divide(1, weight) + divide(power(S), (weight * power(S))[:, :1])
    spacing = power(alphabet.near(points, 2)[1] - points).min()
    risk = np.exp(-divide(spacing / 4, variance))[:, 1:].sum(axis=(1, 2))
    # With N <= M_R the hops can fit almost any symbols, so the weights are uninformative.
    blend = _MAX_BLEND * (np.minimum(risk, 1)[:, None, None] if N > M_R else 1)

    for _ in range(_ITERATIONS):
        H, equations = links.refit(signal, S, H["H_rd"])
        S = equations.solve()
    unconstrained = _fast.apply_pilots(H | {"S": S}, signal.pilots)
    return estimate | {
        name: (1 - blend) * estimate[name] + blend * unconstrained[name] for name in H
    }
