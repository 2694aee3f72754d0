"""What run.json says of a run."""

import hashlib
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from relaynb._notebook import catalog
from relaynb._notebook.own_channels import names_a_file
from relaynb._notebook.parameters import EFFORT
from relaynb._results.records import plain
from relaynb._sweep.digest import code_digest

FORMAT_VERSION = 1
_LIBRARIES = ("relaynb", "numpy", "scipy", "tensorly", "matplotlib", "papermill")


def begin(chapter: str, values: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """What is known before the run. A channel file's path may start from `folder`.

    Runs of one `experiment` draw the same frames, though perhaps not equally many. Runs
    with one `fingerprint` compute the same numbers.
    """
    channels_sha256 = None
    if names_a_file(values["channels"]):
        with open(folder / values["channels"], "rb") as file:
            channels_sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    model = {name: value for name, value in values.items() if name not in EFFORT}
    experiment = _hash(model, code_hash(chapter), channels_sha256)
    counts = [values.get(name) for name in ("profile", "trials", "precision")]
    return {
        "format_version": FORMAT_VERSION,
        "chapter": chapter,
        "seed": values["seed"],
        "settings": plain(values),
        "channels_sha256": channels_sha256,
        "versions": _versions(),
        "experiment": experiment[:32],
        "fingerprint": _hash(experiment, counts),
    }


def code_hash(notebook: str) -> str:
    """A hash of the notebook's code, the package, and the versions of what they run on."""
    return _hash(catalog.code_cells(notebook), code_digest(), _versions())[:32]


def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{n: version(n) for n in _LIBRARIES}}


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
