"""The initialisation of the refined receiver, and the reliability tests of its guard.

Decision-directed estimation from a poor initialisation can converge to a wrong channel,
which is worse than the strongly shrunk estimate (12). The tests here detect this from the
frame alone. Their constants were set by a search over random sizes, alphabets and SNRs.
tests/chapters/test_beyond_cross_relation_safety.py draws such links with other seeds, and
requires an NMSE at most 5% above that of (12).

The comments on the constants quote a sensitivity check. It halved and doubled one constant
at a time on the 40 random links of that test (SNRs from -10 to 60 dB), with 64 frames per
link. The figures are changes in NMSE, on one link or averaged in dB over all. Every link
stayed within the 5% limit, except where a comment says otherwise.
"""

import numpy as np
from scipy import fft

from relaynb.chapters.cross_relation._fast import semi_blind
from relaynb.chapters.cross_relation._normal_equations import inverted, upper_equations
from relaynb.chapters.cross_relation._toeplitz import frame_parts, toeplitz
from relaynb.frames import Array
from relaynb.linalg import hermitian
from relaynb.metrics import energy

# Only the evidence above this offset counts. Halving it had almost no effect, and doubling
# it cost up to 1 dB on a link.
_EVIDENCE_OFFSET = 5
# The evidence counts only if there are this many training rows per unit of predicted NMSE.
# Halving it gained up to 0.3 dB on a link, and doubling it cost up to 13 dB.
_ROWS_PER_NMSE = 8
# Overfitting in strong noise produces spurious evidence. The allowance per tap grows with
# this slope once the predicted NMSE exceeds this onset. Halving or doubling either of them
# changed no link by more than about 0.02 dB.
_SPURIOUS_SLOPE, _SPURIOUS_ONSET = 0.6, 0.75
# The noise variance and the training residual get margins of this many standard deviations.
# Halving it broke the 5% limit on one link, and doubling it cost up to 13 dB on a link.
_DEVIATIONS = 3
# The decisions can be tested only if there are fewer taps than this per data symbol.
# Halving it had no effect, and doubling it gained up to 0.6 dB on a link.
_MAX_TAPS_PER_SYMBOL = 4

# The limits of `plainly_right` are empirical values. On 300 random links, that shortcut
# changed only frames which the guard had needlessly moved towards (12). In the sensitivity
# check, none of the three constants changed a link by 0.01 dB.
# The squared distance from the initial estimate must be below this limit, which shrinks in
# proportion if both outputs together have fewer than this many training rows.
_MAX_DISTANCE, _AMPLE_ROWS = 0.25, 32
# The training residual may exceed its mean by this many standard deviations.
_SHORTCUT_DEVIATIONS = 2.5


def first_estimate(y: Array, training: Array, L: int) -> Array:
    """Compute the initial estimate, which is (12) with a reweighted cross relation.

    The weight (2 L + 2) / (N - L) makes the noise in the cross relation regularise the
    estimate as much as an MMSE estimator would.

    Parameters
    ----------
    y : ndarray, shape (frames, 2, N + L)
        The two received outputs, scaled to unit total power.
    training : ndarray, shape (frames, M)
        The training symbols.
    L : int
        The channel order.

    Returns
    -------
    h : ndarray, shape (frames, 2, L + 1)
        The two channel estimates.
    """
    gain = _weight(y, L) ** -0.5
    found = semi_blind(y[:, 0], y[:, 1], training, np.array(L), gain=gain)
    return np.stack([found["h1"], found["h2"]], axis=1)


def _weight(y: Array, L: int) -> float:
    """Return the weight of the cross relation: the number of taps over that of its rows."""
    return float((2 * L + 2) / (y.shape[-1] - 2 * L))


def plainly_right(
    y: Array, training: Array, first: Array, h: Array, nu: Array, evidence: Array
) -> Array:
    """Find the frames that are reliable enough to skip the costlier tests of `trust`.

    A frame passes if it has twice the evidence that `trust` requires, and `h` is close to
    the initial estimate. The residual of the initial estimate must also imply a noise
    variance above `nu / 2`, and `h` must fit the training rows to within the noise.

    Parameters
    ----------
    y : ndarray, shape (frames, 2, N + L)
        The two received outputs, scaled to unit total power.
    training : ndarray, shape (frames, M)
        The training symbols.
    first, h : ndarray, shape (frames, 2, L + 1)
        The channel estimates before and after the decision-directed iterations.
    nu, evidence : ndarray, shape (frames,)
        The noise variance per output and the result of `evidence_of` in the last iteration.

    Returns
    -------
    ndarray of bool, shape (frames,)
        True for the frames that pass.
    """
    L, M = h.shape[-1] - 1, training.shape[1]
    taps, known = 2 * L + 2, 2 * (M - L)
    z, S_T = y[:, :, L:M], toeplitz(training, L).mT.copy()
    # A least squares residual is orthogonal to the fit, and z is zero in the other rows.
    residual = np.vecdot(z, z - first @ S_T).real.sum(axis=1)
    dof = _weight(y, L) * energy(first) * (y.shape[-1] - 2 * L - taps) + known
    return np.asarray(
        (evidence > 2 * (_EVIDENCE_OFFSET + taps))
        & (energy(h - first) < _MAX_DISTANCE * min(1, known / _AMPLE_ROWS))
        & (nu * dof < 2 * residual)
        & (energy(z - h @ S_T) < nu * (known + _SHORTCUT_DEVIATIONS * np.sqrt(known)))
    )


