"""The rate 1/2 convolutional code (133, 171), and the steps between it and symbols.

Bits lie along the last axis; leading axes are batch axes. A soft bit is a log-likelihood
ratio log P(0) / P(1), or any positive multiple of it that is common to its codeword.
"""

from collections.abc import Callable

import numpy as np

from relaynb._chunks import chunks
from relaynb.frames import Array
from relaynb.linalg import power
from relaynb.settings import require

#: The number of delay elements, and of the zeros that terminate a codeword.
MEMORY = 6
# The top bit of a generator taps the newest input.
_GENERATORS = (0o133, 0o171)
_TAPS = np.array([[g >> (MEMORY - d) & 1 for d in range(MEMORY + 1)] for g in _GENERATORS])
_STATES = 2**MEMORY
_QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
# Codewords decoded together: enough to hide Python's loop, few enough for the cache.
_CHUNK = 256
# Long codewords are decoded in smaller chunks, so that the survivors stay within 64 MB.
_CHUNK_BITS = 2**21
# The smallest path metric is subtracted from all paths after this many steps.
_STRETCH = 16
# A path is traced back in pieces of this many steps.
_PIECE = 128


def encode(bits: Array) -> Array:
    """Encode messages, and terminate the code in the zero state.

    Parameters
    ----------
    bits : ndarray, shape (..., n)

    Returns
    -------
    ndarray, shape (..., 2 (n + 6))
        The codewords.

    Examples
    --------
    >>> encode(np.array([1])).tolist()
    [1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 1]
    """
    bits = _bits(bits)
    length = bits.shape[-1]
    code = np.zeros((*bits.shape[:-1], length + MEMORY, 2), np.uint8)
    for output, delay in np.argwhere(_TAPS):
        code[..., delay : delay + length, output] ^= bits
    return code.reshape(*bits.shape[:-1], 2 * (length + MEMORY))


def decode_hard(bits: Array) -> Array:
    """Viterbi decoding of hard decisions, by the least Hamming distance.

    Parameters
    ----------
    bits : ndarray, shape (..., 2 (n + 6))

    Returns
    -------
    ndarray, shape (..., n)
        The messages.

    Examples
    --------
    >>> word = encode(np.array([1, 0, 1]))
    >>> word[4] ^= 1
    >>> decode_hard(word).tolist()
    [1, 0, 1]
    """
    return _decode(_bits(bits), _hard_costs)


def decode_soft(soft: Array) -> Array:
    """Viterbi decoding of soft bits, which finds the maximum likelihood messages.

    Parameters
    ----------
    soft : ndarray, shape (..., 2 (n + 6))
        Log-likelihood ratios, which are positive for a likely 0.

    Returns
    -------
    ndarray, shape (..., n)
        The messages.

    Examples
    --------
    >>> decode_soft(0.5 - encode(np.array([1, 0, 1]))).tolist()
    [1, 0, 1]
    """
    soft = np.atleast_1d(soft)
    require(
        not np.iscomplexobj(soft) and bool(np.isfinite(soft).all()),
        "soft bits must be real and finite; use a large value for a bit that is known",
    )
    return _decode(soft, _soft_costs)


def interleave(values: Array, order: Array) -> Array:
    """Permute the last axis.

    Parameters
    ----------
    values : ndarray, shape (..., n)
    order : ndarray, shape (n,)
        A permutation. Position i of the result holds position `order[i]` of `values`.

    Returns
    -------
    ndarray, shape (..., n)

    Examples
    --------
    >>> interleave(np.array([10, 20, 30]), np.array([2, 0, 1]))
    array([30, 10, 20])
    """
    _check_order(values, order)
    return np.take(values, order, axis=-1)


def deinterleave(values: Array, order: Array) -> Array:
    """Undo `interleave`.

    Parameters
    ----------
    values : ndarray, shape (..., n)
    order : ndarray, shape (n,)
        The permutation that `interleave` was given.

    Returns
    -------
    ndarray, shape (..., n)

    Examples
    --------
    >>> deinterleave(np.array([30, 10, 20]), np.array([2, 0, 1]))
    array([10, 20, 30])
    """
    _check_order(values, order)
    return np.take(values, np.argsort(order), axis=-1)


def modulate(bits: Array, alphabet: Array) -> Array:
    """Map bits to symbols, with the highest bit of each label first.

    Parameters
    ----------
    bits : ndarray, shape (..., n b)
    alphabet : ndarray, shape (2^b,)

    Returns
    -------
    ndarray, shape (..., n)

    Examples
    --------
    >>> modulate(np.array([0, 1, 1, 1]), np.array([-3, -1, 3, 1]))
    array([-1,  1])
    """
    bits, width = _bits(bits), _width(alphabet)
    require(
        bits.shape[-1] % width == 0,
        f"{bits.shape[-1]} bits do not fill whole symbols of {width} bits; pad them",
    )
    labels = bits[..., ::width].astype(np.intp)
    for place in range(1, width):
        labels = 2 * labels + bits[..., place::width]
    return alphabet[labels]


def soft_bits(symbols: Array, variance: Array | float, alphabet: Array) -> Array:
    """The max-log likelihood ratios of the bits, in the order of `modulate`.

    Each ratio compares the nearest point with a 1 and the nearest point with a 0, so its
    sign is the hard decision.

    Parameters
    ----------
    symbols : ndarray, shape (..., n)
        The noisy symbols.
    variance : ndarray or float
        The variance of the noise. It broadcasts against the symbols.
    alphabet : ndarray, shape (2^b,)

    Returns
    -------
    ndarray, shape (..., n b)

    Examples
    --------
    >>> soft_bits(np.array([0.5, -1.0]), 1.0, np.array([1, -1]))
    array([ 2., -4.])
    """
    width = _width(alphabet)
    require(bool(np.all(variance > 0)), "the noise variance must be positive")
    if np.array_equal(alphabet, alphabet[0].real * _QPSK):  # I and Q carry one bit each
        scaled = symbols * (4 * alphabet[0].real / variance)
        return np.ascontiguousarray(scaled, complex).view(float)
    least = np.full((width, 2, *symbols.shape), np.inf)
    for label, point in enumerate(alphabet):
        distance = power(symbols - point)
        for place in range(width):
            best = least[place, label >> (width - 1 - place) & 1]
            np.minimum(best, distance, out=best)
    ratios = np.stack(list((least[:, 1] - least[:, 0]) / variance), axis=-1)
    return ratios.reshape(*symbols.shape[:-1], -1)


