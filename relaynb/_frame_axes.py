"""Which of a model's arrays have a frame axis, and calling a function frame by frame.

`axes` always maps the name of an array to the names of its axes in one frame.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any

import numpy as np

from relaynb import settings
from relaynb.frames import Array, Arrays, Receiver

_CURRENT: ContextVar[Mapping[str, str]] = ContextVar("axes")


def has_frames(name: str, array: Array, axes: Mapping[str, str]) -> bool:
    """An array that `axes` does not name is taken to have one number per frame, or more."""
    return np.ndim(array) > len(axes.get(name, "").split())


def unnamed_axes(name: str, count: int) -> str:
    """Names for the axes of an array, which it shares with no other array."""
    return " ".join(f"{name}_axis_{number}" for number in range(count))


@contextmanager
def axes_in_use(axes: Mapping[str, str]) -> Iterator[None]:
    """Tell the `single_frame` receivers that are called in the block the model's axes."""
    token = _CURRENT.set(axes)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def has_frames_in_use(name: str, array: Array) -> bool:
    """`has_frames` for the model in use. An array that is not the model's is an option."""
    axes = _CURRENT.get({})
    settings.require(
        bool(axes),
        "a single_frame receiver learns which arrays have a frame axis from the model, so "
        "run it through relaynb.compare or relaynb.receive; to call it on a batch "
        "yourself, use relaynb.plain.frame_by_frame(function, axes)",
    )
    return name in axes and has_frames(name, array, axes)


def on_each_frame(function: Receiver, is_framed: Callable[[str, Array], bool]) -> Receiver:
    """A receiver for a batch. Arrays are also looked for in a dict, such as `truth`."""

    def framed(values: Mapping[str, Any]) -> Arrays:
        arrays = {name: a for name, a in values.items() if isinstance(a, np.ndarray)}
        return {name: a for name, a in arrays.items() if is_framed(name, a)}

    @wraps(function)
    def on_batch(*arguments: Any, **named: Any) -> Arrays:
        names = inspect.signature(function).bind_partial(*arguments).arguments
        given = {**names, **named}
        arrays, inner = framed(given), framed(given.get("truth") or {})
        lengths = [len(array) for array in (arrays | inner).values()]
        settings.require(bool(lengths), "the receiver reads no array that has a frame axis")
        found = []
        for i in range(max(lengths)):
            frame = given | {name: array[i] for name, array in arrays.items()}
            if inner:
                frame["truth"] = given["truth"] | {name: a[i] for name, a in inner.items()}
            found.append(function(**frame))
        if not isinstance(found[0], Mapping):  # the caller explains what is expected
            return found[0]
        return {name: np.stack([frame[name] for frame in found]) for name in found[0]}

    return on_batch
