"""The least squares fit of (25), including for codes with which PARATUCK-ALS can stall.

For given channels the least squares symbols are `pinv(D) Y_3`, so the relative residual
(48) depends only on the few channel entries. Damped Gauss-Newton steps on that function
(variable projection) cross the flat regions in which ALS converges slowly. If a frame's
residual is still larger than noise can explain, the fit is taken to be at a local minimum
and is restarted from a random initialisation.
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

# The limits on random restarts per frame and on steps per run. The limits, the damping and
# the tolerance are empirical. In 100 noise-free frames with M_S = M_R = 4, P = 5 and
# N = 20, there are 18 frame errors without restarts. There are none with these values, or
# when any one of them is halved or doubled.
_RESTARTS, _MAX_STEPS = 20, 60
# The initial damping, its factors after an accepted and a rejected step, and its minimum.
_DAMPING, _DAMPING_DOWN, _DAMPING_UP, _MIN_DAMPING = 1e-2, 0.2, 8, 1e-9
# A run stops when a step changes the residual by at most this fraction.
_TOLERANCE = 1e-4
# A relative residual below this level is attributed to rounding.
_ROUNDING_ERROR = 1e-22
# Signatures whose correlations are all below this level count as orthogonal.
_ORTHOGONALITY_TOLERANCE = 1e-6


def best_fit(Y: Array, G0: Array, GK: Array, pilots: Array, rng: Generator) -> Arrays:
    """Fit the model (25) by least squares, to initialise the refined receiver.

    If the signatures are orthogonal, the result is that of `paratuck_als`. Otherwise the
    Levenberg-Marquardt method continues from that result, with random restarts for the
    frames that stall. The scaling ambiguity between H_rd and H_g remains.

    Parameters
    ----------
    Y : ndarray, shape (frames, M_D, N, P)
        The received tensor.
    G0, GK : ndarray, shapes (P, M_S) and (P, M_R)
        The codes of the source and of the last relay, with an optional frame axis.
    pilots : ndarray, shape (frames, M_S) or (M_S,)
        The known first row of S.
    rng : numpy.random.Generator
        The generator of the random initialisations.

    Returns
    -------
    dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R) and `H_g` (frames, M_R, M_S).
    """
    estimate = paratuck_als(Y, G0, GK, pilots, rng)
    if _orthogonal(G0, GK):
        return estimate
    frames, M_D, N, P = Y.shape
    G0, GK = per_frame(G0, frames, 2), per_frame(GK, frames, 2)
    # (48) depends only on Y_3 Y_3^H, so Y_3 is compressed to M_D P periods and unit energy.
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
    """Return the largest relative residual (frames,) that is attributed to noise.

    `values` are the singular values of Y_3. The residual of an unconstrained fit of rank
    M_S is only noise. The model has fewer unknowns, so its residual is larger, in
    proportion to its degrees of freedom. The threshold allows twice that excess, which is
    an empirical margin.
    """
    _, M_D, N, P = shape
    dof_low_rank = max(M_D * P - M_S, 0) * max(N - M_S, 0)
    dof_model = (M_D * P - M_S) * N - M_R * (M_D + M_S - 1) + M_S
    noise = power(values[:, M_S:]).sum(1)
    return _ROUNDING_ERROR + noise * max(2 * dof_model / max(dof_low_rank, 1) - 1, 1)


def _levenberg_marquardt(
    Y_3: Array, G0: Array, GK: Array, H_rd: Array, H_g: Array
) -> tuple[Array, Array, Array]:
    """Return the channels at a nearby local minimum, and the relative residual there."""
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
    """Use the scaling ambiguities (49) to (51) to give the channels unit-norm columns."""
    sizes = np.linalg.norm(H_rd, axis=1, keepdims=True)
    H_g = H_g * sizes.mT
    return divide(H_rd, sizes), divide(H_g, np.linalg.norm(H_g, axis=1, keepdims=True))


def _project(
    Y_3: Array, G0: Array, GK: Array, H_rd: Array, H_g: Array
) -> tuple[Array, Array, Array]:
    """Return D and S^T of (45), and the residual."""
    D = block_channels(H_rd, H_g, G0, GK).reshape(*Y_3.shape[:2], -1)
    S_T = least_squares(D, Y_3)
    return D, S_T, Y_3 - D @ S_T


def _step(
    Y_3: Array, G0: Array, GK: Array, H_rd: Array, H_g: Array, damping: Array
) -> tuple[Array, Array]:
    """Take one damped Gauss-Newton step in both channels jointly."""
    frames, M_D, M_R = H_rd.shape
    D, S_T, residual = _project(Y_3, G0, GK, H_rd, H_g)
    rows, M_S = D.shape[1:]
    by_rd = einsum("de,fpr,frm,fpm->fpderm", np.eye(M_D), GK, H_g, G0)
    by_g = einsum("fdr,fpr,fpm,mk->fpdrkm", H_rd, GK, G0, np.eye(M_S))
    dD = np.concatenate([by.reshape(frames, rows, -1) for by in (by_rd, by_g)], axis=2)
    dD -= D @ least_squares(D, dD)  # a change of the symbols would absorb this part
    # The Gram matrix depends only on S^T S*, so the periods are compressed again, to M_S.
    basis, triangle = np.linalg.qr(S_T.mT)
    partials = dD.reshape(frames, rows, -1, M_S) @ triangle.mT[:, None]
    J = partials.swapaxes(2, 3).reshape(frames, -1, partials.shape[2])
    gram = hermitian(J) @ J
    ridge = damping * einsum("fii->f", gram).real / gram.shape[-1]
    right = hermitian(J) @ (residual @ basis.conj()).reshape(frames, -1, 1)
    move = solve_normal(gram + ridge[:, None, None] * np.eye(gram.shape[-1]), right)
    rd, g = np.split(move, [M_D * M_R], axis=1)
    return H_rd + rd.reshape(H_rd.shape), H_g + g.reshape(H_g.shape)
