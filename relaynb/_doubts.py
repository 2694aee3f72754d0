"""A user's input at fault: errors, which stop the work, and doubts, which do not."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """The input cannot be used. Any other error is a fault of the code."""

    __module__ = "relaynb"


class InputWarning(UserWarning):
    """The input could be used, but may not be what its owner takes it for."""

    __module__ = "relaynb"


def doubt(message: str) -> None:
    """Warn, from the line that called relaynb. Name the likely cause and the mend."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "relaynb":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def diverted(listener: Callable[[str], object]) -> Iterator[None]:
    """Hand each distinct doubt raised in the block to `listener`, instead of showing it."""
    heard: set[str] = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(
            message: Warning | str, category: type[Warning], *a: Any, **k: Any
        ) -> None:
            if not issubclass(category, InputWarning):
                usual(message, category, *a, **k)
            elif str(message) not in heard:
                heard.add(str(message))
                listener(str(message))

        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield
