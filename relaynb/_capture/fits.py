"""Statistical tests of how well a sample of frames fits a paper's signal model.

The thresholds here set the false-alarm rate, which `python -m tools.own_link` measures.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from relaynb._capture.captures import Capture
from relaynb._capture.residuals import Diagnostics, peak, scaled, squares
from relaynb.frames import Array, Arrays

# A relative residual below this is due to rounding, for example of a typed-in code.
_EXACT = 1e-6
# The false-alarm probability of each test, for valid frames in white noise.
_FALSE_ALARM = 1e-5
# A residual is "far above" the noise if it is this multiple of the statistical threshold.
_FAR = 2.5
# "Many" frames are at least this fraction of the sample.
_MANY = 0.25
# A frame whose relative residual is below this clearly contains a signal.
_CLEAR = 0.3


@dataclass(frozen=True)
class ResidualPowers:
    """A paper's `Residuals` as powers (frames,), relative to the received power.

    The counts are halved, since coloured noise has fewer effective degrees of freedom.
    """

    residual: Array
    residual_count: float
    noise: Array
    noise_count: float


def fit(paper: Diagnostics, capture: Capture, batch: Arrays) -> ResidualPowers:
    """The residual powers of a batch from this capture. Its amplitude does not matter."""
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
        *share(energies.residual, energies.residual_count),
        *share(energies.noise, energies.noise_count),
    )


def far_above_noise(found: ResidualPowers, misfit: Array) -> Array:
    """The frames whose residual is far above the noise, provided that there are many.

    The receiver's misfit must be large too: if the receiver fits a frame, the model does.
    """
    frames = len(misfit)
    many = ceil(_MANY * frames)
    limit = _limit(many, frames, found.residual_count, found.noise_count)
    far = (found.residual > limit * found.noise) & (misfit > _FAR * found.noise)
    return far & (far.sum() >= many)


def far_above_fit(found: ResidualPowers, misfit: Array) -> Array:
    """The frames in which hard decisions fit far worse than unconstrained symbols.

    A receiver occasionally fails on a valid frame, so most of the frames must be affected.
    """
    frames = len(misfit)
    most = max(3, frames // 2 + 1)
    if most > frames:
        return np.zeros(frames, bool)
    limit = _limit(most, frames, found.residual_count, found.residual_count)
    far = misfit > limit * np.maximum(found.residual, 100 * _EXACT)  # ALS stops near _EXACT
    return far & (far.sum() >= most)


def like_noise(
    paper: Diagnostics, capture: Capture, batch: Arrays, found: ResidualPowers
) -> Array:
    """The frames that fit no better than noise: all, many among strong ones, or none."""
    from scipy import special  # slow to import, and `import relaynb` should be quick

    frames = len(found.residual)
    none, weak = np.zeros(frames, bool), found.residual > _CLEAR
    if weak.mean() < _MANY:
        return none
    noise = np.log(fit(paper, capture, _scrambled(capture, batch)).residual)
    gain, spread = noise.mean() - np.log(found.residual), noise.std(ddof=1)

    def error(frames: int) -> float:
        return float(spread * np.sqrt(1 / frames + 1 / len(noise)))

    # The gain over noise must be statistically insignificant, and smaller than that of the
    # weakest valid link. We assume that its fading has a diversity order of 3 per frame.
    weakest, fade = (
        paper.weakest_gain(batch),
        special.gammaincinv(3 * frames, 0.005) / (3 * frames),
    )
    least = weakest - np.hypot(2.5 * error(frames), weakest * (1 - fade))
    if least > 0 and gain.mean() < min(3 * error(frames), least):
        return ~none
    # Fading gives a continuous range of gains, whereas missed frames form a separate group.
    empty = gain < 3 * spread
    if not max(5, _MANY * frames) <= empty.sum() <= frames - 5:
        return none
    apart = np.mean(((found.residual < _CLEAR) & (gain > 8 * spread))[~empty]) >= 0.9
    return empty if apart and gain[empty].mean() < 3 * error(empty.sum()) else none


def is_inconclusive(found: ResidualPowers) -> bool:
    """Whether the residual is large enough that a correction could reduce it much."""
    if found.residual.max() <= _EXACT:
        return False
    excess = np.log(found.residual / found.noise).mean()
    return not (excess < 0.1 and np.median(found.residual) < _CLEAR)


def gain(found: ResidualPowers, corrected: ResidualPowers) -> Array:
    """For each frame, the logarithm of the factor by which the correction fits better."""
    frames = min(len(found.residual), len(corrected.residual))
    return np.log(found.residual[:frames] / corrected.residual[:frames])


def fits_better(found: ResidualPowers, corrected: ResidualPowers, slack: float) -> bool:
    """Whether the correction's gain is significant, by an F-test or by a t-test."""
    from scipy import special  # slow to import, and `import relaynb` should be quick

    gains = gain(found, corrected)
    frames, mean = len(gains), gains.mean()
    counts = frames * found.residual_count, frames * corrected.residual_count
    if mean > np.log(1.5 * special.fdtri(*counts, 1 - _FALSE_ALARM)):
        return True
    if frames < 4 or not mean > slack:
        return False
    error = gains.std(ddof=1) / np.sqrt(frames)
    return bool(mean > error * special.stdtrit(frames - 1, 1 - _FALSE_ALARM))


def _limit(many: int, frames: int, count: float, other_count: float) -> float:
    """The ratio of two noise powers that `many` of the frames exceed only very rarely."""
    from scipy import special  # slow to import, and `import relaynb` should be quick

    each = special.betaincinv(many, frames - many + 1, _FALSE_ALARM)
    return float(_FAR * special.fdtri(count, other_count, 1 - each))


def _scrambled(capture: Capture, batch: Arrays) -> Arrays:
    """Noise with the powers of the batch: copies of its frames with random phases."""
    frames = len(batch[capture.signals[0]])
    chosen, rng = np.arange(max(8, capture.sample_size)) % frames, np.random.default_rng(0)
    noise = batch | {name: batch[name][chosen] for name in capture.framed}
    for name in capture.signals:
        noise[name] *= np.array([1, 1j, -1, -1j])[rng.integers(4, size=noise[name].shape)]
    return noise
