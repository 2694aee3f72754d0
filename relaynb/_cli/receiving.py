"""`relaynb receive`."""

import argparse
import sys
from pathlib import Path

import numpy as np

from relaynb import settings
from relaynb._capture import reception
from relaynb._capture.captures import Capture, MissingArray
from relaynb._cli.options import PAPERS, Add
from relaynb._errors import InputError
from relaynb._io import files
from relaynb._notebook import catalog
from relaynb.frames import inputs

SUMMARY = "run a receiver on a capture, and save its estimate"


def declare(add: Add) -> None:
    add("chapter", help=PAPERS)
    add("file", help="the capture, as .npz or .mat")
    add("--receiver", metavar="NAME", required=True, help="a name from `relaynb list`")
    add(
        "--implementation",
        metavar="fast|plain",
        default="fast",
        help="plain: the page's code",
    )
    add("--frames-last", action="store_true", help="the capture's last axis is the frame")
    add("--seed", metavar="N", default=0, help="for a random start (default: 0)")
    add("--out", metavar="FILE", type=Path, required=True, help=".npz or .mat")


def execute(options: argparse.Namespace) -> None:
    chapter = settings.choice("chapter", options.chapter, catalog.CHAPTERS)
    names = inputs(catalog.receiver(chapter, options.receiver))
    files.check_output(options.out, options.file)
    capture = files.read_arrays(options.file, [*names, "format_version"])
    if np.any(capture.get("format_version", 0) > files.FORMAT_VERSION):
        raise InputError(f"{options.file} has a newer format_version; upgrade relaynb")
    try:
        arranged = reception.read(chapter, options.receiver, capture, options.frames_last)
    except MissingArray as error:
        held = files.contents(options.file)
        raise InputError(f"{error}\n{options.file} holds {held}.") from None
    print(_found(arranged), flush=True)
    estimate = reception.run(
        chapter, options.receiver, arranged, options.seed, options.implementation
    )
    files.write_arrays(options.out, estimate)
    if dead := np.flatnonzero(estimate["dead"]).tolist():
        listed = ", ".join(map(str, dead[:10])) + ", ..." * (len(dead) > 10)
        print(
            f"Dead frames, with no signal or no finite estimate: {len(dead)} of "
            f"{estimate['dead'].size} ({listed}, counting from 0). The array dead marks "
            "them, and they hold NaN.",
            file=sys.stderr,
        )
    print(f"Wrote {options.out}")


def _found(capture: Capture) -> str:
    """As in "Found 20 frames, with M_D = 2, P = 4, N = 8, M_S = 2"."""
    sizes = [
        f"{label} = {size}"
        for label, size in capture.sizes.items()
        if label != "frames" and not label.isdigit()
    ]
    return (
        f"Found {capture.frames} frame{'s' * (capture.frames > 1)}, with {', '.join(sizes)}"
    )
