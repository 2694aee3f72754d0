"""`relaynb.receive`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._capture import alphabets, captures, corrections, diagnosis
from relaynb._capture.captures import Capture, Form
from relaynb._capture.residuals import Diagnostics
from relaynb._errors import InputError, warn
from relaynb._frame_axes import has_frames
from relaynb._names import respelt
from relaynb._simulation import checked, is_built_in
from relaynb._sweep import methods
from relaynb._threads import one_thread
from relaynb.channels import MODEL, ChannelsTooSmall
from relaynb.contest import _Genie
from relaynb.frames import Array, Arrays, Receiver, apply, inputs
from relaynb.model import Model

_EXAMPLE_SNR_DB = 10  # of the frames from which a model's axes and roles are inferred


def receive(
    chapter: str | Model,
    receiver: str | Receiver,
    capture: Mapping[str, Any],
    seed: int = 0,
    *,
    frames_last: bool = False,
    implementation: str = "fast",
    check: bool = True,
    **keywords: Any,
) -> Arrays:
    """Run a receiver on a capture of one frame, or of a batch.

    Parameters
    ----------
    chapter : str or Model
        The name of a chapter, or a model.
    receiver : str or callable
        The name of one of the model's receivers, or a function as `compare` takes it.
    capture : dict of array_like
        The arrays that the receiver reads. Others are ignored.
    seed : int
        The seed of any random initialisation.
    frames_last : bool
        Whether the frames of a batch are on the last axis instead of the first.
    implementation : {"fast", "plain"}
        "plain" runs the code of the chapter's page, frame by frame.
    check : bool
        Whether to compute `misfit`, and to give an `InputWarning` if the capture does not
        fit the model. Both apply only to the papers' named receivers. In any case, wrong
        shapes and NaN are rejected, and an alphabet on the wrong scale is corrected with a
        warning.
    **keywords
        Keywords of the receiver, such as `max_iterations`.

    Returns
    -------
    dict of ndarray
        The estimate, with any frame axis first. Its array `dead` (frames,) marks the
        frames without a signal or without a finite estimate, which hold NaN. Its array
        `misfit` (frames,) is the relative residual: the fraction of each frame's received
        energy that the estimate does not explain.

    Examples
    --------
    >>> capture, truth = relaynb.simulate("two_hop", frames=10, snr_db=np.inf)
    >>> estimate = relaynb.receive("two_hop", "parafac-svd", capture)
    >>> np.allclose(estimate["S"], truth["S"])
    True
    """
    reception = prepare(Model.load(chapter), receiver, implementation, keywords)
    try:
        arranged = reception.read(capture, frames_last)
    except captures.MissingArray as error:
        held = [str(name) for name, value in capture.items() if value is not None]
        raise InputError(
            f"{error}\nThe capture holds {', '.join(held) or 'nothing'}."
        ) from None
    return reception.run(arranged, seed, check)


@dataclass(frozen=True)
class Reception:
    """A receiver that is ready for a capture. The checks rerun it in its `fast` form.

    `needs` lists the arrays that it reads, each with whether it is required.
    """

    receiver: Receiver
    fast: Receiver
    needs: Mapping[str, bool]
    form: Form
    diagnostics: Diagnostics | None

    def read(self, capture: Mapping[str, Any], frames_last: bool) -> Capture:
        """The arrays that the receiver needs, and their sizes."""
        found = captures.read(capture, self.needs, self.form, frames_last)
        if "noise_var" in self.needs.keys() - found.arrays.keys() and not self.diagnostics:
            warn("the capture has no noise_var, so the receiver uses its default value")
        disambiguate = self.diagnostics and self.diagnostics.disambiguate
        return disambiguate(found) if disambiguate else found

    def run(self, capture: Capture, seed: int, check: bool) -> Arrays:
        """Run the receiver, issue any warnings, and return the estimate."""
        seed = settings.whole("seed", seed, least=0)
        paper = self.diagnostics if check else None
        with one_thread(), np.errstate(all="ignore"):
            try:
                # This may correct the estimate, so it is not one of the optional checks.
                if (known := self.diagnostics) and "alphabet" in capture.arrays:
                    rerun = partial(self._misfit, known)
                    capture = alphabets.on_scale(capture, known.pilots, rerun)
                misfit = paper.misfit if paper else None
                estimate = captures.estimate(self.receiver, capture, misfit, seed)
            except InputError as error:
                if not (self.diagnostics and _runs_from_other_end(capture, self._rerun)):
                    raise
                where = corrections.other_end(capture.frames_last)
                raise InputError(f"{error}\nThe sizes are valid {where}.") from None
            except (ValueError, IndexError):
                _refuse_extreme_units(capture.arrays)
                raise
            if paper:
                rerun = partial(self._misfit, paper)
                if text := diagnosis.warning_for(paper, capture, estimate["misfit"], rerun):
                    warn(text)
        if capture.sizes["frames"]:
            return estimate
        return {name: array[0, ...] for name, array in estimate.items()}

    def _rerun(self, batch: Arrays) -> Arrays:
        return apply(self.fast, batch, np.random.default_rng([0, 1]))

    def _misfit(self, paper: Diagnostics, batch: Arrays) -> Array:
        return np.asarray(paper.misfit(batch, self._rerun(batch)))


def prepare(
    model: Model, receiver: str | Receiver, implementation: str, keywords: Mapping[str, Any]
) -> Reception:
    """Check the receiver and its keywords, which needs no capture."""
    fast: Any = receiver
    chosen = fast
    if isinstance(receiver, str):
        if model.methods:
            receiver = settings.choice("receiver", receiver, model.receivers)
        fast, chosen = model.method(receiver), model.method(receiver, implementation)
    settings.require(
        callable(chosen) and not isinstance(chosen, _Genie),
        "receive takes the name of a receiver, or a function that reads only the capture",
    )
    ours = isinstance(receiver, str) and is_built_in(fast) and is_built_in(model.simulate)
    example = {} if ours and model.axes and model.roles else _example(model)
    axes = {"noise_var": "", **model.axes, **{n: own for n, (own, _) in example.items()}}
    options = methods.keywords(chosen, axes)
    for name in keywords:
        settings.require(name not in axes, f"{name} is an array; put it in the capture")
        settings.require(
            bool(options), f"the receiver has no keywords, so {name} cannot be set"
        )
    values = methods.typed(options, respelt("keyword", keywords.items(), options))
    chosen, fast = (methods.bound("the receiver", form, values) for form in (chosen, fast))
    needs = {n: required for n, required in inputs(chosen).items() if required or n in axes}
    for name in needs.keys() - axes.keys():
        raise InputError(
            f"the receiver needs the array {name}; the captures have {', '.join(axes)}"
        )
    roles = {"noise_var": "real", **model.roles}
    arrays = {name: array for name, (_, array) in example.items() if name in needs}
    sizes = {n: (needs[n], a.size) for n, a in arrays.items() if has_frames(n, a, axes)}
    if sizes and "received" not in roles.values():
        roles[max(sizes, key=sizes.__getitem__)] = "received"
    settings.require(
        any(roles.get(name) == "received" for name in needs),
        "the receiver must read a received signal",
    )
    types = {name: a.dtype for name, a in arrays.items() if name not in model.roles}
    form = Form(axes, roles, types, per_frame=list(sizes), literal=not model.axes)
    return Reception(chosen, fast, needs, form, model.diagnostics if ours else None)


def _example(model: Model) -> dict[str, tuple[str, Array]]:
    """The axes and an example of each array, from a simulated capture."""
    try:
        axes = checked(model, MODEL, _EXAMPLE_SNR_DB).axes
    except ChannelsTooSmall:
        if model.axes and model.roles:
            return {}
        raise InputError(
            "this model cannot be simulated without channels, so receive needs its axes "
            "and its roles; give both to relaynb.Model"
        ) from None
    rng = np.random.default_rng(0)
    capture, _ = model.simulate(model.system, rng, 1, _EXAMPLE_SNR_DB, MODEL)
    return {name: (axes[name], np.asarray(array)) for name, array in capture.items()}


def _refuse_extreme_units(arrays: Arrays) -> None:
    """Reject extreme magnitudes, which can make numpy or scipy fail on checked arrays."""
    for name, array in arrays.items():
        peak = float(np.abs(array).max(initial=0))
        settings.require(
            not peak or 1e-30 < peak < 1e30,
            f"{name} has values near {peak:.0e}, whose powers would overflow or underflow "
            "in this receiver; choose units that bring them nearer to 1",
        )


def _runs_from_other_end(capture: Capture, rerun: Callable[[Arrays], object]) -> bool:
    """Whether the rejected sizes become valid with the frames on the opposite axis."""
    with suppress(InputError):
        other = capture.from_other_end()
        if other.sizes != capture.sizes:
            rerun(other.batch(other.sample()[:1]))
            return True
    return False
