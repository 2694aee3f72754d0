"""`relaynb compare`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relaynb import settings
from relaynb._cli.config import read_config
from relaynb._cli.options import MODEL_HELP, PARAMETER, Add, announced, last_of_each
from relaynb._errors import InputError
from relaynb._io import files
from relaynb._io.atomic import replacing
from relaynb._sweep.comparison import compare
from relaynb.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY = "compare receivers, baselines and bounds on the same frames"

_TABLES, _PICTURES = (".csv", ".mat", ".tex"), (".pdf", ".png", ".svg")
_OPTIONS = {
    "snr_db": ("0:2:20", "the SNRs in dB, as start:step:stop or as a list such as 0,5,10"),
    "metrics": ("ber,ser", "the metrics (default: all but iterations and seconds)"),
    "trials": ("N", "frames per point (default: 1000)"),
    "precision": ("0.1", "stop each point once it has this relative precision"),
    "batch": ("N", "the maximum number of frames per batch (default: 1000)"),
    "seed": ("N", "the random seed (default: 0)"),
    "workers": ("N", "the number of processes (default: RELAYNB_WORKERS, or all cores)"),
    "scheduler": ("ADDRESS", "run on a Dask cluster"),
    "implementation": ("fast|plain", "plain runs the code shown in the chapter"),
    "width": ("page|column", "the width of a .pdf, .png or .svg figure"),
    "folder": ("DIR", "save checkpoints here, to resume the run or to add trials later"),
}


def declare(add: Add) -> None:
    add("chapter", help=MODEL_HELP)
    # With "*", argparse would not look for them after an option.
    names = add("names", nargs="+", metavar="RECEIVER", help="see `relaynb list CHAPTER`")
    names.required = False
    add(
        "--receivers",
        "--receiver",
        metavar="A,B",
        action="append",
        help="another way to name the receivers",
    )
    add(
        "--over",
        nargs="+",
        action="append",
        metavar=("NAME", "VALUES"),
        help="sweep a parameter, as in --over N 4,8,16",
    )
    for name, (metavar, text) in _OPTIONS.items():
        add(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
    add("-p", **PARAMETER)
    add(
        "--config",
        metavar="FILE.yaml",
        help="read settings from a file; the command line overrides them",
    )
    add(
        "--out",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help=f"save the results as {', '.join(_TABLES + _PICTURES)}; may be repeated",
    )


def execute(options: argparse.Namespace) -> None:
    Model.load(options.chapter)  # a wrong name is the first thing to report
    given = _given(options)
    receivers = _words(given.pop("receivers", []))
    settings.require(
        bool(receivers), f"name at least one receiver; see relaynb list {options.chapter}"
    )
    settings.require("snr_db" in given, "give the SNRs, as in --snr-db 0:2:20")
    for name in sorted(given.keys() & {"chapter", "out"}):
        raise InputError(f"{name} is not a parameter; see relaynb compare --help")
    if "metrics" in given:
        given["metrics"] = _words(given["metrics"])
    if "over" in given:
        given["over"] = _over(given["over"])

    sources = [given.get("channels", ""), *given.get("over", {}).get("channels", ())]
    for path in options.out:
        inputs = map(str, [*sources, options.config])
        files.check_output(path, *inputs, suffixes=_TABLES + _PICTURES)
    if "channels" in given:
        given["channels"] = announced(settings.coerce("channels", given["channels"], str))

    results, figure = compare(options.chapter, receivers, **given)
    try:
        print(results, flush=True)
    finally:  # a closed pipe must not lose the work
        for path in options.out:
            if path.suffix.lower() in _TABLES:
                results.save(path)
            else:
                _save(figure, path)
    for path in options.out:
        print(f"Wrote {path}")


def _given(options: argparse.Namespace) -> dict[str, Any]:
    """The settings of the file, of -p and of the options. Later ones take precedence."""
    filed = {} if options.config is None else read_config(options.config)
    names = [*_OPTIONS, "receivers", "over", "channels"]
    given = last_of_each([*filed.items(), *options.parameters], names)
    given |= {n: value for n in _OPTIONS if (value := getattr(options, n)) is not None}
    if names := (options.names or []) + (options.receivers or []):
        given["receivers"] = names
    if options.over:
        settings.require(
            len(options.over) == 1, "--over varies one parameter; give it once"
        )
        given["over"] = options.over[0]
    return {name: value for name, value in given.items() if value is not None}


def _words(value: Any) -> list[str]:
    return [word for item in settings.items(value) for word in settings.items(item)]


def _over(value: Any) -> dict[str, list[Any]]:
    """From "N 4,8", "N=4,8" or "N 4 8". Values that are lists go as in "M_R 4,3 5,4"."""
    words = " ".join(map(str, value if isinstance(value, list) else [value]))
    name, *values = words.replace("=", " ", 1).replace(", ", ",").split() or [""]
    settings.require(bool(values), "--over takes a name and values, as in --over N 4,8,16")
    listed = settings.items(values[0] if len(values) == 1 else values)
    return last_of_each([(name, listed)], ["channels"])


def _save(figure: "Figure", path: Path) -> None:
    kind = path.suffix.lower()[1:]
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=300, metadata=undated)
