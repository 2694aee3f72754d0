"""The estimators of book/cross_relation.ipynb, for a batch of frames.

The plain form builds Y of (10) and solves by an SVD. Here Y^H Y comes straight from the
Toeplitz structure, and a Cholesky factorisation solves (12).
"""

from collections.abc import Iterator

import numpy as np

from relaynb import settings
from relaynb._chunks import chunks
from relaynb.chapters.cross_relation._normal_equations import solved, upper_equations
from relaynb.chapters.cross_relation._output_gains import output_gains
from relaynb.chapters.cross_relation._toeplitz import correlate as correlate
from relaynb.chapters.cross_relation._toeplitz import frame_parts, toeplitz
from relaynb.chapters.cross_relation._toeplitz import toeplitz_gram as toeplitz_gram
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import hermitian, least_squares

# Up to this condition number of Y^H Y, a Cholesky solution keeps about six digits.
_MAX_GRAM_CONDITION = 1e10


def semi_blind(
    y1: Array,
    y2: Array,
    training: Array,
    order: Array,
    *,
    gain: Array | float | None = None,
) -> Arrays:
    """Estimate two channels with the semi-blind cross-relation estimator (12).

    Y^H Y has the square of the condition number of Y. An ill-conditioned frame is
    therefore solved by an SVD of Y itself, and is rejected if Y is singular too.

    Parameters
    ----------
    y1, y2 : ndarray, shape (frames, N + L)
        The two received outputs, from the first training symbol on.
    training : ndarray, shape (frames, M) or (M,)
        The known symbols at the beginning of each frame.
    order : ndarray, shape () or (frames,)
        The channel order L, which must be the same in every frame.
    gain : float or ndarray of shape (frames,), optional
        The outputs are divided by this gain, and the estimate is multiplied by it. The
        default is `capture_gain`, and 1 gives (12) exactly as in the paper.

    Returns
    -------
    dict
        The channel estimates `h1` and `h2`, each of shape (frames, L + 1).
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
        for f in np.flatnonzero(~(condition < _MAX_GRAM_CONDITION)):
            h[part][f] = _solve_by_svd(y[f], known[f], L).reshape(2, -1)
    h *= gains[:, None, None]
    return {"h1": h[:, 0], "h2": h[:, 1]}


def capture_gain(y1: Array, y2: Array, training: Array, order: Array | int) -> Array:
    """Estimate the factor by which the received outputs exceed the model's scale.

    Parameters
    ----------
    y1, y2 : ndarray, shape (frames, N + L)
        The two received outputs, from the first training symbol on.
    training : ndarray, shape (frames, M) or (M,)
        The known symbols at the beginning of each frame.
    order : ndarray, shape () or (frames,)
        The channel order L, which must be the same in every frame.

    Returns
    -------
    ndarray, shape (frames,)
        The gain, which is exactly 1 for a capture that the model could have produced. A
        single frame may be passed without its frame axis, and then the shape is ().
    """
    gains = output_gains(*_checked(*np.atleast_2d(y1, y2), training, np.array(order)))
    return gains.reshape(y1.shape[:-1])


# The plain form receives one frame, so `plain.receivers` passes it the batch's gains.
vars(semi_blind)["options_from_batch"] = {"gain": capture_gain}


def training_only(
    y1: Array, y2: Array, training: Array, order: Array, *, strict: bool = True
) -> Arrays:
    """Estimate two channels by least squares on the training rows of (10) alone.

    There must be at least as many training rows, M - L, as taps, L + 1.

    Parameters
    ----------
    y1, y2 : ndarray, shape (frames, N + L)
        The two received outputs, from the first training symbol on.
    training : ndarray, shape (frames, M) or (M,)
        The known symbols at the beginning of each frame.
    order : ndarray, shape () or (frames,)
        The channel order L, which must be the same in every frame.
    strict : bool
        Short random training is occasionally singular. Such a frame is rejected if
        `strict` is true, and gets the minimum-norm solution otherwise.

    Returns
    -------
    dict
        The channel estimates `h1` and `h2`, each of shape (frames, L + 1).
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
    """Build Y^H Y and Y^H z of (12), with the taps of h1 before those of h2.

    The cross relation gives the Gram matrix of [Y_2, -Y_1]. The training rows add
    S_t^H S_t to both diagonal blocks, and they alone make up Y^H z.

    Parameters
    ----------
    y : ndarray, shape (frames, 2, N + L)
        The two received outputs.
    training : ndarray, shape (frames, M)
        The training symbols.
    L : int
        The channel order.

    Returns
    -------
    gram : ndarray, shape (frames, 2 L + 2, 2 L + 2)
        The matrix Y^H Y.
    right : ndarray, shape (frames, 2 L + 2)
        The right-hand side Y^H z.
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
    """Check that a capture has suitable sizes for (10), and stack its two outputs.

    Parameters
    ----------
    y1, y2 : ndarray, shape (frames, N + L)
        The two received outputs, from the first training symbol on.
    training : ndarray, shape (frames, M) or (M,)
        The known symbols at the beginning of each frame.
    order : ndarray, shape () or (frames,)
        The channel order L, which must be the same in every frame.

    Returns
    -------
    y : ndarray, shape (frames, 2, N + L)
        A complex copy of the two outputs.
    training : ndarray, shape (frames, M)
        The complex training symbols, with a frame axis.
    L : int
        The channel order.
    """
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
    """Check that the outputs and the training are long enough for (10).

    Parameters
    ----------
    samples, M, L : int
        The length N + L of each output, the number of training symbols, and the order.

    Raises
    ------
    InputError
        If (10) has no training row, no cross-relation row or fewer rows than unknowns, or
        if the training is longer than the outputs.
    """
    settings.require(
        M > L, f"too little training: order {L} needs at least {L + 1} symbols, not {M}"
    )
    # System (10) needs at least one cross-relation row, and as many rows as unknowns.
    needed = max(M, 2 * L + 1, 6 * L + 2 - 2 * M)
    settings.require(
        samples >= needed,
        f"too few samples: order {L} with {M} training symbols needs {needed} samples "
        f"of each output (N >= {needed - L}), not {samples}",
    )


def slices(frames: int, size: int = 16) -> Iterator[slice]:
    """Split a batch into chunks of a fixed number of frames.

    Parameters
    ----------
    frames, size : int
        The number of frames in the batch, and in a chunk that fits the processor's cache.

    Returns
    -------
    iterator of slice
        Consecutive chunks that cover the batch.
    """
    return iter(chunks(frames, size))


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
        f"a frame's linear system is singular (rank {rank} of {len(h)}): lengthen the "
        f"training by at least {(len(h) - rank + 1) // 2}, vary it, or lower the order",
    )
    return h
