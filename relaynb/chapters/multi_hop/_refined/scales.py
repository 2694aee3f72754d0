"""Estimation of each stream's scale c in `z = c s + noise`, from its pilot and alphabet.

z is (frames, N, M_S), and c and the noise variance are (frames, 1, M_S).
"""

import numpy as np
from scipy.special import softmax

from relaynb._chunks import chunks
from relaynb.frames import Array, per_frame
from relaynb.linalg import divide, power
from relaynb.modulation import soft_decisions

# The symbol error rates (SER) below are for 2000 frames of the default system at 5 dB.
# Up to this many periods the likelihood has several peaks of similar height, so the slower
# posterior mean replaces the maximum. The limit is empirical: the mean lowers the SER by
# 35% at N = 8, by 17% at N = 16 and by 5% at N = 32.
_SHORT_FRAME = 16
# Equally weighted points on a golden-angle spiral, which approximate a complex Gaussian of
# variance 1. Their number is empirical: at N = 4, half as many raise the SER by 6%, and
# twice as many lower it by 4%.
_IDX = np.arange(64)
_GRID = np.sqrt(-np.log(1 - _IDX / len(_IDX))) * np.exp(1j * np.pi * (3 - 5**0.5) * _IDX)
# The number of soft decisions per chunk of frames. It is empirical and sets only the speed.
_CHUNK_ELEMENTS = 2**14
# The number of expectation-maximisation steps, and the largest ratio of received power to
# estimated signal power, which keeps that estimate positive. Both are empirical. At
# N = 100, using 2 or 6 steps, or a ratio of 50 or 200, changes the SER by under 1%.
_EM_STEPS, _MAX_POWER_RATIO = 3, 100
# The orders of rotational symmetry to try, and the relative size of a nonzero moment.
_ORDERS, _MOMENT_THRESHOLD = 2 ** np.arange(13), 1e-3


def fit_scale(z: Array, variance: Array, pilots: Array, alphabet: Array) -> Array:
    """Estimate the complex scale c of each stream in `z = c s + noise`.

    The estimate is the posterior mean for frames of up to 16 periods. For longer frames it
    approximates the maximum likelihood estimate by expectation-maximisation.

    Parameters
    ----------
    z, variance : ndarray, shapes (frames, N, M_S) and (frames, 1, M_S)
        The equalised symbols and the variance of their noise.
    pilots : ndarray, shape (frames, M_S) or (M_S,)
        The known first row of S.
    alphabet : ndarray, shape (points,) or (frames, points)
        The transmitted constellation, whose points are taken as equally likely.

    Returns
    -------
    ndarray, shape (frames, 1, M_S)
        The scale of each stream.
    """
    find = _posterior_mean_scale if z.shape[1] <= _SHORT_FRAME else _ml_scale
    return find(z, variance, pilots, alphabet)


