"""Taking a function that draws channels to the kernel."""

import os
import pickle
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from relaynb._channels.fading import Fading, parse
from relaynb._errors import InputError, redirected_warnings, warn
from relaynb.channels import Channels
from relaynb.chapters import PAPERS
from relaynb.model import Model

_OWN = "the function "


def is_own(channels: Channels) -> bool:
    """Whether they come from a user's function. A ready-made one travels as its name."""
    return not isinstance(channels.function, Fading | None)


def tried(
    chapter: str, values: Mapping[str, Any], channels: Channels
) -> tuple[str, list[str]]:
    """The notebook's parameter `channels`, and any warnings, after drawing a few frames.

    So a mistake shows before the kernel starts. The name of a user's function ends in a
    digest of its code and its draws, so that a changed one never resumes old work.
    """
    from relaynb._sweep.fingerprint import Fingerprint

    code, warnings = Fingerprint(channels).digest, list[str]()
    with redirected_warnings(warnings.append):
        frames = _frames(chapter, values, channels)
    for message in warnings:
        warn(message)
    digest = f" ({Fingerprint((code, frames)).digest[:16]})" if is_own(channels) else ""
    return channels.name + digest, warnings


def _frames(chapter: str, values: Mapping[str, Any], channels: Channels) -> Any:
    paper, rng = chapter.removeprefix("beyond_"), np.random.default_rng(0)
    if paper not in PAPERS:
        for draw in (partial(channels.link, rx=2, tx=2), partial(channels.taps, count=4)):
            with suppress(Exception):  # only the notebook knows which sizes it needs
                return draw(rng, 3)
        return None
    model = Model.load(paper)
    with suppress(InputError):  # the notebook may give one of these names another meaning
        model = model.changed(**{n: values[n] for n in vars(model.system) if n in values})
    return model.simulate(model.system, rng, 3, 0.0, channels)


def names_a_file(parameter: str) -> bool:
    return not (parameter == "model" or parse(parameter) or parameter.startswith(_OWN))


@contextmanager
def shipped(channels: Channels) -> Iterator[dict[str, str]]:
    """What the kernel's Study needs to find the function. No pickle outlives the run."""
    if not is_own(channels):
        yield {}
        return
    from joblib import wrap_non_picklable_objects

    try:
        data = pickle.dumps(wrap_non_picklable_objects(channels, keep_wrapper=False))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"{channels.description} cannot be sent to the notebook ({error}); give run an "
            "array of the function's draws instead"
        ) from None
    with tempfile.TemporaryDirectory(prefix="relaynb-") as folder:
        (path := Path(folder, "channels")).write_bytes(data)
        yield {
            "channels": str(path),
            "imports": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
