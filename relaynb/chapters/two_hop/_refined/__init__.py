"""The refined two-hop receiver, which book/beyond_two_hop.ipynb builds up and measures."""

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

# The explained energy for each unknown, over the noise, at which a link counts half. A fit
# over several relay paths has more ways to suit the noise. We chose these by simulation.
_HALF_TRUSTED = {"one path": 3, "several paths": 7, "direct": 4}
# The same measure, above which a frame is spared the cost of averaging: for a relay link
# with twice the direct link's energy, for any other relay link, and for the direct link.
_CLEAR = {"louder": 5, "rivalled": 12, "direct": 300}
# The links' noise levels are pooled as though they shared this many samples.
_POOLED = 16


def refined(
    Y_srd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    alphabet: Array,
    Y_sd: Array | None = None,
) -> Arrays:
    """Soft S (frames, N, M_S), H_sr and H_rd; and H_sd if there is a direct link.

    The hops keep the ambiguity (32)-(33). In a frame with both links whose relay link is
    near the noise, S is the posterior mean, so doubtful symbols shrink towards zero.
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
    """Each stage of `refined` by name, with its estimate, on a capture from `simulate`."""
    Y = [capture[name] for name in ("Y_srd", "Y_sd") if name in capture]
    pilots = per_frame(capture["pilots"], len(Y[0]), 1)
    return _stages(Y, capture["C"], capture["G"], pilots, capture["alphabet"], whiten)


def benchmarks(capture: Arrays, truth: Arrays, alpha: float | None = None) -> Arrays:
    """The symbols of receivers that are told part of the truth, by the receiver's name.

    Given the model's `alpha`, "second hop known" is among them wherever it can be computed:
    for an orthogonal code, at most four points, and at most 4^7 messages a stream.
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
    # What lies outside the span of the code is noise alone.
    inside = (C @ np.linalg.pinv(C))[..., None, :, :] if whiten else np.eye(P)
    L = [links.noise_factor(y - inside @ y, share=1 - M_S / P) for y in Y]
    heard = links.hear(Y, L, C, G, pilots)

    free = links.equations(heard, search.align(heard.X, heard.G))
    yield "closed form", _fast.apply_pilots({"S": free.solve()}, pilots)
    best = search.descend(heard, free.solve(), alphabet)
    yield "+ alphabet", {"S": best.S}

    others = [
        search.descend(heard, S, alphabet) for S in search.other_starts(heard, alphabet)
    ]
    mixture = search.mixture(heard, [best, *others])
    for candidate in others:
        best = best.or_better(candidate)
    yield "+ other starts", {"S": best.S}
    best = best.or_better(search.descend(heard, mixture, alphabet))
    yield "+ mixture", {"S": best.S}
    best = search.restart(heard, free, best, alphabet, P)
    yield "+ restarts", {"S": best.S}

    H = _unwhiten(links.refit(heard, best.S, best.H_rd)[0], L)
    L, trust, explained = _noise_and_trust(Y, C, G, best.S, H)
    heard = links.hear(Y, L, C, G, pilots)
    best = replace(best, H_rd=np.linalg.solve(L[0], H["H_rd"]))
    best = search.revise(heard, best, np.flatnonzero(trust.min(0) < 0.9), alphabet)
    S, H_rd = best.S.copy(order="F"), best.H_rd.copy()
    noise = np.array([energy(l) for l in L]) * trust
    unsettled = _unsettled(Y, G, explained, noise)
    mean = S[unsettled]
    if len(unsettled):
        code = C if C.ndim == 2 else C[unsettled]
        some = [y[unsettled] for y in Y]
        mean = averaging.mean_symbols(some, code, G[unsettled], mean, alphabet)
        decided = decide(mean, points)
        decided[:, 0] = mean[:, 0]
        changed = unsettled[(decided != S[unsettled]).any(axis=(1, 2))]
        S[unsettled] = decided
        if len(changed):
            H_rd[changed] = links.second_hop(heard.take(changed), S[changed])
    yield "+ trust", {"S": S}
    soft = fallbacks.hedge_channels(heard, _soften(heard, S, H_rd, alphabet), alphabet)
    soft["S"][unsettled] = mean
    yield "+ EM", _unwhiten(soft, L)


