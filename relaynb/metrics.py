"""Scores of an estimate against the truth, one a frame: (frames, ...) -> (frames,)."""

import numpy as np

from relaynb._errors import InputError
from relaynb.frames import Array
from relaynb.linalg import divide, power
from relaynb.modulation import nearest


def energy(array: Array) -> Array:
    """The squared Frobenius norm."""
    return power(array).sum(axis=tuple(range(1, array.ndim)))


def nmse(estimate: Array, truth: Array) -> Array:
    """Error energy over true energy. A frame whose truth is all zeros scores 0."""
    _check_shapes(estimate, truth)
    return divide(energy(estimate - truth), energy(truth))


def symbol_error_rate(soft: Array, sent: Array, alphabet: Array) -> Array:
    """The share of wrong decisions. Leave the pilots out of both arrays."""
    return (_wrong_bits(soft, sent, alphabet) > 0).mean(axis=1)


def bit_error_rate(soft: Array, sent: Array, alphabet: Array) -> Array:
    """The share of wrong bits in the labels. Leave the pilots out of both arrays."""
    return _wrong_bits(soft, sent, alphabet).mean(axis=1) / np.log2(len(alphabet))


def _wrong_bits(soft: Array, sent: Array, alphabet: Array) -> Array:
    """Bit errors a symbol, (frames, symbols). A value that is not finite is all wrong."""
    _check_shapes(soft, sent)
    flips = nearest(soft, alphabet) ^ nearest(sent, alphabet)
    flips = np.where(np.isfinite(soft), flips, len(alphabet) - 1)
    return np.bitwise_count(flips).reshape(len(soft), -1)


def _check_shapes(estimate: Array, truth: Array) -> None:
    if estimate.shape != truth.shape:
        raise InputError(
            f"the estimate has shape {estimate.shape}, the truth {truth.shape}"
        )
