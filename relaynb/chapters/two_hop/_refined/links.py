"""The whitened links of a batch, and the least squares steps on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import einsum

from relaynb.chapters.two_hop import _decoupled as decoupled
from relaynb.chapters.two_hop import _fast
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, power, rank_one, solve_normal
from relaynb.metrics import energy


def noise_factor(noise: Array, fraction: float = 1) -> Array:
    """Estimate the Cholesky factor L of the covariance of noise (frames, M_D, P, N).

    The noise occupies this fraction of the P axis, so there are K = fraction P N vectors. A
    sample covariance is inaccurate unless K is well above M_D, so it is shrunk towards
    white noise of the same power. The shrinkage is at least that of 2 M_D further white
    vectors. It is larger if the `deviation` from a white covariance is close to the value
    that is `expected` from K samples of white noise.
    """
    frames, M_D, P, N = noise.shape
    columns, identity = noise.reshape(frames, M_D, -1), np.eye(M_D)
    K = max(fraction * P * N, 1)
    R = columns @ hermitian(columns) / K
    level = einsum("fdd->f", R).real[:, None, None] / M_D
    deviation, expected = energy(divide(R, level) - identity), (M_D**2 - 1) / K
    shrink = np.clip(divide(expected, deviation), 2 * M_D / (K + 2 * M_D), 1)[:, None, None]
    R = (1 - shrink) * R + shrink * level * identity
    # Frames are scaled to a peak of 1. Without measurable noise, links get equal weights.
    return np.linalg.cholesky(R + 1e-12 * identity)


@dataclass(frozen=True)
class Whitened:
    """A whitened batch. The lists hold the relay link, then the direct link if any.

    Whitening only replaces H_rd and H_sd with other unknown matrices, so the paper's steps
    apply unchanged.
    """

    U: list[Array]  # despread, (frames, M_D, M_S, N)
    X: list[Array]  # split into streams, (frames, M_S, N, M_D)
    G: list[Array]  # (frames, N, paths); the direct link is one path of gain 1
    Gamma: Array
    total: Array  # the energy of each frame
    pilots: Array
    orthogonal: bool  # whether the decoupled steps apply

    @cached_property
    def products(self) -> tuple[Array, Array]:
        return decoupled.products(self.X[0], self.G[0])

    def take(self, frames: Array) -> "Whitened":
        def take(*arrays: Array) -> list[Array]:
            return [np.asfortranarray(array[frames]) for array in arrays]

        Gamma, total, pilots = take(self.Gamma, self.total, self.pilots)
        U, X, G = take(*self.U), take(*self.X), take(*self.G)
        return Whitened(U, X, G, Gamma, total, pilots, self.orthogonal)


def whiten(Y: list[Array], L: list[Array], C: Array, G: Array, pilots: Array) -> Whitened:
    """Whiten each link of Y with its noise factor in L, and despread it."""
    frames, fast = len(G), np.asfortranarray  # einsum is faster with the frame innermost
    white = [
        (np.linalg.inv(l) @ y.reshape(*y.shape[:2], -1)).reshape(y.shape)
        for l, y in zip(L, Y)
    ]
    Gamma = hermitian(C) @ C
    U = [fast(_fast.despread(y, C)) for y in white]
    unmix = per_frame(np.linalg.inv(Gamma), frames, 2)
    X = [fast(einsum("fmk,fdkn->fmnd", fast(unmix), u)) for u in U]
    gains = [fast(G), np.ones_like(G[..., :1], order="F")][: len(Y)]
    total = sum(map(energy, white), np.zeros(frames))
    orthogonal = decoupled.applies(Gamma, G.shape[-1])
    Gamma = fast(per_frame(Gamma, frames, 2))
    return Whitened(U, X, gains, Gamma, total, pilots, orthogonal)


@dataclass(frozen=True)
class Equations:
    """The normal equations of each block's symbols, added over the links as in (29)."""

    gram: Array  # (frames, N, M_S, M_S)
    right: Array  # (frames, N, M_S)
    total: Array

    def solve(self) -> Array:
        return solve_normal(self.gram, self.right, axes=1)

    def weight(self) -> Array:
        """Return the energy of each symbol's whitened channel."""
        return einsum("fnmm->fnm", self.gram).real

    def correlation(self, S: Array) -> Array:
        """Correlate the residual with each symbol's channel."""
        return self.right - einsum("fnmk,fnk->fnm", self.gram, S)

    def cost(self, S: Array) -> Array:
        """Compute the energy of the whitened residual of each frame."""
        explained = einsum("fnm,fnm->f", S.conj(), self.right + self.correlation(S))
        return self.total - explained.real


