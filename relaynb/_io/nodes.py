"""What a file holds, in one form for every format: a tree whose leaves are still unread."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import IO, Any, Literal

import numpy as np

from relaynb._chunks import chunks
from relaynb._errors import InputError
from relaynb.frames import Array

Shape = tuple[int, ...]
Block = tuple[slice, ...]

EMPTY = "empty"
BLOCK_NUMBERS = 2**20
_PARTS = [("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")]
_REAL_PART = re.compile(r"(.*?)(_?)(real|re|(?<=_)i)", re.IGNORECASE)
_MOST_PARTS = 8  # a cell of dissimilar items is split into at most this many parts


class Refusal(InputError):
    """An error in a file that we detect ourselves, as opposed to one from a library."""


@dataclass(frozen=True, slots=True)
class Numbers:
    """A numeric array, known from its header.

    `fill` copies it, a block at a time, into any view of its shape. The caller thus picks
    the type and the order of axes, and only one copy is ever in memory.
    """

    shape: Shape
    dtype: np.dtype[Any]
    fill: Callable[[Array], None]
    order: Literal["C", "F"] = "C"

    def read(self) -> Array:
        array = np.empty(self.shape, self.dtype.newbyteorder("="), self.order)
        if array.size:
            self.fill(array)
        return array


# A str describes a variable that is not numeric. A dict is a struct or a group.
Node = Numbers | str | dict[str, "Node"]
# A file's variables. They are read lazily, since opening a compressed struct takes time.
Variables = Mapping[str, Callable[[], Node]]


def blocks(shape: Shape, unit: Sequence[int] | None = None) -> Iterator[Block]:
    """Slices that cover an array in row-major order, each a whole number of `unit`s."""
    steps = list(unit or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        grown = steps[axis] * max(1, BLOCK_NUMBERS // prod(steps))
        steps[axis] = max(1, min(shape[axis], grown))
    cuts = list(map(chunks, shape, steps))
    return product(*cuts)


def stored_blocks(
    file: IO[bytes], shape: Shape, dtype: np.dtype[Any]
) -> Iterator[tuple[Block, Array]]:
    """The blocks of a row-major array whose bytes come next in the file."""
    for block in blocks(shape):
        sizes = [min(cut.stop, n) - cut.start for cut, n in zip(block, shape)]
        data = file.read(wanted := prod(sizes) * dtype.itemsize)
        if len(data) < wanted:
            raise EOFError("it ends in the middle of an array")
        yield block, np.frombuffer(data, dtype).reshape(sizes)


def typed(
    shape: Shape,
    dtype: np.dtype[Any],
    source: Callable[[], Iterator[tuple[Block, Array]]],
    order: Literal["C", "F"] = "C",
) -> Node:
    """The array that `source` yields in blocks. Records become a struct of their fields."""

    def field(name: str) -> Node:
        return typed(
            shape + dtype[name].shape,
            dtype[name].base,
            lambda: ((block, values[name]) for block, values in source()),
            order,
        )

    def fill(out: Array) -> None:
        for block, values in source():
            out[block] = values

    if dtype.names:
        return struct({name: field(name) for name in dtype.names})
    if dtype.kind in "biufc":
        return Numbers(shape, dtype, fill, order)
    return "text" if dtype.kind in "SUT" else "objects"


def struct(fields: dict[str, Node]) -> Node:
    """The fields, or one complex array if they are just its real and imaginary parts."""
    folded = {name.lower(): node for name, node in fields.items()}
    for names in _PARTS if len(fields) == 2 else ():
        if whole := _complex(*map(folded.get, names)):
            return whole
    variables = {name: partial(fields.__getitem__, name) for name in fields}
    return {name: look() for name, look in paired(variables).items()}


def paired(variables: Variables) -> Variables:
    """With one complex X in place of X_real and X_imag, and real+imag for bare parts."""
    found, spelling = dict(variables), {name.lower(): name for name in variables}
    for name in variables:
        if not (match := _REAL_PART.fullmatch(name)):
            continue
        stem, joint, part = match.groups()
        other = spelling.get((stem + joint).lower() + dict(_PARTS)[part.lower()])
        stem = stem or f"{name}+{other}"
        if other is None or other not in found or stem.lower() in map(str.lower, found):
            continue
        if whole := _complex(variables[name](), variables[other]()):
            del found[name], found[other]
            found[stem] = partial({stem: whole}.__getitem__, stem)
    return found


def _complex(real: Node | None, imag: Node | None) -> Numbers | None:
    if isinstance(real, Numbers) and isinstance(imag, Numbers):
        kinds = real.dtype.kind + imag.dtype.kind
        if real.shape == imag.shape and "c" not in kinds:
            return joined(real, imag)
    return None


def joined(real: Numbers, imag: Numbers) -> Numbers:
    """A complex array from its parts, in the lowest precision that holds them exactly."""

    def fill(out: Array) -> None:
        real.fill(out.real)
        imag.fill(out.imag)

    dtype = np.result_type(real.dtype, imag.dtype, np.complex64)
    return Numbers(real.shape, dtype, fill, real.order)


def stacked(shape: Shape, items: Sequence[Node]) -> Node:
    """A cell or struct array, from its items in column-major order.

    Equal arrays become one, with the cell's axes first, and zeros for empty items. Arrays
    of a few different sizes are stacked size by size, under names such as 2x3x30. A few
    items of different kinds are named by their indices, counted from 1 as in MATLAB.
    """
    if len(items) == 1:
        return items[0]
    shape = tuple(n for n in shape if n != 1)
    filled = {i: item for i, item in enumerate(items) if not _is_empty(item)}
    structs = {i: item for i, item in filled.items() if isinstance(item, dict)}
    arrays = {i: item for i, item in filled.items() if isinstance(item, Numbers)}
    if not filled:
        return EMPTY
    if len(structs) == len(filled):
        names = dict.fromkeys(name for item in structs.values() for name in item)
        rows = [structs.get(i, {}) for i in range(len(items))]
        return {n: stacked(shape, [row.get(n, EMPTY) for row in rows]) for n in names}
    if len(arrays) < len(filled):
        if (arrays or structs) and len(filled) <= _MOST_PARTS:
            return {str(i + 1): item for i, item in filled.items()}
        return "a cell that holds more than numbers"

    by_size: dict[Shape, list[Numbers]] = {}
    for array in arrays.values():
        by_size.setdefault(array.shape, []).append(array)
    if len(by_size) > _MOST_PARTS:
        return f"a cell of arrays of {len(by_size)} different sizes"
    if len(by_size) > 1:
        return {
            "x".join(map(str, size)): _stack((len(alike),), dict(enumerate(alike)))
            for size, alike in by_size.items()
        }
    return _stack(shape, arrays)


def leaves(name: str, node: Node) -> Iterator[tuple[str, Numbers | str]]:
    """Everything under a node, by its dotted path."""
    if not isinstance(node, dict):
        yield name, node
        return
    for field, child in node.items():
        yield from leaves(f"{name}.{field}", child)


def _is_empty(node: Node) -> bool:
    return 0 in node.shape if isinstance(node, Numbers) else node == EMPTY


def _stack(shape: Shape, arrays: Mapping[int, Numbers]) -> Numbers:
    def fill(out: Array) -> None:
        for i, place in enumerate(np.ndindex(shape[::-1])):
            view = out[(*place[::-1], ...)]
            if i in arrays:
                arrays[i].fill(view)
            else:
                view[...] = 0

    dtype = np.result_type(*{array.dtype for array in arrays.values()})
    return Numbers(shape + next(iter(arrays.values())).shape, dtype, fill)
