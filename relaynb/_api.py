"""`relaynb.simulate` and `relaynb.receive`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from relaynb import _catalog, settings
from relaynb._captures import checked
from relaynb.frames import Arrays, apply, inputs


def simulate(
    chapter: str, frames: int, snr_db: float, seed: int = 0, **parameters: Any
) -> tuple[Arrays, Arrays]:
    """Send frames through a chapter's link, and return the capture and the truth.

    `snr_db` is the quantity on the chapter's x axis; `inf` means no noise. `parameters`
    are fields of the chapter's `System`, and `channels`.
    """
    from relaynb.channels import Channels

    module = _catalog.module(settings.choice("chapter", chapter, _catalog.CHAPTERS))
    known = [field.name for field in dataclasses.fields(module.System)]
    for name in parameters:
        settings.choice("parameter", name, [*known, "channels"])
    channels = Channels.load(
        settings.coerce("channels", parameters.pop("channels", "model"), str)
    )
    return module.simulate(
        module.System(**parameters),
        np.random.default_rng(settings.whole("seed", seed, least=0)),
        settings.whole("frames", frames),
        settings.number("snr_db", snr_db),
        channels,
    )


def receive(
    chapter: str, receiver: str, capture: Mapping[str, Any], seed: int = 0
) -> Arrays:
    """Run a chapter's receiver on a capture of one frame, or of a batch."""
    module = _catalog.module(settings.choice("chapter", chapter, _catalog.CHAPTERS))
    function = _catalog.receiver(chapter, receiver)
    arrays, batched = checked(capture, inputs(function), module.AXES, module.RECEIVED)
    # A stream of its own: with the seed of `simulate`, a random start could be the truth.
    rng = np.random.default_rng([settings.whole("seed", seed, least=0), 1])
    estimate = apply(function, arrays, rng)
    return estimate if batched else {name: value[0] for name, value in estimate.items()}
