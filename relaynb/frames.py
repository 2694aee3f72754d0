"""Batches of frames: every array that varies by frame has the frame on its first axis."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relaynb._errors import InputError

Array = NDArray[Any]
Arrays = dict[str, Array]
Receiver = Callable[..., Arrays]


def inputs(receiver: Receiver) -> dict[str, bool]:
    """The arrays that a receiver reads, each with whether it is required.

    They are its positional parameters. Keyword-only ones are options.
    """
    return {
        name: parameter.default is parameter.empty
        for name, parameter in inspect.signature(receiver).parameters.items()
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD and name != "rng"
    }


def apply(
    receiver: Receiver, capture: Mapping[str, Array], rng: np.random.Generator
) -> Arrays:
    """Call a receiver with the arrays that it names, and with `rng` if it asks for it."""
    arguments: dict[str, Any] = {}
    for name, required in inputs(receiver).items():
        if name in capture:
            arguments[name] = capture[name]
        elif required:
            raise InputError(
                f"the receiver needs the array {name}; the capture has {', '.join(capture)}"
            )
    if "rng" in inspect.signature(receiver).parameters:
        arguments["rng"] = rng
    return receiver(**arguments)


def per_frame(array: Array, frames: int, ndim: int) -> Array:
    """A read-only view with a frame axis, of an array that has `ndim` axes in one frame."""
    return np.broadcast_to(array, (frames, *array.shape[array.ndim - ndim :]))
