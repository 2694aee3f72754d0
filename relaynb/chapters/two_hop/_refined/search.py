"""The search for the symbols: initialisation, decision-directed descent, and restarts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy import einsum

from relaynb._chunks import chunks
from relaynb.als import alternate
from relaynb.channels import complex_normal
from relaynb.chapters.two_hop import _fast
from relaynb.chapters.two_hop._refined import links
from relaynb.chapters.two_hop._refined.alphabet import Alphabet, find_scale
from relaynb.chapters.two_hop._refined.links import Equations, Whitened
from relaynb.chapters.two_hop._refined.newton import affordable, fit_hops
from relaynb.frames import Array
from relaynb.linalg import divide, power, rank_one

# The values below, and the iteration counts in this module, are empirical.
# The indices of the initialisations in each round of Gauss-Newton fits.
_ROUNDS = [range(2), range(2, 8), *(range(n, 2 * n) for n in (8, 16, 32, 64))]
# Rounds beyond the first 16 fits are expensive, and need this multiple of the noise limit.
_LATE_ROUND_FACTOR = 10
# A smaller reduction of the cost, in units of the noise variance, is not significant.
_COST_MARGIN = 2
# The largest number of initialisations that each assume a single relay path.
_MAX_SINGLE_PATHS = 4
# The largest numbers of attempts, and of their array entries, that are in memory at once.
_CHUNK_ATTEMPTS, _CHUNK_ENTRIES = 512, 2**20


@dataclass(frozen=True)
class Candidate:
    """Decisions, their whitened second hop, and their cost (the residual energy)."""

    S: Array
    H_rd: Array
    cost: Array

    def or_better(self, other: "Candidate", by: float = 0) -> "Candidate":
        """Take the other candidate in frames where its cost is more than `by` lower."""
        better = (other.cost < self.cost - by)[:, None, None]
        S, H_rd = np.where(better, other.S, self.S), np.where(better, other.H_rd, self.H_rd)
        return Candidate(S, H_rd, np.where(better[:, 0, 0], other.cost, self.cost))


def align(X: list[Array], G: list[Array]) -> list[Array]:
    """Solve (B) for each link's channel (frames, N, M_D, M_S), up to a scale per stream."""
    length = np.sqrt(sum(power(x).sum(-1, keepdims=True) for x in X))
    Q = [np.asfortranarray(np.linalg.qr(g)[0]) for g in G]
    W = [einsum("fnr,fmnd->fmnrd", q.conj(), divide(x, length)) for q, x in zip(Q, X)]
    _, b = rank_one(np.concatenate(W, axis=3).reshape(*length.shape[:3], -1))
    b = np.asfortranarray(b.reshape(*b.shape[:2], -1, X[0].shape[-1]))
    parts = np.split(b, [Q[0].shape[-1]], axis=2)
    return [einsum("fnr,fmrd->fndm", q, part) for q, part in zip(Q, parts)]


def other_initialisations(signal: Whitened, alphabet: Alphabet) -> Iterator[Array]:
    """Yield soft symbols that assume a single relay path, or only the direct link.

    If there are many paths, each stream keeps the few whose decisions fit the signal best.
    """
    G, *direct = signal.G
    soft, costs = [], []
    for r in range(G.shape[-1]):
        equations = links.equations(signal, align(signal.X, [G[..., r : r + 1], *direct]))
        soft.append(equations.solve())
        if G.shape[-1] > _MAX_SINGLE_PATHS:
            S = find_scale(soft[-1], equations.weight(), signal.pilots, alphabet)
            pairs = zip(signal.X, [G[..., r : r + 1], *direct])
            costs.append(-sum(links.fit_streams(X, g, S)[1] for X, g in pairs))
    if costs:
        best = np.array(costs).argsort(0)[:_MAX_SINGLE_PATHS, :, None]
        soft = list(np.take_along_axis(np.array(soft), best, axis=0))
    yield from map(np.asfortranarray, soft)
    if direct:
        yield from_direct_link(signal)


def from_direct_link(signal: Whitened) -> Array:
    """Estimate soft symbols from the direct link alone."""
    (Z,) = align(signal.X[1:], signal.G[1:])
    return links.equations(signal, [np.zeros_like(Z), Z]).solve()


