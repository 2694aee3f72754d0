"""Posterior averaging over symbol sequences and link SNRs, for frames with weak links.

The relay's noise arrives from the same directions as its signal. A relay link of pure noise
therefore resembles a signal, and after whitening a weak relay link resembles a direct link
of pure noise. Selecting one hypothesis often fails, so every hypothesis is weighted by its
posterior probability, under a Gaussian model in which the channels are integrated out:

- The destination adds white noise of the same variance to both links.
- The relay link exceeds that level in its strongest min(M_D, M_R) directions. The excess
  consists of the relay's noise and of a signal that is proportional to it.
- A sequence spans one dimension per path and stream, and only those contain any signal.

Each stream is treated separately, which is exact for an orthogonal code.
"""

import numpy as np
from numpy import einsum
from scipy.special import softmax

from relaynb._chunks import chunks
from relaynb.chapters.two_hop._refined import links, search
from relaynb.chapters.two_hop._refined.alphabet import Alphabet
from relaynb.frames import Array, per_frame
from relaynb.linalg import divide, hermitian, power, solve_normal
from relaynb.modulation import decide

# The grid of SNRs per signal dimension, at the relay and on the direct link. The first
# value stands for an absent link, and the others cover -4 to 28 dB. The grid is empirical.
_SNRS = np.r_[0.05, 10 ** (np.arange(-4, 29, 4) / 10)]
_AT_RELAY, _DIRECT = (snr.ravel() for snr in np.meshgrid(_SNRS, _SNRS))
# The prior odds that a link is absent. They matter when a small frame cannot show which
# link is useful, and no odds are best in both cases. They were chosen to match the BER of
# CPP-ALS, which is nearly optimal for a relay link of one path, so the prior favours such a
# link. The sensitivity, as `__init__.py` in this folder defines it, is 1.0%.
_ABSENT_ODDS = {"direct": 1, "several paths": 1, "one path": 1 / 3}
# The ratio r of the forwarded noise to the destination's own is expected to be near 1. Its
# broad prior is (1 + slope r) / (1 + (r / width)^2)^decay. The values were tuned by
# simulation, by a method that was not recorded. The sensitivities are 0.4%, 1.2% and 4.7%.
_PRIOR_SLOPE, _PRIOR_DECAY, _PRIOR_WIDTH = 2, 4, 3
# The number of symbols that are in memory at once, each with all its hypotheses.
_CHUNK_SYMBOLS = 1024


