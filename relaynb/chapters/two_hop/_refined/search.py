"""The search for the symbols: starts, their descent onto the alphabet, and restarts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy import einsum

from relaynb.als import alternate
from relaynb.channels import complex_normal
from relaynb.chapters.two_hop import _fast
from relaynb.chapters.two_hop._refined import links
from relaynb.chapters.two_hop._refined.alphabet import Alphabet, find_scale
from relaynb.chapters.two_hop._refined.links import Equations, Heard
from relaynb.chapters.two_hop._refined.newton import affordable, fit_hops
from relaynb.frames import Array
from relaynb.linalg import divide, power, rank_one

# The numbers of the starts in each round of Gauss-Newton fits.
_ROUNDS = [
    range(2),
    range(2, 8),
    range(8, 16),
    range(16, 32),
    range(32, 64),
    range(64, 128),
]
# A difference of two misfits that chance can explain, in units of the noise's variance.
_CHANCE = 2
# The most starts that each assume a single relay path.
_MOST_PATHS = 4
# The most tries that are held in memory together, and the most numbers in them.
_AT_ONCE, _NUMBERS = 512, 2**20


@dataclass(frozen=True)
class Candidate:
    """Decisions, their whitened second hop, and the energy of the residual they leave."""

    S: Array
    H_rd: Array
    misfit: Array

    def or_better(self, other: "Candidate", by: float = 0) -> "Candidate":
        """For each frame, the other one if its misfit is smaller by more than `by`."""
        better = (other.misfit < self.misfit - by)[:, None, None]
        S, H_rd = np.where(better, other.S, self.S), np.where(better, other.H_rd, self.H_rd)
        return Candidate(S, H_rd, np.where(better[:, 0, 0], other.misfit, self.misfit))


def align(X: list[Array], G: list[Array]) -> list[Array]:
    """Each link's channel (frames, N, M_D, M_S) by (B), up to one factor a stream."""
    length = np.sqrt(sum(power(x).sum(-1, keepdims=True) for x in X))
    Q = [np.asfortranarray(np.linalg.qr(g)[0]) for g in G]
    W = [einsum("fnr,fmnd->fmnrd", q.conj(), divide(x, length)) for q, x in zip(Q, X)]
    _, b = rank_one(np.concatenate(W, axis=3).reshape(*length.shape[:3], -1))
    b = np.asfortranarray(b.reshape(*b.shape[:2], -1, X[0].shape[-1]))
    parts = np.split(b, [Q[0].shape[-1]], axis=2)
    return [einsum("fnr,fmrd->fndm", q, part) for q, part in zip(Q, parts)]


def other_starts(heard: Heard, alphabet: Alphabet) -> Iterator[Array]:
    """Soft symbols that assume one relay path only, or none.

    Of many paths, each stream tries the few whose symbols lie nearest to the alphabet.
    """
    G, *direct = heard.G
    soft, misfits = [], []
    for r in range(G.shape[-1]):
        equations = links.equations(heard, align(heard.X, [G[..., r : r + 1], *direct]))
        soft.append(equations.solve())
        if G.shape[-1] > _MOST_PATHS:
            S = find_scale(soft[-1], equations.weight(), heard.pilots, alphabet)
            pairs = zip(heard.X, [G[..., r : r + 1], *direct])
            misfits.append(-sum(links.fit_streams(X, g, S)[1] for X, g in pairs))
    if misfits:
        best = np.array(misfits).argsort(0)[:_MOST_PATHS, :, None]
        soft = list(np.take_along_axis(np.array(soft), best, axis=0))
    yield from map(np.asfortranarray, soft)
    if direct:
        yield direct_start(heard)


def direct_start(heard: Heard) -> Array:
    """Soft symbols from the direct link alone."""
    (Z,) = align(heard.X[1:], heard.G[1:])
    return links.equations(heard, [np.zeros_like(Z), Z]).solve()


