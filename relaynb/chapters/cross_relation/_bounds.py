"""Scores and performance bounds for the estimator of book/cross_relation.ipynb.

They apply to one pair of channels, h1 and h2, or to all four subchannels h.
"""

from collections.abc import Iterator

import numpy as np

from relaynb import settings
from relaynb.chapters.cross_relation._toeplitz import frame_parts, toeplitz_gram
from relaynb.contest import Batch
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide
from relaynb.metrics import energy
from relaynb.montecarlo import Mean, Median, Score


def scored_channels(arrays: Arrays) -> dict[str, Array]:
    """Group the channels of a truth or an estimate by the metric that scores them.

    Parameters
    ----------
    arrays : dict
        Either `h`, of shape (frames, 4, L + 1), or one or both of `h1` and `h2`, of shape
        (frames, L + 1).

    Returns
    -------
    dict of ndarray, shape (frames, K, L + 1)
        `nmse` holds all the channels together, and `nmse_h1` or `nmse_h2` one of a pair.
    """
    if "h" in arrays:
        return {"nmse": arrays["h"]}
    singles = {f"nmse_{k}": arrays[k][:, None] for k in ("h1", "h2") if k in arrays}
    pair = {"nmse": np.hstack([*singles.values()])} if len(singles) == 2 else {}
    return pair | singles


def channel_scores(curve: str, estimate: Arrays, truth: Arrays) -> Iterator[Score]:
    """Score a channel estimate by its normalised mean square error (NMSE).

    Parameters
    ----------
    curve : str
        The name under which the scores are recorded.
    estimate, truth : dict
        The estimated and the true channels, in the form that `scored_channels` takes.

    Yields
    ------
    Score
        The mean NMSE for each metric that the estimate allows, and the median NMSE of the
        whole estimate. Each score has values of shape (frames,).
    """
    true = scored_channels(truth)
    found = scored_channels({k: h for k, h in estimate.items() if k in truth})
    for place, metric in enumerate(m for m in found if m in true):
        error = divide(energy(found[metric] - true[metric]), energy(true[metric]))
        yield _mean(curve, metric, error, true[metric])
        if place == 0:
            yield Median(curve, f"{metric}_median", error)


def crb_scores(curve: str, batch: Batch, s: Array) -> Iterator[Score]:
    """Compute the Cramér-Rao bound on the mean NMSE when all the symbols are known.

    Each subchannel has the squared error sigma^2 tr (S^H S)^-1, where S is the Toeplitz
    matrix of the symbols. The bound applies to unbiased estimators, so a shrinkage
    estimator can fall below it at a low SNR.

    Parameters
    ----------
    curve : str
        The name under which the scores are recorded.
    batch : Batch
        The simulated frames, which supply the true channels and the noise variance.
    s : ndarray, shape (frames, N + L)
        The transmitted symbols, both training and data.

    Yields
    ------
    Score
        The bound, of shape (frames,), for each metric of `scored_channels`.
    """
    variance = batch.capture["noise_var"] * _inverse_trace(s, batch.system.L)
    for metric, h in scored_channels(batch.truth).items():
        yield _mean(curve, metric, divide(h.shape[1] * variance, energy(h)), h)


def ideal_training_nmse(rows: int, taps: int, noise_over_signal: Array | float) -> Array:
    """Compute the least NMSE of training alone, for independent taps of equal power.

    The optimal training matrix has as many equal singular values as its rank allows. The
    MMSE estimator shrinks its estimate in those directions, and returns zero in the others.

    Parameters
    ----------
    rows, taps : int
        The number of training rows, M - L, and of taps, L + 1.
    noise_over_signal : float or ndarray
        The noise variance divided by the energy of one subchannel.

    Returns
    -------
    ndarray
        The NMSE, in the shape of `noise_over_signal`.
    """
    rank = min(rows, taps)
    mmse = noise_over_signal / (noise_over_signal + rows / rank)
    return np.asarray(1 - rank / taps + rank / taps * mmse)


def ideal_training(curve: str, batch: Batch, rng: np.random.Generator) -> Iterator[Score]:
    """Evaluate `ideal_training_nmse` for the system's training, at each frame's own SNR.

    Parameters
    ----------
    curve : str
        The name under which the scores are recorded.
    batch : Batch
        The simulated frames, which supply the sizes, true channels and noise variance.
    rng : numpy.random.Generator
        Unused. Every baseline takes this argument.

    Yields
    ------
    Score
        The NMSE, of shape (frames,), for each metric of `scored_channels`.
    """
    rows, taps = batch.system.training_rows, batch.system.L + 1
    for metric, h in scored_channels(batch.truth).items():
        noise = divide(h.shape[1] * batch.capture["noise_var"], energy(h))
        yield Mean(curve, f"{metric}_mean", ideal_training_nmse(rows, taps, noise))


def _mean(curve: str, metric: str, error: Array, h: Array) -> Mean:
    """Score the mean NMSE. It is heavy-tailed only if at most two taps set the energy."""
    return Mean(curve, f"{metric}_mean", error, heavy_tailed=h[0].size <= 2)


def _inverse_trace(s: Array, L: int) -> Array:
    """Return tr (S^H S)^-1 (frames,), from the symbols s (frames, samples)."""
    s = s if s.imag.any() else s.real
    parts = frame_parts(len(s), (L + 1) ** 2)
    values = np.vstack([np.linalg.eigvalsh(toeplitz_gram(s[f, None], L)) for f in parts])
    settings.require(
        bool(np.all(values[:, 0] > 1e-10 * values[:, -1])),
        "there is no bound, since the channel is not identifiable even if all the symbols "
        "of a frame are known; raise N",
    )
    return np.asarray((1 / values).sum(axis=1))
