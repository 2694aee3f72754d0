"""Yardsticks for the estimator of book/cross_relation.ipynb.

They score one pair, whose truth is h1 and h2, or all four subchannels h.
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
    """The channels (frames, K, L + 1) that a truth or an estimate holds, by metric.

    "nmse" is for all of them together, and "nmse_h1" or "nmse_h2" for one of a pair.
    """
    if "h" in arrays:
        return {"nmse": arrays["h"]}
    singles = {f"nmse_{k}": arrays[k][:, None] for k in ("h1", "h2") if k in arrays}
    pair = {"nmse": np.hstack([*singles.values()])} if len(singles) == 2 else {}
    return pair | singles


def channel_scores(curve: str, estimate: Arrays, truth: Arrays) -> Iterator[Score]:
    """The mean NMSE of all that the estimate holds, and the median of the whole."""
    true = scored_channels(truth)
    found = scored_channels({k: h for k, h in estimate.items() if k in truth})
    for place, metric in enumerate(m for m in found if m in true):
        error = divide(energy(found[metric] - true[metric]), energy(true[metric]))
        yield _mean(curve, metric, error, true[metric])
        if place == 0:
            yield Median(curve, f"{metric}_median", error)


def crb_scores(curve: str, batch: Batch, s: Array) -> Iterator[Score]:
    """The Cramér-Rao bound on the mean NMSE, if all the symbols of a frame were known.

    Each subchannel has the squared error sigma^2 tr (S^H S)^-1, where S is the Toeplitz
    matrix of the symbols s (frames, samples). It binds unbiased estimators, so at a low SNR
    one that shrinks can lie under it.
    """
    variance = batch.capture["noise_var"] * _inverse_trace(s, batch.system.L)
    for metric, h in scored_channels(batch.truth).items():
        yield _mean(curve, metric, divide(h.shape[1] * variance, energy(h)), h)


def ideal_training_nmse(rows: int, taps: int, noise_over_signal: Array | float) -> Array:
    """The least NMSE from this many training rows, for independent taps of equal power.

    The best training has equal singular values, as many as its rank allows. The best
    estimator misses all other directions, and shrinks the noise in these.
    """
    rank = min(rows, taps)
    left = noise_over_signal / (noise_over_signal + rows / rank)
    return np.asarray(1 - rank / taps + rank / taps * left)


def ideal_training(curve: str, batch: Batch, rng: np.random.Generator) -> Iterator[Score]:
    """`ideal_training_nmse` with the system's training rows, at each frame's own SNR."""
    rows, taps = batch.system.training_rows, batch.system.L + 1
    for metric, h in scored_channels(batch.truth).items():
        noise = divide(h.shape[1] * batch.capture["noise_var"], energy(h))
        yield Mean(curve, f"{metric}_mean", ideal_training_nmse(rows, taps, noise))


def _mean(curve: str, metric: str, error: Array, h: Array) -> Mean:
    """The NMSE divides by the taps' energy. Only two taps fade enough for a heavy tail."""
    return Mean(curve, f"{metric}_mean", error, heavy_tailed=h[0].size <= 2)


def _inverse_trace(s: Array, L: int) -> Array:
    """tr (S^H S)^-1 (frames,), from the symbols s (frames, samples)."""
    s = s if s.imag.any() else s.real
    parts = frame_parts(len(s), (L + 1) ** 2)
    values = np.vstack([np.linalg.eigvalsh(toeplitz_gram(s[f, None], L)) for f in parts])
    settings.require(
        bool(np.all(values[:, 0] > 1e-10 * values[:, -1])),
        "there is no bound, since even all the symbols of a frame leave its channel open; "
        "raise N",
    )
    return np.asarray((1 / values).sum(axis=1))
