"""The rate 1/2 convolutional code (133, 171), and the steps between it and symbols.

Bits lie along the last axis; leading axes are batch axes. A soft bit is a log-likelihood
ratio log P(0) / P(1), or any positive multiple of it that is common to its codeword.
"""

import numpy as np

from relaynb.frames import Array
from relaynb.linalg import power
from relaynb.settings import require

MEMORY = 6
# The top bit of a generator taps the newest input.
_GENERATORS = (0o133, 0o171)
_TAPS = np.array([[g >> (MEMORY - d) & 1 for d in range(MEMORY + 1)] for g in _GENERATORS])
_STATES = 2**MEMORY
# Codewords decoded together: enough to hide Python's loop, few enough for the cache.
_CHUNK = 256


def encode(bits: Array) -> Array:
    """Messages (..., n) -> codewords (..., 2 (n + 6)), which end in the zero state."""
    bits = _bits(bits)
    length = bits.shape[-1]
    code = np.zeros((*bits.shape[:-1], length + MEMORY, 2), np.uint8)
    for output, delay in np.argwhere(_TAPS):
        code[..., delay : delay + length, output] ^= bits
    return code.reshape(*bits.shape[:-1], 2 * (length + MEMORY))


def decode_hard(bits: Array) -> Array:
    """The messages (..., n) whose codewords differ least from bits (..., 2 (n + 6))."""
    return decode_soft(1 - 2 * _bits(bits).astype(np.float32))


def decode_soft(soft: Array) -> Array:
    """The likeliest messages (..., n) given soft bits (..., 2 (n + 6)), by Viterbi."""
    soft = np.atleast_1d(soft)
    length = soft.shape[-1]
    require(
        length % 2 == 0 and length > 2 * MEMORY,
        f"a codeword has an even number of bits, at least {2 * MEMORY + 2}, not {length}",
    )
    require(
        not np.iscomplexobj(soft) and bool(np.isfinite(soft).all()),
        "soft bits must be real and finite; give a certain bit a large value",
    )
    words = soft.reshape(-1, length)
    messages = np.empty((len(words), length // 2 - MEMORY), np.uint8)
    for start in range(0, len(words), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        messages[chunk] = _trace_back(_survivors(words[chunk].astype(float)))
    return messages.reshape(*soft.shape[:-1], messages.shape[-1])


def interleave(values: Array, order: Array) -> Array:
    """Position i of the result holds position order[i]; `order` is a permutation."""
    _check_order(values, order)
    return np.take(values, order, axis=-1)


def deinterleave(values: Array, order: Array) -> Array:
    """Undo `interleave`."""
    _check_order(values, order)
    return np.take(values, np.argsort(order), axis=-1)


def modulate(bits: Array, alphabet: Array) -> Array:
    """Bits (..., n b) -> symbols (..., n) of an alphabet of 2^b points, high bit first."""
    bits, width = _bits(bits), _width(alphabet)
    require(
        bits.shape[-1] % width == 0,
        f"{bits.shape[-1]} bits do not fill whole symbols of {width} bits; pad them",
    )
    return alphabet[bits.reshape(*bits.shape[:-1], -1, width) @ 2 ** np.arange(width)[::-1]]


def soft_bits(symbols: Array, variance: Array | float, alphabet: Array) -> Array:
    """Noisy symbols (..., n) -> soft bits (..., n b), in the order of `modulate`.

    Each compares the nearest point with a 1 and the nearest with a 0 (max-log), so its
    sign is the hard decision. The noise `variance` broadcasts against the symbols.
    """
    width = _width(alphabet)
    require(bool(np.all(variance > 0)), "the noise variance must be positive")
    least = np.full((width, 2, *symbols.shape), np.inf)
    for label, point in enumerate(alphabet):
        distance = power(symbols - point)
        for place in range(width):
            best = least[place, label >> (width - 1 - place) & 1]
            np.minimum(best, distance, out=best)
    ratios = np.stack(list((least[:, 1] - least[:, 0]) / variance), axis=-1)
    return ratios.reshape(*symbols.shape[:-1], -1)


def _survivors(soft: Array) -> Array:
    """The oldest bit of the best way into each state: (steps, states, words).

    A state holds the last six inputs, with the newest as its lowest bit. A branch costs
    the size of each soft bit that it contradicts. So a huge soft bit adds nothing to
    the paths that matter, and single precision is enough.
    """
    words = len(soft)
    size = abs(soft).max(axis=1, keepdims=True)
    soft = np.ldexp(soft, -np.frexp(size)[1]).T.astype(np.float32, order="C")
    against = np.maximum(0, np.stack([-soft, soft], axis=1))  # (bit, its value, word)
    costs = (against[::2, :, None] + against[1::2, None]).reshape(-1, 4, words)

    # The seven bits of the register are a branch: (oldest bit, shared five, newest).
    register = np.arange(2 * _STATES)[:, None] >> np.arange(MEMORY + 1) & 1
    outputs = (register @ _TAPS.T % 2 @ [2, 1]).reshape(2, -1, 2)

    metric = np.full((_STATES, words), np.inf, np.float32)
    metric[0] = 0
    paths = np.empty((2, _STATES // 2, 2, words), np.float32)
    from_zero, from_one = paths.reshape(2, _STATES, words)
    before = metric.reshape(2, -1, 1, words)
    survivors = np.empty((len(costs), _STATES, words), bool)
    for step, cost in enumerate(costs):
        cost.take(outputs, axis=0, out=paths, mode="clip")  # "raise" would copy
        paths += before
        np.less(from_one, from_zero, out=survivors[step])
        np.minimum(from_zero, from_one, out=metric)
        if step % 16 == 0:
            metric -= metric.min(axis=0)
    return survivors


def _trace_back(survivors: Array) -> Array:
    """The messages (words, steps - 6) along the paths that end in the zero state."""
    steps, _, words = survivors.shape
    state, word = np.zeros(words, np.intp), np.arange(words)
    bits = np.empty((steps - MEMORY, words), np.uint8)
    for step in range(steps - 1, MEMORY - 1, -1):
        bits[step - MEMORY] = oldest = survivors[step, state, word]
        state = (state + _STATES * oldest) >> 1
    return bits.T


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
