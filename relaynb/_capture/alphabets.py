"""Whether the alphabet is on the scale of the pilots, which is that of the estimate."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from relaynb._capture.captures import Capture
from relaynb._capture.corrections import Correction
from relaynb._errors import warn
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import power
from relaynb.modulation import decide

# How many frames each scale is tried on, and how many scales.
_FRAMES, _SCALES = 16, 8
# Values that differ by less, as a share of the largest point, were typed to few digits.
_SAME = 0.005
# Misfits whose logarithms differ by less are a tie, which the pilots decide.
_TIE = 0.05


def on_scale(capture: Capture, pilots: str, misfit: Callable[[Arrays], Array]) -> Capture:
    """The capture, with its alphabet rescaled if the pilots and the frames call for that.

    Pilots that are no points of the alphabet may be meant so, as when they are louder
    than the data. So the receiver's `misfit` on a few frames decides.
    """
    batch = capture.batch(capture.sample()[:_FRAMES])
    known, points = _known_and_points(capture, batch, pilots)
    if _are_points(known[None], points)[0] or not (factors := _factors(known, points)):
        return capture
    misfits = np.array([misfit(_times(factor, batch)) for factor in [1, *factors]])
    logs = np.log(np.nan_to_num(misfits, nan=1).clip(1e-12))
    best = int(logs[1:].mean(axis=1).argmin())
    factor, leads = factors[best], logs[0] - logs[1 + best]
    lead, chance = leads.mean(), 2 * leads.std() / np.sqrt(len(leads))

    if lead < -max(_TIE, chance):
        return capture
    plain = not factor.imag and _are_points(known[None] / factor, points)[0]
    if not plain and lead < 2 * (_TIE + chance) + 0.3 / len(leads):
        return capture  # pilots of another shape than the data, and no proof of a mistake
    fact = f"The values in {pilots} are no points of the alphabet"
    advice = f"Save the alphabet as it was sent, on the scale of {pilots}."
    if lead < -_TIE:
        warn(f"{fact}, and these frames cannot tell if its scale is wrong. {advice}")
        return capture
    warn(f"{fact}, which was therefore multiplied by {_text(factor)}. {advice}")
    return capture.changed(_times(factor, {"alphabet": capture.arrays["alphabet"]}))


def other_scales(capture: Capture, pilots: str) -> Iterator[Correction]:
    """An inner point of a large alphabet may be a corner of the true one."""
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
    """For each row of values, whether all of them are points."""
    return (abs(decide(values, points) - values) <= _SAME * abs(points).max()).all(axis=1)


def _factors(known: Array, points: Array) -> list[complex]:
    """The factors for the alphabet, other than 1, that would make the pilots points of it.

    A phase rotation is a last resort, and so is giving both the same mean power.
    """
    if not len(known):
        return []
    equal_power = np.sqrt(power(known).mean() / power(points).mean())
    factors = known[abs(known).argmax()] / points[points != 0]
    factors = factors[_are_points(known[:64] / factors[:, None], points)]
    if (straight := abs(np.angle(factors)) < _SAME).any():
        factors = abs(factors[straight])
    else:  # of the factors of one size, the one with the least phase rotation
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
