"""numpy's .npy and .npz files. Only headers are interpreted, so nothing is unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

import numpy as np

from relaynb._io import nodes
from relaynb._io.nodes import Block, Node, Refusal, Variables
from relaynb.frames import Array


@contextmanager
def open_npy(path: str) -> Iterator[Variables]:
    """The file's one array has no name, so we call it H."""
    yield {"H": partial(_node, lambda: open(path, "rb"))}  # noqa: SIM115


@contextmanager
def open_npz(path: str) -> Iterator[Variables]:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        arrays = [name for name in members if name.endswith(".npy")]
        if members and not arrays:
            raise Refusal(_other_archive(members))
        yield {
            name.removesuffix(".npy"): partial(_node, partial(archive.open, name))
            for name in arrays
        }


def _other_archive(members: list[str]) -> str:
    if any(name.endswith("data.pkl") for name in members):
        return (
            "this is a PyTorch file, which we never unpickle; if you trust it, convert "
            "it with numpy.savez('data.npz', H=torch.load(FILE).numpy())"
        )
    if any(name.startswith("xl/") for name in members):
        return "this is an Excel workbook; load it, and save its arrays with numpy.savez"
    return "this is a zip archive with no numpy array in it; unpack it first"


def _node(opener: Callable[[], IO[bytes]]) -> Node:
    with opener() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        start = file.tell()

    def source() -> Iterator[tuple[Block, Array]]:
        with opener() as file:
            file.read(start)
            stored = shape[::-1] if fortran else shape
            for block, values in nodes.stored_blocks(file, stored, dtype):
                yield (block[::-1], values.T) if fortran else (block, values)

    if dtype.hasobject:
        return "pickled objects"
    return nodes.typed(shape, dtype, source, "F" if fortran else "C")
