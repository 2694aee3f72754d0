"""Errors and warnings: those about a user's input, and failures of the machine."""

import errno
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

KILLED = "was killed, perhaps for lack of memory"
NO_MEMORY = "these sizes do not fit in memory; choose smaller ones"
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


class InputError(ValueError):
    """The input cannot be used. Any other error indicates a bug in the code."""

    __module__ = "relaynb"


class InputWarning(UserWarning):
    """The input can be used, but it may contain a mistake."""

    __module__ = "relaynb"


class BrokenOff(RuntimeError):
    """A process or a connection was lost, or the disk of a run's kernel is full."""


class FileInUse(PermissionError):
    """Another program holds a file, so Windows will not rename or replace it."""


class NotebookFailed(RuntimeError):
    """A notebook raised an unexpected error. The message says where its traceback is."""


def is_transient(error: BaseException) -> bool:
    """Whether the cause may be temporary, so that the same command may succeed later."""
    no_room = isinstance(error, OSError) and error.errno in _NO_ROOM
    return no_room or isinstance(error, BrokenOff | FileInUse)


def warn(message: str) -> None:
    """Warn, from the line that called relaynb. Name the likely cause and the fix."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "relaynb":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def redirected_warnings(listener: Callable[[str], object]) -> Iterator[None]:
    """Hand each distinct `InputWarning` raised in the block to `listener` instead."""
    seen: set[str] = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(
            message: Warning | str, category: type[Warning], *a: Any, **k: Any
        ) -> None:
            if not issubclass(category, InputWarning):
                usual(message, category, *a, **k)
            elif str(message) not in seen:
                seen.add(str(message))
                listener(str(message))

        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield
