"""`relaynb.simulate`, and the steps that prepare a model for any simulation."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._errors import InputError, warn
from relaynb._frame_axes import has_frames, unnamed_axes
from relaynb._io.files import MOST_NUMBERS
from relaynb._names import from_text, respelt
from relaynb.channels import MODEL, Channels, ChannelsTooSmall
from relaynb.contest import Link
from relaynb.frames import Arrays
from relaynb.model import Model


def simulate(
    chapter: str | Model, frames: int, snr_db: float, seed: int = 0, **parameters: Any
) -> tuple[Arrays, Arrays]:
    """Send frames through the link of a model.

    Parameters
    ----------
    chapter : str or Model
        The name of a chapter, or a model.
    frames : int
        The number of frames.
    snr_db : float
        The quantity on the model's SNR axis. `inf` means that there is no noise.
    seed : int
        The seed of all random numbers.
    **parameters
        Settings of the model, and `channels`, which is anything that `Channels.load` takes.

    Returns
    -------
    capture : dict of ndarray
        What a receiver may know. An array has the frames on its first axis, unless all
        frames share it.
    truth : dict of ndarray
        What a receiver estimates, such as the symbols and the channels.

    Examples
    --------
    >>> capture, truth = relaynb.simulate("two_hop", frames=100, snr_db=10, M_D=3)
    >>> capture["Y_srd"].shape, capture["C"].shape, truth["S"].shape
    ((100, 3, 4, 8), (4, 2), (100, 8, 2))
    """
    model, channels = configured(Model.load(chapter), parameters)
    frames, snr_db = settings.whole("frames", frames), settings.number("snr_db", snr_db)
    rng = np.random.default_rng(settings.whole("seed", seed, least=0))
    model = checked(model, channels, snr_db)
    most = MOST_NUMBERS // frame_size(model, channels, snr_db)
    settings.require(
        frames <= most,
        f"{frames} frames are over the limit of {MOST_NUMBERS:,} numbers; "
        f"simulate at most {most} at a time, each time with a different seed",
    )
    capture, truth = model.simulate(model.system, rng, frames, snr_db, channels)
    if model.noise_var is not None and not is_built_in(model.simulate):
        capture = {"noise_var": np.array(model.noise_var(model.system, snr_db)), **capture}
    return capture, truth


def settings_of(model: Link) -> dict[str, Any]:
    """The settings that can be changed, with their present values."""
    fields = dataclasses.fields(model.system)
    return {field.name: getattr(model.system, field.name) for field in fields if field.init}


def configured(model: Model, parameters: Mapping[str, Any]) -> tuple[Model, Channels]:
    """The model with these settings, and the source of its channels."""
    usual = settings_of(model)
    types = {field.name: field.type for field in dataclasses.fields(model.system)}
    given = respelt("parameter", parameters.items(), [*usual, "channels"])
    channels = given.pop("channels", "model")
    for name, value in given.items():
        given[name] = from_text(name, value, types[name], usual[name])
    return model.changed(**given), Channels.load(channels)


def is_built_in(function: Any) -> bool:
    """Whether a function, or the one inside a `partial`, is the package's own."""
    module = getattr(getattr(function, "func", function), "__module__", None)
    return (module or "").startswith("relaynb.")


def frame_size(link: Link, channels: Channels, snr_db: float) -> int:
    """How many numbers the capture and the truth of one frame hold."""
    return sum(np.size(array) for array in _arrays(link, channels, snr_db, 1).values())


def checked(model: Model, channels: Channels, snr_db: float) -> Model:
    """The model with the axes of all its arrays, after a check of its `simulate`."""
    if is_built_in(model.simulate) and model.axes:
        return model
    one, two = (_arrays(model, channels, snr_db, frames) for frames in (1, 2))
    axes = {}
    for name in one:
        shapes = np.shape(one[name]), np.shape(two.get(name, ()))
        framed = shapes == ((1, *shapes[0][1:]), (2, *shapes[0][1:]))
        settings.require(
            framed or shapes[0] == shapes[1],
            f"simulate must put the frames on the first axis of {name}, but its shape is "
            f"{shapes[0]} for one frame and {shapes[1]} for two",
        )
        count = len(shapes[0]) - framed
        axes[name] = model.axes.get(name, unnamed_axes(name, count))
        settings.require(
            len(axes[name].split()) == count,
            f'the model names the axes "{axes[name]}" for {name}, but one frame of it has '
            f"the shape {shapes[0][framed:]}",
        )
    settings.require(
        any(has_frames(name, one[name], axes) for name in one),
        "simulate must return a batch, but none of its arrays has a frame axis; give each "
        "array that differs between frames a first axis of length frames",
    )
    _check_randomness(model, channels, snr_db, two)
    return dataclasses.replace(model, axes={**model.axes, **axes})


def _check_randomness(link: Link, channels: Channels, snr_db: float, two: Arrays) -> None:
    """Warn if these two frames are not determined by the seed and the channels."""

    def repeats(source: Channels, seed: int) -> bool:
        again = _arrays(link, source, snr_db, 2, seed)
        return all(np.array_equal(again.get(name, ()), two[name]) for name in two)

    advice = "draw every random number from its argument rng"
    if repeats(channels, seed=1):
        warn(f"simulate gives the same frames in every batch, whatever the seed; {advice}")
    elif channels.function is None and not repeats(channels, seed=0):
        warn(f"simulate gives different frames for the same seed; {advice}")
    with suppress(ChannelsTooSmall):  # impulse responses have no default source
        if not channels.modelled and repeats(MODEL, seed=0):
            warn(
                f"channels = {channels.name} has no effect, because simulate does not use "
                "its argument channels; draw from channels.link or channels.taps"
            )


def _arrays(
    link: Link, channels: Channels, snr_db: float, frames: int, seed: int = 0
) -> Arrays:
    """The capture and the truth of a few frames, in one dict."""
    match link.simulate(link.system, np.random.default_rng(seed), frames, snr_db, channels):
        case (Mapping() as capture, Mapping() as truth):
            return {**capture, **truth}
    raise InputError("simulate must return two dicts of arrays: the capture and the truth")
