"""How well a few frames fit a paper's model: against their noise, and against each other.

The limits here decide the false alarms, which `python -m tools.own_link` measures.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from relaynb._capture.captures import Capture
from relaynb._capture.residuals import Diagnostics, peak, scaled, squares
from relaynb.frames import Array, Arrays

# A share of the energy below this is rounding, as of a code that was typed in.
_EXACT = 1e-6
# The chance that we allow a test to fail sound frames in white noise.
_CHANCE = 1e-5
# "Far more" than the noise: this factor on top of what chance explains.
_FAR = 2.5
# "Many" frames are this share of them.
_MANY = 0.25
# Frames that leave less than this share of their power plainly hold a signal.
_CLEAR = 0.3


@dataclass(frozen=True)
class ResidualPowers:
    """A paper's `Residuals` as powers (frames,), each a share of the received power.

    The counts are half of the paper's, since coloured noise varies as fewer samples do.
    """

    left: Array
    left_count: float
    noise: Array
    noise_count: float


def fit(paper: Diagnostics, capture: Capture, batch: Arrays) -> ResidualPowers:
    """The fit of a batch that has the arrays of this capture, at any amplitude."""
    unit = 1 / peak(batch[name] for name in capture.signals)
    received = {name: scaled(batch[name], unit) for name in capture.signals}
    energies = paper.residuals(batch | received)
    samples = sum(array[0].size for array in received.values())
    power = np.sum([squares(array) for array in received.values()], axis=0) / samples

    def share(energy: Array, count: float) -> tuple[Array, float]:
        if count <= 0:
            return np.full(len(power), np.nan), 0
        return np.maximum(energy / count / power, _EXACT), count / 2

    return ResidualPowers(
        *share(energies.left, energies.left_count),
        *share(energies.noise, energies.noise_count),
    )


def far_above_noise(found: ResidualPowers, misfit: Array) -> Array:
    """The frames that leave far more than their noise, if there are many; or else none.

    The receiver must have left as much: where it fits a frame, the model does.
    """
    frames = len(misfit)
    many = ceil(_MANY * frames)
    limit = _limit(many, frames, found.left_count, found.noise_count)
    far = (found.left > limit * found.noise) & (misfit > _FAR * found.noise)
    return far & (far.sum() >= many)


def far_above_fit(found: ResidualPowers, misfit: Array) -> Array:
    """The frames whose decisions leave far more than free symbols do, if most frames do.

    A sound frame defeats a receiver now and then, so one or two prove nothing.
    """
    frames = len(misfit)
    most = max(3, frames // 2 + 1)
    if most > frames:
        return np.zeros(frames, bool)
    limit = _limit(most, frames, found.left_count, found.left_count)
    far = misfit > limit * np.maximum(found.left, 100 * _EXACT)  # ALS stops near _EXACT
    return far & (far.sum() >= most)


def like_noise(
    paper: Diagnostics, capture: Capture, batch: Arrays, found: ResidualPowers
) -> Array:
    """The frames that fit no better than noise: all, or many among clear ones, or none."""
    from scipy import special  # slow to import, and `import relaynb` should be quick

    frames = len(found.left)
    none, faint = np.zeros(frames, bool), found.left > _CLEAR
    if faint.mean() < _MANY:
        return none
    noise = np.log(fit(paper, capture, _scrambled(capture, batch)).left)
    gain, spread = noise.mean() - np.log(found.left), noise.std(ddof=1)

    def error(frames: int) -> float:
        return float(spread * np.sqrt(1 / frames + 1 / len(noise)))

    # The gain must be within chance of none, and below what the weakest sound link could
    # show in so few frames. Its fades are taken to have a diversity of 3 a frame.
    weakest, fade = (
        paper.weakest_gain(batch),
        special.gammaincinv(3 * frames, 0.005) / (3 * frames),
    )
    sound = weakest - np.hypot(2.5 * error(frames), weakest * (1 - fade))
    if sound > 0 and gain.mean() < min(3 * error(frames), sound):
        return ~none
    # Fading leaves no gap between the weak frames and the strong; missed frames do.
    empty = gain < 3 * spread
    if not max(5, _MANY * frames) <= empty.sum() <= frames - 5:
        return none
    apart = np.mean(((found.left < _CLEAR) & (gain > 8 * spread))[~empty]) >= 0.9
    return empty if apart and gain[empty].mean() < 3 * error(empty.sum()) else none


def is_inconclusive(found: ResidualPowers) -> bool:
    """Whether another reading of the capture could fit much better than this one."""
    if found.left.max() <= _EXACT:
        return False
    excess = np.log(found.left / found.noise).mean()
    return not (excess < 0.1 and np.median(found.left) < _CLEAR)


def gain(found: ResidualPowers, corrected: ResidualPowers) -> Array:
    """For each frame, the logarithm of the factor by which the correction fits better."""
    frames = min(len(found.left), len(corrected.left))
    return np.log(found.left[:frames] / corrected.left[:frames])


def fits_better(found: ResidualPowers, corrected: ResidualPowers, slack: float) -> bool:
    """Whether the correction gains more than chance would, by theory or by the scatter."""
    from scipy import special  # slow to import, and `import relaynb` should be quick

    gains = gain(found, corrected)
    frames, mean = len(gains), gains.mean()
    counts = frames * found.left_count, frames * corrected.left_count
    if mean > np.log(1.5 * special.fdtri(*counts, 1 - _CHANCE)):
        return True
    if frames < 4 or not mean > slack:
        return False
    error = gains.std(ddof=1) / np.sqrt(frames)
    return bool(mean > error * special.stdtrit(frames - 1, 1 - _CHANCE))


def _limit(many: int, frames: int, count: float, other_count: float) -> float:
    """The ratio of two noise powers that `many` of the frames hardly ever exceed."""
    from scipy import special  # slow to import, and `import relaynb` should be quick

    each = special.betaincinv(many, frames - many + 1, _CHANCE)
    return float(_FAR * special.fdtri(count, other_count, 1 - each))


def _scrambled(capture: Capture, batch: Arrays) -> Arrays:
    """Noise with the powers of the batch: copies of its frames with random phases."""
    frames = len(batch[capture.signals[0]])
    chosen, rng = np.arange(max(8, capture.sample_size)) % frames, np.random.default_rng(0)
    noise = batch | {name: batch[name][chosen] for name in capture.framed}
    for name in capture.signals:
        noise[name] *= np.array([1, 1j, -1, -1j])[rng.integers(4, size=noise[name].shape)]
    return noise
