"""Fitting both hops at once, for frames so short that ALS crawls or stalls.

Stream m in block n is x = s z, with z = H_rd D_n(G) H_sr[:, m]. Each damped Gauss-Newton
step moves all entries of both hops together. Unknown symbols are eliminated (variable
projection): the best s leaves only the part of x at right angles to z, so the same part
of the Jacobian is kept.
"""

import numpy as np
from numpy import einsum

from relaynb.als import alternate
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, hermitian, power
from relaynb.metrics import energy

# The most numbers in the Jacobians that are held in memory together.
_NUMBERS = 2**22


def affordable(M_S: int, M_R: int, M_D: int, N: int) -> bool:
    """Whether one frame's Jacobian is small enough."""
    return _numbers(M_S, M_R, M_D, N) <= _NUMBERS


def _numbers(M_S: int, M_R: int, M_D: int, N: int) -> int:
    unknowns = M_R * (M_S + M_D)
    return unknowns * (M_S * N * M_D + unknowns)


def fit_hops(
    X: Array,
    G: Array,
    H_sr: Array,
    H_rd: Array,
    S: Array | None = None,
    damping: float = 0.1,
) -> Arrays:
    """The S, H_sr and H_rd that locally fit X (frames, M_S, N, M_D), up to a factor.

    The hops that are given are the start. If S is given, it is held fixed. A start that
    is nearly right needs little `damping`, or its small first steps pass for convergence.
    """
    frames, M_S, N, M_D = X.shape
    if frames > (step := max(1, _NUMBERS // _numbers(M_S, G.shape[-1], M_D, N))):
        parts = [
            fit_hops(X[f], G[f], H_sr[f], H_rd[f], None if S is None else S[f], damping)
            for f in (slice(first, first + step) for first in range(0, frames, step))
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    size = np.sqrt(energy(X))[:, None, None, None]
    data = dict(X=divide(X, size), G=G)
    if S is not None:  # on a scale that suits hops with entries near 1
        data["S"] = S = divide(S, np.sqrt(power(S).sum(1, keepdims=True) * H_rd[0].size))
        model = data["X"] - _fit(data["X"], G, H_sr, H_rd, S)[2]
        match = (model.conj() * data["X"]).sum((2, 3))
        H_sr = H_sr * divide(match, power(model).sum((2, 3)))[:, None]
    start = dict(H_sr=H_sr, H_rd=H_rd, damping=np.full(len(X), damping))
    found = alternate(_step, start, data, tolerance=1e-4, max_iterations=100).unknowns
    S = _fit(data["X"], G, found["H_sr"], found["H_rd"], S)[0]
    return {"S": S, "H_sr": found["H_sr"], "H_rd": found["H_rd"]}


def _fit(
    X: Array, G: Array, H_sr: Array, H_rd: Array, S: Array | None
) -> tuple[Array, Array, Array]:
    """The symbols, and the channels z and the residual, both shaped like X."""
    z = einsum("fnr,fmrd->fmnd", G, H_sr.mT[..., None] * H_rd.mT[:, None])
    if S is None:
        S = divide((z.conj() * X).sum(-1), power(z).sum(-1)).mT
    return S, z, X - S.mT[..., None] * z


def _step(
    X: Array, G: Array, H_sr: Array, H_rd: Array, damping: Array, S: Array | None = None
) -> tuple[Arrays, Array]:
    """One Levenberg-Marquardt step, and a number that stops changing when it is done."""
    frames, M_S, N, M_D = X.shape
    symbols, z, residual = _fit(X, G, H_sr, H_rd, S)
    known = symbols.mT[..., None] * G[:, None]  # (frames, M_S, N, M_R)
    keep = np.broadcast_to(np.eye(M_D), (*X.shape, M_D))
    if S is None:
        along = divide(z.conj(), power(z).sum(-1, keepdims=True))
        keep = keep - z[..., :, None] * along[..., None, :]
    by_first = einsum("fmnde,fer->fmndr", keep, H_rd) * known[..., None, :]
    by_first = by_first[..., None] * np.eye(M_S)[:, None, None, None]
    by_second = keep[..., None] * (known * H_sr.mT[:, :, None])[..., None, None, :]
    parts = [part.reshape(frames, M_S * N * M_D, -1) for part in (by_first, by_second)]
    jacobian = np.ascontiguousarray(np.concatenate(parts, axis=-1))

    gram = hermitian(jacobian) @ jacobian
    ridge = damping * einsum("fii->f", gram).real / gram.shape[-1] + 1e-300
    gram += ridge[:, None, None] * np.eye(gram.shape[-1])
    move = np.linalg.solve(gram, hermitian(jacobian) @ residual.reshape(frames, -1, 1))
    first, second = np.split(move, [H_sr[0].size], axis=1)
    tried = H_sr + first.reshape(H_sr.shape), H_rd + second.reshape(H_rd.shape)

    before, after = energy(residual), energy(_fit(X, G, *tried, S)[2])
    better = after < before
    H_sr, H_rd = (np.where(better[:, None, None], *h) for h in zip(tried, (H_sr, H_rd)))
    damping = np.where(better, np.maximum(damping / 5, 1e-13), damping * 5)
    # Two steps that overshoot alike must not pass for convergence; their damping differs.
    overshot = after > 1.001 * before + 1e-22
    progress = np.log(after + 1e-22) + overshot * np.log(damping)
    return dict(H_sr=H_sr, H_rd=H_rd, damping=damping), progress
