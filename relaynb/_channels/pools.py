"""The non-zero entries of a file from which links are drawn, found block by block."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from relaynb._channels.gaps import Gaps
from relaynb._channels.tones import runs
from relaynb._io.nodes import blocks
from relaynb.frames import Array
from relaynb.linalg import power


@dataclass(frozen=True)
class Candidates:
    """The indices of the non-zero entries, as runs, and the entries' mean energy."""

    size: int
    mean_energy: float
    ranks: Array  # the index of each run's first entry among the non-zero entries
    starts: Array  # the same index among all entries

    def draw(self, rng: np.random.Generator, frames: int) -> Array:
        """The indices of randomly chosen entries."""
        rank = rng.choice(self.size, frames)
        run = np.searchsorted(self.ranks, rank, side="right") - 1
        return self.starts[run] + rank - self.ranks[run]


def of_links(H: Array, gaps: Gaps, rx: int, tx: int) -> Candidates:
    """The usable pairs (snapshot, subcarrier) of H, for its first rx and tx antennas."""
    cut = H[:, :, :rx, :tx]

    def energies(block: tuple[slice, ...]) -> Array:
        links = cut[block].astype(complex)
        found = power(links).reshape(*links.shape[:2], -1).sum(2)
        return (found * gaps.whole(H[block[0]], rx, tx)[:, None]).ravel()

    return _pool(map(energies, blocks(cut.shape, (1, 1, rx, tx))))


def of_taps(H: Array, count: int, oversampling: int) -> tuple[Candidates, Array]:
    """The usable (snapshot, rx, tx) of H, and the strongest `count` consecutive delays."""
    spectra = np.moveaxis(H, 1, -1)
    length = H.shape[1] * oversampling

    def powers() -> Iterable[Array]:
        for block in blocks(spectra.shape, (1, 1, 1, H.shape[1])):
            yield power(responses(spectra[block].reshape(-1, H.shape[1]), oversampling))

    profile = np.zeros(length)
    for part in powers():
        profile += part.sum(0)
    windows = (np.arange(length)[:, None] + np.arange(min(count, length))) % length
    strongest = windows[profile[windows].sum(1).argmax()]
    return _pool(part[:, strongest].sum(1) for part in powers()), strongest


def responses(spectra: Array, oversampling: int) -> Array:
    """The inverse DFT of each row, whose subcarriers are centred on 0 Hz."""
    subcarriers = spectra.shape[1]
    band = np.zeros((len(spectra), subcarriers * oversampling), complex)
    band[:, np.arange(subcarriers) - subcarriers // 2] = spectra
    return np.fft.ifft(band)


def _pool(energies: Iterable[Array]) -> Candidates:
    found, total, seen = [], 0.0, 0
    for part in energies:
        found.append(seen + runs(part > 0))
        total, seen = total + part[part > 0].sum(), seen + len(part)
    starts, stops = np.concatenate(found).T
    ends = np.cumsum(stops - starts)
    size = int(ends[-1]) if len(ends) else 0
    return Candidates(size, total / max(size, 1), ends - (stops - starts), starts.copy())
