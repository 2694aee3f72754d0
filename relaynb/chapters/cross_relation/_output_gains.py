"""Deciding whether a capture is on the model's scale, and estimating its gain if it is not.

The level of a frame is the total power of its two outputs divided by the power of its
training. In the model the signal contributes 1 on average, or up to 2 under Protocol I, and
noise adds to that. One faded frame can lie far from the average, but the mean of many
cannot. The frames are therefore tested together, and more frames reveal a smaller gain.
"""

from collections.abc import Sequence

import numpy as np

from relaynb.chapters.cross_relation._toeplitz import toeplitz_gram
from relaynb.frames import Array
from relaynb.linalg import power

# The model's noise has this level at an SNR of -15 dB.
_MAX_NOISE_LEVEL = 32.0
# The remaining constants are empirical values. A frame whose level lies outside this range
# is rescaled, whatever the levels of the other frames are.
_LEVEL_RANGE = 1e-3, 80.0
# The mean signal level of n frames may lie between 1 / (_MEAN_MARGIN + _LOW_MARGIN / n)
# and _MEAN_MARGIN + _HIGH_MARGIN / n. The terms in 1 / n allow for fading.
_MEAN_MARGIN, _LOW_MARGIN, _HIGH_MARGIN = 3, 30, 13
# The noise is estimated from at most this many frames.
_NOISE_FRAMES = 32


def output_gains(y1: Array, y2: Array, training: Array, L: int) -> Array:
    """Estimate the gain of each frame, as `capture_gain` does, from validated arrays.

    Parameters
    ----------
    y1, y2 : ndarray, shape (frames, N + L)
        The two received outputs, as complex arrays.
    training : ndarray, shape (frames, M)
        The training symbols.
    L : int
        The channel order.

    Returns
    -------
    ndarray, shape (frames,)
        1 for a frame that is on the model's scale or all zero. Otherwise it is the square
        root of the ratio of the outputs' total power to the power of the training.
    """
    received = y1[:, L:], y2[:, L:]
    total = np.add(*(np.vecdot(y, y).real for y in received)) / (y1.shape[-1] - L)
    level = total / power(training).mean(axis=1)
    nonzero = level > 0
    kept = (level > _LEVEL_RANGE[0]) & (level < _LEVEL_RANGE[1])
    majority = kept.any() and 2 * kept.sum() >= nonzero.sum()
    kept &= majority and _is_plausible(received, level, kept, L)
    return np.where(kept | ~nonzero, 1, np.sqrt(level))


def _is_plausible(received: Sequence[Array], level: Array, chosen: Array, L: int) -> bool:
    """Test whether fading and noise can explain the mean level of the chosen frames."""
    frames = np.flatnonzero(chosen)
    mean = level[frames].mean()
    lowest = 1 / (_MEAN_MARGIN + _LOW_MARGIN / len(frames))
    highest = _MEAN_MARGIN + _HIGH_MARGIN / len(frames)
    if not highest < mean <= highest + _MAX_NOISE_LEVEL:
        return bool(lowest <= mean <= highest)
    probes = frames[:: -(-len(frames) // _NOISE_FRAMES)]
    probed = np.stack([y[probes] for y in received], axis=1)
    fraction = np.average(_noise_fraction(probed, L), weights=level[probes])
    return bool(mean * (1 - fraction) <= highest)


def _noise_fraction(received: Array, L: int) -> Array:
    """Estimate the fraction (frames,) of the power that is noise, erring on the high side.

    Without noise, the Gram matrix of (5) has an eigenvalue of zero. For noise alone its
    least eigenvalue is about (1 - sqrt(columns / rows))^2 times the mean one, the edge of
    the Marchenko-Pastur law. A long Toeplitz matrix falls a little short of that, hence
    the empirical factor 0.8. A frame that is too short for this test counts as all noise.
    """
    rows, columns = received.shape[-1] - L, 2 * L + 2
    if rows <= columns:
        return np.ones(len(received))
    eigenvalues = np.linalg.eigvalsh(toeplitz_gram(received, L))
    edge = 0.8 * (1 - np.sqrt(columns / rows)) ** 2
    return np.asarray(eigenvalues[:, 0] / eigenvalues.mean(axis=1) / edge)
