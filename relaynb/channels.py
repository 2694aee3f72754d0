"""Noise, and the sources of channels: the chapter's model, measurements, or a function."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relaynb._channels import fading as models
from relaynb._channels import gaps, pools, reading
from relaynb._channels.axes import in_words
from relaynb._channels.functions import Drawn
from relaynb._errors import InputError, warn
from relaynb._io.nodes import blocks
from relaynb.frames import Array

# A larger array that came in single precision stays in it. Links are always double.
_MOST_DOUBLED = 2**24


class ChannelsTooSmall(InputError):
    """The measurements have too few antennas or subcarriers for a link."""


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], variance: float | Array = 1.0
) -> Array:
    """Draw circularly symmetric complex Gaussian numbers of zero mean.

    Parameters
    ----------
    rng : Generator
    shape : tuple of int
    variance : float or ndarray
        The mean of `|x|^2`, half of which is in each part. It broadcasts against `shape`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> noise = complex_normal(np.random.default_rng(0), (100_000,), variance=2)
    >>> round(float(noise.real.var()), 1)
    1.0
    """
    parts, size = rng.standard_normal((*shape, 2)), np.sqrt(variance / 2)
    if np.ndim(size) or not shape:
        return parts.view(complex)[..., 0] * size
    parts *= size
    return parts.view(complex).reshape(shape)


def noise_variance(snr_db: float, signal_power: float = 1.0) -> float:
    """The variance of the noise at a given signal-to-noise ratio (SNR).

    Parameters
    ----------
    snr_db : float
        From -300 to 300 dB, or `inf` for no noise.
    signal_power : float

    Returns
    -------
    float

    Examples
    --------
    >>> noise_variance(20)
    0.01
    """
    if not (abs(snr_db) <= 300 or snr_db == np.inf):
        raise InputError(f"an SNR must be from -300 to 300 dB, or inf, not {snr_db}")
    return signal_power * 10 ** (-snr_db / 10)


def rician(
    k_factor: float | str,
    scattered: Callable[..., Array] | None = None,
    *,
    angles: tuple[float, float] | None = None,
) -> Callable[..., Array]:
    """Rician fading, as a function to pass as `channels`.

    The line of sight has rank one: it is a plane wave between two uniform linear arrays
    with half a wavelength between the antennas. Each link of each frame draws a uniform
    phase for it, and angles of arrival and departure that are uniform within 90 degrees of
    broadside.

    Parameters
    ----------
    k_factor : float or str
        The ratio of the line-of-sight power to the scattered power, as a number or as text
        such as "6dB".
    scattered : callable, optional
        The scattered part, such as `kronecker` gives. The default is independent Rayleigh
        fading.
    angles : tuple of float, optional
        Fixes the angles of arrival and departure of all links, in degrees.

    Returns
    -------
    callable
        A function `(rng, frames, rx, tx)` that returns an array (frames, rx, tx).

    Examples
    --------
    >>> rician("6dB")(np.random.default_rng(0), 100, 3, 2).shape
    (100, 3, 2)
    """
    return models.with_line_of_sight(scattered, k_factor, angles)


def kronecker(rx: float, tx: float) -> Callable[..., Array]:
    """Rayleigh fading with the Kronecker model of correlation, to pass as `channels`.

    The correlation of `H[i, j]` and `H[k, l]` is `rx ** abs(i - k) * tx ** abs(j - l)`.

    Parameters
    ----------
    rx, tx : float
        The correlations of neighbouring antennas at the two ends of every link.

    Returns
    -------
    callable
        A function `(rng, frames, rx, tx)` that returns an array (frames, rx, tx).

    Examples
    --------
    >>> H = kronecker(0.7, 0)(np.random.default_rng(0), 100_000, 2, 1)
    >>> round(float(np.mean(H[:, 0] * H[:, 1].conj()).real), 1)
    0.7
    """
    return models.correlated(rx, tx)


@dataclass(frozen=True, eq=False)
class Channels:
    """A source of channels: measurements, a function, or else the model's own fading.

    Use `Channels.load` to make one. Printing it says how its source was read.

    Parameters
    ----------
    measured : ndarray, shape (snapshot, subcarrier, rx, tx), optional
    function : callable, optional
        A function that draws channels, as `load` describes.
    """

    measured: Array | None = None
    function: Callable[..., Array] | None = None

    def __post_init__(self) -> None:
        if self.measured is not None and np.ndim(self.measured) != 4:
            raise InputError(
                "Channels takes an array of (snapshot, subcarrier, rx, tx); for a file or "
                "any other array, use Channels.load"
            )
        _ = self._drawn  # rejects a function with the wrong signature

    @classmethod
    def load(
        cls,
        source: "str | os.PathLike[str] | ArrayLike | Callable[..., Array] | Channels",
        array: str | None = None,
        axes: str | Sequence[str] | None = None,
    ) -> "Channels":
        """Read the channels of a file, an array or a function.

        An `InputWarning` is issued if the source may have been misread.

        Parameters
        ----------
        source : str, path, array_like, callable or Channels
            "model" stands for the model's own fading. Text such as "rician:3",
            "kronecker:0.7,0.3" or "rician:3+kronecker:0.7,0.3" names a ready-made function,
            unless it is a file. A function `(rng, frames, rx, tx)` returns links (frames,
            rx, tx) whose entries have mean power 1. A function `(rng, frames, taps)`
            returns impulse responses (frames, taps) of mean energy 1; if it has a parameter
            `oversampling`, that is set to the number of taps per symbol period.
        array : str, optional
            A dotted path into the file. The default is H, or else the only array that could
            be a channel.
        axes : str or sequence of str, optional
            The axes of the array in order, from snapshot, subcarrier, rx, tx and complex.

        Returns
        -------
        Channels

        Examples
        --------
        >>> Channels.load("rician:3").link(np.random.default_rng(0), 100, 3, 2).shape
        (100, 3, 2)
        """
        if isinstance(source, str) and (source == "model" or not os.path.isfile(source)):
            source = cls() if source.lower() == "model" else models.parse(source) or source
        if isinstance(source, Channels) or callable(source):
            if array is not None or axes is not None:
                raise InputError("array and axes apply only to a file or an array")
            return source if isinstance(source, Channels) else cls(None, source)
        found = reading.read(source, array, axes)
        for message in found.warnings:
            warn(message)
        channels = cls(_normalised(found.H))
        channels._known.update(summary=found.summary, warnings=found.warnings)
        return channels

    @property
    def modelled(self) -> bool:
        """Whether the chapter draws from its own model: not from a file or a function."""
        return self.measured is None and self.function is None

    @property
    def name(self) -> str:
        """The source, as the settings of saved results give it."""
        if self._drawn is not None:
            return self._drawn.name
        return "model" if self.modelled else str(self)

    @property
    def warnings(self) -> list[str]:
        """The warnings that were given when the source was read."""
        return list(self._known.get("warnings", ()))

    @property
    def description(self) -> str:
        """A few words for a caption. They are empty for the model."""
        if self._drawn is not None:
            return self._drawn.words
        return "" if self.modelled else "measured channels"

    def __str__(self) -> str:
        if self._drawn is not None:
            return f"{self.description[0].upper()}{self.description[1:]}."
        if self.measured is None:
            return "Channels from the model."
        return self._known.get("summary") or f"Channels: {in_words(self.measured.shape)}."

    def link(
        self, rng: np.random.Generator, frames: int, rx: int, tx: int, variance: float = 1.0
    ) -> Array:
        """Draw flat-fading MIMO channels. The model's own have independent Rayleigh fading.

        A measured link consists of the first antennas of one random snapshot and
        subcarrier. The whole file is scaled by one factor, which preserves its fading.
        Links that are all zeros are skipped, and so are snapshots in which one of these
        antennas has no data.

        Parameters
        ----------
        rng : Generator
        frames, rx, tx : int
            The numbers of frames, of receive antennas and of transmit antennas.
        variance : float
            The mean power of an entry.

        Returns
        -------
        ndarray, shape (frames, rx, tx)
        """
        if self._drawn is not None:
            return self._drawn.draw("links", rng, frames, (rx, tx)) * np.sqrt(variance)
        if (H := self.measured) is None:
            return complex_normal(rng, (frames, rx, tx), variance)
        has_rx, has_tx = H.shape[2:]
        if rx > has_rx or tx > has_tx:
            raise ChannelsTooSmall(
                f"a link needs {rx} x {tx} antennas (rx x tx), "
                f"but the channel file has {has_rx} x {has_tx}"
            )
        if "gaps" not in self._known:
            self._known["gaps"] = gaps.find(H)
        if (key := ("link", rx, tx)) not in self._known:
            self._known[key] = pools.of_links(H, self._known["gaps"], rx, tx)
        pool = _not_empty(self._known[key])
        snapshot, subcarrier = np.unravel_index(pool.draw(rng, frames), H.shape[:2])
        links = np.asarray(H[snapshot, subcarrier, :rx, :tx], complex)
        return links * np.sqrt(variance * rx * tx / pool.mean_energy)

    def taps(
        self, rng: np.random.Generator, frames: int, count: int, oversampling: int = 1
    ) -> Array:
        """Draw impulse responses of unit mean energy, from a file or a function.

        A measured response is the inverse DFT over the subcarriers of a random snapshot and
        antenna pair, with taps 1 / (oversampling x bandwidth) apart. Delay is circular, so
        we keep the consecutive taps that hold most of the file's energy, and pad with zeros
        if the file resolves fewer than `count`.

        Parameters
        ----------
        rng : Generator
        frames, count : int
            The numbers of frames and of taps.
        oversampling : int
            The number of taps per symbol period.

        Returns
        -------
        ndarray, shape (frames, count)
        """
        if self._drawn is not None:
            return self._drawn.draw("taps", rng, frames, (count,), oversampling)
        if (H := self.measured) is None or H.shape[1] < 2:
            raise ChannelsTooSmall(
                "taps need a channel file with subcarriers, as in (snapshot, subcarrier, "
                "rx, tx)"
            )
        if (key := ("taps", count, oversampling)) not in self._known:
            self._known[key] = pools.of_taps(H, count, oversampling)
        pool, strongest = self._known[key]
        drawn = _not_empty(pool).draw(rng, frames)
        snapshot, rx, tx = np.unravel_index(drawn, (len(H), *H.shape[2:]))
        taps = np.zeros((frames, count), complex)
        for part, _ in blocks((frames, H.shape[1]), (1, H.shape[1])):
            spectra = H[snapshot[part], :, rx[part], tx[part]]
            taps[part, : len(strongest)] = pools.responses(spectra, oversampling)[
                :, strongest
            ]
        return taps * np.sqrt(1 / pool.mean_energy)

    @cached_property
    def _drawn(self) -> Drawn | None:
        return None if self.function is None else Drawn(self.function)

    @cached_property
    def _known(self) -> dict[Any, Any]:
        """Cached results of scanning the file. They are sent to the workers too."""
        return {}


#: The default source, which leaves the fading to the model.
MODEL = Channels()


def _normalised(H: Array) -> Array:
    """H, scaled in place to a peak near 1, so that no power overflows or underflows."""
    if H.size <= _MOST_DOUBLED:
        H = H.astype(complex, copy=False)
    peak = max(abs(H[block]).max() for block in blocks(H.shape))
    # In single precision only a power of two divides without rounding.
    H /= peak if H.dtype == complex else 2.0 ** int(np.round(np.log2(peak)))
    return H


def _not_empty(pool: pools.Candidates) -> pools.Candidates:
    if not pool.size:
        raise ChannelsTooSmall(
            "the channel file holds only zeros on antennas that are needed; links use the "
            "first antennas, so save the file without the unused ones"
        )
    return pool
