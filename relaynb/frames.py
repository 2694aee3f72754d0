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
    """The arrays that a receiver reads.

    They are its positional parameters, except `rng`. Keyword-only parameters are options.

    Parameters
    ----------
    receiver : callable

    Returns
    -------
    dict of bool
        For each array, whether it is required.

    Examples
    --------
    >>> inputs(lambda Y, rng, noise_var=None, *, steps=3: {})
    {'Y': True, 'noise_var': False}
    """
    return {
        name: parameter.default is parameter.empty
        for name, parameter in inspect.signature(receiver).parameters.items()
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD and name != "rng"
    }


def apply(
    receiver: Receiver, capture: Mapping[str, Array], rng: np.random.Generator
) -> Arrays:
    """Call a receiver with the arrays that it names.

    Parameters
    ----------
    receiver : callable
    capture : dict of ndarray
    rng : Generator
        Is passed on if the receiver has a parameter `rng`.

    Returns
    -------
    dict of ndarray
        The receiver's estimate.
    """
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
    """A read-only view with a frame axis, of an array that may be shared by all frames.

    Parameters
    ----------
    array : ndarray
    frames : int
    ndim : int
        The number of axes of the array in one frame.

    Returns
    -------
    ndarray, shape (frames, ...)

    Examples
    --------
    >>> per_frame(np.eye(2), 100, ndim=2).shape
    (100, 2, 2)
    """
    return np.broadcast_to(array, (frames, *array.shape[array.ndim - ndim :]))


def check_axes(**arrays: tuple[Array, str]) -> None:
    """Reject arrays whose last axes differ in length although they have the same name.

    Parameters
    ----------
    **arrays : tuple of ndarray and str
        Each array with the names of its last axes. Earlier axes count the frames.

    Examples
    --------
    >>> check_axes(S=(np.ones((100, 8, 2)), "N M_S"), C=(np.ones((4, 2)), "P M_S"))
    """
    sizes: dict[str, int] = {}
    for array, axes in arrays.values():
        pairs = zip(axes.split()[::-1], array.shape[::-1])
        agree = all(sizes.setdefault(axis, size) == size for axis, size in pairs)
        if array.ndim < len(axes.split()) or not agree:
            wanted = (f"{k} must be ({', '.join(v[1].split())})" for k, v in arrays.items())
            given = " and ".join(str(array.shape) for array, _ in arrays.values())
            raise InputError(
                f"{' and '.join(wanted)}, after any frame axes, but they are {given}"
            )
