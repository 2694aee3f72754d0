"""HDF5 files, and MATLAB's version 7.3, which is HDF5 with its axes reversed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from typing import Any

import h5py
import numpy as np

from relaynb._io import nodes
from relaynb._io.nodes import Block, Node, Refusal, Variables
from relaynb.frames import Array

_NUMERIC = {"double", "single", "logical"}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


@contextmanager
def open_hdf5(path: str) -> Iterator[Variables]:
    # Given a file object, HDF5 takes no lock, so MATLAB may still have the file open.
    with open(path, "rb") as raw, h5py.File(raw, "r") as file:
        members = _members(file)
        if any("OCTAVE_NEW_FORMAT" in item.attrs for item in members.values()):
            raise Refusal(
                "this is Octave's own kind of HDF5; write it with save('-v7', 'data.mat')"
            )
        yield {name: partial(_node, item, (file.id,)) for name, item in members.items()}


def _members(group: h5py.Group) -> dict[str, Any]:
    """The members, except external or broken links and MATLAB's internal groups."""
    return {
        name: item
        for name in group
        if name not in ("#refs#", "#subsystem#")
        and not isinstance(group.get(name, getlink=True), h5py.ExternalLink)
        and isinstance(item := group.get(name), h5py.Group | h5py.Dataset)
    }


def _node(item: Any, above: tuple[Any, ...]) -> Node:
    if item.id in above:
        return "a link to a group above it"
    above, attributes = (*above, item.id), item.attrs
    matlab = np.bytes_(attributes.get("MATLAB_class", "")).decode()
    if "MATLAB_sparse" in attributes:
        return "a sparse matrix"
    if matlab not in ("", "struct", "cell", "canonical empty", *_NUMERIC):
        return "text" if matlab == "char" else "a MATLAB object"
    if isinstance(item, h5py.Group):
        return nodes.struct({n: _node(child, above) for n, child in _members(item).items()})
    if attributes.get("MATLAB_empty") or item.shape is None:
        return nodes.Numbers((0, 0), np.dtype(float), lambda _: None)
    if h5py.check_ref_dtype(item.dtype) is h5py.Reference:  # a cell or a struct array
        file = item.file
        items = [_node(file[ref], above) if ref else nodes.EMPTY for ref in item[...].flat]
        return nodes.stacked(item.shape[::-1], items)
    if item.is_virtual or item.external:
        return "an array whose numbers are in other files"
    if h5py.check_string_dtype(item.dtype):
        return "text"
    return _array(item, bool(matlab))


def _array(dataset: h5py.Dataset, reverse: bool) -> Node:
    def source() -> Iterator[tuple[Block, Array]]:
        for block in nodes.blocks(dataset.shape, dataset.chunks):
            values = np.asarray(dataset[block])
            yield (block[::-1], values.T) if reverse else (block, values)

    if not reverse:  # an element may itself be an array
        return nodes.typed(dataset.shape + dataset.dtype.shape, dataset.dtype.base, source)
    node = nodes.typed(dataset.shape[::-1], dataset.dtype, source, "F")
    # hdf5storage gives every array two axes or more, and notes the shape that it had.
    shape = tuple(map(int, dataset.attrs.get("Python.Shape", dataset.shape[::-1])))
    if isinstance(node, nodes.Numbers) and len(shape) < 2 and prod(shape) == dataset.size:
        fill, stored = node.fill, node.shape
        return nodes.Numbers(shape, node.dtype, lambda out: fill(out.reshape(stored)))
    return node
