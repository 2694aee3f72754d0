"""The warnings about a capture that does not fit its chapter's signal model."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from relaynb._capture import alphabets, corrections, fits
from relaynb._capture.captures import Capture
from relaynb._capture.corrections import Correction, is_complex, listed
from relaynb._capture.residuals import Diagnostics
from relaynb._errors import InputError
from relaynb.frames import Array, Arrays


def warning_for(
    paper: Diagnostics, capture: Capture, misfit: Array, rerun: Callable[[Arrays], Array]
) -> str | None:
    """The most serious warning, if any. `rerun` computes the misfit of a changed batch."""
    chosen = capture.sample()
    batch, misfit = capture.batch(chosen), misfit[chosen]
    if lost := _lost_imaginary_part(capture, batch):
        return lost
    found = fits.fit(paper, capture, batch)
    if not found.residual_count:  # with these sizes the model fits any data exactly
        return None

    def among(frames: Array) -> str:
        if len(frames) == 1:
            return "in the one frame examined"
        return f"in {frames.sum()} of the {len(frames)} frames examined"

    def typical(shares: Array, frames: Array) -> str:
        return _percent(np.median(shares[frames]))

    correction = (
        _best_correction(paper, capture, found) if fits.is_inconclusive(found) else None
    )
    causes = _causes(paper, capture)

    if (far := fits.far_above_noise(found, misfit)).any():
        return (
            f"The frames do not fit the model: {among(far)}, the residual is about "
            f"{typical(found.residual, far)} of the received power, whereas the noise "
            f"accounts for {typical(found.noise, far)}. {correction or causes}"
        )
    if correction:
        return f"The frames do not fit the model as they were saved. {correction}"
    if (empty := fits.like_noise(paper, capture, batch, found)).any():
        return (
            f"The frames do not fit the model: {among(empty)}, the fit is no better than "
            "for pure noise, so the estimates are unreliable. The signal may be absent "
            f"or very weak. {causes}"
        )
    if "alphabet" in batch and (far := fits.far_above_fit(found, misfit)).any():
        others = [
            *corrections.conjugations(capture, paper.codes),
            *alphabets.other_scales(capture, paper.pilots),
        ]
        return (
            f"The frames do not fit the alphabet: {among(far)}, the residual is about "
            f"{typical(misfit, far)} of the received power with hard decisions, but only "
            f"{typical(found.residual, far)} with unconstrained symbols. "
        ) + (
            _best_for_decisions(others, rerun, found)
            or f"Check that alphabet and {paper.pilots} hold the transmitted values, on "
            "the same scale. Nearly singular codes have the same effect."
        )
    return None


def _causes(paper: Diagnostics, capture: Capture) -> str:
    """A list of possible causes, for use when none of the corrections fits."""
    arrays, names = capture.arrays, (*capture.signals, *paper.codes)
    real = [name for name in names if name in arrays and not np.iscomplexobj(arrays[name])]
    return (
        "Check that each array holds the values that were used, with its axes in the "
        "chapter's order"
        + (f", and that no imaginary part is missing from {listed(real)}" if real else "")
        + f". It is also possible that {paper.causes}."
    )


def _lost_imaginary_part(capture: Capture, batch: Arrays) -> str | None:
    """A warning if a received signal is real although the codes or symbols are complex."""
    real = [name for name in capture.signals if not batch[name].imag.any()]
    if not real:
        return None
    advice = "Save the complex samples, I + jQ, not their real parts or their magnitudes."
    if proof := [name for name, array in batch.items() if is_complex(array)]:
        return (
            f"The imaginary part of {listed(real)} is missing: it is zero throughout, "
            f"although the capture has complex values in {listed(proof)}. {advice}"
        )
    # With real symbols, the real part alone is a valid capture. Only the types give a hint.
    kinds = {name: array.dtype.kind for name, array in capture.arrays.items()}
    hint = [name for name in kinds if kinds[name] == "c" and name != "alphabet"]
    if hint and all(kinds[name] != "c" for name in real):
        return (
            f"The imaginary part of {listed(real)} may be missing: the stored type is "
            f"real, whereas it is complex for {listed(hint)}. {advice} If the link is "
            f"real-valued, store {listed(hint)} as real too."
        )
    return None


def _best_correction(
    paper: Diagnostics, capture: Capture, found: fits.ResidualPowers
) -> str | None:
    """Try every correction on a few frames, and the best one on all that were examined."""
    frames = len(found.residual)
    few, trials = max(4, frames // 8), []
    for correction in corrections.likely(capture, paper.codes):
        with suppress(InputError):  # the corrected sizes or codes are invalid
            corrected = fits.fit(paper, capture, correction.frames(few))
            if (gain := fits.gain(found, corrected).mean()) > 0.02:
                trials.append((round(gain, 6), correction, corrected))
    if not trials:
        return None
    _, correction, corrected = max(trials, key=lambda trial: trial[0])
    with suppress(InputError):
        if frames > few:
            corrected = fits.fit(paper, capture, correction.frames(frames))
        if fits.fits_better(found, corrected, correction.slack):
            return _named(correction, corrected.residual)
    return None


def _best_for_decisions(
    others: Iterable[Correction],
    rerun: Callable[[Arrays], Array],
    found: fits.ResidualPowers,
) -> str | None:
    """The correction with which hard decisions fit about as well as unconstrained ones."""
    trials = [(rerun(correction.frames(8)), correction) for correction in others]
    if not trials:
        return None
    misfit, correction = min(trials, key=lambda trial: np.median(trial[0]))
    free = np.maximum(found.residual[: len(misfit)], 1e-4)
    return _named(correction, misfit) if np.median(misfit / free) < 2 else None


def _named(correction: Correction, residual: Array) -> str:
    return f"The residual falls to {_percent(np.median(residual))} {correction.words}."


def _percent(share: float) -> str:
    if share < 1e-5:
        return "under 0.001%"
    return f"{min(share, 1):.0%}" if share >= 0.095 else f"{100 * share:.2g}%"
