"""Checking that the alphabet has the scale of the pilots, which the estimate also has."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from relaynb._capture.captures import Capture
from relaynb._capture.corrections import Correction
from relaynb._errors import warn
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import power
from relaynb.modulation import decide

# The number of frames on which each scale is tried, and the number of scales.
_FRAMES, _SCALES = 16, 8
# Values closer than this fraction of the largest point are equal apart from rounding.
_SAME = 0.005
# Misfits whose logarithms are closer than this count as equal; the pilots then decide.
_TIE = 0.05


def on_scale(capture: Capture, pilots: str, misfit: Callable[[Arrays], Array]) -> Capture:
    """The capture, with its alphabet rescaled if the pilots and the frames require it.

    Pilots may lie outside the alphabet by design, for example if they have more power than
    the data. The receiver's `misfit` on a few frames therefore selects the scale.
    """
    batch = capture.batch(capture.sample()[:_FRAMES])
    known, points = _known_and_points(capture, batch, pilots)
    if _are_points(known[None], points)[0] or not (factors := _factors(known, points)):
        return capture
    misfits = np.array([misfit(_times(factor, batch)) for factor in [1, *factors]])
    logs = np.log(np.nan_to_num(misfits, nan=1).clip(1e-12))
    best = int(logs[1:].mean(axis=1).argmin())
    factor, gains = factors[best], logs[0] - logs[1 + best]
    gain, margin = gains.mean(), 2 * gains.std() / np.sqrt(len(gains))

    if gain < -max(_TIE, margin):
        return capture
    only_scaled = not factor.imag and _are_points(known[None] / factor, points)[0]
    if not only_scaled and gain < 2 * (_TIE + margin) + 0.3 / len(gains):
        return capture  # the pilots may come from another constellation than the data
    fact = f"The values in {pilots} are not points of the alphabet"
    advice = f"Save the alphabet as it was transmitted, on the same scale as {pilots}."
    if gain < -_TIE:
        warn(f"{fact}, but these frames do not show whether its scale is wrong. {advice}")
        return capture
    warn(f"{fact}, so the alphabet was multiplied by {_text(factor)}. {advice}")
    return capture.changed(_times(factor, {"alphabet": capture.arrays["alphabet"]}))


def other_scales(capture: Capture, pilots: str) -> Iterator[Correction]:
    """Rescalings to try, since pilots may be points of the alphabet at several scales."""
    batch = capture.batch(capture.sample())

    def rescaled(factor: complex, count: int) -> Arrays:
        return _times(factor, capture.batch(capture.sample()[:count]))

    for factor in _factors(*_known_and_points(capture, batch, pilots)):
        yield Correction(
            f"with the alphabet multiplied by {_text(factor)}", partial(rescaled, factor)
        )


def _known_and_points(capture: Capture, batch: Arrays, pilots: str) -> tuple[Array, Array]:
    """The first frame's alphabet, and the distinct pilots of the frames that share it."""
    frames = len(batch[capture.signals[0]])
    alphabet = per_frame(batch["alphabet"], frames, 1)
    known = per_frame(batch[pilots], frames, len(capture.form.axes[pilots].split()))
    known = known[(alphabet == alphabet[0]).all(axis=1)]
    return np.unique(known[known != 0]), np.unique(alphabet[0])


def _are_points(values: Array, points: Array) -> Array:
    """For each row of values, whether all of them are points of the alphabet."""
    return (abs(decide(values, points) - values) <= _SAME * abs(points).max()).all(axis=1)


def _factors(known: Array, points: Array) -> list[complex]:
    """The factors for the alphabet, other than 1, that would make the pilots points of it.

    A phase rotation, or a match of the mean powers, is tried only if no real factor fits.
    """
    if not len(known):
        return []
    equal_power = np.sqrt(power(known).mean() / power(points).mean())
    factors = known[abs(known).argmax()] / points[points != 0]
    factors = factors[_are_points(known[:64] / factors[:, None], points)]
    if (unrotated := abs(np.angle(factors)) < _SAME).any():
        factors = abs(factors[unrotated])
    else:  # for each magnitude, keep the factor with the smallest phase rotation
        factors = factors[abs(np.angle(factors)).argsort(kind="stable")]
        factors = factors[np.unique(np.log(abs(factors)).round(3), return_index=True)[1]]
        if abs(np.log(equal_power)) > 0.1:
            factors = np.append(factors, equal_power)
    factors = factors[abs(np.log(abs(factors) / equal_power)).argsort(kind="stable")]
    return [complex(f) for f in factors[abs(factors - 1) > _SAME][:_SCALES]]


def _times(factor: complex, batch: Arrays) -> Arrays:
    return batch | {"alphabet": factor * batch["alphabet"].astype(complex)}


def _text(factor: complex) -> str:
    return f"{factor:.4g}" if factor.imag else f"{factor.real:.4g}"
