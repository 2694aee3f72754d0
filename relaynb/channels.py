"""Noise, and the two sources of channels: Rayleigh fading, or a file of measurements."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relaynb._doubts import InputError, doubt
from relaynb._io.nodes import blocks
from relaynb._measured import gaps, pools, reading
from relaynb._measured.axes import in_words
from relaynb.frames import Array

# A larger array that came in single precision stays in it. Links are always double.
_MOST_DOUBLED = 2**24


class ChannelsTooSmall(InputError):
    """The measurements have too few antennas or subcarriers for a link."""


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], variance: float | Array = 1.0
) -> Array:
    """Circular Gaussian entries with E|x|^2 = variance, half of it in each part."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(variance / 2)


def noise_variance(snr_db: float, signal_power: float = 1.0) -> float:
    """The variance that lies `snr_db` below `signal_power`; zero for an infinite SNR."""
    if not (abs(snr_db) <= 300 or snr_db == np.inf):
        raise InputError(f"an SNR must be within -300 to 300 dB, or inf, not {snr_db}")
    return signal_power * 10 ** (-snr_db / 10)


@dataclass(frozen=True, eq=False)
class Channels:
    """Draws links from `measured` (snapshot, subcarrier, rx, tx), or from the model.

    Printing it says how its source was read.
    """

    measured: Array | None = None

    def __post_init__(self) -> None:
        if self.measured is not None and np.ndim(self.measured) != 4:
            raise InputError(
                "Channels takes an array of (snapshot, subcarrier, rx, tx); for a file or "
                "any other array, use Channels.load"
            )

    @classmethod
    def load(
        cls,
        source: "str | os.PathLike[str] | ArrayLike | Channels",
        array: str | None = None,
        axes: str | Sequence[str] | None = None,
    ) -> "Channels":
        """The model for "model"; otherwise the channels of a file or an array.

        `array` is a dotted path into the file; the default is H, or else the only array
        that could be a channel. `axes` names its axes in order, from snapshot, subcarrier,
        rx, tx and complex. A doubtful reading gives an `InputWarning`.
        """
        if isinstance(source, Channels) or (isinstance(source, str) and source == "model"):
            if array is not None or axes is not None:
                raise InputError("array and axes apply only to a file or an array")
            return source if isinstance(source, Channels) else cls()
        found = reading.read(source, array, axes)
        for message in found.doubts:
            doubt(message)
        channels = cls(_normalised(found.H))
        channels._known.update(account=found.account, doubts=found.doubts)
        return channels

    def __str__(self) -> str:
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
        """Measured impulse responses (frames, count) of unit mean energy.

        Each is the inverse DFT over the subcarriers of one random snapshot and antenna
        pair, with taps 1 / (oversampling x bandwidth) apart. Delay is circular, so we
        keep the run of taps that holds most of the file's energy, and pad with zeros
        if the file resolves fewer than `count`.
        """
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