def _decode(values: Array, costs_of: Callable[[Array], Array]) -> Array:
    """`costs_of(words)` gives each bit's metrics for a 0 and a 1: (2, bits, words)."""
    length = values.shape[-1]
    require(
        length % 2 == 0 and length > 2 * MEMORY,
        f"a codeword has an even number of bits, at least {2 * MEMORY + 2}, not {length}",
    )
    words, size = values.reshape(-1, length), min(_CHUNK, _CHUNK_BITS // length)
    messages = np.empty((len(words), length // 2 - MEMORY), np.uint8)
    for chunk in chunks(len(words), size):
        messages[chunk] = _trace_back(_survivors(costs_of(words[chunk])))
    return messages.reshape(*values.shape[:-1], messages.shape[-1])


def _hard_costs(bits: Array) -> Array:
    """The Hamming metric: 1 for each bit that differs. A path's metric fits in a byte."""
    bits = np.ascontiguousarray(bits.T)
    return np.stack([bits, 1 - bits])


def _soft_costs(soft: Array) -> Array:
    """The magnitude of each soft bit whose sign disagrees with the branch.

    A huge soft bit then adds nothing to the likely paths, so single precision suffices.
    """
    soft = soft.astype(float, copy=False)
    size = abs(soft).max(axis=1, keepdims=True)
    scale = np.ldexp(1.0, -np.maximum(np.frexp(size)[1], -1023))
    soft = (soft * scale).astype(np.float32).T.copy()
    return np.maximum(0, np.stack([-soft, soft]))


def _survivors(against: Array) -> Array:
    """The oldest bit of the survivor path into each state: (steps, 2, 32, words).

    A state holds the last six inputs, with the newest as its lowest bit. In the result
    that bit has an axis of its own, so that the comparisons run over contiguous memory.
    """
    words, half = against.shape[-1], _STATES // 2
    costs = (against[:, None, ::2] + against[None, :, 1::2]).reshape(4, -1, words)
    costs = costs.swapaxes(0, 1).copy()  # (step, the two output bits, word)

    # The seven bits of the register are a branch: (oldest bit, newest, shared five).
    register = np.arange(2 * _STATES).reshape(2, half, 2).swapaxes(1, 2).ravel()
    outputs = (register[:, None] >> np.arange(MEMORY + 1) & 1) @ _TAPS.T % 2 @ [2, 1]
    origins = half * (register >> 1 & 1) + (register >> 2)  # the row of `metric` before

    barred = np.inf if costs.dtype.kind == "f" else 100  # no path starts in another state
    metric = np.full((_STATES, words), barred, costs.dtype)
    metric[0] = 0
    paths, branches = np.empty((2, 2 * _STATES, words), costs.dtype)
    from_zero, from_one = paths.reshape(2, _STATES, words)
    survivors = np.empty((len(costs), _STATES, words), bool)
    for step, (cost, survivor) in enumerate(zip(costs, survivors, strict=True)):
        cost.take(outputs, 0, branches, "clip")  # "raise" would copy
        metric.take(origins, 0, paths, "clip")
        paths += branches
        np.less(from_one, from_zero, survivor)
        np.minimum(from_zero, from_one, out=metric)
        if step % _STRETCH == 0:
            metric -= metric.min(axis=0)
    return survivors.reshape(-1, 2, half, words)


def _trace_back(survivors: Array) -> Array:
    """The messages (words, steps - 6) along the paths that end in the zero state.

    Each path is cut into pieces that are traced side by side, from a guess at their last
    states. Paths soon merge, so a second round usually confirms where the first left off.
    """
    steps, _, half, words = survivors.shape
    _, shared, word = np.indices((2, half, words)).reshape(3, -1)
    # The place of the state before, if its oldest bit is 0; a 1 adds `older`.
    before, older = (shared % 2 * half + shared // 2) * words + word, half // 2 * words
    lasts = np.arange(steps - 1, -1, -_PIECE)
    # The earliest piece may run past step 0. Those bits are clipped and then dropped.
    offsets = (lasts - np.arange(min(steps, _PIECE))[:, None])[..., None] * len(before)
    ends, flat = np.tile(np.arange(words), (len(lasts), 1)), survivors.ravel()
    bits = np.empty((len(offsets), *ends.shape), bool)
    unsure = np.arange(len(lasts))
    while len(unsure):
        place = ends[unsure]
        for back, offset in enumerate(offsets[:, unsure]):
            oldest = bits[back, unsure] = flat.take(place + offset, mode="clip")
            place = before.take(place) + older * oldest
        earlier = unsure[unsure < len(lasts) - 1] + 1
        place = place[: len(earlier)]
        unsure = earlier[(ends[earlier] != place).any(axis=1)]
        ends[earlier] = place
    return bits.swapaxes(0, 1).reshape(-1, words)[: steps - MEMORY][::-1].T


def _bits(bits: Array) -> Array:
    bits = np.atleast_1d(bits)
    require(bool(((bits == 0) | (bits == 1)).all()), "bits must be 0 or 1")
    return bits.astype(np.uint8)


def _width(alphabet: Array) -> int:
    points = len(alphabet)
    require(
        points > 1 and points & (points - 1) == 0,
        f"an alphabet for bits needs 2, 4, 8, ... points, not {points}",
    )
    return points.bit_length() - 1


def _check_order(values: Array, order: Array) -> None:
    require(
        np.array_equal(np.sort(order), np.arange(values.shape[-1])),
        f"the order must name each of the {values.shape[-1]} positions once, from 0",
    )
