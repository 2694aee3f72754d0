"""`relaynb channels`."""

import argparse
from pathlib import Path

from relaynb._channels import axes, reading, statistics
from relaynb._cli.options import Add
from relaynb._errors import warn
from relaynb._io import files

SUMMARY = "show what a channel file holds, and convert it"

_PICTURES = (".png", ".pdf", ".svg")


def declare(add: Add) -> None:
    add("file", help=".mat, .npz, .npy or HDF5")
    add(
        "--array",
        metavar="NAME",
        help="the array's name or dotted path (default: H, or the only candidate)",
    )
    add(
        "--axes",
        metavar="rx,tx,snapshot",
        help="the axes in order, from snapshot, subcarrier, rx, tx and complex",
    )
    add(
        "--leave-out",
        metavar="0,31-33",
        default="",
        help="subcarriers to exclude, counting from 0",
    )
    add(
        "--out",
        metavar="FILE",
        type=Path,
        help="save the channels (.npz, .mat), or plot their statistics (.png, .pdf, .svg)",
    )


def execute(options: argparse.Namespace) -> None:
    out = options.out
    if out is not None:
        files.check_output(out, options.file, suffixes=files.ARRAY_SUFFIXES + _PICTURES)
    print(f"{options.file} holds {files.contents(options.file, most=100)}.", flush=True)
    found = reading.read(options.file, options.array, options.axes, options.leave_out)
    print(found.summary, flush=True)
    for message in found.warnings:
        warn(message)
    measured = statistics.measure(found.H)
    print(*measured.lines(), sep="\n")
    if out is None:
        return
    if out.suffix.lower() in _PICTURES:
        from relaynb._channels import picture  # matplotlib is slow to import

        picture.save(out, measured, axes.in_words(found.H.shape))
    else:
        reading.write(out, found.H, named=options.axes is not None)
    print(f"Wrote {out}")
