"""Reading users' arrays."""

import os
import zipfile
from collections.abc import Iterable

import numpy as np

from relaynb.frames import Arrays


def read_arrays(path: str | os.PathLike[str], names: Iterable[str]) -> Arrays:
    """Those of the named arrays that the .npz file holds. Never unpickles."""
    try:
        with np.load(path, allow_pickle=False) as file:
            return {name: file[name] for name in names if name in file}
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"cannot read {path} as an .npz file: {error}") from None
