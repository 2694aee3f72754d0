"""Errors of an estimate against the truth, as one number per frame."""

import numpy as np

from relaynb._errors import InputError
from relaynb.frames import Array
from relaynb.linalg import divide, power
from relaynb.modulation import nearest


def energy(array: Array) -> Array:
    """The squared Frobenius norm of each frame.

    Parameters
    ----------
    array : ndarray, shape (frames, ...)

    Returns
    -------
    ndarray, shape (frames,)

    Examples
    --------
    >>> energy(np.array([[3, 4j], [1, 0]]))
    array([25.,  1.])
    """
    return power(array).sum(axis=tuple(range(1, array.ndim)))


def nmse(estimate: Array, truth: Array) -> Array:
    """The normalised mean squared error (NMSE): the error's energy over the true energy.

    Parameters
    ----------
    estimate, truth : ndarray, shape (frames, ...)

    Returns
    -------
    ndarray, shape (frames,)
        A frame whose truth is all zeros scores 0.

    Examples
    --------
    >>> nmse(np.array([[3.0, 3.0]]), np.array([[2.0, 2.0]]))
    array([0.25])
    """
    _check_shapes(estimate, truth)
    return divide(energy(estimate - truth), energy(truth))


def symbol_error_rate(soft: Array, sent: Array, alphabet: Array) -> Array:
    """The fraction of wrong hard decisions in each frame.

    Parameters
    ----------
    soft, sent : ndarray, shape (frames, ...)
        The soft and the transmitted symbols, both without the pilots.
    alphabet : ndarray, shape (points,)

    Returns
    -------
    ndarray, shape (frames,)

    Examples
    --------
    >>> symbol_error_rate(np.array([[0.8, -0.1]]), np.array([[1, 1]]), np.array([1, -1]))
    array([0.5])
    """
    return (_wrong_bits(soft, sent, alphabet) > 0).mean(axis=1)


def bit_error_rate(soft: Array, sent: Array, alphabet: Array) -> Array:
    """The fraction of wrong bits in each frame, after hard decisions.

    Parameters
    ----------
    soft, sent : ndarray, shape (frames, ...)
        The soft and the transmitted symbols, both without the pilots.
    alphabet : ndarray, shape (points,)
        The index of a point is its bit label.

    Returns
    -------
    ndarray, shape (frames,)

    Examples
    --------
    >>> qpsk = np.array([1, 1j, -1j, -1])
    >>> bit_error_rate(np.array([[0.9j, 1.1]]), np.array([[1, 1]]), qpsk)
    array([0.25])
    """
    return _wrong_bits(soft, sent, alphabet).mean(axis=1) / np.log2(len(alphabet))


def _wrong_bits(soft: Array, sent: Array, alphabet: Array) -> Array:
    """Bit errors per symbol, (frames, symbols). NaN and Inf count as all bits wrong."""
    _check_shapes(soft, sent)
    flips = nearest(soft, alphabet) ^ nearest(sent, alphabet)
    flips = np.where(np.isfinite(soft), flips, len(alphabet) - 1)
    return np.bitwise_count(flips).reshape(len(soft), -1)


def _check_shapes(estimate: Array, truth: Array) -> None:
    if estimate.shape != truth.shape:
        raise InputError(
            f"the estimate has shape {estimate.shape}, but the truth has {truth.shape}"
        )
