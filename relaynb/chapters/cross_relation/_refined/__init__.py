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
    """h1 and h2 (frames, L + 1): (12), then detection and refitting in turn.

    The options switch off one ingredient each: the decisions, the split of a real
    alphabet's outputs into real and imaginary parts, the weights of the rows, and the
    retreat towards (12) in frames whose decisions cannot be trusted.
    """
    y, training, L = checked_pair(y1, y2, training, order)
    alphabet = per_frame(alphabet, len(y), 1)
    varied = (alphabet != alphabet[:, :1]).any(axis=1).all()
    settings.require(bool(varied), "alphabet needs at least two different points")

    # From here on the alphabet has unit power, and so have the two outputs together.
    size = np.sqrt(power(alphabet).mean(axis=1, keepdims=True))
    heard = y[:, :, L:]
    level = np.sqrt(np.vecdot(heard, heard).real.sum(axis=1) / heard.shape[-1])
    level[level == 0] = 1
    unit = level / size[:, 0]
    papers_gain = output_gains(y[:, 0], y[:, 1], training, L) / unit
    y *= 1 / level[:, None, None]
    training, alphabet = training / size, alphabet / size
    noise = (0 if noise_var is None else noise_var) / level**2
    real = split and max(abs(alphabet.imag).max(), abs(training.imag).max()) < 1e-9
    parts = 2 if real else 1

    def in_parts(outputs: Array) -> Array:
        return np.hstack([outputs.real, outputs.imag]) if real else outputs

    found = np.empty((len(y), 2, L + 1), complex)
    for f in frame_parts(len(y), y.shape[-1] // 2 + (L + 1) ** 2 // 8 + 1):
        start, y_f = first_estimate(y[f], training[f], L), in_parts(y[f])
        known, points = (a[f].real if real else a[f] for a in (training, alphabet))
        first, choices = in_parts(start), points if decide else None
        last = _rounds(y_f, first, known, choices, noise[f] / parts, rounds, weighted)
        found[f] = last.h[:, :2] + 1j * last.h[:, 2:] if real else last.h
        if not (guarded and decide and rounds):
            continue
        seen = evidence_of(last.x, last.loss, points)
        right = plainly_right(y[f], training[f], start, found[f], parts * last.nu, seen)
        if len(u := np.flatnonzero(~right)):
            judged = Start(y[f][u], training[f][u], start[u])
            nu = (judged.noise + 1e-12) / parts
            before, after = (
                alphabet_evidence(y_f[u], h[u], known[u], nu, points[u])
                for h in (first, last.h)
            )
            evidence = np.where(after < before - 1, -1, after)  # the rounds did harm
            found[f][u] = _retreat(found[f][u], judged, evidence, papers_gain[f][u])
    found *= unit[:, None, None]
    return {"h1": found[:, 0], "h2": found[:, 1]}


def _retreat(h: Array, start: Start, evidence: Array, papers_gain: Array) -> Array:
    """h, with each doubtful frame moved towards the estimate of (12).

    That is (12) at unit level, so that units do not matter. But a frame that keeps less
    than a quarter of our step goes back towards exactly what `semi_blind` returns for it.
    """
    believed, locked = trust(start, h, evidence)
    f, ours, h = np.flatnonzero(~locked), h, h.copy()
    for gain in (np.ones(len(h)), papers_gain):
        if not len(f):
            break
        y1, y2 = start.y[f].swapaxes(0, 1)
        paper = semi_blind(y1, y2, start.training[f], np.array(start.L), gain=gain[f])
        origin = np.stack([paper["h1"], paper["h2"]], axis=1)
        # A step far longer than the error of (12) must be mostly our own error, and all
        # the more so if the detected symbols speak against the alphabet.
        step = ours[f] - origin
        reach = np.where(evidence[f] < 0, 0.75, 1.5) * start.error_of_12(f, gain[f])
        share = believed[f] * reach / np.maximum(energy(step), reach)
        h[f] = origin + share[:, None, None] * step
        f = f[share < 0.25]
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
    """Improve h (frames, K, L + 1), given K outputs y that share their symbols.

    Every array has a frame axis. The outputs together have unit power, and so has the
    alphabet; `noise` is the variance on one output.

    The first round assumes that a tenth of the power is unexplained, on top of the noise.
    Then nu follows the misfit down, but not below `noise`, since soft symbols absorb some
    of that. A frame is finished once its channel moves by much less than the bound.
    """
    return _rounds(y, h, training, alphabet, noise, rounds, weighted).h


class _Last(NamedTuple):
    """After each frame's last round: h and nu, the equalised symbols, and their loss."""

    h: Array
    nu: Array
    x: Array
    loss: Array


def _rounds(
    y: Array,
    h: Array,
    training: Array,
    alphabet: Array | None,
    noise: Array,
    rounds: int,
    weighted: bool,
) -> _Last:
    (K, samples), L, M = y.shape[1:], h.shape[-1] - 1, training.shape[-1]
    sure = max(samples - M - L, 0)  # the last L symbols stay doubtful at any SNR
    x = np.zeros((len(y), samples - M), np.result_type(y, h, training, float))
    loss = np.ones((len(y), 1))
    known = padded(training, 0, samples - M)
    h, nu, live = h.copy(), noise + 0.1 / K, np.arange(len(y))
    for _ in range(rounds):
        h_f, nu_f, s = h[live], nu[live], known[live]
        y_f = y if len(live) == len(y) else y[live]
        delta = np.zeros(len(live))
        if samples > M:
            r = data_part(y_f, h_f, training[live])
            points = None if alphabet is None else alphabet[live]
            x[live], loss[live] = equalise(r, h_f, nu_f), loss_of(h_f, nu_f)
            s[:, M:], variance = softened(x[live], loss[live], points)
            delta = variance[:, :sure].sum(axis=1) / 2
        h[live], misfit = refit(y_f, s, h_f, nu_f, delta, weighted)
        nu[live] = np.maximum(misfit, noise[live]) + 1e-12
        live = live[energy(h[live] - h_f) > 0.01 * nu[live] * K * (L + 1) / samples]
        if not len(live):
            break
    return _Last(h, nu, x[:, :sure], loss)


def refit(
    y: Array, s: Array, h: Array, nu: Array, delta: Array, weighted: bool
) -> tuple[Array, Array]:
    """A new h (frames, K, L + 1) and nu (frames,), from y and the soft symbols s.

    h_k = (S^H W S + (K (L + 1) nu + delta) I)^-1 S^H W y_k. A row whose local misfit q is
    over nu has the weight nu / q, and the new nu is the median of q.
    """
    K, L = h.shape[1], h.shape[2] - 1
    N, dtype = y.shape[-1] - L, np.result_type(y, s, h, float)
    penalty = (K * (L + 1) * nu + delta)[:, None]
    S_T, y = toeplitz(s, L).mT, y[:, :, L:]
    fit = np.empty((len(y), K, L + 1 + K), dtype)  # [h, -I] times [S^T; y] is the error
    fit[..., : L + 1], fit[..., L + 1 :] = h, -np.eye(K)
    cholesky = get_lapack_funcs("posv", [fit])
    left, limit = np.empty((len(y), N)), K * nu[:, None]
    for f in frame_parts(len(y), N * (L + 1)):
        rows = np.concatenate([S_T[f], y[f]], axis=1, dtype=dtype)
        adjoint = rows[:, : L + 1].conj()
        if weighted:
            q = _smoothed(_unexplained(fit[f], rows))
            adjoint = adjoint * (limit[f] / np.maximum(q, limit[f]))[:, None]
        sides = rows @ adjoint.mT  # transposed, since LAPACK reads memory by columns
        np.einsum("fii->fi", sides[:, : L + 1])[:] += penalty[f]
        for gram, right in zip(sides[:, : L + 1].mT, sides[:, L + 1 :].mT):
            _, solution, failed = cholesky(gram, right, lower=1)
            right[:] = np.linalg.solve(gram, right) if failed else solution
        fit[f, :, : L + 1] = sides[:, L + 1 :]
        left[f] = _unexplained(fit[f], rows)
    q = np.sort(_smoothed(left))  # sorting is quicker than np.median
    return fit[..., : L + 1].copy(), (q[:, (N - 1) // 2] + q[:, N // 2]) / (2 * K)


def _unexplained(fit: Array, rows: Array) -> Array:
    """The squared misfit (frames, N) of each row, summed over the outputs."""
    error = fit @ rows
    return np.asarray(np.einsum("fkn,fkn->fn", error.conj(), error).real)


def _smoothed(misfit: Array) -> Array:
    return uniform_filter1d(misfit, 15, output=np.empty(misfit.shape))
