"""Checking a user's capture against a chapter's table of axes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from relaynb.frames import Arrays


def checked(
    capture: Mapping[str, Any],
    wanted: Mapping[str, bool],
    axes: Mapping[str, str],
    received: Collection[str],
) -> tuple[Arrays, bool]:
    """The wanted arrays, the received ones with a frame axis; and whether they had one."""
    arrays, batched = {}, False
    for name, required in wanted.items():
        if name not in capture:
            if required:
                raise ValueError(f"the capture lacks the array {name} ({axes[name]})")
            continue
        array = np.asarray(capture[name])
        if not np.isfinite(array).all():
            raise ValueError(f"{name} holds NaN or Inf")
        if name in received:
            batched = array.ndim > len(axes[name].split())
            array = array if batched else array[None]
        arrays[name] = array
    return arrays, batched
