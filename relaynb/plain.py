"""Running a plain receiver, which takes one frame, on a batch of frames.

`axes` is always a model's `axes`: the names of each array's axes in one frame.
"""

import inspect
from collections.abc import Mapping
from functools import partial, wraps
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._frame_axes import has_frames, on_each_frame
from relaynb.frames import Array, Arrays, Receiver, apply, inputs

IMPLEMENTATIONS = ("fast", "plain")
# The plain and the fast form round differently, and an iteration magnifies that.
_ROUNDING = 1e-6


def one_frame(arrays: Mapping[str, Array], axes: Mapping[str, str], index: int) -> Arrays:
    """One frame of a batch.

    Parameters
    ----------
    arrays : dict of ndarray
    axes : dict of str
        An array that is not named here must have a frame axis.
    index : int

    Returns
    -------
    dict of ndarray
        The arrays without a frame axis.
    """
    return _select(arrays, axes, index)


def _select(
    arrays: Mapping[str, Array], axes: Mapping[str, str], index: int | slice
) -> Arrays:
    """A slice keeps the frame axis."""
    return {
        name: array[index] if has_frames(name, array, axes) else array
        for name, array in arrays.items()
    }


def frame_by_frame(receiver: Receiver, axes: Mapping[str, str]) -> Receiver:
    """A receiver for a batch, which calls a function on each frame in turn.

    Unlike `relaynb.single_frame`, it can be called without a model.

    Parameters
    ----------
    receiver : callable
        A function for one frame.
    axes : dict of str

    Returns
    -------
    callable
    """

    return on_each_frame(receiver, axes)


def receivers(
    implementation: str,
    fast: Mapping[str, Receiver],
    plain: Mapping[str, Receiver],
    axes: Mapping[str, str],
) -> dict[str, Receiver]:
    """Receivers for a batch, by name, in the chosen implementation.

    Parameters
    ----------
    implementation : {"fast", "plain"}
    fast, plain : dict of callable
        The forms for a batch and for one frame, under the same names.
    axes : dict of str

    Returns
    -------
    dict of callable
    """
    # A notebook keeps using its own spelling, so that must be exact.
    settings.choice("implementation", implementation, IMPLEMENTATIONS, exact=True)
    if implementation == "fast":
        return dict(fast)
    return {name: _guarded(frame_by_frame(plain[name], axes), fast[name]) for name in fast}


def largest_gap(
    plain: Receiver, fast: Receiver, capture: Mapping[str, Array], axes: Mapping[str, str]
) -> float:
    """The largest relative difference between the estimates of a receiver's two forms.

    Both forms get each frame of the batch on its own, and the same random initialisation.

    Parameters
    ----------
    plain, fast : callable
        The forms for one frame and for a batch.
    capture : dict of ndarray
    axes : dict of str

    Returns
    -------
    float
    """
    framed = [name for name, a in capture.items() if has_frames(name, a, axes)]
    gaps = []
    for i in range(len(capture[framed[0]])):
        single = _select(capture, axes, slice(i, i + 1))
        theirs = apply(fast, single, np.random.default_rng([i, 1]))
        ours = apply(plain, one_frame(capture, axes, i), np.random.default_rng([i, 1]))
        for name, (value,) in theirs.items():
            if name not in ours or np.shape(ours[name]) != value.shape:
                return np.inf
            gaps.append(np.linalg.norm(ours[name] - value) / (np.linalg.norm(value) or 1))
    return float(np.nan_to_num(np.max(gaps), nan=np.inf, posinf=np.inf))


def agreement(
    plain: Mapping[str, Receiver],
    fast: Mapping[str, Receiver],
    capture: Mapping[str, Array],
    axes: Mapping[str, str],
) -> str:
    """Say whether the two forms of each receiver agree on these frames.

    Parameters
    ----------
    plain, fast : dict of callable
        The forms for one frame and for a batch, under the same names.
    capture : dict of ndarray
    axes : dict of str

    Returns
    -------
    str
        One line for each receiver.
    """
    gaps = {name: largest_gap(plain[name], fast[name], capture, axes) for name in plain}
    lines = [
        f"{name}: the plain and the fast form "
        + ("agree to six digits." if gap <= _ROUNDING else f"differ, by up to {gap:.1e}.")
        for name, gap in gaps.items()
    ]
    if max(gaps.values(), default=0) > _ROUNDING:
        lines.append("The figures will use your version of the plain form.")
    return "\n".join(lines)


def _guarded(plain: Receiver, fast: Receiver) -> Receiver:
    """Run the fast form first, since the plain form does not validate its input.

    A fast form may work out an option from its whole batch. It then lists a function for
    that option in its attribute `options_from_batch`, and the plain form gets the result.
    """

    @wraps(plain)
    def checked(*arguments: Any, **named: Any) -> Arrays:
        given = inspect.signature(plain).bind(*arguments, **named).arguments
        options = inspect.signature(fast).parameters.keys() - {*inputs(fast), "rng"}
        limited = partial(fast, **{name: given[name] for name in options & given.keys()})
        apply(limited, given, np.random.default_rng(0))
        for name, find in getattr(fast, "options_from_batch", {}).items():
            if given.get(name) is None:
                named[name] = apply(find, given, np.random.default_rng(0))
        return plain(*arguments, **named)

    return checked
