"""The loop around an iteration of alternating least squares, for a batch of frames."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from relaynb import settings
from relaynb._errors import InputError as InputError
from relaynb.frames import Array, Arrays

# Converged frames stay in the batch while this fraction of it is still iterating.
_FULL = 0.9


@dataclass(frozen=True)
class Fit:
    """The result of `alternate`.

    Parameters
    ----------
    unknowns : dict of ndarray
        The final value of each unknown, with the frames on the first axis.
    iterations, error : ndarray, shape (frames,)
        The number of iterations of each frame, and its last error.
    history : ndarray, shape (frames, max_iterations), or None
        The error after each iteration. A frame that has stopped keeps its last error.
    """

    unknowns: Arrays
    iterations: Array
    error: Array
    history: Array | None


def alternate(
    sweep: Callable[..., tuple[Arrays, Array]],
    start: Arrays,
    data: Arrays,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    history: bool = False,
) -> Fit:
    """Repeat an iteration of alternating least squares (ALS) until the error converges.

    Each frame has its own stopping test, and converged frames are removed from the batch,
    so a few slowly converging frames cost little.

    Parameters
    ----------
    sweep : callable
        One iteration, `unknowns, error = sweep(**data, **unknowns)`. The error has the
        shape (frames,).
    start, data : dict of ndarray
        The initial unknowns, and the arrays that stay fixed. Each has the frames on its
        first axis.
    tolerance : float
        A frame stops once its error changes by at most this much.
    max_iterations : int
    history : bool
        Whether to keep the error of every iteration.

    Returns
    -------
    Fit

    Examples
    --------
    >>> def newton(square, root):
    ...     root = (root + square / root) / 2
    ...     return {"root": root}, abs(root**2 - square)
    >>> alternate(newton, {"root": np.ones(2)}, {"square": np.array([4, 9])}).unknowns
    {'root': array([2., 3.])}
    """
    max_iterations = settings.whole("max_iterations", max_iterations)
    tolerance = settings.number("tolerance", tolerance)
    frames = len(next(iter(start.values())))
    final: Arrays = {}
    iterations, errors = np.zeros(frames, int), np.full(frames, np.inf)
    trace = np.empty((frames, max_iterations), order="F") if history else None

    active = rows = np.arange(frames)  # the unconverged frames, and their rows in the batch
    unknowns, data = _take(start, rows), _take(data, rows)
    for iteration in range(1, max_iterations + 1):
        unknowns, error = sweep(**data, **unknowns)
        size, error = len(error), error[rows]
        moving = abs(error - errors[active]) > tolerance
        errors[active] = error
        if trace is not None:
            trace[:, iteration - 1] = errors
        if iteration == max_iterations:
            moving[:] = False
        elif np.count_nonzero(moving) == len(moving):
            continue
        stopped, their_rows = active[~moving], rows[~moving]
        iterations[stopped] = iteration
        for name, value in unknowns.items():
            if name not in final:
                final[name] = np.empty((frames, *value.shape[1:]), value.dtype)
            final[name][stopped] = value[their_rows]
        active, rows = active[moving], rows[moving]
        if not len(active):
            break
        # Copying the batch costs more than iterating on a few converged frames.
        if len(active) < _FULL * size or not np.isfinite(error).all():
            unknowns, data = _take(unknowns, rows), _take(data, rows)
            rows = np.arange(len(active))
    if trace is not None:
        trace[:, iteration:] = errors[:, None]
    return Fit(final, iterations, errors, trace)


def _take(arrays: Arrays, frames: Array) -> Arrays:
    """The chosen frames, stored with the frame axis fastest.

    numpy loops innermost over the fastest axis. That makes `einsum` and arithmetic on
    2 x 2 matrices several times quicker. An array shared by all frames is not copied.
    """
    return {
        name: np.broadcast_to(value[0], (len(frames), *value.shape[1:]))
        if value.strides[0] == 0
        else value.T.take(frames, axis=-1).T
        for name, value in arrays.items()
    }