def mixture(heard: Heard, candidates: list[Candidate]) -> Array:
    """Each stream from the candidate that explains most of it in (A)."""
    both = list(zip(heard.X, heard.G))
    explained = [[links.fit_streams(X, G, c.S)[1] for X, G in both] for c in candidates]
    choice = np.sum(explained, axis=1).argmax(0)[None, :, None]
    mixed = np.take_along_axis(np.array([c.S for c in candidates]), choice, axis=0)[0]
    return np.asfortranarray(mixed)


def descend(
    heard: Heard, S: Array, alphabet: Alphabet, sweeps: int = 3, H_rd: Array | None = None
) -> Candidate:
    """Sweeps of ALS, the search for the scale, and two rounds of refitting and deciding."""
    H = {"H_rd": links.second_hop(heard, S) if H_rd is None else H_rd}
    for _ in range(sweeps):
        H, equations = links.refit(heard, S, H["H_rd"])
        S = equations.solve()
    S = find_scale(S, equations.weight(), heard.pilots, alphabet)
    if H_rd is None:
        H = {"H_rd": links.second_hop(heard, S)}
    for _ in range(2):
        H, equations = links.refit(heard, S, H["H_rd"])
        S = alphabet.lock(equations.solve(), heard.pilots)
    H, equations = links.refit(heard, S, H["H_rd"])
    return Candidate(S, H["H_rd"], equations.misfit(S))


def restart(
    heard: Heard, free: Equations, best: Candidate, alphabet: Alphabet, P: int
) -> Candidate:
    """More starts for the frames that are in doubt.

    The starts are arbitrary but fixed, so that a frame always gets the same answer. They
    are 16 runs of ALS, unless the frame is too short for the closed forms. It then gets
    rounds of Gauss-Newton fits, until the doubt is gone: 16 at most, or 128 if there is no
    direct link. A system too large for those fits keeps to ALS.
    """
    (_, N, M_R), (_, M_S, _, M_D) = heard.G[0].shape, heard.X[0].shape
    direct, rank = len(heard.X) == 2, min(M_D, M_R)
    relay_suffices = _fast.spare_equations(M_S, M_R, rank, N) >= 0
    ambiguous = rank * (N - M_R) < N - 1  # (B), on the relay link alone
    short = N < M_R or (relay_suffices and ambiguous)
    simple = best
    if ambiguous and direct:
        best = best.or_better(_converged(heard, alphabet))
    short &= affordable(M_S, M_R, M_D, N)

    def by_als(copies: Heard, numbers: Array) -> Candidate:
        starts = complex_normal(np.random.default_rng(0), (16, N, M_S))
        return descend(copies, starts[numbers], alphabet, sweeps=20)

    def by_newton(copies: Heard, numbers: Array) -> Candidate:
        hops = complex_normal(np.random.default_rng(0), (128, M_R, M_S + M_D))[numbers]
        X, G, H_sr, H_rd = copies.X[0], copies.G[0], hops[..., :M_S], hops[..., M_S:].mT
        if direct:  # fit the hops to that link's symbols first
            fit = fit_hops(X, G, H_sr, H_rd, direct_start(copies))
            led = (numbers % 2 == 0)[:, None, None]  # every second try does without them
            H_sr, H_rd = np.where(led, fit["H_sr"], H_sr), np.where(led, fit["H_rd"], H_rd)
        if relay_suffices:
            fit = fit_hops(X, G, H_sr, H_rd)
        return descend(copies, fit["S"], alphabet, sweeps=1, H_rd=fit["H_rd"])

    limit = _noise_limit(heard, None if short else free, P)
    rounds = [range(16)] if not short else _ROUNDS[:3] if direct else _ROUNDS
    for numbers in rounds:
        margin = 1 if numbers.stop <= 16 else 10  # the dear rounds are for clear failures
        doubted = best.misfit > np.maximum(margin * limit, 1e-12 * heard.total)
        attempt = by_newton if short else by_als
        best = _try(heard, best, np.flatnonzero(doubted), numbers, attempt)
    if ambiguous:  # the hops can suit the noise, so a slightly better fit means nothing
        best = simple.or_better(best, by=_CHANCE)
    return _polished(heard, best) if short else best


