"""The metrics of the cross-relation chapter."""

from collections.abc import Iterator

from relaynb.chapters.cross_relation._bounds import channel_scores
from relaynb.frames import Arrays
from relaynb.montecarlo import Score


def scores(curve: str, estimate: Arrays, truth: Arrays, capture: Arrays) -> Iterator[Score]:
    """Score the channels that an estimate holds.

    Parameters
    ----------
    curve : str
    estimate, truth, capture : dict of ndarray
        A batch of frames.

    Yields
    ------
    Score
        `nmse_mean` and `nmse_median` of h1 and h2 together, or of all four subchannels h.
        Each channel of a pair also has its own `nmse_h1_mean` or `nmse_h2_mean`, and a
        median too if it comes alone.
    """
    return channel_scores(curve, estimate, truth)
