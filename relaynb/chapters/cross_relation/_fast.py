"""The estimators of book/cross_relation.ipynb, for a batch of frames.

The plain form builds Y of (10) and solves by an SVD. Here Y^H Y comes straight from the
Toeplitz structure, and a Cholesky factorisation solves (12).
"""

from collections.abc import Iterator

import numpy as np

from relaynb import settings
from relaynb.chapters.cross_relation._normal_equations import solved, upper_equations
from relaynb.chapters.cross_relation._output_gains import output_gains
from relaynb.chapters.cross_relation._toeplitz import correlate as correlate
from relaynb.chapters.cross_relation._toeplitz import frame_parts, toeplitz
from relaynb.chapters.cross_relation._toeplitz import toeplitz_gram as toeplitz_gram
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import hermitian, least_squares


def semi_blind(
    y1: Array,
    y2: Array,
    training: Array,
    order: Array,
    *,
    gain: Array | float | None = None,
) -> Arrays:
    """Equation (12): h1 and h2 (frames, L + 1), from y1 and y2 (frames, samples).

    The outputs are divided by `gain`, one number or one a frame, and the estimate is
    multiplied by it. The default is `capture_gain`, and 1 gives (12) as printed.

    Y^H Y has the square of the condition number of Y. So a badly conditioned frame goes
    to the SVD of Y itself, and is refused if that is singular too.
    """
    y1, y2, training, L = _checked(y1, y2, training, order)
    frames, samples = y1.shape
    gains = (
        output_gains(y1, y2, training, L) if gain is None else _checked_gain(gain, frames)
    )
    h = np.empty((frames, 2, L + 1), complex)
    for part in frame_parts(frames, (L + 1) ** 2 + samples // 2):
        y, known = np.stack([y1[part], y2[part]], axis=1), training[part]
        if (gains[part] != 1).any():
            y *= 1 / gains[part, None, None]
        h[part], condition = solved(upper_equations(y, known, L))
        for f in np.flatnonzero(~(condition < 1e10)):
            h[part][f] = _solve_by_svd(y[f], known[f], L).reshape(2, -1)
    h *= gains[:, None, None]
    return {"h1": h[:, 0], "h2": h[:, 1]}


def capture_gain(y1: Array, y2: Array, training: Array, order: Array | int) -> Array:
    """The factor (frames,) by which y1 and y2 (frames, samples) exceed the model's scale.

    It is exactly 1 for a capture that the model could have made. One frame may come
    without its frame axis, and then gets one number.
    """
    gains = output_gains(*_checked(*np.atleast_2d(y1, y2), training, np.array(order)))
    return gains.reshape(y1.shape[:-1])


# The plain form sees one frame, so `plain.receivers` hands it what the whole batch says.
vars(semi_blind)["options_from_batch"] = {"gain": capture_gain}


def training_only(
    y1: Array, y2: Array, training: Array, order: Array, *, strict: bool = True
) -> Arrays:
    """Least squares on the training rows of (10) alone, which must be as many as the taps.

    Short random training is singular now and then. Such a frame is refused or, without
    `strict`, gets the solution of least norm.
    """
    y, training, L = checked_pair(y1, y2, training, order)
    M = training.shape[1]
    settings.require(M > 2 * L, f"training alone needs {2 * L + 1} symbols, not {M}")
    h = np.empty((len(y), 2, L + 1), complex)
    for f in frame_parts(len(y), (M - L) * (L + 1)):
        S_t = toeplitz(training[f], L)
        if strict:
            pivots = abs(np.linalg.qr(S_t).R.diagonal(0, 1, 2))
            settings.require(
                bool(np.all(pivots.min(1) > 1e-10 * pivots.max(1))),
                "the training matrix is singular; use longer or more varied training",
            )
        h[f] = least_squares(S_t, y[f, :, L:M].mT).mT
    return {"h1": h[:, 0], "h2": h[:, 1]}


def normal_equations(y: Array, training: Array, L: int) -> tuple[Array, Array]:
    """Y^H Y and Y^H z of (12), from y (frames, 2, samples) and training (frames, M).

    The cross relation gives the Gram matrix of [Y_2, -Y_1]. The training rows add
    S_t^H S_t to both diagonal blocks, and they alone make up Y^H z.
    """
    gram = toeplitz_gram(np.stack([y[:, 1, L:], -y[:, 0, L:]], axis=1), L)
    S_t = toeplitz(training, L)
    known = hermitian(S_t) @ S_t
    gram[:, : L + 1, : L + 1] += known
    gram[:, L + 1 :, L + 1 :] += known
    right = correlate(training[:, None], y[:, :, L : training.shape[1]], L)
    return gram, right.reshape(len(y), -1)


def checked_pair(
    y1: Array, y2: Array, training: Array, order: Array
) -> tuple[Array, Array, int]:
    """y (frames, 2, samples), training (frames, M) and L, if their sizes suit (10)."""
    y1, y2, training, L = _checked(y1, y2, training, order)
    return np.stack([y1, y2], axis=1), training, L


def _checked(
    y1: Array, y2: Array, training: Array, order: Array
) -> tuple[Array, Array, Array, int]:
    orders = np.unique(order)
    settings.require(len(orders) == 1, "order must be the same in every frame")
    L = settings.whole("order", np.real_if_close(orders[0]).item(), least=0)
    settings.require(y1.shape == y2.shape, f"y1 is {y1.shape} but y2 is {y2.shape}")
    check_sizes(y1.shape[-1], training.shape[-1], L)
    settings.require(
        bool(training.any(axis=-1).all()), "training is all zeros; give the symbols as sent"
    )
    training = per_frame(training.astype(complex), len(y1), 1)
    return np.asarray(y1, complex), np.asarray(y2, complex), training, L


def check_sizes(samples: int, M: int, L: int) -> None:
    """Refuse outputs of this length, with M training symbols, if (10) is too short."""
    settings.require(
        M > L, f"too little training: order {L} needs at least {L + 1} symbols, not {M}"
    )
    # One cross-relation row at least, and as many rows in (10) as unknowns.
    needed = max(M, 2 * L + 1, 6 * L + 2 - 2 * M)
    settings.require(
        samples >= needed,
        f"too few samples: order {L} with {M} training symbols needs {needed} samples "
        f"of each output (N >= {needed - L}), not {samples}",
    )


def slices(frames: int, size: int = 16) -> Iterator[slice]:
    """A batch in parts that are small enough for the processor's cache."""
    return (slice(start, start + size) for start in range(0, frames, size))


def _checked_gain(gain: Array | float, frames: int) -> Array:
    gains = np.asarray(gain)
    settings.require(
        gains.shape in ((), (frames,))
        and gains.dtype.kind in "iuf"
        and bool(np.all((gains > 0) & np.isfinite(gains))),
        "gain must be one positive number, or one for each frame",
    )
    return np.broadcast_to(gains, frames)


def _solve_by_svd(y: Array, training: Array, L: int) -> Array:
    (Y_1, Y_2), S_t = toeplitz(y[:, L:], L), toeplitz(training, L)
    Y = np.vstack([np.hstack([Y_2, -Y_1]), np.kron(np.eye(2), S_t)])
    z = np.concatenate([np.zeros(len(Y_1)), *y[:, L : len(training)]])
    h, _, rank, _ = np.linalg.lstsq(Y, z, rcond=1e-12)
    settings.require(
        bool(rank == len(h)),
        f"a frame's system (10) is singular (rank {rank} of {len(h)}): lengthen the "
        f"training by at least {(len(h) - rank + 1) // 2}, vary it, or lower the order",
    )
    return h