def _unsettled(Y: list[Array], G: Array, explained: Array, noise: Array) -> Array:
    """The frames with both links in which the relay link does not stand clear of noise."""
    if len(Y) == 1:
        return np.zeros(0, int)
    rivalled = energy(Y[1]) > energy(Y[0]) / 2
    weak = explained[0] < np.where(rivalled, _CLEAR["rivalled"], _CLEAR["louder"])
    N, M_R = G.shape[1:]
    if N <= M_R:  # any message explains a relayed stream, so averaging ignores that link
        weak &= rivalled
    # A far noisier direct link was recorded with another gain, which averaging excludes.
    weak &= noise[1] < 3 * noise[0]
    return np.flatnonzero(weak & (explained[1] < _CLEAR["direct"]))


def _noise_and_trust(
    Y: list[Array], C: Array, G: Array, S: Array, H: Arrays
) -> tuple[list[Array], Array, Array]:
    """Each link's noise factor, enlarged as its trust (links, frames) falls below 1.

    The last result is the whitened energy that each link's fit explains for each unknown.

    The residual has more samples of the noise than the unused dimensions of the code, and
    exists even if P = M_S. A link that is buried in noise still has channels to fit, and
    they reward whichever symbols suit that noise. Each unknown absorbs about one unit of
    whitened energy, so a link is trusted only if its fit explains several times as much.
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
    # Few samples measure a level badly, so the links' levels are drawn towards each other.
    levels = np.log([energy(l) for l in L])
    pull = (levels.mean(0) - levels) * _POOLED / (samples + _POOLED)
    L = [l * np.exp(p / 2)[:, None, None] for l, p in zip(L, pull)]

    white = [np.linalg.solve(l, fit.reshape(len(fit), M_D, -1)) for l, fit in zip(L, fits)]
    explained = np.array([energy(fit) / count for fit, count in zip(white, unknowns)])
    kinds = "one path" if M_R == 1 else "several paths", "direct"
    half = np.array([[_HALF_TRUSTED[kind]] for kind in kinds[: len(Y)]])
    trust = 1 / (1 + (half / np.maximum(explained, half / 10)) ** 4)
    trust /= trust.max(0)
    return [l / np.sqrt(t)[:, None, None] for l, t in zip(L, trust)], trust, explained


def _soften(heard: links.Heard, S: Array, H_rd: Array, alphabet: Alphabet) -> Arrays:
    """Soft symbols and whitened channels, by four rounds of expectation-maximisation.

    With the other streams cancelled, a symbol is seen in noise of variance 1 / weight. The
    channel steps use its posterior mean, and add its variance wherever |s|^2 appears. That
    is exact for the direct link. On the relay link it spreads the variance over the blocks.
    """
    H, excess = {"H_rd": np.asfortranarray(H_rd)}, None
    for _ in range(4):
        H, equations = links.refit(heard, S, H["H_rd"], excess)
        Z = S + divide(equations.slope(S), equations.weight())
        Z[:, 0] = heard.pilots
        S, square, _ = soft_decisions(Z, divide(1, equations.weight()), alphabet.points)
        variance = square - power(S)
        S[:, 0], variance[:, 0] = heard.pilots, 0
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
    """The frames that share an alphabet, its peak, and its points scaled to a peak of 1."""
    kinds, kind = np.unique(np.atleast_2d(alphabet), axis=0, return_inverse=True)
    for number, points in enumerate(kinds.astype(complex)):
        settings.require(len(set(points)) > 1, "alphabet needs two or more distinct points")
        chosen = np.flatnonzero(np.broadcast_to(kind.ravel() == number, frames))
        yield chosen, abs(points).max(), points / abs(points).max()


def _shared(C: Array) -> Array:
    """One matrix if all frames have the same, which saves a pseudo-inverse a frame."""
    return C[0] if (C[0] == C).all() else C
