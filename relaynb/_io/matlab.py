"""MATLAB's files of versions 4 to 7, after MathWorks' "MAT-File Format". 7.3 is HDF5.

We do not read them with scipy. It cannot give the sizes inside a struct without loading
it, it needs several times an array's size for complex numbers, and a damaged type code
crashes it. The tests compare the two readers on files that MATLAB wrote.
"""

import io
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from typing import IO, Any

import numpy as np

from relaynb._errors import InputError
from relaynb._io import nodes
from relaynb._io.nodes import Node, Numbers, Shape, Variables
from relaynb.frames import Array

# How numbers are stored, and the class that they have in MATLAB, by their codes.
_STORED = dict(zip([1, 2, 3, 4, 5, 6, 7, 9, 12, 13], "bBhHiIfdqQ"))
_CLASSES = dict(enumerate("dfbBhHiIqQ", start=6))
_V4_STORED = "dfihHB"
_CELL, _STRUCT, _TEXT, _OPAQUE = 1, 2, 4, 17
_OTHER_CLASSES = {_TEXT: "text", 5: "a sparse matrix", 16: "a function"}
_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_CUT = "it ends in the middle of a variable"


def v4_header(start: bytes) -> tuple[str, int, int, int, int, int] | None:
    """Byte order, type, rows, columns, whether complex, and the length of the name."""
    for order, base in (("<", 0), (">", 1000)) if len(start) >= 20 else ():
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", start)
        known = 0 <= code - base < 60 and code % 10 < 3 and imaginary in (0, 1)
        if known and min(rows, columns) >= 0 and 1 < length <= 256:
            name = start[20 : 20 + length]
            if name[:1].isalpha() and name.endswith(b"\0"):
                return order, code - base, rows, columns, imaginary, length
    return None


