"""Which of a model's arrays have a frame axis, and calling a function frame by frame.

`axes` always maps the name of an array to the names of its axes in one frame.
"""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._errors import InputError
from relaynb.frames import Array, Arrays, Receiver

_CURRENT: ContextVar[Mapping[str, str]] = ContextVar("axes")
_NO_MODEL = (
    "a single_frame receiver needs a model to know which arrays have a frame axis, so run "
    "it through relaynb.compare or relaynb.receive; to call it on a batch yourself, use "
    "relaynb.plain.frame_by_frame(function, axes)"
)


def has_frames(name: str, array: Array, axes: Mapping[str, str]) -> bool:
    """Whether the array has a frame axis. One that `axes` omits has, unless it is 0-D."""
    return np.ndim(array) > len(axes.get(name, "").split())


def unnamed_axes(name: str, count: int) -> str:
    """Names for the axes of an array, which it shares with no other array."""
    word = "_".join(name.split())
    return " ".join(f"{word}_axis_{number}" for number in range(count))


@contextmanager
def axes_in_use(axes: Mapping[str, str]) -> Iterator[None]:
    """Make the model's axes available to the `single_frame` receivers in the block."""
    token = _CURRENT.set(axes)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def on_each_frame(function: Receiver, axes: Mapping[str, str] | None) -> Receiver:
    """A receiver for a batch. The model in use supplies the axes that are not given.

    Without any `axes`, an array that is not the model's is an option, which all frames
    share, and the dict `truth` of a genie is split into frames too.
    """

    @wraps(function)
    def on_batch(*arguments: Any, **named: Any) -> Arrays:
        given = {**inspect.signature(function).bind_partial(*arguments).arguments, **named}
        split = axes is None and isinstance(given.get("truth"), Mapping)
        arrays, truth = _framed(given, axes), _framed(given["truth"], axes) if split else {}
        lengths = [len(array) for array in (arrays | truth).values()]
        settings.require(bool(lengths), "the receiver reads no array that has a frame axis")
        shared = [n for n in given if isinstance(given[n], np.ndarray) and n not in arrays]
        found = []
        for i in range(max(lengths)):
            # Each frame gets its own copy of a shared array, in case it changes that.
            frame = given | {name: np.array(given[name]) for name in shared}
            frame |= {name: array[i] for name, array in arrays.items()}
            if split:
                frame["truth"] = given["truth"] | {name: a[i] for name, a in truth.items()}
            found.append(function(**frame))
        return _stacked(found)

    return on_batch


def _framed(values: Mapping[str, Any], axes: Mapping[str, str] | None) -> Arrays:
    """The arrays that have a frame axis."""
    known = {**_CURRENT.get({}), **(axes or {})}
    settings.require(bool(known) or axes is not None, _NO_MODEL)
    return {
        name: a
        for name, a in values.items()
        if isinstance(a, np.ndarray) and has_frames(name, a, known)
        if name in known or axes is not None
    }


def _stacked(estimates: list[Any]) -> Arrays:
    settings.require(
        all(isinstance(estimate, Mapping) for estimate in estimates),
        "a function for one frame must return a dict of arrays",
    )
    first, *others = ({n: np.shape(a) for n, a in found.items()} for found in estimates)
    for shapes in filter(first.__ne__, others):
        raise InputError(
            "a function for one frame must return the same arrays and shapes for every "
            f"frame, but it gave {first} and then {shapes}"
        )
    return {name: np.stack([found[name] for found in estimates]) for name in first}
