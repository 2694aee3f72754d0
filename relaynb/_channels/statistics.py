"""Fading, correlation and delay spread of measured channels, from a sample of them."""

from dataclasses import dataclass

import numpy as np

from relaynb._channels import gaps
from relaynb._errors import InputError
from relaynb.frames import Array
from relaynb.linalg import divide, power

_PADDING = 4  # points per tap
_FLOOR = 1e-2  # relative to the delay profile's peak; excludes noise and side lobes


@dataclass(frozen=True)
class Statistics:
    """The statistics of a file. Zeros are missing values, and are excluded."""

    fading: Array  # sorted powers, each relative to the mean of its pair of antennas
    strengths_db: Array  # the mean power of each snapshot
    band: Array  # the mean power of each subcarrier, relative to the overall mean
    correlations: dict[str, Array]  # magnitudes, by axis, at separations 0, 1, ...
    condition: float | None  # the median condition number of the first 2 x 2 antennas
    delays: Array | None = None  # in taps of 1 / bandwidth, from each snapshot's mean delay
    profile: Array | None = None  # the power delay profile, with a peak of 1
    delay_spread: float | None = None  # in taps; the median over the snapshots

    @property
    def rice_factor(self) -> float:
        """By the method of moments: the power's variance is (2K + 1) / (K + 1)^2."""
        steady = np.sqrt(max(0.0, 1 - self.fading.var()))
        return float(steady / (1 - steady)) if steady < 1 - 1e-9 else np.inf

    def lines(self) -> list[str]:
        fade = -10 * np.log10(np.quantile(self.fading, 0.01))
        low, high = np.quantile(self.strengths_db, [0.05, 0.95])
        between = ", ".join(f"{name} {r[1]:.2f}" for name, r in self.correlations.items())
        spread = "unknown, since it needs at least 8 subcarriers"
        if self.delay_spread is not None:
            spread = f"{self.delay_spread:.2f} taps (RMS; a tap is 1 / bandwidth)"
        condition = ""
        if self.condition is not None:
            condition = (
                f" The median 2 x 2 link has the condition number {self.condition:.3g} "
                "(independent Rayleigh: 2.95)."
            )
        return [
            f"Fading: 1% of gains are {abs(fade):.1f} dB or more below the mean (Rayleigh: "
            f"20.0); Rice factor {self.rice_factor:.1f}; the middle 90% of snapshots span "
            f"{high - low:.1f} dB in power.",
            f"Correlation of neighbours: {between or 'there are none'}.{condition}",
            f"Delay spread: {spread}.",
        ]


def measure(H: Array) -> Statistics:
    taken = gaps.sample(H, antennas=32 if H.shape[1] <= 1024 else 4)
    if not taken.any():
        raise InputError("the first antennas hold only zeros; remove them")
    powers = power(taken)

    def mean(axes: tuple[int, ...]) -> Array:
        return divide(powers.sum(axes), (powers > 0).sum(axes).astype(float))

    correlations = {
        name: _correlation(taken, axis)
        for name, axis in (("rx", 2), ("tx", 3), ("subcarrier", 1))
        if taken.shape[axis] > 1
    }
    pairs = H[:4096, : 2**4, :2, :2].astype(complex)  # consecutive, unlike those sampled
    if len(H) > 1 and pairs.any():
        correlations["snapshot"] = _correlation(pairs / abs(pairs).max(), 0)
    return Statistics(
        np.sort(divide(powers, mean((0, 1)))[powers > 0]),
        10 * np.log10(mean((1, 2, 3))),
        mean((0, 2, 3)) / powers[powers > 0].mean(),
        correlations,
        _condition(taken),
        *_delays(taken[:500]),
    )


def _correlation(H: Array, axis: int) -> Array:
    """The magnitude of the correlation along an axis, at each separation.

    Antennas have fixed phase offsets, which would cancel in a single sum, so each pair of
    antennas is correlated separately. Along the other axes all pairs are pooled.
    """
    lines = np.moveaxis(H, axis, -1).reshape(-1, H.shape[axis])
    over = 0 if axis >= 2 else None
    found = [1.0]
    for lag in range(1, min(H.shape[axis], 17)):
        a, b = lines[:, lag:], lines[:, :-lag]
        energies = (power(a) * (b != 0)).sum(over) * (power(b) * (a != 0)).sum(over)
        product = abs((a * b.conj()).sum(over)).sum()
        found.append(product / max(np.sqrt(energies).sum(), np.finfo(float).tiny))
    return np.array(found)


def _condition(H: Array) -> float | None:
    """The median condition number, which reveals correlation despite phase jumps."""
    links = H[:, :, :2, :2].reshape(-1, *H[0, 0, :2, :2].shape)[:20_000]
    links = links[links.all((1, 2))]
    if links.shape[1:] != (2, 2) or not len(links):
        return None
    return float(np.median(np.linalg.cond(links)))


def _delays(H: Array) -> tuple[Array | None, Array | None, float | None]:
    """The delays, the power delay profile, and its RMS spread less that of the window."""
    used = np.flatnonzero(H.any((0, 2, 3)))
    if len(used) < 8:
        return None, None, None
    band = np.moveaxis(H[:, used[0] : used[-1] + 1, :4, :4], 1, -1)
    band, used = band[band.any((1, 2, 3))], used - used[0]
    count = band.shape[-1]
    # Take out each snapshot's mean delay, since packets differ in their timing.
    slope = np.angle((band[..., 1:] * band[..., :-1].conj()).sum((1, 2, 3)))
    band = band * np.exp(-1j * slope[:, None, None, None] * np.arange(count))
    # A missing subcarrier would leak into all delays, so it is interpolated linearly.
    place = np.interp(np.arange(count), used, np.arange(len(used)))
    left, right = used[np.floor(place).astype(int)], used[np.ceil(place).astype(int)]
    band = band[..., left] + place % 1 * (band[..., right] - band[..., left])

    window, length = np.hanning(count + 2)[1:-1], _PADDING * count
    delays = np.fft.fftshift(np.fft.fftfreq(length)) * H.shape[1]

    def profiles(spectra: Array) -> Array:
        found = power(np.fft.ifft(spectra * window, length)).sum((1, 2))
        return np.fft.fftshift(found / found.max(1, keepdims=True), 1)

    def variances(profile: Array) -> Array:
        weights = np.where(profile > _FLOOR, profile, 0)
        weights /= weights.sum(1, keepdims=True)
        return weights @ delays**2 - (weights @ delays) ** 2

    measured, flat = profiles(band), profiles(np.ones((1, 1, 1, count)))
    excess = np.median(variances(measured)) - variances(flat)[0]
    mean = measured.mean(0)
    return delays, mean / mean.max(), float(np.sqrt(max(excess, 0)))
