"""A joint fit of both hops, for frames so short that ALS converges slowly or stalls.

Stream m in block n is x = s z, with z = H_rd D_n(G) H_sr[:, m]. Each damped Gauss-Newton
step updates all entries of both hops together. Unknown symbols are eliminated by variable
projection: the optimal s leaves only the component of x that is orthogonal to z, so the
Jacobian is projected in the same way.
"""

import numpy as np
from numpy import einsum

from relaynb._chunks import chunks
from relaynb.als import alternate
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, hermitian, power
from relaynb.metrics import energy

# The largest number of Jacobian and Gram matrix entries that are in memory at once.
_MAX_ENTRIES = 2**22
# The empirical factor by which the damping falls after a successful step, or else rises.
_RATE = 5


def affordable(M_S: int, M_R: int, M_D: int, N: int) -> bool:
    """Test whether the Jacobian of one frame is within the memory limit."""
    return _entries(M_S, M_R, M_D, N) <= _MAX_ENTRIES


def _entries(M_S: int, M_R: int, M_D: int, N: int) -> int:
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
    """Find a local fit of S, H_sr and H_rd to X (frames, M_S, N, M_D), up to a factor.

    The given hops are the initialisation. If S is given, it is held fixed. An accurate
    initialisation needs little `damping`, or its small first steps look like convergence.
    """
    frames, M_S, N, M_D = X.shape
    slices = chunks(frames, _MAX_ENTRIES // _entries(M_S, G.shape[-1], M_D, N))
    if len(slices) > 1:
        parts = [
            fit_hops(X[f], G[f], H_sr[f], H_rd[f], None if S is None else S[f], damping)
            for f in slices
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    size = np.sqrt(energy(X))[:, None, None, None]
    data = dict(X=divide(X, size), G=G)
    if S is not None:  # scale the symbols so that the hops have entries near 1
        data["S"] = S = divide(S, np.sqrt(power(S).sum(1, keepdims=True) * H_rd[0].size))
        model = data["X"] - _evaluate(data["X"], G, H_sr, H_rd, S)[2]
        match = (model.conj() * data["X"]).sum((2, 3))
        H_sr = H_sr * divide(match, power(model).sum((2, 3)))[:, None]
    initial = dict(H_sr=H_sr, H_rd=H_rd, damping=np.full(len(X), damping))
    found = alternate(_step, initial, data, tolerance=1e-4, max_iterations=100).unknowns
    S = _evaluate(data["X"], G, found["H_sr"], found["H_rd"], S)[0]
    return {"S": S, "H_sr": found["H_sr"], "H_rd": found["H_rd"]}


def _evaluate(
    X: Array, G: Array, H_sr: Array, H_rd: Array, S: Array | None
) -> tuple[Array, Array, Array]:
    """Compute the symbols, and the channels z and the residual, both shaped like X."""
    z = einsum("fnr,fmrd->fmnd", G, H_sr.mT[..., None] * H_rd.mT[:, None])
    if S is None:
        S = divide((z.conj() * X).sum(-1), power(z).sum(-1)).mT
    return S, z, X - S.mT[..., None] * z


def _step(
    X: Array, G: Array, H_sr: Array, H_rd: Array, damping: Array, S: Array | None = None
) -> tuple[Arrays, Array]:
    """Take a Levenberg-Marquardt step, and return a value that settles at convergence."""
    frames, M_S, N, M_D = X.shape
    symbols, z, residual = _evaluate(X, G, H_sr, H_rd, S)
    known = symbols.mT[..., None] * G[:, None]  # (frames, M_S, N, M_R)
    projector = np.broadcast_to(np.eye(M_D), (*X.shape, M_D))
    if S is None:
        along = divide(z.conj(), power(z).sum(-1, keepdims=True))
        projector = projector - z[..., :, None] * along[..., None, :]
    by_first = einsum("fmnde,fer->fmndr", projector, H_rd) * known[..., None, :]
    by_first = by_first[..., None] * np.eye(M_S)[:, None, None, None]
    by_second = projector[..., None] * (known * H_sr.mT[:, :, None])[..., None, None, :]
    parts = [part.reshape(frames, M_S * N * M_D, -1) for part in (by_first, by_second)]
    jacobian = np.ascontiguousarray(np.concatenate(parts, axis=-1))

    gram = hermitian(jacobian) @ jacobian
    ridge = damping * einsum("fii->f", gram).real / gram.shape[-1] + 1e-300
    gram += ridge[:, None, None] * np.eye(gram.shape[-1])
    update = np.linalg.solve(gram, hermitian(jacobian) @ residual.reshape(frames, -1, 1))
    first, second = np.split(update, [H_sr[0].size], axis=1)
    trial = H_sr + first.reshape(H_sr.shape), H_rd + second.reshape(H_rd.shape)

    before, after = energy(residual), energy(_evaluate(X, G, *trial, S)[2])
    better = after < before
    H_sr, H_rd = (np.where(better[:, None, None], *h) for h in zip(trial, (H_sr, H_rd)))
    damping = np.where(better, np.maximum(damping / _RATE, 1e-13), damping * _RATE)
    # Adding the damping keeps two equal overshoots from being mistaken for convergence.
    overshot = after > 1.001 * before + 1e-22
    progress = np.log(after + 1e-22) + overshot * np.log(damping)
    return dict(H_sr=H_sr, H_rd=H_rd, damping=damping), progress
