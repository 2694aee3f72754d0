"""Identifying the axes of a capture's arrays, as numpy or MATLAB stored them.

MATLAB gives every array at least two axes, and drops further ones of length 1 from the
end. So we list the ways to read each array, and keep those whose sizes agree.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from relaynb._errors import InputError
from relaynb.frames import Array, Arrays


@dataclass(frozen=True)
class Layout:
    """One way to read a capture. The arrays in `framed` have a first axis of frames."""

    arrays: Arrays
    framed: frozenset[str]
    sizes: dict[str, int]  # "frames" is 0 for a single frame without that axis


def arrange(
    arrays: Arrays,
    axes: Mapping[str, str],
    received: Collection[str],
    frames_last: bool,
    literal: bool = False,
) -> Layout:
    """The only consistent layout, in which the arrays have exactly the model's axes.

    If the arrays share no axis names, their sizes exclude few layouts. With `literal`, the
    shapes are therefore taken as they are, as if MATLAB had dropped no axis.
    """
    try:
        best, *others = _layouts(arrays, axes, received, frames_last)
    except InputError as error:
        try:
            _layouts(arrays, axes, received, not frames_last)
        except InputError:
            raise InputError(f"{error}{_about_pairs(arrays, axes, received)}") from None
        where = "first" if frames_last else "last"
        correction = "leave out" if frames_last else "pass"
        raise InputError(
            f"{error}\nIf the frames are on the {where} axis, {correction} --frames-last."
        ) from None
    for other in [] if literal else others:
        for name in best.framed ^ other.framed:
            if other.sizes["frames"] == best.sizes["frames"] and " " in axes[name]:
                raise InputError(
                    f"{name} of shape {arrays[name].shape} may be shared by all frames, or "
                    f"be (frames, {_listed(axes[name])}) with a last axis of length 1 "
                    "dropped; put the frames on the last axis and pass --frames-last"
                )
    return best


def _about_pairs(arrays: Arrays, axes: Mapping[str, str], received: Collection[str]) -> str:
    for name, array in arrays.items():
        extra_axis = name in received and array.ndim > len(axes[name].split())
        if extra_axis and array.dtype.kind != "c" and array.shape[-1] == 2:
            return f"\nIf the last axis of {name} holds I and Q, save I + 1j * Q instead."
    return ""


def _unstacked(array: Array, ndim: int, frames_last: bool) -> Array:
    """Turn a stack of rows or columns, as from a cell or struct array, into a matrix."""
    if ndim > 1 or array.ndim != 3:
        return array
    frames, *item = np.roll(array.shape, int(frames_last))
    if frames == 1 or 1 not in item:
        return array
    return array.reshape((-1, frames) if frames_last else (frames, -1))


def _layouts(
    arrays: Arrays, axes: Mapping[str, str], received: Collection[str], frames_last: bool
) -> list[Layout]:
    """All consistent layouts, starting with the one nearest to the stored shapes."""
    flat = {n: _unstacked(a, len(axes[n].split()), frames_last) for n, a in arrays.items()}
    matlab = all(a.ndim == 2 or a.ndim > 2 and a.shape[-1] > 1 for a in flat.values())
    layouts = [Layout({}, frozenset(), {})]
    for name in sorted(arrays, key=lambda name: name not in received):
        labels, longer = axes[name].split(), []
        readings = list(_readings(flat[name], len(labels), frames_last, matlab))
        for layout in layouts:
            for array, framed in readings:
                if framed and len(array) == 1 and name not in received:
                    array, framed = array[0, ...], False
                found = list(zip(["frames"] * framed + labels, array.shape))
                if name in received and not framed:
                    found.append(("frames", 0))
                sizes = {label: int(label) for label in labels if label.isdigit()}
                sizes |= layout.sizes
                if all(sizes.setdefault(label, size) == size for label, size in found):
                    names = layout.framed | {name} if framed else layout.framed
                    longer.append(Layout(layout.arrays | {name: array}, names, sizes))
        if not longer:
            known = layouts[0]
            shapes = _expected(axes[name], known.sizes, name in received, frames_last)
            others = ", ".join(f"{other} {arrays[other].shape}" for other in known.arrays)
            raise InputError(
                f"{name} has shape {arrays[name].shape}, but should be {shapes}"
                + (f", to agree with {others}" if others else "")
            )
        layouts = longer
    return layouts


def _readings(
    array: Array, ndim: int, frames_last: bool, matlab: bool
) -> Iterator[tuple[Array, bool]]:
    """The array as one frame of `ndim` axes and as a batch, each with "is a batch"."""

    def with_axes(count: int) -> list[Array]:
        if count <= 1 and array.ndim <= 2 and 1 in array.shape:  # a row or a column
            return [array.reshape([array.size] * count)] if count or array.size == 1 else []
        dropped = count - array.ndim
        return [array.reshape(array.shape + (1,) * dropped)] if dropped >= 0 else []

    single = [(one, False) for one in with_axes(ndim)]
    batch = [
        (many.transpose(-1, *range(ndim)) if frames_last else many, True)
        for many in with_axes(ndim + 1)
        if array.ndim > ndim or (matlab and not frames_last)
    ]
    # From numpy, (1, samples) is a batch of one frame; from MATLAB it is a row.
    one_frame = batch and len(batch[0][0]) == 1 and not matlab
    yield from batch + single if one_frame else single + batch


def _expected(axes: str, sizes: dict[str, int], received: bool, frames_last: bool) -> str:
    def shape(labels: str) -> str:
        sized = ", ".join(str(sizes.get(label, label)) for label in labels.split())
        named = _listed(labels)
        return f"({named})" if sized == named else f"({named}) = ({sized})"

    one = shape(axes) if axes else "one number"
    many = shape(f"{axes} frames" if frames_last else f"frames {axes}")
    if sizes.get("frames") == 0:
        return one
    return many if received and "frames" in sizes else f"{one} or {many}"


def _listed(labels: str) -> str:
    return ", ".join(labels.split())