class Start:
    """An error analysis of the initial estimate, based on its residual in (10).

    Parameters
    ----------
    y : ndarray, shape (frames, 2, N + L)
        The two received outputs, scaled to unit total power.
    training : ndarray, shape (frames, M)
        The training symbols.
    h : ndarray, shape (frames, 2, L + 1)
        The result of `first_estimate`.

    Attributes
    ----------
    noise : ndarray, shape (frames,)
        The noise variance that the residual implies.
    doubt : ndarray, shape (frames,)
        A conservative prediction of the NMSE of `h`.
    allowed_misfit : ndarray, shape (frames,)
        The largest `training_misfit` that is plausible for the true channels.
    """

    def __init__(self, y: Array, training: Array, h: Array) -> None:
        L = h.shape[-1] - 1
        self.y, self.training, self.h, self.L = y, training, h, L
        self.taps, self.rows = 2 * L + 2, y.shape[-1] - 2 * L
        self.training_rows = training.shape[1] - L
        self._S_t = toeplitz(training, L).copy()

        weight = _weight(y, L)
        known = hermitian(self._S_t) @ self._S_t
        spread, leverage = np.empty((2, len(y)))
        for part in frame_parts(len(y), self.taps**2):
            inverse = self._inverse(part, np.array(weight))
            spread[part] = inverse.trace(0, 1, 2).real
            blocks = inverse[:, ::2, ::2] + inverse[:, 1::2, 1::2]
            leverage[part] = np.vecdot(known[part], blocks).real.sum(axis=1)

        # Each block of rows loses one degree of freedom for each tap that it determines.
        dof = weight * energy(self.h) * np.maximum(self.rows - self.taps + leverage, 0)
        dof += 2 * self.training_rows - leverage
        size = fft.next_fast_len(y.shape[-1] - L)
        spectra = fft.fft(y[:, ::-1, L:], size) * fft.fft(self.h, size)
        cross_error = fft.ifft(spectra[:, 0] - spectra[:, 1])[:, L : L + self.rows]  # (5)
        misfit = self.training_misfit(self.h)
        residual = weight * energy(cross_error) + misfit
        self.noise = np.clip(residual / np.maximum(dof, 1e-9), 1e-28, 0.5)

        # The true channel's training residual exceeds that of h by the noise that h fits.
        excess = 2 * leverage + _DEVIATIONS * np.sqrt(abs(leverage))
        self.allowed_misfit = misfit + excess * self.noise + 1e-19

        self.surplus = self.rows + 2 * self.training_rows - self.taps
        noise_bound = self.noise * (1 + _DEVIATIONS / np.sqrt(max(self.surplus, 1)))
        self.doubt = noise_bound * abs(spread) / np.maximum(1 - 2 * noise_bound, 1e-9)

    def training_misfit(self, h: Array) -> Array:
        """Compute the residual energy of a channel estimate in the training rows of (10).

        Parameters
        ----------
        h : ndarray, shape (frames, 2, L + 1)
            The channel estimates.

        Returns
        -------
        ndarray, shape (frames,)
            The squared norm of z_k - S_t h_k, summed over both outputs.
        """
        return energy(self.y[:, :, self.L : self.training.shape[1]] - h @ self._S_t.mT)

    def error_of_12(self, frames: Array, gain: Array) -> Array:
        """Predict the squared error of (12) at a given gain, from its variance and bias.

        Parameters
        ----------
        frames : ndarray of int, shape (selected,)
            The indices of the frames.
        gain : ndarray, shape (selected,)
            The argument `gain` of `semi_blind` for each of these frames.

        Returns
        -------
        ndarray, shape (selected,)
            The expected squared error of both channels together.
        """
        noise, inverse = self.noise[frames], self._inverse(frames, gain**-2)
        regularisation = self.rows * noise / gain**2
        bias = regularisation**2 * energy(inverse) / self.taps * (1 - 2 * noise)
        return np.asarray(noise * abs(inverse.trace(0, 1, 2)) + bias)

    def _inverse(self, frames: Array | slice, weight: Array) -> Array:
        """Return (Y^H Y)^-1, with this weight on the cross relation."""
        y = self.y[frames] * np.sqrt(weight)[..., None, None]
        return inverted(upper_equations(y, self.training[frames], self.L))


def trust(start: Start, h: Array, evidence: Array) -> tuple[Array, Array]:
    """Rate the reliability of a decision-directed channel estimate in each frame.

    The evidence is conclusive once it exceeds what overfitting the taps could produce. A
    delayed or phase-rotated solution has as much evidence as the true one, however. So `h`
    must also fit the training rows, and a poor initial estimate requires many such rows.

    Parameters
    ----------
    start : Start
        The error analysis of the initial estimate.
    h : ndarray, shape (frames, 2, L + 1)
        The decision-directed channel estimates.
    evidence : ndarray, shape (frames,)
        The result of `alphabet_evidence` for `h`.

    Returns
    -------
    confidence : ndarray, shape (frames,)
        The weight, from 0 to 1, that `h` should get against the estimate (12).
    verified : ndarray of bool, shape (frames,)
        True where the evidence is conclusive.
    """
    consistent = start.training_misfit(h) < start.allowed_misfit
    consistent &= start.doubt < start.training_rows / _ROWS_PER_NMSE
    spurious = _SPURIOUS_SLOPE * np.maximum(start.doubt - _SPURIOUS_ONSET, 0)
    per_tap = (evidence - _EVIDENCE_OFFSET) / start.taps
    support = consistent * np.clip(per_tap - spurious, 0, 1)
    data = start.y.shape[-1] - start.training.shape[1]
    testable = start.surplus > 0 and data > start.taps / _MAX_TAPS_PER_SYMBOL
    return testable * np.maximum(1 - start.doubt, support), support == 1
