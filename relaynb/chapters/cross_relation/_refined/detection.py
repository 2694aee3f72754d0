"""Soft detection of symbols received through K frequency-selective channels."""

import numpy as np
from scipy import fft

from relaynb.chapters.cross_relation._refined.equaliser import equalise
from relaynb.chapters.cross_relation._toeplitz import padded, spectrum, toeplitz
from relaynb.frames import Array
from relaynb.linalg import power
from relaynb.modulation import soft_decisions

# This floor on one symbol's log-likelihood ratio limits the effect of outliers. It is an
# empirical value. In the sensitivity check of `reliability`, doubling it changed the NMSE
# by under 0.1 dB, and halving it gained 0.4 dB on average, nearly all of it on one link.
_MIN_SYMBOL_EVIDENCE = -5


def data_part(y: Array, h: Array, training: Array) -> Array:
    """Extract the outputs after the training, and cancel the training's interference.

    Parameters
    ----------
    y : ndarray, shape (frames, K, N + L)
        The K received outputs, which share their symbols.
    h : ndarray, shape (frames, K, L + 1)
        The channel estimates.
    training : ndarray, shape (frames, M)
        The training symbols.

    Returns
    -------
    r : ndarray, shape (frames, K, D)
        The part of the outputs that is due to the D = N + L - M data symbols, with noise.
    """
    L, M = h.shape[-1] - 1, training.shape[-1]
    r = y[:, :, M:].copy()
    interference = toeplitz(padded(training[:, M - L :], 0, L + 1), L)
    r[:, :, : L + 1] -= h @ interference[:, : r.shape[-1]].mT.copy()
    return r


def soften(x: Array, h: Array, nu: Array, alphabet: Array | None) -> tuple[Array, Array]:
    """Make soft decisions on the output of the MMSE equaliser.

    If the symbols are treated as Gaussian, `x` is already their posterior mean. A real `x`
    has real noise, whose Gaussian density has half the exponent of a complex one.

    Parameters
    ----------
    x : ndarray, shape (frames, D)
        The equalised data symbols.
    h : ndarray, shape (frames, K, L + 1)
        The channel estimates.
    nu : ndarray, shape (frames,)
        The noise variance per output, including the effect of channel errors.
    alphabet : ndarray, shape (frames, points), or None
        The constellation, at unit power. None treats the symbols as Gaussian.

    Returns
    -------
    mean, variance : ndarray, shape (frames, D)
        The posterior mean (the soft decision) and variance of each symbol.
    """
    return softened(x, loss_of(h, nu), alphabet)


def softened(x: Array, loss: Array, alphabet: Array | None) -> tuple[Array, Array]:
    """Make the soft decisions of `soften`, given the equaliser's mean square error.

    Parameters
    ----------
    x : ndarray, shape (frames, D)
        The equalised data symbols.
    loss : ndarray, shape (frames, 1)
        The equaliser's mean square error, from `loss_of`.
    alphabet : ndarray, shape (frames, points), or None
        The constellation, at unit power. None treats the symbols as Gaussian.

    Returns
    -------
    mean, variance : ndarray, shape (frames, D)
        The posterior mean (the soft decision) and variance of each symbol.
    """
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
    """Compute the evidence that the symbols come from the alphabet and are not Gaussian.

    The evidence is a log-likelihood ratio. It is large only if `h` makes the equalised
    symbols cluster at the points of the alphabet as tightly as the noise allows. The last L
    symbols are left out, because the end of the frame truncates their response. No single
    symbol can lower the sum by more than 5.

    Parameters
    ----------
    y : ndarray, shape (frames, K, N + L)
        The K received outputs, which share their symbols.
    h : ndarray, shape (frames, K, L + 1)
        The channel estimates.
    training : ndarray, shape (frames, M)
        The training symbols.
    nu : ndarray, shape (frames,)
        The noise variance per output, including the effect of channel errors.
    alphabet : ndarray, shape (frames, points)
        The constellation, at unit power.

    Returns
    -------
    ndarray, shape (frames,)
        The log-likelihood ratio, summed over the symbols.
    """
    r = data_part(y, h, training)
    complete = r.shape[-1] - (h.shape[-1] - 1)
    if complete < 1:
        return np.zeros(len(r))
    return evidence_of(equalise(r, h, nu)[:, :complete], loss_of(h, nu), alphabet)


def evidence_of(x: Array, loss: Array, alphabet: Array) -> Array:
    """Compute the evidence of `alphabet_evidence` from symbols that are already equalised.

    Parameters
    ----------
    x : ndarray, shape (frames, D)
        The equalised data symbols.
    loss : ndarray, shape (frames, 1)
        The equaliser's mean square error, from `loss_of`.
    alphabet : ndarray, shape (frames, points)
        The constellation, at unit power.

    Returns
    -------
    ndarray, shape (frames,)
        The log-likelihood ratio, summed over the symbols.
    """
    if not x.size:
        return np.zeros(len(x))
    mu = np.maximum(1 - loss, 1e-9)
    z, variance = x / mu, loss / mu
    half = 0.5 if np.isrealobj(z) else 1
    discrete = _log_likelihood(z, variance / half, alphabet) - np.log(alphabet.shape[1])
    gaussian = -half * (np.log1p(1 / variance) + power(z) / (1 + variance))
    return np.asarray(np.maximum(discrete - gaussian, _MIN_SYMBOL_EVIDENCE).sum(axis=1))


def _antipodal(alphabet: Array) -> bool:
    """Test whether the alphabet is a real pair a and -a, which has closed forms."""
    return alphabet.shape[1] == 2 and not (alphabet.sum(1).any() or alphabet.imag.any())


def _log_likelihood(z: Array, variance: Array, alphabet: Array) -> Array:
    """Return the log-likelihood of `soft_decisions`, in closed form where there is one."""
    if np.iscomplexobj(z) or not _antipodal(alphabet):
        return soft_decisions(z, variance, alphabet)[2]
    z, a = abs(z), abs(alphabet[:, :1])
    further = np.exp(np.maximum(z * (-4 * a / variance), -100))
    return np.asarray(np.log1p(further) - (z - a) ** 2 / variance)


def loss_of(h: Array, nu: Array) -> Array:
    """Compute the mean square error of the MMSE equaliser, for symbols of unit power.

    The error is 1 - mu, where mu is the mean over frequency of the equalised response
    G / (G + nu), and G is the total power spectrum of the K channels.

    Parameters
    ----------
    h : ndarray, shape (frames, K, L + 1)
        The channel estimates.
    nu : ndarray, shape (frames,)
        The noise variance per output, including the effect of channel errors.

    Returns
    -------
    loss : ndarray, shape (frames, 1)
        The error 1 - mu.
    """
    size = fft.next_fast_len(4 * h.shape[-1])
    G = spectrum(h, size)[1]
    if np.isrealobj(h):  # the spectrum is symmetric
        bins = np.arange(size)
        G = G[:, np.minimum(bins, size - bins)]
    return np.mean(nu[:, None] / (G + nu[:, None]), axis=1, keepdims=True)
