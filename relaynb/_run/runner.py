"""`relaynb.run`: check the parameters, execute a notebook, and publish its results."""

import dataclasses
import hashlib
import json
import math
import os
import platform
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relaynb import _catalog, settings
from relaynb._doubts import InputError
from relaynb._fading.models import Fading, parse
from relaynb._measured import reading
from relaynb.channels import Channels
from relaynb.frames import Array
from relaynb.plain import IMPLEMENTATIONS

FORMAT_VERSION = 1
_KILLED = "was killed, perhaps for lack of memory"


def run(
    chapter: str,
    out: str | os.PathLike[str] = "results",
    *,
    scheduler: str | None = None,
    **parameters: Any,
) -> Path:
    """Execute a notebook with these parameters, and return its folder of results.

    If the run is interrupted, the same call resumes it. `channels` may be a file, an array
    or a `Channels`; the last two are saved beside the results, for the notebook to read.
    """
    from relaynb._run.folders import ResultFolder

    source = parameters.pop("channels", "model")
    values = resolve(chapter, parameters)
    channels = Channels.load(source)
    account, doubts = str(channels), list(channels._known.get("doubts", ()))
    if channels._drawn is not None:
        settings.require(
            isinstance(channels._drawn.function, Fading),
            "run cannot take a function of your own; give it an array of its draws",
        )
        values["channels"] = channels._drawn.name
    elif isinstance(source, str | os.PathLike):
        if channels.measured is not None:
            values["channels"] = os.path.abspath(source)
        channels = Channels()  # the kernel reads the file itself
    if scheduler is not None:
        _check_scheduler(scheduler)
    with ResultFolder(Path(out), chapter) as folder:
        if channels.measured is not None:
            values["channels"] = _saved(channels.measured, folder.staging)
        # Only now, as we may have waited for hours.
        record = _record(chapter, values, folder.staging)
        record |= {"channels_read": account, "warnings": doubts}
        wiring = {
            "out": str(folder.staging),
            "checkpoints": str(folder.checkpoints(record)),
        }
        if scheduler is not None:
            wiring["scheduler"] = scheduler
        _execute(chapter, values, wiring, folder.staging)
        notes = folder.staging / _catalog.NOTES
        record["notes"] = notes.read_text("utf-8").splitlines() if notes.exists() else []
        notes.unlink(missing_ok=True)
        for note in record["notes"] + folder.publish(record):
            print(note, file=sys.stderr)
    return Path(out, chapter)


def resolve(chapter: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter of the notebook, checked and in its declared type."""
    declared = _catalog.parameters(settings.choice("chapter", chapter, _catalog.runnable()))
    values = {name: parameter.default for name, parameter in declared.items()}
    for name, value in given.items():
        settings.choice(f"{chapter} parameter", name, declared)
        if name != "figures":
            value = settings.coerce(name, value, declared[name].kind)
        values[name] = value

    settings.choice("profile", values["profile"], ["book", "paper"])
    settings.choice("implementation", values.get("implementation", "fast"), IMPLEMENTATIONS)
    for name, least in (("seed", 0), ("trials", 1), ("workers", 1)):
        if values[name] is not None:
            settings.whole(name, values[name], least)
    if values.get("precision") is not None:
        settings.fraction("precision", values["precision"])
    module = _catalog.module(chapter)
    values["figures"] = _catalog.chosen_figures(values["figures"], module.FIGURES)
    if chapter in _catalog.CHAPTERS:  # refuse impossible sizes before the kernel starts
        base = dataclasses.asdict(module.System())
        module.System(
            **{
                n: values[n]
                for n in base
                if n in declared and declared[n].default == base[n]
            }
        )
    return values


def _saved(H: Array, folder: Path) -> str:
    """Channels from memory, as a file whose name depends only on its numbers."""
    H = np.ascontiguousarray(H)
    digest = hashlib.sha256(repr((H.shape, H.dtype)).encode())
    digest.update(H.data)
    name = f"channels-{digest.hexdigest()[:12]}.npz"
    reading.write(folder / name, H, named=True)
    return name


def _check_scheduler(scheduler: str) -> None:
    from relaynb._engine.workers import connect

    with connect(scheduler) as client:
        if not client.nthreads():
            print(f"Waiting for workers to join {scheduler}.", file=sys.stderr)


def _execute(
    chapter: str, values: Mapping[str, Any], wiring: Mapping[str, str], staging: Path
) -> None:
    import nbformat
    from nbclient.exceptions import DeadKernelError
    from papermill import PapermillExecutionError

    from relaynb._run.kernel import execute

    try:
        notebook = execute(_catalog.notebook_path(chapter), values, wiring, staging)
    except DeadKernelError:
        raise RuntimeError(f"the kernel of {chapter} {_KILLED}") from None
    except PapermillExecutionError as error:
        if error.ename in ("InputError", "ChannelsTooSmall"):
            raise InputError(error.evalue) from None
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        if error.ename in ("TerminatedWorkerError", "KilledWorker"):
            raise RuntimeError(f"a worker of {chapter} {_KILLED}") from None
        if error.ename == "FutureCancelledError":
            raise RuntimeError("the connection to the Dask scheduler was lost") from None
        cause = " ".join(str(error.evalue).split())
        raise RuntimeError(f"{chapter} stopped with {error.ename}: {cause}") from error
    # If a cell is interrupted, papermill returns the notebook as far as it got.
    if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
        raise KeyboardInterrupt
    nbformat.write(notebook, staging / f"{chapter}.ipynb")


def _record(
    chapter: str, values: Mapping[str, Any], folder: Path = Path()
) -> dict[str, Any]:
    """The start of run.json. Runs with one fingerprint compute the same numbers."""
    from importlib.metadata import version

    from relaynb._engine.digest import code_digest

    libraries = ("relaynb", "numpy", "scipy", "tensorly", "matplotlib", "papermill")
    versions = {"python": platform.python_version(), **{n: version(n) for n in libraries}}
    digest = hashlib.sha256()
    decisive = {name: v for name, v in values.items() if name not in ("workers", "figures")}
    digest.update(repr((decisive, versions, code_digest())).encode())
    digest.update(_catalog.notebook_path(chapter).read_bytes())
    channels_sha256 = None
    if values["channels"] != "model" and not parse(values["channels"]):
        with open(folder / values["channels"], "rb") as file:
            channels_sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        digest.update(channels_sha256.encode())
    return {
        "format_version": FORMAT_VERSION,
        "chapter": chapter,
        "seed": values["seed"],
        "settings": json.loads(json.dumps(values), parse_constant=_infinity_as_text),
        "channels_sha256": channels_sha256,
        "versions": versions,
        "fingerprint": digest.hexdigest(),
    }


def _infinity_as_text(constant: str) -> str:
    """Strict JSON has no infinity."""
    return str(math.inf if constant == "Infinity" else -math.inf)
