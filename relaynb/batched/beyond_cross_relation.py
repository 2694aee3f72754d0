"""The refined receiver of book/beyond_cross_relation.ipynb, for a batch of frames."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from relaynb import settings
from relaynb.batched._echo_detection import alphabet_evidence, data_part
from relaynb.batched._echo_detection import soften as soften
from relaynb.batched._echo_equaliser import equalise as equalise
from relaynb.batched._output_gains import output_gains
from relaynb.batched._toeplitz import frame_parts, padded, toeplitz
from relaynb.batched._trust import Start, trust
from relaynb.batched.cross_relation import checked_pair, semi_blind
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
    level = np.sqrt(energy(y[:, :, L:]) / (y.shape[-1] - L))
    level[level == 0] = 1
    unit = level / size[:, 0]
    papers_gain = output_gains(y, training, L) / unit
    y, training, alphabet = y / level[:, None, None], training / size, alphabet / size
    noise = (0 if noise_var is None else noise_var) / level**2
    real = split and max(abs(alphabet.imag).max(), abs(training.imag).max()) < 1e-9
    parts = 2 if real else 1

    def in_parts(outputs: Array) -> Array:
        return np.hstack([outputs.real, outputs.imag]) if real else outputs

    found = np.empty((len(y), 2, L + 1), complex)
    for f in frame_parts(len(y), y.shape[-1] + (L + 1) ** 2 // 4):
        start, y_f = Start(y[f], training[f], L), in_parts(y[f])
        known, points = (a[f].real if real else a[f] for a in (training, alphabet))
        first, choices = in_parts(start.h), points if decide else None
        h = refine(y_f, first, known, choices, noise[f] / parts, rounds, weighted)
        found[f] = h[:, :2] + 1j * h[:, 2:] if real else h
        if guarded and decide and rounds:
            nu = (start.noise + 1e-12) / parts
            before, after = (
                alphabet_evidence(y_f, c, known, nu, points) for c in (first, h)
            )
            evidence = np.where(after < before - 1, -1, after)  # the rounds did harm
            _retreat(found[f], start, evidence, papers_gain[f])
    found *= unit[:, None, None]
    return {"h1": found[:, 0], "h2": found[:, 1]}


def _retreat(h: Array, start: Start, evidence: Array, papers_gain: Array) -> None:
    """Move each doubtful frame of h towards the estimate of (12), in place.

    That is (12) at unit level, so that units do not matter. But a frame that keeps less
    than a quarter of our step goes back towards exactly what `semi_blind` returns for it.
    """
    believed, locked = trust(start, h, evidence)
    f, ours = np.flatnonzero(~locked), h.copy()
    for gain in (np.ones(len(h)), papers_gain):
        if not len(f):
            return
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
    (K, samples), L, M = y.shape[1:], h.shape[-1] - 1, training.shape[-1]
    known = padded(training, 0, samples - M)
    h, nu, live = h.copy(), noise + 0.1 / K, np.arange(len(y))
    for _ in range(rounds):
        y_f, h_f, nu_f, s = y[live], h[live], nu[live], known[live]
        delta = np.zeros(len(live))
        if samples > M:
            r = data_part(y_f, h_f, training[live])
            points = None if alphabet is None else alphabet[live]
            s[:, M:], variance = soften(equalise(r, h_f, nu_f), h_f, nu_f, points)
            # The last L symbols stay doubtful at any SNR, and are left out.
            delta = variance[:, : max(samples - M - L, 0)].sum(axis=1) / 2
        h[live], misfit = refit(y_f, s, h_f, nu_f, delta, weighted)
        nu[live] = np.maximum(misfit, noise[live]) + 1e-12
        live = live[energy(h[live] - h_f) > 0.01 * nu[live] * K * (L + 1) / samples]
        if not len(live):
            break
    return h


def refit(
    y: Array, s: Array, h: Array, nu: Array, delta: Array, weighted: bool
) -> tuple[Array, Array]:
    """A new h (frames, K, L + 1) and nu (frames,), from y and the soft symbols s.

    h_k = (S^H W S + (K (L + 1) nu + delta) I)^-1 S^H W y_k. A row whose local misfit q is
    over nu has the weight nu / q, and the new nu is the median of q.
    """
    K, L = h.shape[1], h.shape[2] - 1
    y, windows = y[:, :, L:], toeplitz(s, L).mT
    penalty = (K * (L + 1) * nu + delta)[:, None, None] * np.eye(L + 1)
    fit, left = np.empty(h.shape, np.result_type(y, s, float)), np.empty(y[:, 0].shape)
    for f in frame_parts(len(y), windows[0].size // 2):
        S_T = windows[f].copy()
        adjoint = S_T.conj()
        if weighted:
            q = _smoothed(_unexplained(y[f], h[f], S_T))
            adjoint = adjoint * (nu[f, None] / np.maximum(q, nu[f, None]))[:, None]
        fit[f] = np.linalg.solve(adjoint @ S_T.mT + penalty[f], adjoint @ y[f].mT).mT
        left[f] = _unexplained(y[f], fit[f], S_T)
    q, N = np.sort(_smoothed(left)), y.shape[-1]  # sorting is quicker than np.median
    return fit, (q[:, (N - 1) // 2] + q[:, N // 2]) / 2


def _unexplained(y: Array, h: Array, S_T: Array) -> Array:
    """The squared misfit (frames, N) of each row, as a mean over the outputs."""
    error = h @ S_T - y
    return np.asarray(np.einsum("fkn,fkn->fn", error.conj(), error).real / y.shape[1])


def _smoothed(misfit: Array) -> Array:
    return uniform_filter1d(misfit, 15)
