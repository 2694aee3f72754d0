"""Identifying a file's format from its first bytes, including formats we cannot read."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from relaynb._errors import InputError
from relaynb._io import matlab, npy
from relaynb._io.nodes import Variables

Reader = Callable[[str], AbstractContextManager[Variables]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SAVE = "and save it with numpy.savez('data.npz', H=H)"
_SIGNATURES = {
    (b"# Created by Octave", b"# name:", b"Octave-1-"): (
        "in Octave's own format; write it with save('-v7', 'data.mat')"
    ),
    (b"version https://git-lfs",): "a Git LFS pointer; fetch the data with git lfs pull",
    (
        b"<!DOCTYPE",
        b"<!doctype",
        b"<html",
    ): "a web page; download the raw file instead",
    (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"): (
        f"a packet capture (pcap); for Nexmon, read it with csiread.Nexmon, {_SAVE}"
    ),
    (b"\x80\x02", b"\x80\x03", b"\x80\x04\x95", b"\x80\x05\x95"): (
        f"a Python pickle, which we never open; if you trust it, load it yourself, {_SAVE}"
    ),
    (b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): (
        "a compressed archive; unpack it first"
    ),
    (b"PAR1",): f"a Parquet table; read it with pandas.read_parquet, {_SAVE}",
    (b"CDF\x01", b"CDF\x02"): f"classic NetCDF; read it with scipy.io.netcdf_file, {_SAVE}",
    (b"TDSm",): f"a LabVIEW TDMS file; read it with npTDMS, {_SAVE}",
    (b"RIFF",): f"a WAV recording; read it with scipy.io.wavfile.read, {_SAVE}",
    (
        b"\x89PNG",
        b"\xff\xd8\xff",
        b"%PDF",
    ): "a picture; give the file with its data instead",
}


def reader(path: str) -> Reader:
    """The reader for this file. For another format, the error says how to convert it."""
    try:
        with open(path, "rb") as file:
            start = file.read(4104)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start.startswith((b"PK\x03", b"PK\x05")):
        return npy.open_npz
    if start.startswith(b"\x93NUMPY"):
        return npy.open_npy
    if any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        from relaynb._io.hdf5 import open_hdf5  # h5py is slow to import

        return open_hdf5
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return matlab.open_v5
    if matlab.v4_header(start):
        return matlab.open_v4
    raise InputError(f"{path} is {_foreign(start, Path(path).suffix.lower())}")


def is_matlab(path: str) -> bool:
    """Whether the file's writer drops the last axes of an array if they have length 1."""
    with open(path, "rb") as file:
        start = file.read(276)
    marked = start.startswith(b"MATLAB") or start[126:128] in (b"IM", b"MI")
    return marked or matlab.v4_header(start) is not None


def _foreign(start: bytes, suffix: str) -> str:
    for signatures, what in _SIGNATURES.items():
        if start.startswith(signatures):
            return what
    if len(start) < 8 or start.startswith(b"MATLAB"):
        return "empty or truncated; copy or save it again"
    if start.startswith((b"\xff\xfe", b"\xfe\xff")) or min(start) >= ord("\t"):
        if start.lstrip().startswith((b"{", b"[")):
            return f"JSON text; read it with json.load, make a complex array H, {_SAVE}"
        if suffix[:2] == ".s" and suffix[2:-1].isdigit():
            return (
                f"Touchstone text; read it with scikit-rf as H = Network(FILE).s, {_SAVE}"
            )
        return (
            "text, such as a CSV table; read it with H = numpy.loadtxt(FILE, complex, "
            f"delimiter=','), give H its shape, {_SAVE}; if it has MATLAB's 1+2i, load "
            "it there and use save"
        )
    # The Linux 802.11n CSI Tool starts each record with its length and its code.
    if start[2] in (0xBB, 0xC1) and start[0] < 16 and suffix in (".dat", ""):
        return f"a log of the Intel 5300 CSI Tool; read it with csiread.Intel, {_SAVE}"
    if suffix in (".npz", ".npy", ".mat", ".h5", ".hdf5"):
        return f"truncated, or not a {suffix} file; copy or save it again"
    return (
        "raw samples, or another binary format without a known header; read samples "
        f"with H = numpy.fromfile(FILE, numpy.complex64), give H its shape, {_SAVE}"
    )
