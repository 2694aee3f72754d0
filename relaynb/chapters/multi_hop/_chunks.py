"""Splitting a batch into chunks when its working arrays would use too much memory."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from relaynb._chunks import chunks

_P = ParamSpec("_P")
_T = TypeVar("_T")
# The largest working array of a chunk holds about this many numbers (64 MiB if complex).
_CHUNK_ELEMENTS = 2**22
# The number of axes that each argument has in one frame.
_AXES = dict(Y=3, G0=2, GK=2, pilots=1, H_rd_row=1, alphabet=1)


def in_parts(
    largest: Callable[..., int],
) -> Callable[[Callable[_P, _T]], Callable[_P, _T]]:
    """Return a decorator that makes a function process a large batch in chunks.

    The decorated function must take `G0`, `GK` and either `Y` or `truth`, and return a
    dict, possibly nested, of arrays whose first axis is the frame. Its options are passed
    unchanged to every chunk.

    Parameters
    ----------
    largest : callable
        `largest(M_S, M_R, M_D, P, N)` is the size of the largest array for one frame.

    Returns
    -------
    callable
        The decorator. It concatenates the results of the chunks along the frame axis.
    """

    def decorate(work: Callable[_P, _T]) -> Callable[_P, _T]:
        signature = inspect.signature(work)

        @wraps(work)
        def split(*arguments: _P.args, **named: _P.kwargs) -> _T:
            given = signature.bind(*arguments, **named).arguments
            frames, *sizes = _sizes(given)
            parts = chunks(frames, _CHUNK_ELEMENTS // max(1, largest(*sizes)))
            if len(parts) <= 1:
                return work(*arguments, **named)
            call: Callable[..., _T] = work
            return _joined([call(**_cut(given, part)) for part in parts])

        return split

    return decorate


def _sizes(given: Mapping[str, Any]) -> tuple[int, ...]:
    (P, M_S), M_R = given["G0"].shape[-2:], given["GK"].shape[-1]
    if "Y" in given:
        frames, M_D, N, P = given["Y"].shape
    else:
        (frames, N, _), M_D = given["truth"]["S"].shape, given["truth"]["H_rd"].shape[1]
    return frames, M_S, M_R, M_D, P, N


def _cut(given: Mapping[str, Any], part: slice) -> dict[str, Any]:
    cut = {
        name: value[part] if np.ndim(value) > _AXES[name] and len(value) > 1 else value
        for name, value in given.items()
        if name in _AXES
    }
    if "truth" in given:
        cut["truth"] = {name: array[part] for name, array in given["truth"].items()}
    return {**given, **cut}


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {name: _joined([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)