def mixture(signal: Whitened, candidates: list[Candidate]) -> Array:
    """Take each stream from the candidate that explains most of its energy in (A)."""
    both = list(zip(signal.X, signal.G))
    explained = [[links.fit_streams(X, G, c.S)[1] for X, G in both] for c in candidates]
    choice = np.sum(explained, axis=1).argmax(0)[None, :, None]
    mixed = np.take_along_axis(np.array([c.S for c in candidates]), choice, axis=0)[0]
    return np.asfortranarray(mixed)


def descend(
    signal: Whitened,
    S: Array,
    alphabet: Alphabet,
    iterations: int = 3,
    H_rd: Array | None = None,
) -> Candidate:
    """Run ALS, search for the scale, and then refit the channels and decide twice."""
    H = {"H_rd": links.second_hop(signal, S) if H_rd is None else H_rd}
    for _ in range(iterations):
        H, equations = links.refit(signal, S, H["H_rd"])
        S = equations.solve()
    S = find_scale(S, equations.weight(), signal.pilots, alphabet)
    if H_rd is None:
        H = {"H_rd": links.second_hop(signal, S)}
    for _ in range(2):
        H, equations = links.refit(signal, S, H["H_rd"])
        S = alphabet.lock(equations.solve(), signal.pilots)
    H, equations = links.refit(signal, S, H["H_rd"])
    return Candidate(S, H["H_rd"], equations.cost(S))


def restart(
    signal: Whitened, loose: Equations, best: Candidate, alphabet: Alphabet, P: int
) -> Candidate:
    """Try further initialisations in the frames whose cost is too high to be noise.

    The initialisations are pseudo-random with a fixed seed, so a frame always gets the same
    result. A frame gets 16 runs of ALS, unless it is too short for the closed forms. It
    then gets rounds of Gauss-Newton fits until its cost is low enough: at most 16 fits, or
    128 if there is no direct link. A system that is too large for those fits uses ALS.
    """
    (_, N, M_R), (_, M_S, _, M_D) = signal.G[0].shape, signal.X[0].shape
    direct, rank = len(signal.X) == 2, min(M_D, M_R)
    relay_suffices = _fast.spare_equations(M_S, M_R, rank, N) >= 0
    ambiguous = rank * (N - M_R) < N - 1  # (B) is not unique on the relay link alone
    short = N < M_R or (relay_suffices and ambiguous)
    simple = best
    if ambiguous and direct:
        best = best.or_better(_converged(signal, alphabet))
    short &= affordable(M_S, M_R, M_D, N)

    def by_als(copies: Whitened, numbers: Array) -> Candidate:
        initial = complex_normal(np.random.default_rng(0), (16, N, M_S))
        return descend(copies, initial[numbers], alphabet, iterations=20)

    def by_newton(copies: Whitened, numbers: Array) -> Candidate:
        hops = complex_normal(np.random.default_rng(0), (128, M_R, M_S + M_D))[numbers]
        X, G, H_sr, H_rd = copies.X[0], copies.G[0], hops[..., :M_S], hops[..., M_S:].mT
        if direct:  # fit the hops to that link's symbols first
            fit = fit_hops(X, G, H_sr, H_rd, from_direct_link(copies))
            use = (numbers % 2 == 0)[:, None, None]  # odd attempts keep their random hops
            H_sr, H_rd = np.where(use, fit["H_sr"], H_sr), np.where(use, fit["H_rd"], H_rd)
        if relay_suffices:
            fit = fit_hops(X, G, H_sr, H_rd)
        return descend(copies, fit["S"], alphabet, iterations=1, H_rd=fit["H_rd"])

    limit = _noise_limit(signal, None if short else loose, P)
    rounds = [range(16)] if not short else _ROUNDS[:3] if direct else _ROUNDS
    for numbers in rounds:
        margin = 1 if numbers.stop <= 16 else _LATE_ROUND_FACTOR
        poor = best.cost > np.maximum(margin * limit, 1e-12 * signal.total)
        attempt = by_newton if short else by_als
        best = _best_attempt(signal, best, np.flatnonzero(poor), numbers, attempt)
    if ambiguous:  # the hops can overfit the noise, so a small improvement is ignored
        best = simple.or_better(best, by=_COST_MARGIN)
    return _polished(signal, best) if short else best