class _Decoupled(Equations):
    """The equations for an orthogonal code. `gram` has only diagonals, (frames, N, M_S)."""

    def solve(self) -> Array:
        return self.right * divide(1, self.gram)

    def weight(self) -> Array:
        return self.gram

    def correlation(self, S: Array) -> Array:
        return self.right - self.gram * S


def equations(signal: Whitened, Z: list[Array]) -> Equations:
    """Form the symbols' equations from each link's channel (frames, N or 1, M_D, M_S)."""
    sides = [_fast.symbol_equations(u, signal.Gamma, z) for u, z in zip(signal.U, Z)]
    return Equations(*_added(sides), signal.total)


def _added(sides: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    gram, right = (sum(side[1:], side[0]) for side in zip(*sides))
    return gram, right


def link_channels(H: Arrays, G: Array) -> list[Array]:
    direct = [H["H_sd"][:, None]] if "H_sd" in H else []
    return [_fast.relay_channel(H["H_rd"], G, H["H_sr"]), *direct]


def unknowns(M_S: int, M_R: int, M_D: int, N: int) -> tuple[int, int]:
    """Count the free channel entries of the relay link and of the direct link."""
    return min(M_R * (M_S + M_D - 1), M_D * M_S * N), M_D * M_S


def fit_streams(X: Array, G: Array, S: Array) -> tuple[Array, Array]:
    """Fit the b_r of (A), (frames, M_S, paths, M_D), with the fitted energy per stream."""
    known = S.mT[..., None] * G[:, None]
    gram, right = (_fast._product(hermitian(known), other) for other in (known, X))
    B = solve_normal(gram, right)
    return B, einsum("fmrd,fmrd->fm", B.conj(), right).real


def second_hop(signal: Whitened, S: Array) -> Array:
    """Estimate H_rd from S. The b_r of all streams are multiples of its column r."""
    B, _ = fit_streams(signal.X[0], signal.G[0], S)
    H_rd = np.asfortranarray(rank_one(B.transpose(0, 2, 3, 1))[0].mT)
    N, M_R = signal.G[0].shape[1:]
    # With N < M_R one stream does not determine its b_r. The count of 40 is empirical.
    for _ in range(40 if N < M_R else 0):
        _, H_rd = _fast.update_hops(signal.U[0], signal.Gamma, signal.G[0], S, H_rd)
    return H_rd


def refit(
    signal: Whitened, S: Array, H_rd: Array, excess: Array | None = None
) -> tuple[Arrays, Equations]:
    """Update the whitened channels by (19), (21) and (31), and form the symbols' equations.

    For uncertain symbols, each stream's |s|^2 is enlarged by its `excess` (frames, M_S).
    """
    if signal.orthogonal:
        return _refit_decoupled(signal, S, H_rd, excess)
    Gamma = signal.Gamma
    if excess is not None:
        Gamma = Gamma * (1 + np.eye(S.shape[-1]) * excess[:, None])
    H_sr, H_rd = _fast.update_hops(signal.U[0], Gamma, signal.G[0], S, H_rd)
    H = {"H_sr": H_sr, "H_rd": H_rd}
    if len(signal.U) == 2:
        H["H_sd"] = _fast.update_direct(signal.U[1], Gamma, S)
    return H, equations(signal, link_channels(H, signal.G[0]))


def _refit_decoupled(
    signal: Whitened, S: Array, H_rd: Array, excess: Array | None
) -> tuple[Arrays, Equations]:
    # One array in another memory layout would slow all later products severalfold.
    conjugate, H_rd = np.conjugate(S, order="F"), np.asfortranarray(H_rd)
    square = power(conjugate).copy("F")
    if excess is not None:
        square *= 1 + excess[:, None]
    H_sr, H_rd = decoupled.update_hops(*signal.products, conjugate, square, H_rd)
    H = {"H_sr": H_sr, "H_rd": H_rd}
    sides = [decoupled.relayed_symbols(*signal.products, H_sr, H_rd)]
    for X_sd in signal.X[1:]:
        H["H_sd"] = decoupled.update_direct(X_sd, conjugate, square)
        sides.append(decoupled.direct_symbols(X_sd, H["H_sd"]))
    weight, right = _added(sides)
    gain = signal.Gamma[:, :1, :1].real
    return H, _Decoupled(weight * gain, right * gain, signal.total)
