"""Averaging over messages and link strengths, for frames that settle neither.

The relay's noise arrives from the same directions as its signal. So a relay link of pure
noise looks like a signal, and whitening makes a weak but real one look no better than a
direct link of pure noise. A receiver that picks one reading is often wrong. Here every
reading counts by its probability, under a Gaussian model with the channels integrated out:

- The destination adds white noise of one variance to both links.
- The relay link exceeds that level in its strongest min(M_D, M_R) directions. The excess is
  the relay's noise, and the signal in proportion to it.
- A message spans one dimension for each path of each stream. Only those hold any signal.

Each stream is weighed on its own, which is exact for an orthogonal code.
"""

import numpy as np
from numpy import einsum
from scipy.special import softmax

from relaynb.chapters.two_hop._refined import links, search
from relaynb.chapters.two_hop._refined.alphabet import Alphabet
from relaynb.frames import Array, per_frame
from relaynb.linalg import divide, hermitian, power, solve_normal
from relaynb.modulation import decide

# The SNR in a dimension that holds signal, at the relay and on the direct link. It is
# next to nothing, or anywhere from -4 to 28 dB.
_SNRS = np.r_[0.05, 10 ** (np.arange(-4, 29, 4) / 10)]
_AT_RELAY, _DIRECT = (snr.ravel() for snr in np.meshgrid(_SNRS, _SNRS))
# The odds that a link is next to nothing. They decide who is favoured when a small frame
# cannot show which link is the useful one, and no odds suit both cases. We keep level with
# CPP-ALS, which is nearly the best receiver for a relay link of one path. So such a link
# gets the benefit of the doubt.
_SILENT = {"direct": 1, "several paths": 1, "one path": 1 / 3}
# Symbols that are held in memory together, each with all its hypotheses.
_AT_ONCE = 1024


