"""Rearranging an array from the user's axes to (snapshot, subcarrier, rx, tx)."""

from collections.abc import Sequence
from itertools import combinations
from math import prod

import numpy as np

from relaynb import settings
from relaynb._io.nodes import Numbers, Refusal, Shape
from relaynb.frames import Array

Names = tuple[str, ...]

ORDER = ("snapshot", "subcarrier", "rx", "tx")
# The default axes of an array, by its number of dimensions.
USUAL: dict[int, Names] = {2: ORDER[:2], 3: ("snapshot", "rx", "tx"), 4: ORDER}
# The axes of Sionna's frequency responses. Each of its receivers, transmitters and OFDM
# symbols gives further snapshots.
SIONNA = ("snapshot", "snapshot", "rx", "snapshot", "tx", "snapshot", "subcarrier")


def parsed(axes: str | Sequence[str]) -> Names:
    """Names from "rx,tx,snapshot", or from a list."""
    words = [str(word).lower() for word in settings.items(axes)]
    names = tuple(settings.choice("axis", word, [*ORDER, "complex"]) for word in words)
    settings.require(bool(names), "axes needs names, as in rx,tx,snapshot")
    for name in names:
        settings.require(
            name == "snapshot" or names.count(name) == 1,
            f"the axis {name} is named twice; only snapshot may be repeated",
        )
    return names


def matched(names: Names, label: str, shape: Shape, matlab: bool) -> Names:
    """One name for each axis. An unnamed axis of length 1 counts as a snapshot axis."""
    what = f"{label} has shape {shape}, but the axes are {','.join(names)}"
    if matlab and "complex" not in names[len(shape) :]:
        names = names[: len(shape)]  # MATLAB has dropped the last ones, of length 1
    single = [axis for axis, length in enumerate(shape) if length == 1]
    if not 0 <= len(shape) - len(names) <= len(single):
        raise Refusal(f"{what}; give one name to each axis that is longer than 1")

    readings = {}
    for unnamed in combinations(single, len(shape) - len(names)):
        rest = iter(names)
        full = tuple("snapshot" if a in unnamed else next(rest) for a in range(len(shape)))
        readings[tuple(name for name, n in zip(full, shape) if n != 1)] = full
        if len(readings) > 1:
            raise Refusal(f"{what}, which is ambiguous; name all {len(shape)} axes")
    (full,) = readings.values()
    if "complex" in names and shape[full.index("complex")] != 2:
        raise Refusal(f"{what}; the axis complex must have length 2")
    return full


def arranged(array: Numbers, names: Names) -> Array:
    """The array as (snapshot, subcarrier, rx, tx), in the lowest exact precision."""
    single = np.result_type(array.dtype, np.complex64) == np.complex64
    sizes = [prod(n for n, a in zip(array.shape, names) if a == name) for name in ORDER]
    H = np.empty(sizes, np.complex64 if single else complex)

    # The file is copied into a view of H that has the file's own order of axes.
    target = H.view(H.real.dtype) if "complex" in names else H
    order = sorted(range(len(names)), key=lambda a: (*ORDER, "complex").index(names[a]))
    array.fill(target.reshape([array.shape[a] for a in order]).transpose(np.argsort(order)))
    return H


def in_words(shape: Shape) -> str:
    snapshots, subcarriers, rx, tx = shape
    return (
        f"{counted(snapshots, 'snapshot')}, {counted(subcarriers, 'subcarrier')}, "
        f"{rx} rx x {tx} tx"
    )


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"
