"""Failures other than bad input, and which of them are worth another try."""

import errno

KILLED = "was killed, perhaps for lack of memory"
NO_MEMORY = "these sizes do not fit in memory; choose smaller ones"
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


class BrokenOff(RuntimeError):
    """A process or a connection was lost, or the disk of a run's kernel is full."""


class FileInUse(PermissionError):
    """Another program holds a file, so Windows will not rename or replace it."""


class NotebookFailed(RuntimeError):
    """A fault of a notebook's code, or of ours. The message says where its traceback is."""


def passing(error: BaseException) -> bool:
    """Whether the cause may pass, so that the same command may then succeed."""
    no_room = isinstance(error, OSError) and error.errno in _NO_ROOM
    return no_room or isinstance(error, BrokenOff | FileInUse)
