"""`relaynb simulate`."""

import argparse
from pathlib import Path

from relaynb._cli.options import MODEL_HELP, PARAMETER, Add, announced, last_of_each
from relaynb._errors import InputError
from relaynb._io import files
from relaynb._simulation import simulate

SUMMARY = "save a simulated capture, with the true symbols and channels"


def declare(add: Add) -> None:
    add("chapter", help=MODEL_HELP)
    add("--frames", metavar="N", required=True, help="the number of frames")
    add(
        "--snr-db",
        metavar="X",
        required=True,
        help="the SNR in dB, as on the chapter's x axis; inf means no noise",
    )
    add("-p", **PARAMETER)
    add("--seed", metavar="N", default=0, help="the random seed (default: 0)")
    add("--out", metavar="FILE", type=Path, required=True, help="a .npz or .mat file")


def execute(options: argparse.Namespace) -> None:
    given = last_of_each(options.parameters, ["channels"])
    for name in sorted(given.keys() & {"chapter", "frames", "snr_db", "seed"}):
        raise InputError(f"{name} is not set with -p; see relaynb simulate --help")
    files.check_output(options.out, given.get("channels", ""))
    given["channels"] = announced(given.get("channels", "model"))
    capture, truth = simulate(
        options.chapter, options.frames, options.snr_db, options.seed, **given
    )
    files.write_arrays(options.out, capture | truth)
    print(f"Wrote {options.out}")
