"""What run.json says of a run."""

import hashlib
import json
import math
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from relaynb._notebook import catalog
from relaynb._notebook.own_channels import names_a_file
from relaynb._notebook.parameters import EFFORT
from relaynb._sweep.digest import code_digest

FORMAT_VERSION = 1
_LIBRARIES = ("relaynb", "numpy", "scipy", "tensorly", "matplotlib", "papermill")


def begin(chapter: str, values: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """What is known before the run. A channel file's path may start from `folder`.

    Runs of one `experiment` draw the same frames, though perhaps not equally many. Runs
    with one `fingerprint` compute the same numbers.
    """
    versions = {"python": platform.python_version(), **{n: version(n) for n in _LIBRARIES}}
    channels_sha256 = None
    if names_a_file(values["channels"]):
        with open(folder / values["channels"], "rb") as file:
            channels_sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    model = {name: value for name, value in values.items() if name not in EFFORT}
    code = code_digest(), catalog.code_cells(chapter)
    experiment = _hash(model, versions, code, channels_sha256)
    counts = [values.get(name) for name in ("profile", "trials", "precision")]
    return {
        "format_version": FORMAT_VERSION,
        "chapter": chapter,
        "seed": values["seed"],
        "settings": strict(values),
        "channels_sha256": channels_sha256,
        "versions": versions,
        "experiment": experiment[:32],
        "fingerprint": _hash(experiment, counts),
    }


def strict(values: Mapping[str, Any]) -> dict[str, Any]:
    """As strict JSON holds them, which has no infinity."""

    def as_text(constant: str) -> str:
        return str(math.inf if constant == "Infinity" else -math.inf)

    return json.loads(json.dumps(values), parse_constant=as_text)


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
