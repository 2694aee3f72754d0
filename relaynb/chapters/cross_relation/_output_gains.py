"""Whether a cross-relation capture is on the model's scale, and its gain if it is not.

A frame's level is the power of its two outputs together, over that of its training. In the
model the signal contributes 1 on average, or up to 2 under Protocol I, and noise adds to
that. One faded frame can lie far from the average, but the mean of many cannot. So the
frames are judged together, and the more there are, the smaller a gain can be told.
"""

from collections.abc import Sequence

import numpy as np

from relaynb.chapters.cross_relation._toeplitz import toeplitz_gram
from relaynb.frames import Array
from relaynb.linalg import power

# The level of the model's noise at an SNR of -15 dB.
_MOST_NOISE = 32.0
# No fade or noise explains a level outside this range, whatever the other frames say.
_POSSIBLE = 1e-3, 80.0
# So many frames are enough to measure the noise.
_PROBES = 32


def output_gains(y1: Array, y2: Array, training: Array, L: int) -> Array:
    """1 for a frame on the model's scale, or else the root of its level: (frames,).

    y1 and y2 are complex (frames, samples), and training (frames, M).
    """
    heard = y1[:, L:], y2[:, L:]
    received = np.add(*(np.vecdot(y, y).real for y in heard)) / (y1.shape[-1] - L)
    level = received / power(training).mean(axis=1)
    live = level > 0
    kept = (level > _POSSIBLE[0]) & (level < _POSSIBLE[1])
    if not (kept.any() and 2 * kept.sum() >= live.sum() and _fit(heard, level, kept, L)):
        kept[:] = False
    return np.where(kept | ~live, 1, np.sqrt(level))


def _fit(heard: Sequence[Array], level: Array, chosen: Array, L: int) -> bool:
    """Whether fading and noise can explain the mean level of the chosen frames."""
    frames = np.flatnonzero(chosen)
    mean = level[frames].mean()
    lowest, highest = 1 / (3 + 30 / len(frames)), 3 + 13 / len(frames)
    if not highest < mean <= highest + _MOST_NOISE:
        return bool(lowest <= mean <= highest)
    probes = frames[:: -(-len(frames) // _PROBES)]
    probed = np.stack([y[probes] for y in heard], axis=1)
    share = np.average(_noise_share(probed, L), weights=level[probes])
    return bool(mean * (1 - share) <= highest)


def _noise_share(heard: Array, L: int) -> Array:
    """A generous estimate (frames,) of the noise's share of the power.

    Without noise, the Gram matrix of (5) has an eigenvalue of zero. For noise alone its
    least eigenvalue is about (1 - sqrt(columns / rows))^2 times the mean one, the edge of
    the Marchenko-Pastur law. A long Toeplitz matrix falls a little short of that, hence
    the factor 0.8. Too short a frame cannot tell, and may be all noise.
    """
    rows, columns = heard.shape[-1] - L, 2 * L + 2
    if rows <= columns:
        return np.ones(len(heard))
    eigenvalues = np.linalg.eigvalsh(toeplitz_gram(heard, L))
    edge = 0.8 * (1 - np.sqrt(columns / rows)) ** 2
    return np.asarray(eigenvalues[:, 0] / eigenvalues.mean(axis=1) / edge)
