"""The least squares fit of (25), also for codes with which PARATUCK-ALS can stall.

For given channels the best symbols are pinv(D) Y_3, so the error (48) is a function of the
few channel entries alone. Damped Gauss-Newton steps on that function (variable projection)
cross the flat valleys in which ALS crawls. A frame that still leaves more than its noise
unexplained sits in a local minimum, and gets new random starts.
"""

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb.channels import complex_normal
from relaynb.chapters.multi_hop._fast import (
    block_channels,
    paratuck_als,
    remove_ambiguities,
    signatures,
    zero_forcing,
)
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, least_squares, power, solve_normal
from relaynb.metrics import energy

_RESTARTS, _MAX_STEPS = 20, 60
# A share of the energy that is rounding.
_ROUNDING_ERROR = 1e-22
_DAMPING, _DAMPING_DOWN, _DAMPING_UP, _MIN_DAMPING = 1e-2, 0.2, 8, 1e-9
_TOLERANCE = 1e-4
_ORTHOGONALITY_TOLERANCE = 1e-6


def best_fit(Y: Array, G0: Array, GK: Array, pilots: Array, rng: Generator) -> Arrays:
    """The outputs of `paratuck_als`, whose fit is kept if the signatures are orthogonal."""
    estimate = paratuck_als(Y, G0, GK, pilots, rng)
    if _orthogonal(G0, GK):
        return estimate
    frames, M_D, N, P = Y.shape
    G0, GK = per_frame(G0, frames, 2), per_frame(GK, frames, 2)
    # The error depends on Y_3 Y_3^H alone, so M_D P periods of unit energy can stand in.
    Y_3 = np.moveaxis(Y, -1, 1).reshape(frames, P * M_D, N)
    left, values, _ = np.linalg.svd(np.nan_to_num(Y_3), full_matrices=False)
    values = divide(values, np.linalg.norm(values, axis=1, keepdims=True))
    Y_c = left * values[:, None]
    threshold = _restart_threshold(values, Y.shape, G0.shape[-1], GK.shape[-1])

    H_rd, H_g, error = _levenberg_marquardt(Y_c, G0, GK, estimate["H_rd"], estimate["H_g"])
    for _ in range(_RESTARTS):
        if not len(stalled := np.flatnonzero(error > threshold)):
            break
        initial = (complex_normal(rng, H[stalled].shape) for H in (H_rd, H_g))
        found = _levenberg_marquardt(Y_c[stalled], G0[stalled], GK[stalled], *initial)
        better = found[2] < error[stalled]
        for kept, new in zip((H_rd, H_g, error), found):
            kept[stalled[better]] = new[better]
    S = zero_forcing(Y, G0, GK, H_rd, H_g)
    return remove_ambiguities(dict(S=S, H_rd=H_rd, H_g=H_g), pilots, None)


def _orthogonal(G0: Array, GK: Array) -> bool:
    codes = signatures(G0, GK)
    G_0K = codes.reshape(*codes.shape[:-3], -1, codes.shape[-1])
    unit = divide(G_0K, np.linalg.norm(G_0K, axis=-1, keepdims=True))
    correlation = abs(unit @ hermitian(unit) - np.eye(unit.shape[-2]))
    return bool(correlation.max() < _ORTHOGONALITY_TOLERANCE)


def _restart_threshold(values: Array, shape: tuple[int, ...], M_S: int, M_R: int) -> Array:
    """The error (frames,) that noise may explain, from the singular values of Y_3.

    A free matrix of rank M_S leaves only noise. The model has fewer unknowns, so it leaves
    more, in proportion to the spare equations. We allow twice that excess.
    """
    _, M_D, N, P = shape
    dof_low_rank = max(M_D * P - M_S, 0) * max(N - M_S, 0)
    dof_model = (M_D * P - M_S) * N - M_R * (M_D + M_S - 1) + M_S
    noise = power(values[:, M_S:]).sum(1)
    return _ROUNDING_ERROR + noise * max(2 * dof_model / max(dof_low_rank, 1) - 1, 1)


