"""Each stream's scale c in z = c s + noise, from its pilot and from the alphabet.

z is (frames, N, M_S), and c and the noise's variance are (frames, 1, M_S).
"""

import numpy as np
from scipy.special import softmax

from relaynb._chunks import chunks
from relaynb.frames import Array, per_frame
from relaynb.linalg import divide, power
from relaynb.modulation import soft_decisions

# Up to this many periods the likelihood has several peaks of similar height.
_SHORT_FRAME = 16
# A sunflower of points that stand, in equal shares, for a complex Gaussian of variance 1.
_K = np.arange(64)
_GRID = np.sqrt(-np.log(1 - _K / len(_K))) * np.exp(1j * np.pi * (3 - 5**0.5) * _K)
_CHUNK_ELEMENTS = 2**14
_EM_STEPS = 3
_MAX_POWER_RATIO = 100
_ORDERS, _MOMENT_THRESHOLD = 2 ** np.arange(13), 1e-3


def fit_scale(z: Array, variance: Array, pilots: Array, alphabet: Array) -> Array:
    """The likeliest c in a long frame, and its mean over all that are likely in a short."""
    find = _posterior_mean_scale if z.shape[1] <= _SHORT_FRAME else _ml_scale
    return find(z, variance, pilots, alphabet)


def _posterior_mean_scale(z: Array, variance: Array, pilots: Array, alphabet: Array) -> Array:
    """The mean of c, given z.

    The pilot alone leaves c Gaussian around z_1 / s_1. We cover that Gaussian with
    candidates, and weight each by the likelihood that it gives the data.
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
    """Expectation-maximisation from the likelier of two starts.

    The moments keep an error however weak the noise is, and the pilot does not.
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
    """`soft_decisions` with row 1 known. The last two results are summed over n."""
    mean, square, likelihood = soft_decisions(z, variance, alphabet)
    mean[:, 0], square[:, 0] = pilots, power(pilots)
    likelihood[:, 0] = -divide(power(z[:, 0] - pilots), variance[:, 0])
    return mean, square.sum(1, keepdims=True), likelihood.sum(1, keepdims=True)


def pilot_turn(z: Array, pilots: Array, alphabet: Array) -> Array:
    """The symmetry rotation (frames, 1, M_S) that best explains row 1 of z as the pilots."""
    step = 2 * np.pi / _symmetry(alphabet)[0]
    angle = np.angle(z[:, :1] * pilots[..., None, :].conj())
    return np.exp(1j * step * np.rint(angle / step))


def _blind_scale(z: Array, variance: Array, pilots: Array, alphabet: Array) -> Array:
    """c (frames, 1, M_S) from the moments of z."""
    received = power(z).mean(1, keepdims=True)
    signal = np.maximum(received - variance, received / _MAX_POWER_RATIO)
    magnitude = np.sqrt(signal / power(alphabet).mean(-1)[..., None, None])
    order, moment = _symmetry(alphabet)
    measured = (power(z) ** 2 * np.exp(1j * order * np.angle(z))).sum(1, keepdims=True)
    rotation = np.exp(1j * np.angle(measured * moment.conj()) / order)
    return magnitude * rotation * pilot_turn(z / rotation, pilots, alphabet)


def _symmetry(alphabet: Array) -> tuple[Array, Array]:
    """The order M of an alphabet's symmetry, and its moment of that order: (..., 1, 1)."""
    a = alphabet[..., None, :]
    moments = (power(a) ** 2 * np.exp(1j * _ORDERS[:, None] * np.angle(a))).mean(-1)
    nonzero = abs(moments) > _MOMENT_THRESHOLD * abs(moments).max(-1, keepdims=True)
    first = nonzero.argmax(-1)[..., None]
    return _ORDERS[first][..., None], np.take_along_axis(moments, first, -1)[..., None]
