"""Checks of a capture against the signal model of book/cross_relation.ipynb."""

import numpy as np

from relaynb._capture.captures import Capture
from relaynb._capture.residuals import (
    Diagnostics,
    Residuals,
    peak,
    relative_residual,
    scaled,
    squares,
)
from relaynb.chapters.cross_relation._fast import checked_pair, toeplitz_gram
from relaynb.chapters.cross_relation._page import convolve, toeplitz
from relaynb.chapters.cross_relation._refined.detection import data_part
from relaynb.chapters.cross_relation._refined.equaliser import equalise
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, power, solve_normal

# Regularises the equations when the last symbols of a frame are received only weakly.
_RIDGE = 1e-12


def disambiguate(capture: Capture) -> Capture:
    """With L = 0, training of shape (frames, 1) may be one shared column, or have M = 1.

    Shared training appears in the first M samples of every frame. Otherwise it explains
    only about 1 / M of their energy, by chance.
    """
    M, training = capture.frames, capture.arrays["training"]
    column = (1, M) if capture.frames_last else (M, 1)
    shared = "training" not in capture.framed and M > 1
    fits = capture.stored["training"].shape in (column, (M, 1, 1))
    if not (shared and fits) or capture.arrays["order"].any():
        return capture
    if capture.sizes["samples"] >= M:
        y = np.concatenate([capture.arrays[name][:, :M] for name in ("y1", "y2")])
        y, sent = (_unit_power(x.astype(complex), 0) for x in (y, training))
        if power(y @ sent.conj() / M).sum() > y.any(1).sum() / np.sqrt(M):
            return capture
    return capture.one_each("training")


def misfit(capture: Arrays, estimate: Arrays) -> Array:
    """The relative residual, with the known training and the data that fit best.

    The estimate holds no symbols, so the data after the training are found by least
    squares. The first L samples are excluded, since they may contain intersymbol
    interference from the previous frame.
    """
    y = np.stack([capture["y1"], capture["y2"]], axis=1)
    h = np.stack([estimate["h1"], estimate["h2"]], axis=1)
    h[~np.isfinite(h).all(axis=(1, 2))] = 0  # frames may share one banded system
    training = per_frame(capture["training"], len(y), 1)
    samples, L, M = y.shape[-1], h.shape[-1] - 1, training.shape[-1]
    size = peak([h])
    h, s = scaled(h, divide(1, size)), np.zeros((len(y), 1, samples), complex)
    s[:, 0, :M] = scaled(training, size)
    if samples > M:
        data = data_part(y, h, s[:, 0, :M])
        # scipy's solver fails on two taps and one symbol, so such a channel gets a third.
        taps = np.pad(h, [(0, 0), (0, 0), (0, int(L == 1))])
        s[:, 0, M:] = equalise(data, taps, _RIDGE * np.maximum(squares(h), 1))
    return relative_residual({"y": y[..., L:]}, {"y": convolve(h, s)[..., L:]})


def weakest_gain(capture: Arrays) -> float:
    """The gain over noise of a link at 0 dB."""
    return 0.4


def residuals(capture: Arrays) -> Residuals:
    """The residual of the paper's (10), with each row weighted to the noise of one sample.

    The cross relation needs no training, so its smallest eigenvalue measures the noise.
    """
    y, training, L = checked_pair(*(capture[n] for n in ("y1", "y2", "training", "order")))
    M, rows, taps = training.shape[1], y.shape[2] - 2 * L, 2 * L + 2
    total = squares(y[..., L:]) / (y.shape[2] - L)
    y, training = _unit_power(y, L) / np.sqrt(2), _unit_power(training, 0)

    cross = toeplitz_gram(np.stack([y[:, 1, L:], -y[:, 0, L:]], axis=1), L)
    least = np.linalg.eigvalsh(cross)[:, 0].clip(0)
    S_t, received = toeplitz(training, L), y[..., L:M].mT
    gram = cross - least[:, None, None] * np.eye(taps)  # noise would bias h towards zero
    for half in (slice(L + 1), slice(L + 1, None)):
        gram[:, half, half] += hermitian(S_t) @ S_t
    h = solve_normal(gram, (hermitian(S_t) @ received).mT.reshape(len(y), taps), axes=1)

    residual = divide(np.vecdot(h, (cross @ h[..., None])[..., 0]).real, squares(h))
    residual += squares(received - S_t @ h.reshape(len(y), 2, -1).mT)
    # Noise alone has its least eigenvalue at the edge of the Marchenko-Pastur law.
    edge = max(np.sqrt(rows) - np.sqrt(taps - 1), 0) ** 2
    # If the training fills the frame and gives a square system, no residual remains.
    freedom = 0 if y.shape[2] == M == 2 * L + 1 else rows + 2 * (M - L) - taps
    return Residuals(residual * total, freedom, least * total, edge * (edge > 1))


def _unit_power(x: Array, start: int) -> Array:
    """Each row, scaled to unit power over the samples from `start` on."""
    x = divide(x, abs(x).max(-1, keepdims=True))
    return divide(x, np.sqrt(power(x[..., start:]).mean(-1, keepdims=True)))


DIAGNOSTICS = Diagnostics(
    misfit,
    residuals,
    weakest_gain,
    codes=("training",),
    pilots="training",
    causes=(
        "the samples do not start at the first training symbol, that the training or the "
        "channel order is wrong, or that the relay forwards wrong symbols"
    ),
    disambiguate=disambiguate,
)
