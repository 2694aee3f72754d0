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
    """Circular Gaussian entries with E|x|^2 = variance, half of it in each part."""
    parts, size = rng.standard_normal((*shape, 2)), np.sqrt(variance / 2)
    if np.ndim(size) or not shape:
        return parts.view(complex)[..., 0] * size
    parts *= size
    return parts.view(complex).reshape(shape)


def noise_variance(snr_db: float, signal_power: float = 1.0) -> float:
    """The variance that lies `snr_db` below `signal_power`; zero for an infinite SNR."""
    if not (abs(snr_db) <= 300 or snr_db == np.inf):
        raise InputError(f"an SNR must be within -300 to 300 dB, or inf, not {snr_db}")
    return signal_power * 10 ** (-snr_db / 10)


def rician(
    k_factor: float | str,
    scattered: Callable[..., Array] | None = None,
    *,
    angles: tuple[float, float] | None = None,
) -> Callable[..., Array]:
    """Rician fading, as a function `(rng, frames, rx, tx)` to give as `channels`.

    `k_factor` is the power of the line of sight over that of the scattered part: a plain
    ratio, or text such as "6dB". `scattered` may come from `kronecker`; the default is
    independent Rayleigh fading.

    The line of sight has rank one: a plane wave between two uniform linear arrays with
    half a wavelength between antennas. Each link of each frame draws a uniform phase for
    it, and angles of arrival and departure that are uniform within 90 degrees of
    broadside. `angles` fixes those two, in degrees, for all links.
    """
    return models.with_line_of_sight(scattered, k_factor, angles)


def kronecker(rx: float, tx: float) -> Callable[..., Array]:
    """Correlated Rayleigh fading, as a function `(rng, frames, rx, tx)` for `channels`.

    `rx` and `tx` are the correlations of neighbouring antennas at the two ends of every
    link. The entries `H[i, j]` and `H[k, l]` have the correlation
    `rx ** abs(i - k) * tx ** abs(j - l)`.
    """
    return models.correlated(rx, tx)


@dataclass(frozen=True, eq=False)
class Channels:
    """Draws links from `measured` (snapshot, subcarrier, rx, tx), a function or the model.

    Printing it says how its source was read.
    """

    measured: Array | None = None
    function: Callable[..., Array] | None = None

    def __post_init__(self) -> None:
        if self.measured is not None and np.ndim(self.measured) != 4:
            raise InputError(
                "Channels takes an array of (snapshot, subcarrier, rx, tx); for a file or "
                "any other array, use Channels.load"
            )
        _ = self._drawn  # refuses a function with the wrong signature

    @classmethod
    def load(
        cls,
        source: "str | os.PathLike[str] | ArrayLike | Callable[..., Array] | Channels",
        array: str | None = None,
        axes: str | Sequence[str] | None = None,
    ) -> "Channels":
        """The model for "model"; otherwise the channels of a file, an array or a function.

        A function `(rng, frames, rx, tx)` returns links (frames, rx, tx) whose entries have
        mean power 1. A function `(rng, frames, taps)` returns impulse responses
        (frames, taps) of mean energy 1; if it has a parameter `oversampling`, that is given
        the number of taps in a symbol period. Text such as "rician:3", "kronecker:0.7,0.3"
        or "rician:3+kronecker:0.7,0.3" names a ready-made function, unless it is a file.

        `array` is a dotted path into the file; the default is H, or else the only array
        that could be a channel. `axes` names its axes in order, from snapshot, subcarrier,
        rx, tx and complex. A doubtful reading gives an `InputWarning`.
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
        channels._known.update(account=found.account, warnings=found.warnings)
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
        return self._known.get("account") or f"Channels: {in_words(self.measured.shape)}."

    def link(
        self, rng: np.random.Generator, frames: int, rx: int, tx: int, variance: float = 1.0
    ) -> Array:
        """Flat MIMO channels (frames, rx, tx), whose entries have mean power `variance`.

        A measured link is the first antennas of one random snapshot and subcarrier.
        One scale serves the whole file, so its fading is kept. Links that are all zeros
        are skipped, and so are snapshots in which one of these antennas is silent.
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
        """Impulse responses (frames, count) of unit mean energy, from a file or a function.

        A measured one is the inverse DFT over the subcarriers of a random snapshot and
        antenna pair, with taps 1 / (oversampling x bandwidth) apart. Delay is circular,
        so we keep the run of taps that holds most of the file's energy, and pad with zeros
        if the file resolves fewer than `count`.
        """
        if self._drawn is not None:
            return self._drawn.draw("taps", rng, frames, (count,), oversampling)
        if (H := self.measured) is None or H.shape[1] < 2:
            raise ChannelsTooSmall(
                "taps need a channel file whose H is (snapshot, subcarrier, rx, tx)"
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
        """What passes over the file have shown. It goes with the object to the workers."""
        return {}


MODEL = Channels()


def _normalised(H: Array) -> Array:
    """Scaled in place to a peak near 1, so that no power overflows or vanishes."""
    if H.size <= _MOST_DOUBLED:
        H = H.astype(complex, copy=False)
    peak = max(abs(H[block]).max() for block in blocks(H.shape))
    # In single precision only a power of two divides without rounding.
    H /= peak if H.dtype == complex else 2.0 ** int(np.round(np.log2(peak)))
    return H


def _not_empty(pool: pools.Pool) -> pools.Pool:
    if not pool.size:
        raise ChannelsTooSmall(
            "the channel file holds only zeros on antennas that are needed; links use the "
            "first antennas, so save it without the silent ones"
        )
    return pool
