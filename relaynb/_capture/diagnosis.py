"""The warnings about a capture that does not look like what its chapter describes."""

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
    """The most serious warning, if any. `rerun` gives the misfit of other frames."""
    chosen = capture.sample()
    batch, misfit = capture.batch(chosen), misfit[chosen]
    if lost := _lost_imaginary_part(capture, batch):
        return lost
    found = fits.fit(paper, capture, batch)
    if not found.left_count:  # the model fits anything of these sizes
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
            f"The frames do not fit the model: {among(far)} it leaves about "
            f"{typical(found.left, far)} of the power unexplained, where the noise "
            f"accounts for {typical(found.noise, far)}. {correction or causes}"
        )
    if correction:
        return f"The frames do not fit the model as they are. {correction}"
    if (empty := fits.like_noise(paper, capture, batch, found)).any():
        return (
            f"The frames do not fit the model: {among(empty)} it explains no more than it "
            "would of pure noise, so their estimates mean little. The signal may be absent "
            f"or very weak. {causes}"
        )
    if "alphabet" in batch and (far := fits.far_above_fit(found, misfit)).any():
        others = [
            *corrections.conjugations(capture, paper.codes),
            *alphabets.other_scales(capture, paper.pilots),
        ]
        return (
            f"The frames do not fit the alphabet: {among(far)} the estimate leaves about "
            f"{typical(misfit, far)} of the power unexplained, and free symbols only "
            f"{typical(found.left, far)}. "
        ) + (
            _best_for_decisions(others, rerun, found)
            or f"Check that alphabet and {paper.pilots} are as sent, and on one scale. "
            "Nearly singular codes have the same effect."
        )
    return None


def _causes(paper: Diagnostics, capture: Capture) -> str:
    """What to look for, where none of the corrections fits."""
    arrays, names = capture.arrays, (*capture.signals, *paper.codes)
    real = [name for name in names if name in arrays and not np.iscomplexobj(arrays[name])]
    return (
        "Check that each array is the one that was used, with the chapter's axes"
        + (f", and that no imaginary part is missing from {listed(real)}" if real else "")
        + f". Other causes are that {paper.causes}."
    )


def _lost_imaginary_part(capture: Capture, batch: Arrays) -> str | None:
    """Complex codes or symbols cannot give a real signal. Real ones may give either."""
    real = [name for name in capture.signals if not batch[name].imag.any()]
    if not real:
        return None
    advice = "Save the complex samples, I + jQ, not their real parts or their magnitudes."
    if proof := [name for name, array in batch.items() if is_complex(array)]:
        return (
            f"The imaginary part of {listed(real)} is missing: it is zero throughout, "
            f"which that of {listed(proof)} is not. {advice}"
        )
    # The real part of a link with real symbols is a sound link, so only the types can tell.
    kinds = {name: array.dtype.kind for name, array in capture.arrays.items()}
    hint = [name for name in kinds if kinds[name] == "c" and name != "alphabet"]
    if hint and all(kinds[name] != "c" for name in real):
        return (
            f"The imaginary part of {listed(real)} may be missing: real numbers are stored "
            f"there, but complex ones in {listed(hint)}. {advice} If the link is truly "
            f"real, store {listed(hint)} as real too."
        )
    return None


def _best_correction(
    paper: Diagnostics, capture: Capture, found: fits.ResidualPowers
) -> str | None:
    """Try every correction on a few frames, and the best one on all that were examined."""
    frames = len(found.left)
    few, trials = max(4, frames // 8), []
    for correction in corrections.likely(capture, paper.codes):
        with suppress(InputError):  # the corrected sizes or codes suit no receiver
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
            return _named(correction, corrected.left)
    return None


def _best_for_decisions(
    others: Iterable[Correction],
    rerun: Callable[[Arrays], Array],
    found: fits.ResidualPowers,
) -> str | None:
    """The correction with which the decisions fit about as well as free symbols."""
    trials = [(rerun(correction.frames(8)), correction) for correction in others]
    if not trials:
        return None
    misfit, correction = min(trials, key=lambda trial: np.median(trial[0]))
    free = np.maximum(found.left[: len(misfit)], 1e-4)
    return _named(correction, misfit) if np.median(misfit / free) < 2 else None


def _named(correction: Correction, left: Array) -> str:
    return f"They fit better, leaving {_percent(np.median(left))}, {correction.words}."


def _percent(share: float) -> str:
    if share < 1e-5:
        return "under 0.001%"
    return f"{min(share, 1):.0%}" if share >= 0.095 else f"{100 * share:.2g}%"
