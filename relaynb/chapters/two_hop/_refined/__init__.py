"""The refined two-hop receiver, which book/beyond_two_hop.ipynb derives and evaluates.

Equations with letters are those of that notebook, and those with numbers are the paper's.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relaynb import settings
from relaynb.chapters.two_hop import _fast
from relaynb.chapters.two_hop._refined import averaging, fallbacks, genies, links, search
from relaynb.chapters.two_hop._refined.alphabet import Alphabet
from relaynb.chapters.two_hop._trained import perfect_csi
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, power
from relaynb.metrics import energy
from relaynb.modulation import decide, soft_decisions

# These constants are empirical, and the method of their tuning was not recorded. Each
# "sensitivity" is the largest relative change of the BER when the constant is halved or
# doubled, on 1000 frames (seed 0) of each of six cases: the default system at 0 and 8 dB,
# alpha = -10 at -10 and -2 dB, and M_R = 1 with alpha = 30 at 0 and 8 dB.

# The SNR per unknown (see `_noise_and_weights`) at which a link's weight is one half. It is
# higher for several relay paths, whose fit absorbs more noise. The sensitivity is 3.2%.
_HALF_WEIGHT_SNR = {"one path": 3, "several paths": 7, "direct": 4}
# The SNR per unknown above which posterior averaging is skipped to save time: for a relay
# link with at least twice the direct link's energy, for any other relay link, and for the
# direct link. The sensitivity is 2.8%.
_AVERAGING_SNR = {"dominant": 5, "comparable": 12, "direct": 300}
# The weight, in samples, of the mean towards which the links' noise levels are shrunk. The
# sensitivity is 2.1%.
_SHRINKAGE_SAMPLES = 16
# A frame is searched again if a link's weight is below this. The sensitivity is 1.6%.
_REVISE_BELOW = 0.9
# The number of iterations of expectation-maximisation. The sensitivity is 0.4%.
_EM_ITERATIONS = 4
# Averaging assumes equal receiver gains, so it is skipped if the direct link's noise is at
# least this multiple of the relay link's. The six cases do not test this value.
_MAX_NOISE_RATIO = 3


def refined(
    Y_srd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    alphabet: Array,
    Y_sd: Array | None = None,
) -> Arrays:
    """Estimate the symbols and the channels, using the finite alphabet of the symbols.

    The receiver whitens the noise, initialises the symbols in closed form by (B), and
    keeps the best decisions from several initialisations. It then refines the estimate by
    expectation-maximisation (EM). `stages` gives the intermediate results.

    Parameters
    ----------
    Y_srd : ndarray, shape (frames, M_D, P, N)
        The signal received over the relay link (9).
    C, G : ndarray, shapes (P, M_S) and (N, M_R)
        The source code and the relay gains. Each may have a leading frame axis.
    pilots : ndarray, shape (M_S,) or (frames, M_S)
        The known first row of `S`.
    alphabet : ndarray, shape (points,) or (frames, points)
        The constellation, on the same scale as the pilots.
    Y_sd : ndarray, shape (frames, M_D, P, N), optional
        The signal received over the direct link (4).

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, M_S), the hops `H_sr` (frames, M_R, M_S) and
        `H_rd` (frames, M_D, M_R), and, if `Y_sd` is given, `H_sd` (frames, M_D, M_S). The
        hops keep the scaling ambiguity (32)-(33). If a frame has both links and its relay
        link is close to the noise level, `S` is the posterior mean, so uncertain symbols
        shrink towards zero.
    """
    frames, M_D, P, N = Y_srd.shape
    _check(C, G.shape[-1], M_D, N, direct=Y_sd is not None)
    Y = [np.asarray(y, complex) for y in (Y_srd, Y_sd) if y is not None]
    peak = np.max([abs(y).max(axis=(1, 2, 3)) for y in Y], axis=0)
    Y = [divide(y, peak[:, None, None, None]) for y in Y]
    C, G = (per_frame(np.asarray(code, complex), frames, 2) for code in (C, G))
    pilots = per_frame(np.asarray(pilots, complex), frames, 1)

    estimate: Arrays = {}
    for chosen, unit, points in _by_alphabet(alphabet, frames):
        known = _shared(C[chosen]), G[chosen], pilots[chosen] / unit, points
        *_, (_, found) = _stages([y[chosen] for y in Y], *known)
        for name, value in found.items():
            size = {"S": unit, "H_rd": 1}.get(name, peak[chosen, None, None] / unit)
            estimate.setdefault(name, np.zeros((frames, *value.shape[1:]), complex))
            estimate[name][chosen] = value * size
    return estimate


def stages(capture: Arrays, whiten: bool = True) -> Iterator[tuple[str, Arrays]]:
    """Run `refined` on simulated frames, and yield the estimate after each stage.

    Parameters
    ----------
    capture : dict of ndarray
        A capture from `simulate`, with or without `Y_sd`. All frames share one alphabet.
    whiten : bool
        Whether to whiten the noise before the search. The last two stages always whiten
        it, with a covariance that is estimated from the residual.

    Yields
    ------
    name : str
        In order: "closed form", "+ alphabet", "+ other starts", "+ mixture",
        "+ restarts", "+ trust" (link weighting and posterior averaging) and "+ EM".
    estimate : dict of ndarray
        `S` (frames, N, M_S). The last stage also has the channels, as in `refined`.
    """
    Y = [capture[name] for name in ("Y_srd", "Y_sd") if name in capture]
    pilots = per_frame(capture["pilots"], len(Y[0]), 1)
    return _stages(Y, capture["C"], capture["G"], pilots, capture["alphabet"], whiten)


def benchmarks(capture: Arrays, truth: Arrays, alpha: float | None = None) -> Arrays:
    """Estimate the symbols with genie-aided receivers, which know part of the truth.

    Parameters
    ----------
    capture, truth : dict of ndarray
        The results of `simulate`, with or without the direct link.
    alpha : float, optional
        The attenuation (38) of the direct link in the simulation, in dB.

    Returns
    -------
    dict of ndarray
        The symbols (frames, N, M_S) of "perfect channel knowledge", and of "all but the
        rotation", which resolves the phase ambiguity of each stream from its pilot. The
        bound (I), "second hop known", is included if `alpha` is given, the code is
        orthogonal, the alphabet has at most four points, and there are at most `4**7`
        possible sequences per stream.
    """
    soft, points = perfect_csi(capture, truth), capture["alphabet"]
    found = {
        "perfect channel knowledge": soft,
        "all but the rotation": Alphabet(points).lock(soft, capture["pilots"]),
    }
    (P, M_S), N = capture["C"].shape, soft.shape[1]
    few = len(points) <= 4 and len(points) ** (N - 1) <= 4**7
    if alpha is not None and few and P % M_S == 0:
        found["second hop known"] = genies.second_hop_known(capture, truth, alpha)
    return found


def _stages(
    Y: list[Array], C: Array, G: Array, pilots: Array, points: Array, whiten: bool = True
) -> Iterator[tuple[str, Arrays]]:
    (P, M_S), alphabet = C.shape[-2:], Alphabet(points)
    # The component outside the column space of the code contains only noise.
    inside = (C @ np.linalg.pinv(C))[..., None, :, :] if whiten else np.eye(P)
    L = [links.noise_factor(y - inside @ y, fraction=1 - M_S / P) for y in Y]
    signal = links.whiten(Y, L, C, G, pilots)

    initial = links.equations(signal, search.align(signal.X, signal.G))
    yield "closed form", _fast.apply_pilots({"S": initial.solve()}, pilots)
    best = search.descend(signal, initial.solve(), alphabet)
    yield "+ alphabet", {"S": best.S}

    alternatives = search.other_initialisations(signal, alphabet)
    others = [search.descend(signal, S, alphabet) for S in alternatives]
    mixture = search.mixture(signal, [best, *others])
    for candidate in others:
        best = best.or_better(candidate)
    yield "+ other starts", {"S": best.S}
    best = best.or_better(search.descend(signal, mixture, alphabet))
    yield "+ mixture", {"S": best.S}
    best = search.restart(signal, initial, best, alphabet, P)
    yield "+ restarts", {"S": best.S}

    H = _unwhiten(links.refit(signal, best.S, best.H_rd)[0], L)
    L, weights, snr = _noise_and_weights(Y, C, G, best.S, H)
    signal = links.whiten(Y, L, C, G, pilots)
    best = replace(best, H_rd=np.linalg.solve(L[0], H["H_rd"]))
    reweighted = np.flatnonzero(weights.min(0) < _REVISE_BELOW)
    best = search.revise(signal, best, reweighted, alphabet)
    S, H_rd = best.S.copy(order="F"), best.H_rd.copy()
    noise = np.array([energy(l) for l in L]) * weights
    averaged = _frames_to_average(Y, G, snr, noise)
    mean = S[averaged]
    if len(averaged):
        code = C if C.ndim == 2 else C[averaged]
        some = [y[averaged] for y in Y]
        mean = averaging.mean_symbols(some, code, G[averaged], mean, alphabet)
        decided = decide(mean, points)
        decided[:, 0] = mean[:, 0]
        changed = averaged[(decided != S[averaged]).any(axis=(1, 2))]
        S[averaged] = decided
        if len(changed):
            H_rd[changed] = links.second_hop(signal.take(changed), S[changed])
    yield "+ trust", {"S": S}
    soft = fallbacks.blend_channels(signal, _em(signal, S, H_rd, alphabet), alphabet)
    soft["S"][averaged] = mean
    yield "+ EM", _unwhiten(soft, L)


def _frames_to_average(Y: list[Array], G: Array, snr: Array, noise: Array) -> Array:
    """Select the frames that have both links, and a relay link near the noise level."""
    if len(Y) == 1:
        return np.zeros(0, int)
    comparable = energy(Y[1]) > energy(Y[0]) / 2
    limit = np.where(comparable, _AVERAGING_SNR["comparable"], _AVERAGING_SNR["dominant"])
    weak, (N, M_R) = snr[0] < limit, G.shape[1:]
    if N <= M_R:  # every sequence fits a relayed stream, so averaging ignores that link
        weak &= comparable
    weak &= noise[1] < _MAX_NOISE_RATIO * noise[0]
    return np.flatnonzero(weak & (snr[1] < _AVERAGING_SNR["direct"]))


def _noise_and_weights(
    Y: list[Array], C: Array, G: Array, S: Array, H: Arrays
) -> tuple[list[Array], Array, Array]:
    """Estimate each link's noise factor, weight (links, frames) and SNR per unknown.

    The residual has more noise samples than the unused dimensions of the code, and it
    exists even if P = M_S. The channels of a link that is buried in noise are still fitted,
    which favours the symbols that match that noise. Each unknown absorbs about one unit of
    whitened energy, so a link gets full weight only if its fit explains several times as
    much. A weight below 1 is applied by enlarging the link's noise factor.
    """
    (_, M_D, P, N), M_S, M_R = Y[0].shape, S.shape[-1], G.shape[-1]
    unknowns = links.unknowns(M_S, M_R, M_D, N)
    samples = M_D * P * N
    sent = [(Z * S[:, :, None]).transpose(0, 2, 3, 1) for Z in links.link_channels(H, G)]
    fits = [C[..., None, :, :] @ streams for streams in sent]
    L = [
        links.noise_factor(y - fit) * np.sqrt(samples / max(samples - count, 1))
        for y, fit, count in zip(Y, fits, unknowns)
    ]
    # A level from few samples is inaccurate, so the levels are shrunk towards their mean.
    levels = np.log([energy(l) for l in L])
    shift = (levels.mean(0) - levels) * _SHRINKAGE_SAMPLES / (samples + _SHRINKAGE_SAMPLES)
    L = [l * np.exp(p / 2)[:, None, None] for l, p in zip(L, shift)]

    white = [np.linalg.solve(l, fit.reshape(len(fit), M_D, -1)) for l, fit in zip(L, fits)]
    snr = np.array([energy(fit) / count for fit, count in zip(white, unknowns)])
    kinds = "one path" if M_R == 1 else "several paths", "direct"
    half = np.array([[_HALF_WEIGHT_SNR[kind]] for kind in kinds[: len(Y)]])
    weights = 1 / (1 + (half / np.maximum(snr, half / 10)) ** 4)  # from 1e-4 to 1
    weights /= weights.max(0)
    return [l / np.sqrt(w)[:, None, None] for l, w in zip(L, weights)], weights, snr


def _em(signal: links.Whitened, S: Array, H_rd: Array, alphabet: Alphabet) -> Arrays:
    """Compute soft symbols and whitened channels by expectation-maximisation.

    With the other streams cancelled, a symbol is observed in noise of variance 1 / weight.
    The channel updates use its posterior mean, and add its variance wherever |s|^2 appears.
    This is exact for the direct link. On the relay link it spreads the variance over the
    blocks.
    """
    H, excess = {"H_rd": np.asfortranarray(H_rd)}, None
    for _ in range(_EM_ITERATIONS):
        H, equations = links.refit(signal, S, H["H_rd"], excess)
        Z = S + divide(equations.correlation(S), equations.weight())
        Z[:, 0] = signal.pilots
        S, square, _ = soft_decisions(Z, divide(1, equations.weight()), alphabet.points)
        variance = square - power(S)
        S[:, 0], variance[:, 0] = signal.pilots, 0
        excess = divide(variance.sum(1), power(S).sum(1))
    return {"S": Z} | H


def _unwhiten(estimate: Arrays, L: list[Array]) -> Arrays:
    return estimate | {name: l @ estimate[name] for name, l in zip(("H_rd", "H_sd"), L)}


def _check(C: Array, M_R: int, M_D: int, N: int, direct: bool) -> None:
    P, M_S = C.shape[-2:]
    _fast.check_sizes(M_S, M_R, P, N)
    _fast._check_code(C)
    if not direct:
        _fast._check_relay_link(M_S, M_R, M_D, N, "supply Y_sd too")


def _by_alphabet(alphabet: Array, frames: int) -> Iterator[tuple[Array, float, Array]]:
    """Yield each alphabet's frames, its peak, and its points scaled to a peak of 1."""
    kinds, kind = np.unique(np.atleast_2d(alphabet), axis=0, return_inverse=True)
    for number, points in enumerate(kinds.astype(complex)):
        settings.require(len(set(points)) > 1, "alphabet needs two or more distinct points")
        chosen = np.flatnonzero(np.broadcast_to(kind.ravel() == number, frames))
        yield chosen, abs(points).max(), points / abs(points).max()


def _shared(C: Array) -> Array:
    """Return one matrix if all frames share it, which saves a pseudo-inverse per frame."""
    return C[0] if (C[0] == C).all() else C
