"""`relaynb receive`."""

import argparse
import sys
from pathlib import Path

import numpy as np

from relaynb._capture import reception
from relaynb._capture.captures import Capture, MissingArray
from relaynb._cli.options import MODEL_HELP, PARAMETER, Add, last_of_each
from relaynb._errors import InputError
from relaynb._io import files
from relaynb.model import Model

SUMMARY = "run a receiver on a capture, and save its estimate"


def declare(add: Add) -> None:
    add("chapter", help=MODEL_HELP)
    add("file", help="the capture, as .npz, .mat or HDF5")
    add("--receiver", metavar="NAME", required=True, help="a name from `relaynb list`")
    add(
        "--implementation",
        metavar="fast|plain",
        default="fast",
        help="plain runs the code shown in the chapter",
    )
    add("--frames-last", action="store_true", help="the frames are on the last axis")
    add(
        "--no-check",
        action="store_true",
        help="do not compute misfit or check the capture against the model",
    )
    add("-p", **PARAMETER | {"help": "set a keyword of the receiver; may be repeated"})
    add("--seed", metavar="N", default=0, help="seeds a random initialisation (default: 0)")
    add("--out", metavar="FILE", type=Path, required=True, help="a .npz or .mat file")


def execute(options: argparse.Namespace) -> None:
    model, keywords = Model.load(options.chapter), last_of_each(options.parameters, [])
    prepared = reception.prepare(model, options.receiver, options.implementation, keywords)
    files.check_output(options.out, options.file)
    capture = files.read_arrays(options.file, [*prepared.needs, "format_version"])
    if np.any(capture.get("format_version", 0) > files.FORMAT_VERSION):
        raise InputError(f"{options.file} has a newer format_version; upgrade relaynb")
    try:
        arranged = prepared.read(capture, options.frames_last)
    except MissingArray as error:
        held = files.contents(options.file)
        raise InputError(f"{error}\n{options.file} holds {held}.") from None
    print(_found(arranged), flush=True)
    estimate = prepared.run(arranged, options.seed, not options.no_check)
    files.write_arrays(options.out, estimate)
    if dead := np.flatnonzero(estimate["dead"]).tolist():
        listed = ", ".join(map(str, dead[:10])) + (", ..." if len(dead) > 10 else "")
        print(
            f"Frames with no signal or no finite estimate: {len(dead)} of "
            f"{estimate['dead'].size} ({listed}, counting from 0). Their estimates are "
            "NaN, and the array dead marks them.",
            file=sys.stderr,
        )
    print(f"Wrote {options.out}")


def _found(capture: Capture) -> str:
    """As in "Found 20 frames, with M_D = 2, P = 4, N = 8, M_S = 2"."""
    sizes = [
        f"{label} = {size}"
        for label, size in capture.sizes.items()
        if label != "frames" and not (label.isdigit() or "_axis_" in label)
    ]
    found = f"Found {capture.frames} frame{'s' if capture.frames > 1 else ''}"
    return f"{found}, with {', '.join(sizes)}" if sizes else found
