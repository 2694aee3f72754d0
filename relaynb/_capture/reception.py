"""`relaynb.receive`."""

import importlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._capture import alphabets, captures, corrections, diagnosis
from relaynb._capture.captures import Capture
from relaynb._errors import InputError, warn
from relaynb._notebook import catalog
from relaynb._threads import one_thread
from relaynb.frames import Array, Arrays, Receiver, apply, inputs


def receive(
    chapter: str,
    receiver: str,
    capture: Mapping[str, Any],
    seed: int = 0,
    *,
    frames_last: bool = False,
    implementation: str = "fast",
) -> Arrays:
    """Run a chapter's receiver on a capture of one frame, or of a batch.

    The frames of a batch are on the first axis, or with `frames_last` on the last; in
    the estimate they are always first. Its array `dead` marks the frames without a
    signal or a finite estimate, which hold NaN. Its `misfit` is the share of each frame's
    received energy that it leaves unexplained. A capture that does not fit the chapter's
    model gives an `InputWarning`. `seed` sets any random start.
    The `implementation` "plain" runs the code of the chapter's page, frame by frame.
    """
    chapter = settings.choice("chapter", chapter, catalog.CHAPTERS)
    try:
        arranged = read(chapter, receiver, capture, frames_last)
    except captures.MissingArray as error:
        held = [str(name) for name, value in capture.items() if value is not None]
        raise InputError(
            f"{error}\nThe capture holds {', '.join(held) or 'nothing'}."
        ) from None
    return run(chapter, receiver, arranged, seed, implementation)


def read(
    chapter: str, receiver: str, capture: Mapping[str, Any], frames_last: bool
) -> Capture:
    """The first half of `receive`: the arrays that the receiver needs, and their sizes."""
    chapter = settings.choice("chapter", chapter, catalog.CHAPTERS)
    module = catalog.module(chapter)
    form = captures.Form(module.AXES, module.RECEIVED, module.KINDS)
    found = captures.read(
        capture, inputs(catalog.receiver(chapter, receiver)), form, frames_last
    )
    # Only the chapter can choose between readings that the shapes leave open.
    settled = getattr(_paper(chapter), "settled", None)
    return settled(found) if settled else found


def run(
    chapter: str, receiver: str, capture: Capture, seed: int, implementation: str
) -> Arrays:
    """The second half: the estimate, and any warnings."""
    function = catalog.receiver(chapter, receiver, implementation)
    chapter = settings.choice("chapter", chapter, catalog.CHAPTERS)
    ours = str(receiver).lower() == "refined"
    catalog.check_exported(chapter, *[f"beyond_{chapter}"] * ours)
    seed = settings.whole("seed", seed, least=0)
    paper = _paper(chapter)
    rerun = partial(_misfit, catalog.receiver(chapter, receiver), paper)
    with one_thread(), np.errstate(all="ignore"):
        try:
            if "alphabet" in capture.arrays:
                capture = alphabets.on_scale(capture, paper.PILOTS, rerun)
            estimate = captures.estimate(function, capture, paper.misfit, seed)
        except InputError as error:
            if not _runs_from_other_end(capture, rerun):
                raise
            hint = (
                f"The sizes suit the receiver {corrections.other_end(capture.frames_last)}."
            )
            raise InputError(f"{error}\n{hint}") from None
        except (ValueError, IndexError):
            _refuse_extreme_units(capture.arrays)
            raise
        if objection := diagnosis.objection(paper, capture, estimate["misfit"], rerun):
            warn(objection)
    if capture.sizes["frames"]:
        return estimate
    return {name: array[0, ...] for name, array in estimate.items()}


def _refuse_extreme_units(arrays: Arrays) -> None:
    """The one way in which checked arrays can still make a library raise an error."""
    for name, array in arrays.items():
        peak = float(np.abs(array).max(initial=0))
        settings.require(
            not peak or 1e-30 < peak < 1e30,
            f"{name} has values near {peak:.0e}, whose powers this receiver cannot "
            "compute; choose units that bring them nearer to 1",
        )


def _paper(chapter: str) -> ModuleType:
    return importlib.import_module(f"relaynb.chapters.{chapter}._diagnostics")


def _misfit(receiver: Receiver, paper: ModuleType, batch: Arrays) -> Array:
    found = apply(receiver, batch, np.random.default_rng([0, 1]))
    return np.asarray(paper.misfit(batch, found))


def _runs_from_other_end(capture: Capture, rerun: Callable[[Arrays], Array]) -> bool:
    """Whether sizes that the receiver refused are those of a batch read the wrong way."""
    with suppress(InputError):
        other = capture.from_other_end()
        if other.sizes != capture.sizes:
            rerun(other.batch(other.sample()[:1]))
            return True
    return False