def _polished(heard: Heard, best: Candidate) -> Candidate:
    """The same decisions, with the hops fitted to the last digit."""
    H_rd = divide(best.H_rd, np.sqrt(power(best.H_rd).mean(1, keepdims=True)))
    H, _ = links.refit(heard, best.S, H_rd)
    fit = fit_hops(heard.X[0], heard.G[0], H["H_sr"], H["H_rd"], best.S, damping=1e-9)
    return Candidate(best.S, fit["H_rd"], best.misfit)


def _converged(heard: Heard, alphabet: Alphabet) -> Candidate:
    """CPP-ALS on the whitened links. With few blocks, a few sweeps get nowhere near it."""
    S = direct_start(heard)
    start = {"S": S} | links.refit(heard, S, links.second_hop(heard, S))[0]
    sweep, data = _fast._sweep_and_data(heard.U, heard.Gamma, heard.G[0], heard.total)
    fit = alternate(sweep, start, data, max_iterations=300)
    return descend(heard, fit.unknowns["S"], alphabet, sweeps=1, H_rd=fit.unknowns["H_rd"])


def revise(heard: Heard, best: Candidate, frames: Array, alphabet: Alphabet) -> Candidate:
    """These frames again, after the links' weights have changed.

    They descend from their decisions, and from the direct link alone.
    """
    if not len(frames):
        return best
    some, S, H_rd = heard.take(frames), best.S.copy(order="F"), best.H_rd.copy()
    found = descend(some, np.asfortranarray(S[frames]), alphabet, H_rd=H_rd[frames])
    found = found.or_better(descend(some, direct_start(some), alphabet))
    S[frames], H_rd[frames] = found.S, found.H_rd
    return Candidate(S, H_rd, links.refit(heard, S, H_rd)[1].misfit(S))


def _noise_limit(heard: Heard, free: Equations | None, P: int) -> Array:
    """The largest misfit that noise explains, or zero if the noise cannot be measured.

    A looser fit leaves J_0, which is noise alone in nu dimensions: the samples less its
    unknowns. That fit is (B), or else the split into streams. The right candidate has
    `fewer` unknowns, so it should leave about J_0 fewer / nu more. We allow twice that.
    """
    (_, M_D, M_S, N), M_R = heard.U[0].shape, heard.G[0].shape[-1]
    antennas, hops = len(heard.U) * M_D, links.unknowns(M_S, M_R, M_D, N)[0]
    if free is None:
        pairs = zip(heard.X, heard.U)
        J_0 = heard.total - sum(einsum("fmnd,fdmn->f", x.conj(), u).real for x, u in pairs)
        nu = antennas * (P - M_S) * N
        fewer = M_S * (antennas * N - antennas + M_D) - hops
    else:
        J_0 = free.misfit(free.solve())
        paths = sum(G.shape[-1] for G in heard.G)
        nu = antennas * P * N - M_S * (N - 1 + M_D * paths)
        fewer = M_S * (N - 1 + M_D * M_R) - hops
    return J_0 * (1 + 2 * fewer / nu) if nu > 0 else np.zeros(len(J_0))


def _try(
    heard: Heard,
    best: Candidate,
    frames: Array,
    numbers: range,
    attempt: Callable[[Heard, Array], Candidate],
) -> Candidate:
    """The best of `best` and of the attempts with these numbers, on these frames."""
    found = {name: array.copy(order="F") for name, array in vars(best).items()}
    count = len(numbers)
    size = heard.X[0][0].size * heard.G[0].shape[-1]
    step = max(1, min(_AT_ONCE, _NUMBERS // size) // count)
    for first in range(0, len(frames), step):
        some = frames[first : first + step]
        tries = attempt(heard.take(np.repeat(some, count)), np.tile(numbers, len(some)))
        top = count * np.arange(len(some)) + tries.misfit.reshape(-1, count).argmin(1)
        for name, array in vars(tries).items():
            found[name][some] = array[top]
    return best.or_better(Candidate(**found))