def mean_symbols(Y: list[Array], C: Array, G: Array, S: Array, alphabet: Alphabet) -> Array:
    """The posterior mean of the symbols. The decisions S are one of the hypotheses."""
    mean, step = np.empty(S.shape, complex), max(_AT_ONCE // S[0].size, 1)
    for f in (slice(first, first + step) for first in range(0, len(S), step)):
        code = C if C.ndim == 2 else C[f]
        mean[f] = _mean([y[f] for y in Y], code, G[f], S[f], alphabet)
    return mean


def _mean(Y: list[Array], C: Array, G: Array, S: Array, alphabet: Alphabet) -> Array:
    (frames, M_D, P, N), M_S, M_R = Y[0].shape, S.shape[-1], G.shape[-1]
    columns = Y[0].reshape(frames, M_D, -1)
    levels, directions = np.linalg.eigh(columns @ hermitian(columns) / (P * N))
    axes = [directions[..., ::-1], per_frame(np.eye(M_D), frames, 2)]
    heard = links.hear(Y, axes, C, G, S[:, 0])
    messages, repeated = _messages(heard, S, alphabet)

    # Splitting into streams multiplies the noise by the diagonal of Gamma's inverse.
    gain = einsum("fmm->fm", np.linalg.inv(heard.Gamma)).real[..., None, None]
    X = [_cleaned(x, g, S, heard.Gamma) for x, g in zip(heard.X, heard.G)]
    relayed = _explained(X[0][..., :M_R], heard.G[0], messages)
    direct = _explained(X[1], heard.G[1], messages).sum(-1, keepdims=True)
    # Unless the code is orthogonal, the streams' energies do not add up to the whole.
    missing = [
        (x.conj() * u.transpose(0, 2, 3, 1)).real - power(clean) / gain
        for x, u, clean in zip(heard.X, heard.U, X)
    ]
    relayed = relayed / gain + missing[0][..., :M_R].sum(2, keepdims=True)
    direct = direct / gain + missing[1].sum((2, 3), keepdims=True)
    explained = np.concatenate([relayed, direct], axis=-1)

    direct_level = power(Y[1]).mean(axis=(1, 2, 3))
    weights, log_p = _readings(levels[:, ::-1], direct_level, M_S, M_R, P, N)
    # This is the large array, (frames, M_S, messages, readings), so it is changed in place.
    p = explained.astype(np.float32) @ weights.astype(np.float32).mT[:, None]
    p[repeated] = -np.inf
    top = p.max(2, keepdims=True)
    p -= top
    np.exp(np.maximum(p, -50, out=p), out=p)
    total = p.sum(2, keepdims=True)
    reading = softmax(log_p + (np.log(total) + top).sum(axis=(1, 2)), axis=1)
    chance = p @ (np.maximum(reading, 1e-12)[:, None, None] / total).mT.astype(np.float32)
    mean = ((chance * messages).sum(2) / chance.sum(2, dtype=float)).mT
    mean[:, 0] = heard.pilots
    return np.asarray(mean)


def _cleaned(X: Array, G: Array, S: Array, Gamma: Array) -> Array:
    """The streams, less the noise that each can tell from what S leaves of the others.

    A code that is not orthogonal correlates their noise, and a joint fit gains by that.
    """
    fit = S.mT[..., None] * (G[:, None] @ links.fit_streams(X, G, S)[0])
    leak = Gamma / Gamma.diagonal(0, -2, -1)[..., None] - np.eye(S.shape[-1])
    return X + einsum("fmk,fknd->fmnd", leak, X - fit)


def _messages(heard: links.Heard, S: Array, alphabet: Alphabet) -> tuple[Array, Array]:
    """Likely messages (frames, M_S, count, N), and which of them repeat an earlier one.

    They are S, and the decisions at four phases on both links, the direct link and each
    relay path. The pilot may mislead, so each comes in up to four rotations of its data.
    """
    points, turns = alphabet.points, alphabet.turns
    both = links.equations(heard, search.align(heard.X, heard.G)).solve()
    gains = np.moveaxis(heard.G[0], -1, 0)
    paths = [heard.X[0][..., 0].mT * g.conj()[..., None] for g in gains]
    Z = np.array([both, search.direct_start(heard), *paths])
    Z = Z * np.sqrt(divide(power(points).mean(), power(Z).mean(2, keepdims=True)))
    Z *= np.exp(1j * np.angle(S[:, :1] * Z[:, :, :1].conj()))

    def turned(Z: Array, steps: list[float]) -> Array:
        phases = np.exp(2j * np.pi * np.array(steps) / turns)
        return decide(np.concatenate([Z * phase for phase in phases]), points)

    found = np.concatenate([S[None], turned(Z, [0, 0.25, -0.25, 0.5])])
    found = turned(found, [0.0, 1.0, -1.0, 2.0][:turns]).transpose(1, 3, 0, 2)
    found[..., 0] = heard.pilots[..., None]
    # Sorting by an arbitrary projection brings equal messages together.
    key = (found * np.exp(1j * np.arange(S.shape[1]) ** 2)).real.sum(-1)
    order = key.argsort(-1)
    repeated = np.diff(np.take_along_axis(key, order, 2), prepend=-np.inf) < 1e-12
    return np.take_along_axis(found, order[..., None], 2), repeated


def _explained(X: Array, G: Array, messages: Array) -> Array:
    """The energy (frames, M_S, messages, directions) that each message explains in (A)."""
    frames, M_S, count, N = messages.shape
    products = G.conj()[:, None, :, :, None] * X[:, :, :, None]
    right = messages.conj() @ products.reshape(frames, M_S, N, -1)
    pairs = (G.conj()[..., None] * G[:, :, None]).reshape(frames, 1, N, -1)
    right = right.reshape(frames * M_S * count, G.shape[-1], -1)
    gram = (power(messages) @ pairs).reshape(*right.shape[:2], -1)
    found = einsum("frd,frd->fd", right.conj(), solve_normal(gram, right)).real
    return np.asarray(found.reshape(frames, M_S, count, -1))


def _readings(
    levels: Array, direct_level: Array, M_S: int, M_R: int, P: int, N: int
) -> tuple[Array, Array]:
    """For each pair of SNRs, the weights of the explained energies and a log-probability.

    `levels` (frames, M_D) are the relay link's powers by direction, strongest first. With
    the SNRs they fix all variances. A message adds its weighted energies to the
    log-probability (frames, readings), which is that of a message that explains nothing.
    """
    M_D, n, k = levels.shape[1], P * N, M_S * min(M_R, N)
    strong, empty = levels[:, None, :M_R], levels[:, M_R:].sum(1, keepdims=True)
    white, direct = 2 * M_D - strong.shape[-1], M_D * direct_level[:, None]
    floor = np.maximum((direct / (1 + _DIRECT * M_S / n) + empty) / white, 1e-12)
    log_p = -n * (white * np.log(floor) + (direct + empty) / floor)
    log_p += _log_prior(M_R) - M_D * M_S * np.log1p(_DIRECT)

    floor, snr = floor[..., None], _AT_RELAY[:, None]
    forwarded = np.maximum(strong - floor, 0) / (1 + snr * k / n)
    noise = floor + forwarded
    signal = noise + snr * forwarded
    log_p -= ((n - k) * np.log(noise) + k * np.log(signal) + n * strong / noise).sum(-1)
    # The forwarded noise is expected to be about as strong as the destination's own. We
    # chose this broad prior by simulation.
    ratio = (forwarded / floor).sum(-1) / M_D
    log_p += np.log1p(2 * ratio) - 4 * np.log1p((ratio / 3) ** 2)
    on_direct = (_DIRECT / (1 + _DIRECT))[:, None] / floor
    return np.concatenate([1 / noise - 1 / signal, on_direct], axis=-1), log_p


def _log_prior(M_R: int) -> Array:
    odds = _SILENT["direct"], _SILENT["one path" if M_R == 1 else "several paths"]
    direct, relayed = (np.r_[x * (len(_SNRS) - 1), np.ones(len(_SNRS) - 1)] for x in odds)
    return np.log(np.outer(direct, relayed)).ravel()
