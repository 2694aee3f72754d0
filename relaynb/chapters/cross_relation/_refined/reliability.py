"""Where the refined cross-relation receiver starts, and how far it may trust its result.

Decisions that start from a poor channel can settle on a wrong answer, which is worse than
the paper's timid one. The rules here use the frame alone. Their constants were set by a
search over random sizes, alphabets and SNRs, and the tests repeat it with other seeds.
"""

import numpy as np
from scipy import fft

from relaynb.chapters.cross_relation._fast import semi_blind
from relaynb.chapters.cross_relation._normal_equations import inverted, upper_equations
from relaynb.chapters.cross_relation._toeplitz import frame_parts, toeplitz
from relaynb.frames import Array
from relaynb.linalg import hermitian
from relaynb.metrics import energy


def first_estimate(y: Array, training: Array, L: int) -> Array:
    """(12) at its best weight: h (frames, 2, L + 1), for outputs y of unit power."""
    gain = _weight(y, L) ** -0.5
    found = semi_blind(y[:, 0], y[:, 1], training, np.array(L), gain=gain)
    return np.stack([found["h1"], found["h2"]], axis=1)


def _weight(y: Array, L: int) -> float:
    """Of the cross relation: the taps over its rows."""
    return float((2 * L + 2) / (y.shape[-1] - 2 * L))


def plainly_right(
    y: Array, training: Array, first: Array, h: Array, nu: Array, evidence: Array
) -> Array:
    """The frames that are so far beyond doubt that `Start` and `trust` need not look.

    The rounds have led from `first` to h, and left the noise nu on one output. Their last
    decisions gave this evidence. It must be ample, and h must have stayed near the start.
    The start's residual must allow a noise of nu, and h must fit the training within it.
    """
    L, M = h.shape[-1] - 1, training.shape[1]
    taps, known = 2 * L + 2, 2 * (M - L)
    heard, S_T = y[:, :, L:M], toeplitz(training, L).mT.copy()
    # What least squares leaves is orthogonal to its fit, and (10) asks for 0 elsewhere.
    residual = np.vecdot(heard, heard - first @ S_T).real.sum(axis=1)
    spare = _weight(y, L) * energy(first) * (y.shape[-1] - 2 * L - taps) + known
    return np.asarray(
        (evidence > 2 * (5 + taps))
        & (energy(h - first) < 0.25 * min(1, known / 32))
        & (nu * spare < 2 * residual)
        & (energy(heard - h @ S_T) < nu * (known + 2.5 * np.sqrt(known)))
    )


class Start:
    """What can be told of the error of `first_estimate`, which is h.

    `noise` (frames,) is the variance that its residual implies, and `doubt` a cautious
    forecast of its NMSE.
    """

    def __init__(self, y: Array, training: Array, h: Array) -> None:
        L = h.shape[-1] - 1
        self.y, self.training, self.h, self.L = y, training, h, L
        self.taps, self.rows = 2 * L + 2, y.shape[-1] - 2 * L
        self.training_rows = training.shape[1] - L
        self._S_t = toeplitz(training, L).copy()

        weight = _weight(y, L)
        known = hermitian(self._S_t) @ self._S_t
        spread, by_training = np.empty((2, len(y)))
        for part in frame_parts(len(y), self.taps**2):
            inverse = self._inverse(part, np.array(weight))
            spread[part] = inverse.trace(0, 1, 2).real
            blocks = inverse[:, ::2, ::2] + inverse[:, 1::2, 1::2]
            by_training[part] = np.vecdot(known[part], blocks).real.sum(axis=1)

        # Each kind of row keeps its noise, less one row's worth for each tap that it fixes.
        spare = weight * energy(self.h) * np.maximum(self.rows - self.taps + by_training, 0)
        spare += 2 * self.training_rows - by_training
        size = fft.next_fast_len(y.shape[-1] - L)
        spectra = fft.fft(y[:, ::-1, L:], size) * fft.fft(self.h, size)
        crossed = fft.ifft(spectra[:, 0] - spectra[:, 1])[:, L : L + self.rows]  # (5)
        misfit = self.training_misfit(self.h)
        residual = weight * energy(crossed) + misfit
        self.noise = np.clip(residual / np.maximum(spare, 1e-9), 1e-28, 0.5)

        # The true channel fits the training worse than the start, by those rows' worth.
        excess = 2 * by_training + 3 * np.sqrt(abs(by_training))
        self.allowed_misfit = misfit + excess * self.noise + 1e-19

        self.surplus = self.rows + 2 * self.training_rows - self.taps
        most = self.noise * (1 + 3 / np.sqrt(max(self.surplus, 1)))
        self.doubt = most * abs(spread) / np.maximum(1 - 2 * most, 1e-9)

    def training_misfit(self, h: Array) -> Array:
        """The energy (frames,) that h leaves unexplained in the training rows."""
        return energy(self.y[:, :, self.L : self.training.shape[1]] - h @ self._S_t.mT)

    def error_of_12(self, frames: Array, gain: Array) -> Array:
        """The squared error to expect of (12) at this gain: its variance and its bias."""
        noise, inverse = self.noise[frames], self._inverse(frames, gain**-2)
        penalty = self.rows * noise / gain**2
        bias = penalty**2 * energy(inverse) / self.taps * (1 - 2 * noise)
        return np.asarray(noise * abs(inverse.trace(0, 1, 2)) + bias)

    def _inverse(self, frames: Array | slice, weight: Array) -> Array:
        """(Y^H Y)^-1, with this weight on the cross relation."""
        y = self.y[frames] * np.sqrt(weight)[..., None, None]
        return inverted(upper_equations(y, self.training[frames], self.L))


def trust(start: Start, h: Array, evidence: Array) -> tuple[Array, Array]:
    """How far to believe each frame of h, from 0 to 1, and which frames are beyond doubt.

    `evidence` is that of `alphabet_evidence`. It is conclusive once it is more than fitting
    the taps could fake. But a shifted or rotated frame has as much of it as the true one,
    so h must also fit the training rows, and a poor start needs many of those.
    """
    anchored = start.training_misfit(h) < start.allowed_misfit
    anchored &= start.doubt < start.training_rows / 8
    faked = 0.6 * np.maximum(start.doubt - 0.75, 0)  # deep noise fakes more evidence
    proof = anchored * np.clip((evidence - 5) / start.taps - faked, 0, 1)
    data = start.y.shape[-1] - start.training.shape[1]
    testable = start.surplus > 0 and data > start.taps / 4
    return testable * np.maximum(1 - start.doubt, proof), proof == 1
