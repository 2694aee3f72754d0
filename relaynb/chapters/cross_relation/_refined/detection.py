"""Detecting symbols that have passed through K channels with echoes."""

import numpy as np
from scipy import fft

from relaynb.chapters.cross_relation._refined.equaliser import equalise
from relaynb.chapters.cross_relation._toeplitz import padded, spectrum, toeplitz
from relaynb.frames import Array
from relaynb.linalg import power
from relaynb.modulation import soft_decisions


def data_part(y: Array, h: Array, training: Array) -> Array:
    """r (frames, K, D): the outputs after the training, without the training's echoes."""
    L, M = h.shape[-1] - 1, training.shape[-1]
    r = y[:, :, M:].copy()
    echoes = toeplitz(padded(training[:, M - L :], 0, L + 1), L)
    r[:, :, : L + 1] -= h @ echoes[:, : r.shape[-1]].mT.copy()
    return r


def soften(x: Array, h: Array, nu: Array, alphabet: Array | None) -> tuple[Array, Array]:
    """Each symbol's mean and variance (frames, D), given the alphabet (frames, points).

    Without an alphabet the symbols count as Gaussian, and x is their mean already. A real
    x has real noise, whose Gaussian has half the exponent.
    """
    return softened(x, loss_of(h, nu), alphabet)


def softened(x: Array, loss: Array, alphabet: Array | None) -> tuple[Array, Array]:
    """The same, given the equaliser's loss."""
    if alphabet is None:
        return x, np.broadcast_to(loss, x.shape)
    mu, real = np.maximum(1 - loss, 1e-15), np.isrealobj(x)
    if real and _antipodal(alphabet):
        a = alphabet[:, :1].real
        mean = a * np.tanh(x * (a / loss))
        return mean, np.maximum(a**2 - mean**2, 0)
    mean, square, _ = soft_decisions(x / mu, (2 if real else 1) * loss / mu, alphabet)
    return mean.real if real else mean, np.maximum(square - power(mean), 0)


def alphabet_evidence(
    y: Array, h: Array, training: Array, nu: Array, alphabet: Array
) -> Array:
    """The log of how much likelier the alphabet is than Gaussian symbols: (frames,).

    It is large only if h makes the equalised symbols gather at the alphabet's points, as
    tightly as noise of variance nu allows. The last L symbols, whose echoes are cut off,
    have no say, and no single symbol can take away more than 5.
    """
    r = data_part(y, h, training)
    sure = r.shape[-1] - (h.shape[-1] - 1)
    if sure < 1:
        return np.zeros(len(r))
    return evidence_of(equalise(r, h, nu)[:, :sure], loss_of(h, nu), alphabet)


def evidence_of(x: Array, loss: Array, alphabet: Array) -> Array:
    """The same, from equalised symbols x (frames, D) and their equaliser's loss."""
    if not x.size:
        return np.zeros(len(x))
    mu = np.maximum(1 - loss, 1e-9)
    z, variance = x / mu, loss / mu
    half = 0.5 if np.isrealobj(z) else 1
    discrete = _log_likelihood(z, variance / half, alphabet) - np.log(alphabet.shape[1])
    gaussian = -half * (np.log1p(1 / variance) + power(z) / (1 + variance))
    return np.asarray(np.maximum(discrete - gaussian, -5).sum(axis=1))


def _antipodal(alphabet: Array) -> bool:
    """Whether the points are a real a and -a, for which the textbook has closed forms."""
    return alphabet.shape[1] == 2 and not (alphabet.sum(1).any() or alphabet.imag.any())


def _log_likelihood(z: Array, variance: Array, alphabet: Array) -> Array:
    """The last result of `soft_decisions`."""
    if np.iscomplexobj(z) or not _antipodal(alphabet):
        return soft_decisions(z, variance, alphabet)[2]
    z, a = abs(z), abs(alphabet[:, :1])
    further = np.exp(np.maximum(z * (-4 * a / variance), -100))
    return np.asarray(np.log1p(further) - (z - a) ** 2 / variance)


def loss_of(h: Array, nu: Array) -> Array:
    """1 - mu (frames, 1), where mu is the mean of the equaliser's response G / (G + nu)."""
    size = fft.next_fast_len(4 * h.shape[-1])
    G = spectrum(h, size)[1]
    if np.isrealobj(h):  # the spectrum is symmetric
        bins = np.arange(size)
        G = G[:, np.minimum(bins, size - bins)]
    return np.mean(nu[:, None] / (G + nu[:, None]), axis=1, keepdims=True)
