"""The refined receiver of book/beyond_cross_relation.ipynb, for a batch of frames."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.ndimage import uniform_filter1d

from relaynb import settings
from relaynb.chapters.cross_relation._fast import checked_pair, semi_blind
from relaynb.chapters.cross_relation._output_gains import output_gains
from relaynb.chapters.cross_relation._refined.detection import (
    alphabet_evidence,
    data_part,
    evidence_of,
    loss_of,
    softened,
)
from relaynb.chapters.cross_relation._refined.detection import soften as soften
from relaynb.chapters.cross_relation._refined.equaliser import equalise as equalise
from relaynb.chapters.cross_relation._refined.reliability import (
    Start,
    first_estimate,
    plainly_right,
    trust,
)
from relaynb.chapters.cross_relation._toeplitz import frame_parts, padded, toeplitz
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import power
from relaynb.metrics import energy

# The constants below are empirical values. Their comments quote the sensitivity check that
# the module `reliability` describes.

# The first iteration attributes this fraction of the received power to channel error.
# Halving or doubling it cost at most about 0.1 dB on average, and up to 3.2 dB on a link.
_INITIAL_RESIDUAL = 0.1
# A frame has converged once its squared step is below this fraction of the Cramér-Rao
# bound. Halving or doubling it changed no link by more than 0.1 dB.
_TOLERANCE = 0.01
# This fraction of the soft symbols' total variance is added to the regularisation.
# Halving or doubling it cost about 0.1 dB on average, and up to 3.1 dB on a link.
_VARIANCE_FRACTION = 0.5
# The squared residual is averaged over this many neighbouring rows. A window of 30 cost
# 0.7 dB on average. One of 7 gained 0.6 dB, but nearly all of that came from one link.
_WINDOW = 15

# The iterations count as harmful if they lower the evidence by more than this.
# Halving or doubling it had no effect.
_MAX_EVIDENCE_DROP = 1
# A step from (12) is shortened if its energy exceeds this multiple of the expected squared
# error of (12). The limit is halved if the evidence is negative. Halving or doubling the
# constant changed no link by more than 0.7 dB.
_STEP_LIMIT = 1.5
# A frame that keeps less than this fraction of its step falls back on `semi_blind` itself.
# Halving or doubling it changed a link by about 0.1 dB at most.
_MIN_STEP_FRACTION = 0.25


def refined(
    y1: Array,
    y2: Array,
    training: Array,
    order: Array,
    alphabet: Array,
    noise_var: Array | None = None,
    *,
    rounds: int = 20,
    decide: bool = True,
    split: bool = True,
    weighted: bool = True,
    guarded: bool = True,
) -> Arrays:
    """Estimate two channels by decision-directed refinement of the estimator (12).

    The receiver is initialised with `first_estimate`. It then alternates between soft
    detection of the data and a least squares fit of the channels to the whole frame. Each
    Boolean option can switch off one part of the method.

    Parameters
    ----------
    y1, y2 : ndarray, shape (frames, N + L)
        The two received outputs, from the first training symbol on.
    training : ndarray, shape (frames, M) or (M,)
        The known symbols at the beginning of each frame.
    order : ndarray, shape () or (frames,)
        The channel order L, which must be the same in every frame.
    alphabet : ndarray, shape (points,) or (frames, points)
        The constellation, on the scale of the training.
    noise_var : ndarray, shape () or (frames,), optional
        The noise variance per sample, which is a floor on the receiver's own estimate.
    rounds : int
        The maximum number of iterations.
    decide : bool
        Whether to make soft decisions. If false, the symbols are treated as Gaussian.
    split : bool
        Whether real symbols let the real and imaginary parts count as separate outputs.
    weighted : bool
        Whether rows with a large residual get less weight in the fit.
    guarded : bool
        Whether frames with unreliable decisions fall back towards (12).

    Returns
    -------
    dict
        The channel estimates `h1` and `h2`, each of shape (frames, L + 1).
    """
    y, training, L = checked_pair(y1, y2, training, order)
    alphabet = per_frame(alphabet, len(y), 1)
    varied = (alphabet != alphabet[:, :1]).any(axis=1).all()
    settings.require(bool(varied), "alphabet needs at least two different points")

    # The alphabet is scaled to unit power, and so are the two outputs together.
    size = np.sqrt(power(alphabet).mean(axis=1, keepdims=True))
    received = y[:, :, L:]
    level = np.sqrt(np.vecdot(received, received).real.sum(axis=1) / received.shape[-1])
    level[level == 0] = 1
    unit = level / size[:, 0]
    default_gain = output_gains(y[:, 0], y[:, 1], training, L) / unit
    y *= 1 / level[:, None, None]
    training, alphabet = training / size, alphabet / size
    noise = (0 if noise_var is None else noise_var) / level**2
    real = split and max(abs(alphabet.imag).max(), abs(training.imag).max()) < 1e-9
    parts = 2 if real else 1

    def in_parts(outputs: Array) -> Array:
        return np.hstack([outputs.real, outputs.imag]) if real else outputs

    found = np.empty((len(y), 2, L + 1), complex)
    for f in frame_parts(len(y), y.shape[-1] // 2 + (L + 1) ** 2 // 8 + 1):
        initial, y_f = first_estimate(y[f], training[f], L), in_parts(y[f])
        known, points = (a[f].real if real else a[f] for a in (training, alphabet))
        first, choices = in_parts(initial), points if decide else None
        last = _iterate(y_f, first, known, choices, noise[f] / parts, rounds, weighted)
        found[f] = last.h[:, :2] + 1j * last.h[:, 2:] if real else last.h
        if not (guarded and decide and rounds):
            continue
        evidence, nu = evidence_of(last.x, last.loss, points), parts * last.nu
        accepted = plainly_right(y[f], training[f], initial, found[f], nu, evidence)
        if len(u := np.flatnonzero(~accepted)):
            analysis = Start(y[f][u], training[f][u], initial[u])
            nu = (analysis.noise + 1e-12) / parts
            before, after = (
                alphabet_evidence(y_f[u], h[u], known[u], nu, points[u])
                for h in (first, last.h)
            )
            evidence = np.where(after < before - _MAX_EVIDENCE_DROP, -1, after)
            found[f][u] = _fall_back(found[f][u], analysis, evidence, default_gain[f][u])
    found *= unit[:, None, None]
    return {"h1": found[:, 0], "h2": found[:, 1]}


def _fall_back(h: Array, initial: Start, evidence: Array, default_gain: Array) -> Array:
    """Return h with each unreliable frame moved towards the estimate (12).

    The target is (12) at unit received power, so that the result does not depend on the
    units. If a frame keeps less than `_MIN_STEP_FRACTION` of its step, the target becomes
    exactly what `semi_blind` returns for it by default.
    """
    confidence, verified = trust(initial, h, evidence)
    f, h_refined, h = np.flatnonzero(~verified), h, h.copy()
    for gain in (np.ones(len(h)), default_gain):
        if not len(f):
            break
        y1, y2 = initial.y[f].swapaxes(0, 1)
        paper = semi_blind(y1, y2, initial.training[f], np.array(initial.L), gain=gain[f])
        origin = np.stack([paper["h1"], paper["h2"]], axis=1)
        # A step far longer than the error of (12) must consist mostly of decision-directed
        # error, especially if the equalised symbols do not match the alphabet.
        step = h_refined[f] - origin
        limit = np.where(evidence[f] < 0, 0.5, 1) * _STEP_LIMIT
        limit *= initial.error_of_12(f, gain[f])
        fraction = confidence[f] * limit / np.maximum(energy(step), limit)
        h[f] = origin + fraction[:, None, None] * step
        f = f[fraction < _MIN_STEP_FRACTION]
    return h


def refine(
    y: Array,
    h: Array,
    training: Array,
    alphabet: Array | None,
    noise: Array,
    rounds: int = 20,
    weighted: bool = True,
) -> Array:
    """Improve K channel estimates by alternating between detection and `refit`.

    The first iteration assumes a residual of a tenth of the received power, in addition to
    the noise. The variance nu then follows the residual down, but not below `noise`,
    because the soft symbols absorb some of the noise. A frame stops iterating once its
    channels change by much less than the Cramér-Rao bound.

    Parameters
    ----------
    y : ndarray, shape (frames, K, N + L)
        The K received outputs, which share their symbols and have unit total power.
    h : ndarray, shape (frames, K, L + 1)
        The initial channel estimates.
    training : ndarray, shape (frames, M)
        The training symbols.
    alphabet : ndarray, shape (frames, points), or None
        The constellation, at unit power. None treats the symbols as Gaussian.
    noise : ndarray, shape (frames,)
        The noise variance per output, or zero if it is unknown.
    rounds : int
        The maximum number of iterations.
    weighted : bool
        Whether rows with a large residual get less weight in the fit.

    Returns
    -------
    ndarray, shape (frames, K, L + 1)
        The refined channel estimates.
    """
    return _iterate(y, h, training, alphabet, noise, rounds, weighted).h


class _FinalIterate(NamedTuple):
    """Each frame's final channels, noise variance, equalised symbols and their MSE."""

    h: Array
    nu: Array
    x: Array
    loss: Array


