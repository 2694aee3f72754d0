"""Gray-labelled constellations of unit mean energy.

An alphabet is a vector of points, and a point's index in it is its bit label.
"""

import re
from functools import lru_cache

import numpy as np

from relaynb._chunks import chunks
from relaynb._errors import InputError
from relaynb.frames import Array, per_frame
from relaynb.linalg import divide, power


def psk(order: int) -> Array:
    """The Gray-mapped alphabet of phase-shift keying (PSK), with label 0 at the point 1.

    Parameters
    ----------
    order : int
        The number of points, a power of two.

    Returns
    -------
    ndarray, shape (order,)

    Examples
    --------
    >>> psk(4).tolist() == [1, 1j, -1j, -1]
    True
    """
    if order < 2 or order & (order - 1):
        raise InputError(f"PSK needs 2, 4, 8, ... points, not {order}")
    points = np.exp(2j * np.pi * _gray_positions(order) / order)
    return points.round(15) + 0.0


def qam(order: int) -> Array:
    """The Gray-mapped alphabet of square quadrature amplitude modulation (QAM).

    The high bits of a label choose the real part, and label 0 is a corner point.

    Parameters
    ----------
    order : int
        The number of points, a power of four.

    Returns
    -------
    ndarray, shape (order,)

    Examples
    --------
    >>> (qam(16)[:4] * np.sqrt(10)).round()
    array([3.+3.j, 3.+1.j, 3.-3.j, 3.-1.j])
    """
    side = round(abs(order) ** 0.5)
    if order < 4 or side * side != order or side & (side - 1):
        raise InputError(f"square QAM needs 4, 16, 64, ... points, not {order}")
    levels = side - 1 - 2 * _gray_positions(side)
    return (levels[:, None] + 1j * levels).ravel() / np.sqrt(2 * (order - 1) / 3)


def constellation(name: str) -> Array:
    """The alphabet that has a given name.

    Parameters
    ----------
    name : str
        Such as "bpsk", "qpsk", "8-psk" or "16-qam", with up to 4096 points.

    Returns
    -------
    ndarray, shape (points,)

    Examples
    --------
    >>> constellation("bpsk").real
    array([ 1., -1.])
    """
    text = name.lower().replace("bpsk", "2psk").replace("qpsk", "4psk")
    match = re.fullmatch(r"(\d+)[- ]?(psk|qam)", text)
    if not match or int(match[1]) > 4096:
        raise InputError(f"unknown modulation {name!r}; write it as 4-psk or 16-qam")
    return (psk if match[2] == "psk" else qam)(int(match[1]))


def nearest(soft: Array, alphabet: Array) -> Array:
    """The label of the point that is nearest to each soft symbol.

    Parameters
    ----------
    soft : ndarray
    alphabet : ndarray, shape (points,)
        Any alphabet.

    Returns
    -------
    ndarray of int
        The indices into `alphabet`, in the shape of `soft`.

    Examples
    --------
    >>> nearest(np.array([0.9, -0.2]), constellation("bpsk"))
    array([0, 1])
    """
    if grid := _grid(np.asarray(alphabet, complex).tobytes()):  # slice each axis alone
        labels, real, imag = grid
        place = _level(soft.real, real).astype(np.intp) * (len(imag) + 1)
        return labels.take(place + _level(soft.imag, imag))
    best, least = np.zeros(soft.shape, int), np.full(soft.shape, np.inf)
    for label, point in enumerate(alphabet):
        distance = power(soft - point)
        best = np.where(distance < least, label, best)
        least = np.fmin(distance, least)
    return best


def decide(soft: Array, alphabet: Array) -> Array:
    """Hard decisions: the point that is nearest to each soft symbol.

    Parameters
    ----------
    soft : ndarray
    alphabet : ndarray, shape (points,)

    Returns
    -------
    ndarray
        Points of the alphabet, in the shape of `soft`.

    Examples
    --------
    >>> decide(np.array([0.9, -0.2]), constellation("bpsk")).real
    array([ 1., -1.])
    """
    return alphabet[nearest(soft, alphabet)]


def soft_decisions(
    z: Array, variance: Array, alphabet: Array
) -> tuple[Array, Array, Array]:
    """The posterior moments of equally likely symbols in complex Gaussian noise.

    Parameters
    ----------
    z : ndarray, shape (frames, ...)
        The symbols plus noise.
    variance : ndarray
        The variance of the noise. It broadcasts against `z`.
    alphabet : ndarray, shape (points,) or (frames, points)

    Returns
    -------
    mean, square : ndarray, shape (frames, ...)
        The posterior means of `s` and of `|s|^2`.
    likelihood : ndarray, shape (frames, ...)
        The logarithm of the sum of `exp(-|z - a|^2 / variance)` over the points `a`.

    Examples
    --------
    >>> mean, _, _ = soft_decisions(np.array([[0.25]]), 1.0, constellation("bpsk"))
    >>> np.allclose(mean, np.tanh(2 * 0.25))
    True
    """
    # The exponent is an inner product of four numbers from z with four from a. So one
    # matrix product gives all the exponents, and a second gives all the averages.
    a = per_frame(alphabet, len(z), 1)
    points = np.stack([a.real, a.imag, power(a), np.ones(a.shape)], axis=1)
    terms = np.stack([2 * z.real, 2 * z.imag, -np.ones(z.shape), -power(z)], axis=1)
    terms *= np.broadcast_to(divide(1, np.asarray(variance)), z.shape)[:, None]
    terms = terms.reshape(len(z), 4, -1)

    step = 2**16 // (z[0].size * a.shape[1])  # a few frames at a time fit the cache
    for f in chunks(len(z), step):
        exponent = points[f].mT @ terms[f]
        top = exponent.max(1, keepdims=True)
        sums = points[f] @ np.exp(np.maximum(exponent - top, -100))
        terms[f, :3], terms[f, 3:] = sums[:, :3] / sums[:, 3:], top + np.log(sums[:, 3:])
    real, imag, square, likelihood = terms.swapaxes(0, 1).reshape(4, *z.shape)
    return real + 1j * imag, square, likelihood


def _gray_positions(count: int) -> Array:
    """The position of each label, such that neighbouring positions differ in one bit."""
    position = np.arange(count)
    return np.argsort(position ^ (position >> 1))


@lru_cache(maxsize=16)
def _grid(points: bytes) -> tuple[Array, Array, Array] | None:
    """For a full grid: its labels row by row, and each axis's decision thresholds."""
    alphabet = np.frombuffer(points, complex)
    levels = np.unique(alphabet.real), np.unique(alphabet.imag)
    if len(levels[0]) * len(levels[1]) != len(alphabet):
        return None
    real, imag = ((axis[1:] + axis[:-1]) / 2 for axis in levels)
    labels = np.zeros((len(real) + 1, len(imag) + 1), int)
    labels[real.searchsorted(alphabet.real), imag.searchsorted(alphabet.imag)] = range(
        labels.size
    )
    return labels.ravel(), real, imag


def _level(values: Array, borders: Array) -> Array:
    """The number of thresholds below each value. For a few, counting beats a search."""
    if len(borders) > 31 or np.size(values) < 100 * len(borders):
        return borders.searchsorted(values)
    values = np.array(values)  # contiguous memory
    count = np.full_like(values, len(borders), np.uint8)
    for border in borders:
        count -= (values <= border).view(np.uint8)
    return count