def _levenberg_marquardt(
    Y_3: Array, G0: Array, GK: Array, H_rd: Array, H_g: Array
) -> tuple[Array, Array, Array]:
    """The channels at the nearest minimum, and its error (Levenberg and Marquardt)."""
    H_rd, H_g = _normalised(H_rd, H_g)
    error = energy(_project(Y_3, G0, GK, H_rd, H_g)[2])
    damping, active = np.full(len(error), _DAMPING), error > _ROUNDING_ERROR
    for _ in range(_MAX_STEPS):
        if not len(f := np.flatnonzero(active)):
            break
        known = Y_3[f], G0[f], GK[f]
        candidate = _normalised(*_step(*known, H_rd[f], H_g[f], damping[f]))
        new = energy(_project(*known, *candidate)[2])
        better = new < error[f]
        active[f] = (new > _ROUNDING_ERROR) & (abs(new - error[f]) > _TOLERANCE * error[f])
        factor = np.where(better, _DAMPING_DOWN, _DAMPING_UP)
        damping[f] = np.maximum(damping[f] * factor, _MIN_DAMPING)
        for kept, value in zip((H_rd, H_g, error), (*candidate, new)):
            kept[f[better]] = value[better]
    return H_rd, H_g, error


def _normalised(H_rd: Array, H_g: Array) -> tuple[Array, Array]:
    """The same fit, with the scales (49) to (51) spent on columns of unit norm."""
    sizes = np.linalg.norm(H_rd, axis=1, keepdims=True)
    H_g = H_g * sizes.mT
    return divide(H_rd, sizes), divide(H_g, np.linalg.norm(H_g, axis=1, keepdims=True))


def _project(
    Y_3: Array, G0: Array, GK: Array, H_rd: Array, H_g: Array
) -> tuple[Array, Array, Array]:
    """D and S^T of (45), and the residual."""
    D = block_channels(H_rd, H_g, G0, GK).reshape(*Y_3.shape[:2], -1)
    S_T = least_squares(D, Y_3)
    return D, S_T, Y_3 - D @ S_T


def _step(
    Y_3: Array, G0: Array, GK: Array, H_rd: Array, H_g: Array, damping: Array
) -> tuple[Array, Array]:
    """One damped Gauss-Newton step in both channels at once."""
    frames, M_D, M_R = H_rd.shape
    D, S_T, residual = _project(Y_3, G0, GK, H_rd, H_g)
    rows, M_S = D.shape[1:]
    by_rd = einsum("de,fpr,frm,fpm->fpderm", np.eye(M_D), GK, H_g, G0)
    by_g = einsum("fdr,fpr,fpm,mk->fpdrkm", H_rd, GK, G0, np.eye(M_S))
    dD = np.concatenate([by.reshape(frames, rows, -1) for by in (by_rd, by_g)], axis=2)
    dD -= D @ least_squares(D, dD)  # new symbols would make up for this part
    # Only S^T S* matters, so the periods shrink once more, to M_S.
    basis, triangle = np.linalg.qr(S_T.mT)
    partials = dD.reshape(frames, rows, -1, M_S) @ triangle.mT[:, None]
    J = partials.swapaxes(2, 3).reshape(frames, -1, partials.shape[2])
    gram = hermitian(J) @ J
    ridge = damping * einsum("fii->f", gram).real / gram.shape[-1]
    right = hermitian(J) @ (residual @ basis.conj()).reshape(frames, -1, 1)
    move = solve_normal(gram + ridge[:, None, None] * np.eye(gram.shape[-1]), right)
    rd, g = np.split(move, [M_D * M_R], axis=1)
    return H_rd + rd.reshape(H_rd.shape), H_g + g.reshape(H_g.shape)