def _posterior_mean_scale(
    z: Array, variance: Array, pilots: Array, alphabet: Array
) -> Array:
    """Return the posterior mean of c, given z.

    Given only the pilot, c is Gaussian with mean z_1 / s_1. We cover that Gaussian with
    candidates, and weight each candidate by the likelihood of the data symbols.
    """
    pilots = pilots[..., None, :]
    candidates = z[:, :1] / pilots + np.sqrt(variance / power(pilots)) * _GRID[:, None]
    alphabets, likelihoods = per_frame(alphabet, len(z), 1), np.empty(candidates.shape)
    for f in chunks(len(z), _CHUNK_ELEMENTS // (len(_GRID) * z[0].size)):
        inverse = divide(1, candidates[f, :, None])
        scaled = z[f, None, 1:] * inverse, variance[f, None] * power(inverse)
        likelihoods[f] = soft_decisions(*scaled, alphabets[f])[2].sum(2)
    return (softmax(likelihoods, axis=1) * candidates).sum(1, keepdims=True)


def _ml_scale(z: Array, variance: Array, pilots: Array, alphabet: Array) -> Array:
    """Run expectation-maximisation from the more likely of two initialisations.

    The estimate from the moments has an error even without noise, whereas the error of the
    estimate from the pilot vanishes with the noise.
    """

    def step(c: Array) -> tuple[Array, Array]:
        scaled = divide(z, c), divide(variance, power(c))
        mean, square, likelihood = with_pilots(*scaled, pilots, alphabet)
        return divide((z * mean.conj()).sum(1, keepdims=True), square), likelihood

    c_pilot, L_pilot = step(z[:, :1] / pilots[..., None, :])
    c_blind, L_blind = step(_blind_scale(z, variance, pilots, alphabet))
    c = np.where(L_blind > L_pilot, c_blind, c_pilot)
    for _ in range(_EM_STEPS - 1):
        c, _ = step(c)
    return c


def with_pilots(
    z: Array, variance: Array, pilots: Array, alphabet: Array
) -> tuple[Array, Array, Array]:
    """Compute `soft_decisions` for a frame whose first row holds known pilots.

    Parameters
    ----------
    z, variance : ndarray, shapes (frames, N, M_S) and (frames, 1, M_S)
        The equalised symbols and the variance of their noise.
    pilots : ndarray, shape (frames, M_S) or (M_S,)
        The known first row of S.
    alphabet : ndarray, shape (points,) or (frames, points)
        The transmitted constellation, whose points are taken as equally likely.

    Returns
    -------
    mean : ndarray, shape (frames, N, M_S)
        The posterior mean of each symbol.
    square, likelihood : ndarray, shape (frames, 1, M_S)
        The posterior mean of `|s|^2` and the log-likelihood, each summed over the periods.
    """
    mean, square, likelihood = soft_decisions(z, variance, alphabet)
    mean[:, 0], square[:, 0] = pilots, power(pilots)
    likelihood[:, 0] = -divide(power(z[:, 0] - pilots), variance[:, 0])
    return mean, square.sum(1, keepdims=True), likelihood.sum(1, keepdims=True)


def pilot_turn(z: Array, pilots: Array, alphabet: Array) -> Array:
    """Resolve the phase ambiguity of each stream from its pilot.

    The candidates are the phase rotations that map the alphabet onto itself, such as the
    multiples of 90° for square QAM.

    Parameters
    ----------
    z : ndarray, shape (frames, N, M_S)
        The equalised symbols, of which only the first row is used.
    pilots : ndarray, shape (frames, M_S) or (M_S,)
        The known first row of S.
    alphabet : ndarray, shape (points,) or (frames, points)
        The transmitted constellation, whose points are taken as equally likely.

    Returns
    -------
    ndarray, shape (frames, 1, M_S)
        The rotation, of modulus 1, that brings the pilot nearest to the first row of `z`.
    """
    step = 2 * np.pi / _symmetry(alphabet)[0]
    angle = np.angle(z[:, :1] * pilots[..., None, :].conj())
    return np.exp(1j * step * np.rint(angle / step))


def _blind_scale(z: Array, variance: Array, pilots: Array, alphabet: Array) -> Array:
    """Estimate c (frames, 1, M_S) from the moments of z."""
    received = power(z).mean(1, keepdims=True)
    signal = np.maximum(received - variance, received / _MAX_POWER_RATIO)
    magnitude = np.sqrt(signal / power(alphabet).mean(-1)[..., None, None])
    order, moment = _symmetry(alphabet)
    measured = (power(z) ** 2 * np.exp(1j * order * np.angle(z))).sum(1, keepdims=True)
    rotation = np.exp(1j * np.angle(measured * moment.conj()) / order)
    return magnitude * rotation * pilot_turn(z / rotation, pilots, alphabet)


def _symmetry(alphabet: Array) -> tuple[Array, Array]:
    """Return the alphabet's order of symmetry and its moment of that order (..., 1, 1)."""
    a = alphabet[..., None, :]
    moments = (power(a) ** 2 * np.exp(1j * _ORDERS[:, None] * np.angle(a))).mean(-1)
    nonzero = abs(moments) > _MOMENT_THRESHOLD * abs(moments).max(-1, keepdims=True)
    first = nonzero.argmax(-1)[..., None]
    return _ORDERS[first][..., None], np.take_along_axis(moments, first, -1)[..., None]
