"""Checks of a capture against the signal model of book/two_hop.ipynb."""

import numpy as np

from relaynb._capture.residuals import (
    Diagnostics,
    Residuals,
    basis,
    beyond_rank,
    relative_residual,
    squares,
    symbols,
)
from relaynb.chapters.two_hop._fast import relay_channel
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, power, rank_one, solve_normal


def misfit(capture: Arrays, estimate: Arrays) -> Array:
    """The relative residual, over the links that the receiver uses."""
    S, channels = symbols(estimate["S"], capture, pilots=(0,)), {}
    if "Y_srd" in capture:
        G = per_frame(capture["G"], len(S), 2)
        channels["Y_srd"] = relay_channel(estimate["H_rd"], G, estimate["H_sr"])
    if "Y_sd" in capture:
        channels["Y_sd"] = estimate["H_sd"][:, None]
    C = capture["C"][..., None, :, :]
    rebuilt = {n: C @ np.moveaxis(Z * S[:, :, None], 1, -1) for n, Z in channels.items()}
    return relative_residual(capture, rebuilt)


def weakest_gain(capture: Arrays) -> float:
    """The gain over noise at -4 dB with the relay link, or near 0 dB without it."""
    return 0.07 if "Y_srd" not in capture else 0.09 if "Y_sd" in capture else 0.14


def residuals(capture: Arrays) -> Residuals:
    """Along P the signal has rank M_S. Given C and G, each stream can be fitted alone."""
    links = {name: capture[name] for name in ("Y_srd", "Y_sd") if name in capture}
    Y, C = np.concatenate(list(links.values()), axis=1), capture["C"]
    (frames, antennas, P, N), M_S = Y.shape, C.shape[-1]
    noise = beyond_rank(Y.swapaxes(1, 2).reshape(frames, P, -1), M_S)

    Q = basis(C)[..., None, :, :]
    outside, count = squares(Y - Q @ (hermitian(Q) @ Y)), antennas * (P - M_S) * N
    # The direct link is a relay link with one path of gain 1.
    gains = [capture["G"] if name == "Y_srd" else np.ones((N, 1)) for name in links]
    paths = [per_frame(basis(G), frames, 2) for G in gains]
    unknowns = N - 1 + sum(G.shape[-1] for G in paths) * antennas // len(links)
    if (freedom := antennas * N - unknowns) <= 0:
        return Residuals(outside, count, *noise)

    filters = np.linalg.pinv(C)
    filters /= np.linalg.norm(filters, axis=-1, keepdims=True)  # the noise keeps its power
    streams = (filters[..., None, :, :] @ Y).transpose(0, 2, 3, 1)
    residual = _fit_streams(streams, [G[:, None] for G in paths])
    return Residuals(outside + residual, count + M_S * freedom, *noise)


def _fit_streams(X: Array, paths: list[Array]) -> Array:
    """The residual of X (frames, M_S, N, antennas) after fitting diag(s) G B to each link.

    The links share the symbols s. The initialisation makes each row of G B as nearly
    parallel to its row of X as possible, which is an eigenproblem. A few iterations of ALS
    follow.
    """
    parts = np.split(X, len(paths), axis=-1)
    inverse = divide(1, np.sqrt(power(X).sum(-1)))[..., None, None]
    rows = [G.conj()[..., None] * x[..., None, :] * inverse for G, x in zip(paths, parts)]
    _, b = rank_one(np.concatenate(rows, axis=3).reshape(*X.shape[:3], -1))
    b = b.reshape(*X.shape[:2], -1, parts[0].shape[-1])
    B = np.split(b, [paths[0].shape[-1]], axis=2)
    for remaining in (2, 1, 0):
        Z = np.concatenate([G @ part for G, part in zip(paths, B)], axis=-1)
        s = divide(np.vecdot(Z, X), np.vecdot(Z, Z))[..., None]
        if remaining:
            adjoints = [hermitian(s * G) for G in paths]
            B = [solve_normal(A @ hermitian(A), A @ x) for A, x in zip(adjoints, parts)]
    return squares(X - s * Z)


DIAGNOSTICS = Diagnostics(
    misfit,
    residuals,
    weakest_gain,
    codes=("C", "G"),
    pilots="pilots",
    causes="the blocks are misaligned with G, or that a channel changed in a frame",
)
