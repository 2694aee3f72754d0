"""`relaynb.simulate`."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._io.files import MOST_NUMBERS
from relaynb._notebook import catalog
from relaynb.channels import Channels
from relaynb.frames import Arrays

# A chapter's link with its settings fixed: (rng, frames, snr_db) -> (capture, truth).
Link = Callable[[np.random.Generator, int, float], tuple[Arrays, Arrays]]


def simulate(
    chapter: str, frames: int, snr_db: float, seed: int = 0, **parameters: Any
) -> tuple[Arrays, Arrays]:
    """Send frames through a chapter's link, and return the capture and the truth.

    `snr_db` is the quantity on the chapter's x axis; `inf` means no noise. `parameters`
    are fields of the chapter's `System`, and `channels`: a file, an array or a `Channels`.
    """
    link = make_link(catalog.chapter(chapter), parameters)
    frames, snr_db = settings.whole("frames", frames), settings.number("snr_db", snr_db)
    rng = np.random.default_rng(settings.whole("seed", seed, least=0))
    most = MOST_NUMBERS // numbers_per_frame(link, snr_db)
    settings.require(
        frames <= most,
        f"{frames} frames are over the limit of {MOST_NUMBERS:,} numbers; "
        f"simulate at most {most} at a time, each time with another seed",
    )
    return link(rng, frames, snr_db)


def make_link(module: ModuleType, parameters: Mapping[str, Any]) -> Link:
    system, channels = read_parameters(module, parameters)
    return partial(module.simulate, system, channels=channels)


def read_parameters(module: ModuleType, given: Mapping[str, Any]) -> tuple[Any, Channels]:
    """A chapter's `System`, and the channels."""
    known = [*(field.name for field in dataclasses.fields(module.System)), "channels"]
    sizes = {settings.choice("parameter", name, known): v for name, v in given.items()}
    settings.require(len(sizes) == len(given), "a parameter is set twice; keep one")
    channels = sizes.pop("channels", "model")
    return module.System(**sizes), Channels.load(channels)


def numbers_per_frame(link: Link, snr_db: float) -> int:
    capture, truth = link(np.random.default_rng(0), 1, snr_db)
    return sum(np.size(array) for array in (capture | truth).values())