def _iterate(
    y: Array,
    h: Array,
    training: Array,
    alphabet: Array | None,
    noise: Array,
    rounds: int,
    weighted: bool,
) -> _FinalIterate:
    (K, samples), L, M = y.shape[1:], h.shape[-1] - 1, training.shape[-1]
    complete = max(samples - M - L, 0)  # the last L symbols are unreliable at any SNR
    x = np.zeros((len(y), samples - M), np.result_type(y, h, training, float))
    loss = np.ones((len(y), 1))
    known = padded(training, 0, samples - M)
    h, nu, active = h.copy(), noise + _INITIAL_RESIDUAL / K, np.arange(len(y))
    for _ in range(rounds):
        h_f, nu_f, s = h[active], nu[active], known[active]
        y_f = y if len(active) == len(y) else y[active]
        delta = np.zeros(len(active))
        if samples > M:
            r = data_part(y_f, h_f, training[active])
            points = None if alphabet is None else alphabet[active]
            x[active], loss[active] = equalise(r, h_f, nu_f), loss_of(h_f, nu_f)
            s[:, M:], variance = softened(x[active], loss[active], points)
            delta = variance[:, :complete].sum(axis=1) * _VARIANCE_FRACTION
        h[active], residual = refit(y_f, s, h_f, nu_f, delta, weighted)
        nu[active] = np.maximum(residual, noise[active]) + 1e-12
        threshold = _TOLERANCE * nu[active] * K * (L + 1) / samples
        active = active[energy(h[active] - h_f) > threshold]
        if not len(active):
            break
    return _FinalIterate(h, nu, x[:, :complete], loss)