def _polished(signal: Whitened, best: Candidate) -> Candidate:
    """Keep the decisions, and fit the hops to them to full precision."""
    H_rd = divide(best.H_rd, np.sqrt(power(best.H_rd).mean(1, keepdims=True)))
    H, _ = links.refit(signal, best.S, H_rd)
    fit = fit_hops(signal.X[0], signal.G[0], H["H_sr"], H["H_rd"], best.S, damping=1e-9)
    return Candidate(best.S, fit["H_rd"], best.cost)


def _converged(signal: Whitened, alphabet: Alphabet) -> Candidate:
    """Run CPP-ALS on the whitened links. With few blocks it needs many iterations."""
    S = from_direct_link(signal)
    initial = {"S": S} | links.refit(signal, S, links.second_hop(signal, S))[0]
    step, data = _fast._step_and_data(signal.U, signal.Gamma, signal.G[0], signal.total)
    found = alternate(step, initial, data, max_iterations=300).unknowns
    return descend(signal, found["S"], alphabet, iterations=1, H_rd=found["H_rd"])


def revise(
    signal: Whitened, best: Candidate, frames: Array, alphabet: Alphabet
) -> Candidate:
    """Search again in these frames, after the weights of the links have changed.

    One descent begins at the current decisions, and one at the direct link's estimate.
    """
    if not len(frames):
        return best
    subset, S, H_rd = signal.take(frames), best.S.copy(order="F"), best.H_rd.copy()
    found = descend(subset, np.asfortranarray(S[frames]), alphabet, H_rd=H_rd[frames])
    found = found.or_better(descend(subset, from_direct_link(subset), alphabet))
    S[frames], H_rd[frames] = found.S, found.H_rd
    return Candidate(S, H_rd, links.refit(signal, S, H_rd)[1].cost(S))


def _noise_limit(signal: Whitened, loose: Equations | None, P: int) -> Array:
    """Estimate the largest cost that noise explains, or zero if it cannot be measured.

    A less constrained fit has the cost J_0, which is only noise, with nu degrees of
    freedom: the number of samples minus its unknowns. That fit is (B), or else the split
    into streams. The correct candidate has `removed` fewer unknowns, so its cost should be
    higher by about J_0 removed / nu. The limit allows twice this excess.
    """
    (_, M_D, M_S, N), M_R = signal.U[0].shape, signal.G[0].shape[-1]
    antennas, hops = len(signal.U) * M_D, links.unknowns(M_S, M_R, M_D, N)[0]
    if loose is None:
        pairs = zip(signal.X, signal.U)
        J_0 = signal.total - sum(einsum("fmnd,fdmn->f", x.conj(), u).real for x, u in pairs)
        nu = antennas * (P - M_S) * N
        removed = M_S * (antennas * N - antennas + M_D) - hops
    else:
        J_0 = loose.cost(loose.solve())
        paths = sum(G.shape[-1] for G in signal.G)
        nu = antennas * P * N - M_S * (N - 1 + M_D * paths)
        removed = M_S * (N - 1 + M_D * M_R) - hops
    return J_0 * (1 + 2 * removed / nu) if nu > 0 else np.zeros(len(J_0))


def _best_attempt(
    signal: Whitened,
    best: Candidate,
    frames: Array,
    numbers: range,
    attempt: Callable[[Whitened, Array], Candidate],
) -> Candidate:
    """Keep the best of `best` and the attempts with these numbers, in these frames."""
    found = {name: array.copy(order="F") for name, array in vars(best).items()}
    count = len(numbers)
    size = signal.X[0][0].size * signal.G[0].shape[-1]
    for f in chunks(len(frames), min(_CHUNK_ATTEMPTS, _CHUNK_ENTRIES // size) // count):
        subset = frames[f]
        runs = attempt(signal.take(np.repeat(subset, count)), np.tile(numbers, len(subset)))
        top = count * np.arange(len(subset)) + runs.cost.reshape(-1, count).argmin(1)
        for name, array in vars(runs).items():
            found[name][subset] = array[top]
    return best.or_better(Candidate(**found))
