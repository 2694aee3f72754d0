"""The refined multi-relay receiver, which book/beyond_multi_relay.ipynb derives.

The letters s, a, b, c, d and e and the names of the tensors are those of `_fast`.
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

# The rows are the channels a to e. The columns are the exponents of the three unknown
# scale factors: that of relay 1, that of relay 2, and the error of the symbols' scale.
_EXPONENTS = np.array([[1, 0, 1], [0, 1, 1], [-1, 1, 0], [-1, 0, 0], [0, -1, 0]])

# The values in this block are empirical. Each was halved and doubled in turn, on 2000
# frames of 64-QAM at the base sizes and 15 dB, and on 2000 frames with N = 2 and
# R = M_S = P = 1 at 20 dB. The SER changed by at most 7% and a channel's median NMSE by
# at most 17%. Odd values were rounded down when halved. These settings do not exercise
# _REWEIGHTINGS or _MAX_CANDIDATES.
_REWEIGHTINGS = 4  # iterations that estimate the noise variances from a joint fit
_MIN_DOF = 4  # least degrees of freedom of a noise variance after shrinkage
_HALF_WEIGHT_DOF = 3  # degrees of freedom at which an SNR estimate is halved
_MIN_CANDIDATES, _MAX_CANDIDATES = 8, 64  # base and largest number of candidate scales
_POINTS_PER_CANDIDATE = 16  # constellation points per additional candidate
_COARSE_ITERATIONS, _FINE_ITERATIONS = 2, 3  # iterations of the search's two stages
_RING_POINTS = 6  # candidates of the second stage, on a circle around the best scale
_RING_DIVISOR = 5  # normalised minimum distance over the circle's relative radius
_MIN_DISTANCE_SNR = 7  # squared minimum distance over noise that a reliable scale needs
_MIN_FRAME_SNR = 100  # frame energy over noise that a reliable scale needs
_PHASE_ITERATIONS = 3  # least squares steps that unwrap the phases of the known entries

# One complex constraint that holds adds an approximately exponential variable of mean 1
# to a whitened residual. It exceeds this threshold with probability exp(-5), under 1%.
_REJECTION_THRESHOLD = 5


class _Estimate(NamedTuple):
    """A vector (frames, size), and its energy over the noise variance of one entry."""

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
    """Estimate the symbols and channels with noise weighting and a search for the scale.

    The receiver combines the tensors (39) to (41) node by node, and weights each by its
    estimated noise variance. It then resolves the symbols' scaling ambiguity as
    `find_scale` does, and fits the channels' scales to all five known entries jointly.
    Without `h11`, the channels keep one complex factor per relay, which cancels along
    every link.

    Parameters
    ----------
    X_sr1d : ndarray, shape (frames, M_D, J, N, P)
        The signal received through relay 1, (26).
    X_sr2d : ndarray, shape (frames, M_D, K, N, P)
        The signal received through relay 2.
    X_sr1r2d : ndarray, shape (frames, M_D, K, J, N, P)
        The signal received through both relays, (30).
    C, W, T : ndarray, shapes (M_S, R, P), (M_S1, M_R1, J) and (M_S2, M_R2, K)
        The coding tensors of the source and the relays. Each may have a frame axis.
    pilot : ndarray, shape (frames,)
        The known symbol `S[:, 0, 0]`.
    alphabet : ndarray, shape (points,) or (frames, points)
        The constellation.
    h11 : ndarray, shape (frames, 5), optional
        The known first entries of `H_sr1`, `H_sr2`, `H_r1r2`, `H_r1d` and `H_r2d`.
    search : bool
        If false, the pilot alone determines the scale of the symbols.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, R) and the channels `H_sr1`, `H_sr2`, `H_r1r2`,
        `H_r1d` and `H_r2d`, each (frames, rx, tx).
    """
    estimates = _combine(space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T))
    y, snr = estimates["s"]
    if search:
        g, precision = _search(y, pilot, alphabet, snr)
    else:
        g, precision = divide(y[:, 0], pilot)[:, None], snr * power(y[:, 0])
    vectors = {letter: fit.vector for letter, fit in estimates.items()}
    vectors |= dict(s=divide(y, g), a=vectors["a"] * g, b=vectors["b"] * g)
    vectors["s"][:, 0] = pilot
    if h11 is not None:
        h11 = per_frame(h11, len(y), 1)
        hops = [_Estimate(vectors[letter], estimates[letter].snr) for letter in "abcde"]
        factors = _channel_factors(hops, h11, precision)
        for k, letter in enumerate("abcde"):
            vectors[letter] = vectors[letter] * factors[:, [k]]
            vectors[letter][:, 0] = h11[:, k]
    return as_matrices(vectors, C, W, T)


def _combine(tensors: Arrays) -> dict[str, _Estimate]:
    """Estimate the six vectors by three merges. Their products fit all three tensors."""
    dsa, esb, esca = tensors["dsa"], tensors["esb"], tensors["esca"]
    frames, size_e, size_s, size_c, _ = esca.shape

    def rows(tensor: Array, count: int) -> Array:
        return tensor.reshape(frames, count, -1)

    e, U_2, U_3 = _merge(rows(esb, size_e), rows(esca, size_e))
    forwarded = U_3.vector.reshape(frames, size_s, size_c, -1).swapaxes(1, 2)
    U_1, d, c = _merge(rows(dsa, dsa.shape[1]).mT, rows(forwarded, size_c).mT)
    gain = np.sqrt(energy(d.vector) + energy(c.vector))[:, None]  # U_1 has unit norm.
    s, a, b = _merge(rows(U_1.vector * gain, size_s), rows(U_2.vector, size_s))
    c, d = (fit._replace(vector=divide(fit.vector, gain)) for fit in (c, d))
    return dict(s=s, a=a, b=b, c=c, d=d, e=e)


def _merge(A: Array, B: Array) -> list[_Estimate]:
    """Fit A = x y_A^T and B = x y_B^T in unequal noise, and return x, y_A and y_B.

    A is (frames, m, n_A), B is (frames, m, n_B), and x has unit norm. Each block's noise
    variance is estimated from the residual of its own rank-one fit. A single column has
    no such residual, so the residuals of the joint fit are used in that case. The more
    weight a block has in the joint fit, the fewer degrees of freedom its residual has.
    """
    blocks, m = (A, B), A.shape[1]
    n = np.array([[A.shape[2]], [B.shape[2]]])
    total = np.array([np.vecdot(block, block).real.sum(1) for block in blocks])
    floor = 1e-12 * total.sum(0) / (m * n.sum())  # This exceeds the rounding errors.

    def fit(weights: Array) -> tuple[Array, list[Array], Array]:
        whitened = [block * np.sqrt(w)[:, None, None] for block, w in zip(blocks, weights)]
        x = dominant(np.concatenate(whitened, axis=2))
        ys = [_project(x, block) for block in blocks]
        return x, ys, np.array([energy(y) for y in ys])

    if m == 1:  # x is exact, and the noise passes on to the next merge.
        weights, dof = divide(np.ones_like(total), floor), np.ones_like(total)
    elif n.min() > 1:
        dof = (m - 1) * (n - 1)
        residual = total - [energy(_project(dominant(block), block)) for block in blocks]
        weights = _precisions(residual, dof, floor)
    else:
        weights = np.ones_like(total)
        for _ in range(_REWEIGHTINGS):
            explained = fit(weights)[2]
            fraction = divide(weights * explained, (weights * explained).sum(0))
            dof = np.maximum((m - 1) * (n - fraction), 1e-6)  # This keeps dof positive.
            weights = _precisions(total - explained, dof, floor)
    x, ys, explained = fit(weights)
    # An SNR that was estimated with few degrees of freedom is reduced.
    snr = weights * explained * dof / (dof + _HALF_WEIGHT_DOF)
    joint_snr = snr.sum(0)
    if n.max() == 1:  # Unidentifiable variances bias y by about m / joint_snr.
        snr = snr / (1 + snr * divide(m, joint_snr) ** 2)
    return [_Estimate(x, joint_snr), *map(_Estimate, ys, snr)]


def _project(x: Array, block: Array) -> Array:
    """Return x^H A for x (frames, m) and a block A (frames, m, n)."""
    return (x.conj()[:, None] @ block)[:, 0]


def _precisions(residual: Array, dof: Array, floor: Array) -> Array:
    """Estimate two blocks' inverse noise variances (2, frames) from their residuals.

    Each variance is shrunk towards the weighted geometric mean of both. This prior counts
    as one degree of freedom, or as many as raise the smaller `dof` to `_MIN_DOF`. Without
    it, a block whose residual is small by chance would receive too much weight.
    """
    residual = np.maximum(residual, floor * dof)
    mean = np.prod((residual / dof) ** (dof / dof.sum(0)), axis=0)
    prior_dof = np.maximum(1, _MIN_DOF - dof.min(0))
    return divide(dof + prior_dof, residual + prior_dof * mean)


def find_scale(y: Array, pilot: Array, alphabet: Array) -> Array:
    """Search for the complex scale g with which y / g fits the constellation best.

    The search seeks the minimum of `|y - g s|^2` over g and the symbol vectors s that
    begin with the pilot. It refines several candidate scales by decision-directed
    iterations, so it may miss the global minimum.

    Parameters
    ----------
    y : ndarray, shape (frames, symbols)
        The soft symbols, up to one complex factor per frame. Entry 0 is the pilot's.
    pilot : ndarray, shape (frames,)
        The known first symbol.
    alphabet : ndarray, shape (points,) or (frames, points)
        The constellation.

    Returns
    -------
    ndarray, shape (frames, 1)
        The scale g.
    """
    return _search(y, pilot, alphabet, np.zeros(len(y)))[0]


def _search(y: Array, pilot: Array, alphabet: Array, snr: Array) -> tuple[Array, Array]:
    """Return the scale g (frames, 1) and its precision, or inverse relative variance.

    `snr` is the inverse noise variance of an entry of y, which has unit norm. The
    precision (frames,) is 0 if the noise is too strong to resolve the constellation, and
    it is small if another scale fits nearly as well.
    """
    pilot = per_frame(pilot, len(y), 0)
    if alphabet.ndim == 2:
        g, precision = np.zeros((len(y), 1), complex), np.zeros(len(y))
        for points in np.unique(alphabet, axis=0):
            these = (per_frame(alphabet, len(y), 1) == points).all(axis=1)
            g[these], precision[these] = _search(y[these], pilot[these], points, snr[these])
        return g, precision
    y_k = _at_largest(y, abs(y))
    estimate_k = divide(y_k * pilot[:, None], y[:, :1])
    count = min(_MIN_CANDIDATES + len(alphabet) // _POINTS_PER_CANDIDATE, _MAX_CANDIDATES)
    nearest = alphabet[np.argsort(power(estimate_k - alphabet), axis=1)[:, :count]]
    g = divide(y_k, nearest)
    candidates, explained = _decision_directed(y, pilot, alphabet, g, _COARSE_ITERATIONS)

    spacing = np.sort(abs(alphabet - alphabet[0]))[:2].max()
    step = spacing / _RING_DIVISOR / np.sqrt(power(alphabet).mean())
    ring = np.exp(2j * np.pi * np.arange(_RING_POINTS) / _RING_POINTS)
    initial = _at_largest(candidates, explained) * (1 + step * np.append(0, ring))
    g = _at_largest(*_decision_directed(y, pilot, alphabet, initial, _FINE_ITERATIONS))

    likelihood = np.exp((explained - explained.max(1, keepdims=True)) * snr[:, None])
    variance = (likelihood * power(divide(candidates, g) - 1)).sum(1) / likelihood.sum(1)
    reliable = (snr * power(g[:, 0] * spacing) > _MIN_DISTANCE_SNR) & (snr > _MIN_FRAME_SNR)
    return g, reliable * snr / (1 + snr * variance)


def _decision_directed(
    y: Array, pilot: Array, alphabet: Array, g: Array, iterations: int
) -> tuple[Array, Array]:
    """Alternate symbol decisions and least squares fits of each scale g (frames, count).

    The results are the final scales and the energy of y that each of them explains.
    """
    for _ in range(iterations):
        s = decide(y[:, None] * divide(1, g)[:, :, None], alphabet)
        s[:, :, 0] = pilot[:, None]
        correlation, norm2 = einsum("fkn,fn->fk", s.conj(), y), power(s).sum(2)
        g = divide(correlation, norm2)
    return g, divide(power(correlation), norm2)


def _at_largest(values: Array, score: Array) -> Array:
    return np.take_along_axis(values, score.argmax(1)[:, None], axis=1)


def _channel_factors(hops: list[_Estimate], h11: Array, precision: Array) -> Array:
    """Fit the channels' scale factors (frames, 5) to the known entries (frames, 5).

    The factors' logarithms are linear in those of the three unknown factors. A further
    equation, weighted by the `precision` of the symbols' scale, sets the third logarithm
    to 0. That equation is dropped in frames whose known entries contradict it.
    """
    ratio = divide(h11, np.stack([hop.vector[:, 0] for hop in hops], axis=1))
    entry_snr = [divide(snr * power(v[:, 0]), energy(v)) for v, snr in hops]
    ratio = np.column_stack([ratio, np.ones(len(ratio), complex)])
    usable, ratio = ratio != 0, np.where(ratio == 0, 1, ratio)
    exponents, log_ratio = np.vstack([_EXPONENTS, [0, 0, 1]]), np.log(ratio)

    def solve(scale_precision: Array) -> tuple[Array, Array]:
        weight = np.sqrt(np.column_stack([*entry_snr, scale_precision])) * usable
        # Phases wrap around, so the factors are initialised from d and e, then a and b.
        logs = -log_ratio[:, 3:]
        logs[:, 2] = 1j * np.angle((ratio[:, :2] * ratio[:, 3:5] * weight[:, :2]).sum(1))
        for _ in range(_PHASE_ITERATIONS):
            gap = log_ratio - logs @ exponents.T
            residual = weight * (gap - 2j * np.pi * np.round(gap.imag / (2 * np.pi)))
            step = least_squares(weight[:, :, None] * exponents, residual[:, :, None])
            logs += step[..., 0]
        return logs, energy(residual)

    (free, minimum), (fixed, cost) = solve(np.zeros_like(precision)), solve(precision)
    rejected = cost - minimum > _REJECTION_THRESHOLD
    return np.exp(np.where(rejected[:, None], free, fixed) @ _EXPONENTS.T)


def whitened_zero_forcing(tensors: Arrays, H: Arrays, system: Any) -> Array:
    """Compute the best linear unbiased estimate of the symbols from the true channels.

    Unlike (51), this estimate accounts for the noise that the relays forward. It assumes
    the paper's orthogonal codes and the same noise variance at all nodes.

    Parameters
    ----------
    tensors : dict of ndarray
        The tensors `dsa`, `esb` and `esca` that `space_time_filter` returns.
    H : dict of ndarray, shapes (frames, rx, tx)
        The channels `H_sr1`, `H_sr2`, `H_r1r2`, `H_r1d` and `H_r2d`.
    system : relaynb.chapters.multi_relay.System
        The sizes of the network, which determine the gains of the relays' codes.

    Returns
    -------
    ndarray, shape (frames, N R)
        The soft estimate of vec S.
    """
    a, b, c, d, e = (vec(H[n].mT if n == "H_r1r2" else H[n]).conj() for n in CHANNELS)
    aa, bb, cc, dd, ee = (energy(x)[:, None] for x in (a, b, c, d, e))
    beta_W = system.J / (system.M_R1 * system.M_S1)
    beta_T = system.K / (system.M_R2 * system.M_S2)

    # Each estimate is stored times its precision, so a weighted average becomes a sum.
    weight_2 = beta_T / (1 + beta_T * ee)  # 1 / (v_2 |e|^2)
    s_2 = weight_2 * einsum("fesb,fe,fb->fs", tensors["esb"], e, b)
    s_1 = weight_2 * einsum("fesca,fe,fc,fa->fs", tensors["esca"], e, c, a)
    s_1 = beta_W * (s_1 + einsum("fdsa,fd,fa->fs", tensors["dsa"], d, a))
    p_plus_q = beta_W * (dd + weight_2 * ee * cc)
    precision = aa * p_plus_q / (1 + p_plus_q) + weight_2 * ee * bb
    return divide(s_1 / (1 + p_plus_q) + s_2, precision)