def refit(
    y: Array, s: Array, h: Array, nu: Array, delta: Array, weighted: bool
) -> tuple[Array, Array]:
    """Fit the channels to the whole frame by regularised, weighted least squares.

    With S as the Toeplitz matrix of the symbols, the new estimates are::

        h_k = (S^H W S + (K (L + 1) nu + delta) I)^-1 S^H W y_k.

    Let q be the local mean square of the residual. A row whose q exceeds `nu` has the
    weight `nu / q` in the diagonal matrix W, and the other rows have the weight 1.

    Parameters
    ----------
    y : ndarray, shape (frames, K, N + L)
        The K received outputs, which share their symbols.
    s : ndarray, shape (frames, N + L)
        The training symbols, followed by the soft decisions.
    h : ndarray, shape (frames, K, L + 1)
        The previous channel estimates, whose residual sets the weights.
    nu, delta : ndarray, shape (frames,)
        The noise variance per output, and extra regularisation for uncertain symbols.
    weighted : bool
        Whether to weight the rows. If false, W is the identity.

    Returns
    -------
    h : ndarray, shape (frames, K, L + 1)
        The new channel estimates.
    nu : ndarray, shape (frames,)
        The new noise variance, which is the median of q after the fit.
    """
    K, L = h.shape[1], h.shape[2] - 1
    N, dtype = y.shape[-1] - L, np.result_type(y, s, h, float)
    regularisation = (K * (L + 1) * nu + delta)[:, None]
    S_T, y = toeplitz(s, L).mT, y[:, :, L:]
    fit = np.empty((len(y), K, L + 1 + K), dtype)  # [h, -I] times [S^T; y] is the error
    fit[..., : L + 1], fit[..., L + 1 :] = h, -np.eye(K)
    cholesky = get_lapack_funcs("posv", [fit])
    residuals, limit = np.empty((len(y), N)), K * nu[:, None]
    for f in frame_parts(len(y), N * (L + 1)):
        rows = np.concatenate([S_T[f], y[f]], axis=1, dtype=dtype)
        adjoint = rows[:, : L + 1].conj()
        if weighted:
            q = _smoothed(_row_residuals(fit[f], rows))
            adjoint = adjoint * (limit[f] / np.maximum(q, limit[f]))[:, None]
        sides = rows @ adjoint.mT  # transposed, since LAPACK reads memory by columns
        np.einsum("fii->fi", sides[:, : L + 1])[:] += regularisation[f]
        for gram, right in zip(sides[:, : L + 1].mT, sides[:, L + 1 :].mT):
            _, solution, failed = cholesky(gram, right, lower=1)
            right[:] = np.linalg.solve(gram, right) if failed else solution
        fit[f, :, : L + 1] = sides[:, L + 1 :]
        residuals[f] = _row_residuals(fit[f], rows)
    q = np.sort(_smoothed(residuals))  # sorting is faster than np.median
    return fit[..., : L + 1].copy(), (q[:, (N - 1) // 2] + q[:, N // 2]) / (2 * K)


def _row_residuals(fit: Array, rows: Array) -> Array:
    """Return the squared residual (frames, N) of each row, summed over the outputs."""
    error = fit @ rows
    return np.asarray(np.einsum("fkn,fkn->fn", error.conj(), error).real)


def _smoothed(residual: Array) -> Array:
    return uniform_filter1d(residual, _WINDOW, output=np.empty(residual.shape))