def mean_symbols(Y: list[Array], C: Array, G: Array, S: Array, alphabet: Alphabet) -> Array:
    """Compute the posterior mean of the symbols. The decisions S are one candidate."""
    mean = np.empty(S.shape, complex)
    for f in chunks(len(S), _CHUNK_SYMBOLS // S[0].size):
        code = C if C.ndim == 2 else C[f]
        mean[f] = _mean([y[f] for y in Y], code, G[f], S[f], alphabet)
    return mean


def _mean(Y: list[Array], C: Array, G: Array, S: Array, alphabet: Alphabet) -> Array:
    (frames, M_D, P, N), M_S, M_R = Y[0].shape, S.shape[-1], G.shape[-1]
    columns = Y[0].reshape(frames, M_D, -1)
    levels, directions = np.linalg.eigh(columns @ hermitian(columns) / (P * N))
    axes = [directions[..., ::-1], per_frame(np.eye(M_D), frames, 2)]
    signal = links.whiten(Y, axes, C, G, S[:, 0])
    sequences, repeated = _shortlist(signal, S, alphabet)

    # Splitting into streams multiplies the noise by the diagonal of Gamma's inverse.
    gain = einsum("fmm->fm", np.linalg.inv(signal.Gamma)).real[..., None, None]
    X = [_cancel_noise(x, g, S, signal.Gamma) for x, g in zip(signal.X, signal.G)]
    relayed = _fitted_energy(X[0][..., :M_R], signal.G[0], sequences)
    direct = _fitted_energy(X[1], signal.G[1], sequences).sum(-1, keepdims=True)
    # Unless the code is orthogonal, the streams' energies do not add up to the whole.
    missing = [
        (x.conj() * u.transpose(0, 2, 3, 1)).real - power(clean) / gain
        for x, u, clean in zip(signal.X, signal.U, X)
    ]
    relayed = relayed / gain + missing[0][..., :M_R].sum(2, keepdims=True)
    direct = direct / gain + missing[1].sum((2, 3), keepdims=True)
    explained = np.concatenate([relayed, direct], axis=-1)

    direct_level = power(Y[1]).mean(axis=(1, 2, 3))
    weights, log_p = _hypotheses(levels[:, ::-1], direct_level, M_S, M_R, P, N)
    # This array, (frames, M_S, sequences, hypotheses), is large, so it is updated in place.
    p = explained.astype(np.float32) @ weights.astype(np.float32).mT[:, None]
    p[repeated] = -np.inf
    top = p.max(2, keepdims=True)
    p -= top
    np.exp(np.maximum(p, -50, out=p), out=p)
    total = p.sum(2, keepdims=True)
    posterior = softmax(log_p + (np.log(total) + top).sum(axis=(1, 2)), axis=1)
    mass = p @ (np.maximum(posterior, 1e-12)[:, None, None] / total).mT.astype(np.float32)
    mean = ((mass * sequences).sum(2) / mass.sum(2, dtype=float)).mT
    mean[:, 0] = signal.pilots
    return np.asarray(mean)


def _cancel_noise(X: Array, G: Array, S: Array, Gamma: Array) -> Array:
    """Subtract from each stream the noise that the other streams' residuals predict.

    A non-orthogonal code correlates the noise of the streams, which a joint fit exploits.
    """
    fit = S.mT[..., None] * (G[:, None] @ links.fit_streams(X, G, S)[0])
    leak = Gamma / Gamma.diagonal(0, -2, -1)[..., None] - np.eye(S.shape[-1])
    return X + einsum("fmk,fknd->fmnd", leak, X - fit)


def _shortlist(signal: links.Whitened, S: Array, alphabet: Alphabet) -> tuple[Array, Array]:
    """List likely sequences (frames, M_S, count, N), and mark the duplicates among them.

    They are S and the decisions, at four phases, on both links, the direct link and each
    relay path. The pilot is noisy, so each is listed with up to four rotations of its data.
    """
    points, symmetry = alphabet.points, alphabet.turns
    both = links.equations(signal, search.align(signal.X, signal.G)).solve()
    gains = np.moveaxis(signal.G[0], -1, 0)
    paths = [signal.X[0][..., 0].mT * g.conj()[..., None] for g in gains]
    Z = np.array([both, search.from_direct_link(signal), *paths])
    Z = Z * np.sqrt(divide(power(points).mean(), power(Z).mean(2, keepdims=True)))
    Z *= np.exp(1j * np.angle(S[:, :1] * Z[:, :, :1].conj()))

    def rotated(Z: Array, steps: list[float]) -> Array:
        phases = np.exp(2j * np.pi * np.array(steps) / symmetry)
        return decide(np.concatenate([Z * phase for phase in phases]), points)

    found = np.concatenate([S[None], rotated(Z, [0, 0.25, -0.25, 0.5])])
    found = rotated(found, [0.0, 1.0, -1.0, 2.0][:symmetry]).transpose(1, 3, 0, 2)
    found[..., 0] = signal.pilots[..., None]
    # Sorting by an arbitrary projection brings equal sequences together.
    key = (found * np.exp(1j * np.arange(S.shape[1]) ** 2)).real.sum(-1)
    order = key.argsort(-1)
    repeated = np.diff(np.take_along_axis(key, order, 2), prepend=-np.inf) < 1e-12
    return np.take_along_axis(found, order[..., None], 2), repeated


def _fitted_energy(X: Array, G: Array, sequences: Array) -> Array:
    """Compute the energy (frames, M_S, sequences, directions) of each fit of (A)."""
    frames, M_S, count, N = sequences.shape
    products = G.conj()[:, None, :, :, None] * X[:, :, :, None]
    right = sequences.conj() @ products.reshape(frames, M_S, N, -1)
    pairs = (G.conj()[..., None] * G[:, :, None]).reshape(frames, 1, N, -1)
    right = right.reshape(frames * M_S * count, G.shape[-1], -1)
    gram = (power(sequences) @ pairs).reshape(*right.shape[:2], -1)
    found = einsum("frd,frd->fd", right.conj(), solve_normal(gram, right)).real
    return np.asarray(found.reshape(frames, M_S, count, -1))


def _hypotheses(
    levels: Array, direct_level: Array, M_S: int, M_R: int, P: int, N: int
) -> tuple[Array, Array]:
    """Compute the weights of the fitted energies, and a log-probability, per pair of SNRs.

    `levels` (frames, M_D) are the relay link's powers by direction, strongest first. With
    the SNRs they determine all variances. The log-probability (frames, hypotheses) is that
    of a sequence that explains no energy. Each sequence adds its weighted energies to it.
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
    occupied = noise + snr * forwarded
    log_p -= ((n - k) * np.log(noise) + k * np.log(occupied) + n * strong / noise).sum(-1)
    r = (forwarded / floor).sum(-1) / M_D
    log_p += np.log1p(_PRIOR_SLOPE * r) - _PRIOR_DECAY * np.log1p((r / _PRIOR_WIDTH) ** 2)
    on_direct = (_DIRECT / (1 + _DIRECT))[:, None] / floor
    return np.concatenate([1 / noise - 1 / occupied, on_direct], axis=-1), log_p


def _log_prior(M_R: int) -> Array:
    odds = _ABSENT_ODDS["direct"], _ABSENT_ODDS["one path" if M_R == 1 else "several paths"]
    direct, relayed = (np.r_[x * (len(_SNRS) - 1), np.ones(len(_SNRS) - 1)] for x in odds)
    return np.log(np.outer(direct, relayed)).ravel()