@contextmanager
def open_v4(path: str) -> Iterator[Variables]:
    found: dict[str, Node] = {}
    with open(path, "rb") as file:
        at, size = 0, os.path.getsize(path)
        while at < size:
            file.seek(at)
            if not (header := v4_header(start := file.read(276))):
                raise EOFError("a variable has no header")
            order, code, rows, columns, imaginary, length = header
            dtype, parts = np.dtype(order + _V4_STORED[code // 10]), []
            at += 20 + length
            for _ in range(1 + imaginary):
                parts.append(_column_major(file, at, (rows, columns), dtype))
                at += rows * columns * dtype.itemsize
            if at > size:
                raise EOFError(_CUT)
            numbers = nodes.joined(*parts) if imaginary else parts[0]
            kinds: list[Node] = [numbers, "text", "a sparse matrix"]
            found[_text(start[20 : 20 + length])] = kinds[code % 10]
        yield {name: partial(found.__getitem__, name) for name in found}


@contextmanager
def open_v5(path: str) -> Iterator[Variables]:
    found: dict[str, Callable[[], Node]] = {}
    with open(path, "rb") as file:
        header = file.read(128)
        order, octave = "<" if header.endswith(b"IM") else ">", b"by Octave" in header
        at, size = 128, os.path.getsize(path)
        while at < size:
            kind, start, length, _ = _Elements(file, order).tag(at)
            if kind == _COMPRESSED:
                stream = _Inflated(file, start, length)
                elements, first, at = _Elements(stream, order, octave), 0, start + length
            else:
                elements, first = _Elements(file, order, octave), at
                at = elements.end(first) if octave else start + length
            if at > size:
                raise EOFError(_CUT)
            if name := elements.name(first):  # the data behind objects has none
                found[name] = partial(elements.variable, first)
        yield found


class _Inflated:
    """A compressed variable as a file. Seeking backwards starts it afresh."""

    def __init__(self, file: IO[bytes], start: int, length: int) -> None:
        self._file, self._start, self._end = file, start, start + length
        self._rewind()

    def seek(self, position: int) -> None:
        if position < self._base:
            self._rewind()
        while position > self._base + len(self._data) and self._advance():
            pass
        self._position = position

    def read(self, count: int) -> bytes:
        result = io.BytesIO()
        while count:
            offset = self._position - self._base
            taken = result.write(self._data[offset : offset + count])
            self._position, count = self._position + taken, count - taken
            if count and not self._advance():
                break
        return result.getvalue()

    def verify(self, length: int) -> None:
        """Go to the end, where zlib tests its checksum."""
        while self._advance():
            pass
        if self._base + len(self._data) > length:
            raise InputError("a variable is longer than its header states")

    def _rewind(self) -> None:
        self._zlib, self._next = zlib.decompressobj(), self._start
        self._data, self._base, self._position = b"", 0, 0

    def _advance(self) -> bool:
        """Decompress the next piece of the buffer, and return whether there was one."""
        while not self._zlib.eof:
            if not (packed := self._zlib.unconsumed_tail):
                self._file.seek(self._next)
                packed = self._file.read(min(2**14, self._end - self._next))
                self._next += len(packed)
            if data := self._zlib.decompress(packed, 2**16):
                kept = self._data[-8:]  # a short element lies inside the tag just read
                self._base += len(self._data) - len(kept)
                self._data = kept + data
                return True
            if not packed:
                break
        return False


class _Elements:
    """The tagged elements of version 5. Each is known by the position of its tag.

    Octave overstates the length of a text of several rows and three or four letters, and
    so of every cell or struct around it. In its files, these end where their contents do.
    """

    def __init__(
        self, stream: IO[bytes] | _Inflated, order: str, octave: bool = False
    ) -> None:
        self._stream, self._order, self._octave = stream, order, octave

    def tag(self, at: int) -> tuple[int, int, int, int]:
        """The type, the start and length of the data, and where the next element is."""
        self._stream.seek(at)
        kind, length = struct.unpack(f"{self._order}II", self._exactly(8))
        if small := kind >> 16:  # up to four bytes share the tag's eight
            return kind & 0xFFFF, at + 4, small, at + 8
        return kind, at + 8, length, at + 8 + length + -length % 8

    def name(self, at: int) -> str:
        kind, start, length, _ = self.tag(at)
        if kind != _MATRIX:
            raise InputError(f"a variable has the unknown type {kind}")
        return self._header(start)[2] if length else ""

    def end(self, at: int) -> int:
        return self._matrix(at)[1]

    def variable(self, at: int) -> Node:
        stream = self._stream
        flags = self._header(self.tag(at)[1])[0]
        node, end = self._matrix(at)
        if not isinstance(stream, _Inflated) or isinstance(node, str):
            return node
        if flags & 0xFF not in _CLASSES or not isinstance(node, Numbers):
            stream.verify(end)  # listing its parts has already read most of it
            return node

        def fill(out: Array) -> None:
            node.fill(out)
            stream.verify(end)

        return Numbers(node.shape, node.dtype, fill, node.order)

    def _exactly(self, count: int) -> bytes:
        if len(data := self._stream.read(count)) < count:
            raise EOFError(_CUT)
        return data

    def _short(self, at: int) -> tuple[bytes, int]:
        """The bytes of an element of a header, and where the next one is."""
        _, start, length, after = self.tag(at)
        if length > 2**24:
            raise InputError("a header is too long")
        self._stream.seek(start)
        return self._exactly(length), after

    def _integers(self, at: int) -> tuple[Shape, int]:
        data, after = self._short(at)
        return struct.unpack(f"{self._order}{len(data) // 4}I", data), after

    def _header(self, at: int) -> tuple[int, Shape, str, int]:
        """A matrix's flags, shape and name, and where its contents start."""
        (flags, *_), at = self._integers(at)
        shape, at = ((), at) if flags & 0xFF == _OPAQUE else self._integers(at)
        name, at = self._short(at)
        return flags, shape, _text(name), at

    def _matrix(self, at: int) -> tuple[Node, int]:
        kind, start, length, end = self.tag(at)
        if kind != _MATRIX:
            raise InputError(f"an item has the unknown type {kind}")
        if not length:
            return nodes.EMPTY, end
        flags, shape, _, at = self._header(start)
        kind = flags & 0xFF
        if kind in _CLASSES:
            return self._numbers(
                at, shape, _CLASSES[kind], bool(flags & _COMPLEX_FLAG)
            ), end
        if kind == _CELL:
            items, end = self._items(at, prod(shape), end)
            return nodes.stacked(shape, items), end
        if kind == _STRUCT:
            (width,), at = self._integers(at)
            text, at = self._short(at)
            names = [_text(text[i : i + width]) for i in range(0, len(text), width or 1)]
            items, end = self._items(at, prod(shape) * len(names), end)
            fields = {
                name: nodes.stacked(shape, items[i :: len(names)])
                for i, name in enumerate(names)
            }
            return nodes.struct(fields), end
        if kind == _TEXT and self._octave and length % 8:
            end = self.tag(at)[3]
        return _OTHER_CLASSES.get(kind, "a MATLAB object"), end

    def _items(self, at: int, count: int, end: int) -> tuple[list[Node], int]:
        """The items of a cell or struct, and where it ends."""
        items = []
        for _ in range(count):
            if at >= end:
                raise InputError("a cell or struct has fewer items than its header states")
            item, at = self._matrix(at)
            items.append(item)
        return items, at if self._octave and items else end

    def _numbers(self, at: int, shape: Shape, code: str, imaginary: bool) -> Numbers:
        def fill(out: Array) -> None:
            position = at
            for part in (out.real, out.imag) if imaginary else (out,):
                kind, start, length, position = self.tag(position)
                if kind not in _STORED:
                    raise InputError(f"an array has the unknown type {kind}")
                stored = np.dtype(self._order + _STORED[kind])
                if length != prod(shape) * stored.itemsize:
                    raise InputError("an array's length does not match its shape")
                _column_major(self._stream, start, shape, stored).fill(part)

        dtype = np.result_type(code, np.complex64) if imaginary else np.dtype(code)
        return Numbers(shape, dtype, fill, "F")


def _column_major(stream: Any, at: int, shape: Shape, dtype: np.dtype[Any]) -> Numbers:
    def fill(out: Array) -> None:
        stream.seek(at)
        for block, values in nodes.stored_blocks(stream, shape[::-1], dtype):
            out.T[block] = values

    return Numbers(shape, dtype, fill, "F")


def _text(name: bytes) -> str:
    return name.partition(b"\0")[0].decode(errors="replace")
