"""Writing .mat files.

SciPy writes text as UTF-8, which Octave truncates if it is not ASCII. MATLAB's own
encoding, UTF-16, is read correctly by MATLAB, Octave and SciPy. Values that hold text are
therefore encoded here, while numeric arrays of any size are written by a library.
"""

import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

# The format's codes for elements, and for the classes of arrays.
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16, _UTF32 = 1, 2, 5, 6, 9, 14, 17, 18
_CELL, _STRUCT, _CHAR, _DOUBLES, _LOGICAL = 1, 2, 4, 6, 0x209
_NAME_BYTES = 64
_V5_MOST_BYTES = 2_000_000_000  # of one variable


def save(path: Path, variables: Mapping[str, Any]) -> None:
    """Write version 5, which Octave reads too, unless an array is too large for it.

    Either all values are arrays of numbers, or they are text, dicts, real or boolean
    matrices, and arrays of objects for cells.
    """
    if any(np.asarray(value).dtype.kind not in "biufc" for value in variables.values()):
        header = (
            b"MATLAB 5.0 MAT-file, written by relaynb".ljust(116) + bytes(8) + b"\0\1IM"
        )
        path.write_bytes(
            header + b"".join(_array(v, name) for name, v in variables.items())
        )
        return
    from hdf5storage import savemat

    # MATLAB will not mix integer types with complex numbers.
    arrays = {
        n: a.astype(float) if a.dtype.kind in "iu" else a for n, a in variables.items()
    }
    large = any(array.nbytes > _V5_MOST_BYTES for array in arrays.values())
    version = "7.3" if large else "5"
    savemat(str(path), arrays, appendmat=False, fmt=version, store_python_metadata=False)  # type: ignore[arg-type]


def _array(value: Any, name: str = "") -> bytes:
    shape: tuple[int, ...]
    if isinstance(value, str):
        kind, shape = _CHAR, (min(len(value), 1), len(value))
        wide = any(ord(character) > 0xFFFF for character in value)
        code, codec = (_UTF32, "utf-32-le") if wide else (_UTF16, "utf-16-le")
        body = _element(code, value.encode(codec, "replace"))
    elif isinstance(value, Mapping):
        kind, shape = _STRUCT, (1, 1)
        fields = b"".join(field.encode().ljust(_NAME_BYTES, b"\0") for field in value)
        body = struct.pack("<HHi", _INT32, 4, _NAME_BYTES) + _element(_INT8, fields)
        body += b"".join(map(_array, value.values()))
    else:
        shape, flat = np.atleast_2d(value).shape, np.ravel(value, order="F")
        if flat.dtype == object:
            kind, body = _CELL, b"".join(map(_array, flat))
        elif flat.dtype == bool:
            kind, body = _LOGICAL, _element(_UINT8, flat.tobytes())
        else:
            kind, body = _DOUBLES, _element(_DOUBLE, flat.astype("<f8").tobytes())
    head = _element(_UINT32, struct.pack("<II", kind, 0))
    head += _element(_INT32, struct.pack("<ii", *shape)) + _element(_INT8, name.encode())
    return _element(_MATRIX, head + body)


def _element(code: int, data: bytes) -> bytes:
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)
