"""The refined multi-relay receiver, which book/beyond_multi_relay.ipynb derives.

The letters s, a, b, c, d, e and the tensors' names are those of `batched.multi_relay`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import einsum

from relaynb.chapters.multi_relay._fast import (
    CHANNELS,
    as_matrices,
    dominant,
    space_time_filter,
)
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, least_squares, power
from relaynb.metrics import energy
from relaynb.modulation import decide
from relaynb.tensor import vec

# How the three open factors enter a, b, c, d and e: relay 1's, relay 2's, and the error
# of the symbols' scale.
_POWERS = np.array([[1, 0, 1], [0, 1, 1], [-1, 1, 0], [-1, 0, 0], [0, -1, 0]])


class _Fitted(NamedTuple):
    """An estimated vector (frames, size), and its energy over the noise of one entry."""

    vector: Array
    snr: Array


def refined(
    X_sr1d: Array,
    X_sr2d: Array,
    X_sr1r2d: Array,
    C: Array,
    W: Array,
    T: Array,
    pilot: Array,
    alphabet: Array,
    h11: Array | None = None,
    *,
    search: bool = True,
) -> Arrays:
    """S (frames, N, R) and the five channels (frames, rx, tx).

    Without h11 the channels keep one factor for each relay, which cancels along every
    link. Without `search`, the pilot alone sets the symbols' scale.
    """
    fitted = _combine(space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T))
    y, snr = fitted["s"]
    if search:
        g, certainty = _search(y, pilot, alphabet, snr)
    else:
        g, certainty = divide(y[:, 0], pilot)[:, None], snr * power(y[:, 0])
    vectors = {letter: fit.vector for letter, fit in fitted.items()}
    vectors |= dict(s=divide(y, g), a=vectors["a"] * g, b=vectors["b"] * g)
    vectors["s"][:, 0] = pilot
    if h11 is not None:
        h11 = per_frame(h11, len(y), 1)
        hops = [_Fitted(vectors[letter], fitted[letter].snr) for letter in "abcde"]
        factors = _channel_factors(hops, h11, certainty)
        for k, letter in enumerate("abcde"):
            vectors[letter] = vectors[letter] * factors[:, [k]]
            vectors[letter][:, 0] = h11[:, k]
    return as_matrices(vectors, C, W, T)


def _combine(tensors: Arrays) -> dict[str, _Fitted]:
    """The six vectors by three merges. Their products fit all three tensors."""
    dsa, esb, esca = tensors["dsa"], tensors["esb"], tensors["esca"]
    frames, last, symbols, between, _ = esca.shape

    def rows(tensor: Array, count: int) -> Array:
        return tensor.reshape(frames, count, -1)

    e, U_2, U_3 = _merge(rows(esb, last), rows(esca, last))
    passed_on = U_3.vector.reshape(frames, symbols, between, -1).swapaxes(1, 2)
    U_1, d, c = _merge(rows(dsa, dsa.shape[1]).mT, rows(passed_on, between).mT)
    size = np.sqrt(energy(d.vector) + energy(c.vector))[:, None]  # the strength of U_1
    s, a, b = _merge(rows(U_1.vector * size, symbols), rows(U_2.vector, symbols))
    c, d = (fit._replace(vector=divide(fit.vector, size)) for fit in (c, d))
    return dict(s=s, a=a, b=b, c=c, d=d, e=e)


def _merge(A: Array, B: Array) -> list[_Fitted]:
    """x of unit norm, y_A and y_B, for A = x y_A^T and B = x y_B^T in unequal noise.

    A is (frames, m, n_A) and B (frames, m, n_B). A block's noise is measured by what its
    own rank-one fit leaves over. A single column leaves nothing, so we then use what the
    joint fit leaves of each block, which has the fewer spare samples the more it weighs.
    """
    blocks, m = (A, B), A.shape[1]
    n = np.array([[A.shape[2]], [B.shape[2]]])
    total = np.array([np.vecdot(block, block).real.sum(1) for block in blocks])
    floor = 1e-12 * total.sum(0) / (m * n.sum())  # above rounding errors

    def fit(weights: Array) -> tuple[Array, list[Array], Array]:
        white = [block * np.sqrt(w)[:, None, None] for block, w in zip(blocks, weights)]
        x = dominant(np.concatenate(white, axis=2))
        ys = [_along(x, block) for block in blocks]
        return x, ys, np.array([energy(y) for y in ys])

    if m == 1:  # nothing to combine: x is exact, and the noise passes to the next merge
        weights, spare = divide(np.ones_like(total), floor), np.ones_like(total)
    elif n.min() > 1:
        spare = (m - 1) * (n - 1)
        left = total - [energy(_along(dominant(block), block)) for block in blocks]
        weights = _precisions(left, spare, floor)
    else:
        weights = np.ones_like(total)
        for _ in range(4):
            explained = fit(weights)[2]
            share = divide(weights * explained, (weights * explained).sum(0))
            spare = np.maximum((m - 1) * (n - share), 1e-6)
            weights = _precisions(total - explained, spare, floor)
    x, ys, explained = fit(weights)
    # A level that rests on few samples is trusted less.
    snr = weights * explained * spare / (spare + 3)
    both = snr.sum(0)
    if n.max() == 1:  # two levels that cannot be told apart bias y, by about m / both
        snr = snr / (1 + snr * divide(m, both) ** 2)
    return [_Fitted(x, both), *map(_Fitted, ys, snr)]


def _along(x: Array, block: Array) -> Array:
    """x^H A, for x (frames, m) and A (frames, m, n)."""
    return (x.conj()[:, None] @ block)[:, 0]


def _precisions(left: Array, spare: Array, floor: Array) -> Array:
    """1 / variance of two blocks (2, frames), whose `spare` samples hold the energy `left`.

    Each is lent a sample of their common level, or as many as bring the poorer one to four.
    Otherwise it would now and then look clean by chance, and outvote the other.
    """
    left = np.maximum(left, floor * spare)
    common = np.prod((left / spare) ** (spare / spare.sum(0)), axis=0)
    lent = np.maximum(1, 4 - spare.min(0))
    return divide(spare + lent, left + lent * common)


def find_scale(y: Array, pilot: Array, alphabet: Array) -> Array:
    """The g (frames, 1) for which y / g (frames, symbols) fits the alphabet best.

    Entry 0 of each frame is its pilot. `alphabet` is (points,) or (frames, points).
    """
    return _search(y, pilot, alphabet, np.zeros(len(y)))[0]


def _search(y: Array, pilot: Array, alphabet: Array, snr: Array) -> tuple[Array, Array]:
    """g (frames, 1), and its certainty (frames,): 1 / its relative variance, or 0.

    `snr` is 1 / the noise of an entry of y, which has unit norm. The certainty is 0 where
    the noise blurs the alphabet, and small where another scale fits nearly as well.
    """
    pilot = per_frame(pilot, len(y), 0)
    if alphabet.ndim == 2:
        g, certainty = np.zeros((len(y), 1), complex), np.zeros(len(y))
        for points in np.unique(alphabet, axis=0):
            these = (per_frame(alphabet, len(y), 1) == points).all(axis=1)
            g[these], certainty[these] = _search(y[these], pilot[these], points, snr[these])
        return g, certainty
    y_k = _at_largest(y, abs(y))
    rough = divide(y_k * pilot[:, None], y[:, :1])
    count = min(8 + len(alphabet) // 16, 64)
    likely = alphabet[np.argsort(power(rough - alphabet), axis=1)[:, :count]]
    rivals, explained = _descend(y, pilot, alphabet, divide(y_k, likely), rounds=2)

    spacing = np.sort(abs(alphabet - alphabet[0]))[:2].max()
    step = spacing / 5 / np.sqrt(power(alphabet).mean())
    ring = 1 + step * np.append(0, np.exp(2j * np.pi * np.arange(6) / 6))
    starts = _at_largest(rivals, explained) * ring
    g = _at_largest(*_descend(y, pilot, alphabet, starts, rounds=3))

    odds = np.exp((explained - explained.max(1, keepdims=True)) * snr[:, None])
    spread = (odds * power(divide(rivals, g) - 1)).sum(1) / odds.sum(1)
    sharp = (snr * power(g[:, 0] * spacing) > 7) & (snr > 100)
    return g, sharp * snr / (1 + snr * spread)


def _descend(
    y: Array, pilot: Array, alphabet: Array, g: Array, rounds: int
) -> tuple[Array, Array]:
    """Decide and refit from each start g (frames, starts): g, and the energy explained."""
    for _ in range(rounds):
        s = decide(y[:, None] * divide(1, g)[:, :, None], alphabet)
        s[:, :, 0] = pilot[:, None]
        match, size = einsum("fkn,fn->fk", s.conj(), y), power(s).sum(2)
        g = divide(match, size)
    return g, divide(power(match), size)


def _at_largest(values: Array, merit: Array) -> Array:
    return np.take_along_axis(values, merit.argmax(1)[:, None], axis=1)


def _channel_factors(hops: list[_Fitted], h11: Array, certainty: Array) -> Array:
    """What to multiply each channel by (frames, 5), from the known entries (frames, 5).

    Their logarithms are linear in those of the three open factors. The third should be 0,
    with the symbols' `certainty`; we drop that equation where the known entries deny it.
    """
    ratio = divide(h11, np.stack([hop.vector[:, 0] for hop in hops], axis=1))
    trust = [divide(snr * power(v[:, 0]), energy(v)) for v, snr in hops]
    ratio = np.column_stack([ratio, np.ones(len(ratio), complex)])
    heard, ratio = ratio != 0, np.where(ratio == 0, 1, ratio)
    powers, log_ratio = np.vstack([_POWERS, [0, 0, 1]]), np.log(ratio)

    def solve(last: Array) -> tuple[Array, Array]:
        weight = np.sqrt(np.column_stack([*trust, last])) * heard
        # A logarithm wraps around in phase, so we start from d and e, and then a and b.
        logs = -log_ratio[:, 3:]
        logs[:, 2] = 1j * np.angle((ratio[:, :2] * ratio[:, 3:5] * weight[:, :2]).sum(1))
        for _ in range(3):
            gap = log_ratio - logs @ powers.T
            misfit = weight * (gap - 2j * np.pi * np.round(gap.imag / (2 * np.pi)))
            logs += least_squares(weight[:, :, None] * powers, misfit[:, :, None])[..., 0]
        return logs, energy(misfit)

    (free, least), (tied, misfit) = solve(np.zeros_like(certainty)), solve(certainty)
    denied = misfit - least > 5  # by chance in under 1% of the frames
    return np.exp(np.where(denied[:, None], free, tied) @ _POWERS.T)


def whitened_zero_forcing(tensors: Arrays, H: Arrays, system: Any) -> Array:
    """The best unbiased vec of S (frames, N R), from the true channels H.

    For the paper's codes, equal noise at all nodes, and the chapter's `System`.
    """
    a, b, c, d, e = (vec(H[n].mT if n == "H_r1r2" else H[n]).conj() for n in CHANNELS)
    aa, bb, cc, dd, ee = (energy(x)[:, None] for x in (a, b, c, d, e))
    beta_W = system.J / (system.M_R1 * system.M_S1)
    beta_T = system.K / (system.M_R2 * system.M_S2)

    # Each view is kept multiplied by its precision, so that averaging is adding.
    through_2 = beta_T / (1 + beta_T * ee)  # 1 / (v_2 |e|^2)
    view_2 = through_2 * einsum("fesb,fe,fb->fs", tensors["esb"], e, b)
    view_1 = through_2 * einsum("fesca,fe,fc,fa->fs", tensors["esca"], e, c, a)
    view_1 = beta_W * (view_1 + einsum("fdsa,fd,fa->fs", tensors["dsa"], d, a))
    both = beta_W * (dd + through_2 * ee * cc)  # p + q
    precision = aa * both / (1 + both) + through_2 * ee * bb
    return divide(view_1 / (1 + both) + view_2, precision)
