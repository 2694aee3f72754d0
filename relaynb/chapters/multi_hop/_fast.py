"""The LS-KR and PARATUCK-ALS receivers for a batch of frames.

book/multi_hop.ipynb derives them and has the plain forms, which process one frame. The
numbers of equations, sections and algorithms are the paper's, and D is the chapter's Z.

In `einsum` strings f is the frame, d a destination antenna, r and q antennas of the last
relay, m and k source antennas, n the symbol period and p the block.

The plain forms spend their time on the pseudo-inverse of the tall matrix C of (36). The
normal equations give the same answer from small arrays. With the signatures
`c[m, r, p] = G0[p, m] GK[p, r]`, the codes and the symbols enter only through::

    Gamma[m, r, k, q] = sum over p of c*[m, r, p] c[k, q, p]
    U[m, d, r, n] = sum over p of c*[m, r, p] Y[d, n, p]      (the despread signal)
    B[m, r, k, q] = Gamma[m, r, k, q] sum over n of S*[n, m] S[n, k]
    T[m, d, r] = sum over n of S*[n, m] U[m, d, r, n]

Let `Phi = H_rd^H H_rd`. Each left side below multiplies the unknown, written with k for m
and q for r, and the indices that the unknown lacks are summed::

    unknown            left side                                 right side
    H_g[r, m], (35)    B Phi[r, q]                               H_rd*[d, r] T
    H_rd[d, r], (42)   H_g*[r, m] B H_g[q, k]                    H_g*[r, m] T
    S[n, m], (45)      H_g*[r, m] Gamma Phi[r, q] H_g[q, k]      H_rd*[d, r] H_g*[r, m] U

With L = M_S M_D M_R, LS-KR then takes O(N L (P + M_D M_R + M_S) + (M_S M_R)^3)
multiplications. ALS takes O(N L P) once, and O(N L + (M_S M_R)^3) per iteration.
"""

from functools import partial

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb import settings
from relaynb.als import alternate
from relaynb.channels import complex_normal
from relaynb.chapters.multi_hop._chunks import in_parts
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, least_squares, power, rank_one, solve_normal

# Up to this many rows, LS-KR computes all eigenvectors and ALS compresses its data by a QR
# decomposition. Larger matrices do not repay either cost. The value is empirical.
_SMALL_ROWS = 12
# The power iteration stops at this limit, or once this fraction of the matrices has reached
# the tolerance. The rest go to `rank_one`, so these empirical values mainly set the speed.
_POWER_ITERATIONS, _POWER_TOLERANCE, _CONVERGED_FRACTION = 40, 1e-14, 0.95
# These relative tolerances of the checks on the codes allow for rounding errors.
_RANK_TOLERANCE, _COLLINEARITY_TOLERANCE = 1e-6, 1e-12


def signatures(G0: Array, GK: Array) -> Array:
    """Return the signature of each path from a source antenna through a relay antenna.

    The signatures are the rows of the Khatri-Rao product G_0K in (20) and (21).

    Parameters
    ----------
    G0, GK : ndarray, shapes (..., P, M_S) and (..., P, M_R)
        The codes of the source and of the last relay.

    Returns
    -------
    ndarray, shape (..., M_S, M_R, P)
        G_0K, with its row index split into the source antenna and the relay antenna.
    """
    return G0.mT[..., :, None, :] * GK.mT[..., None, :, :]


def block_channels(H_rd: Array, H_g: Array, G0: Array, GK: Array) -> Array:
    """Return the end-to-end channel of each block, equation (46).

    Parameters
    ----------
    H_rd, H_g : ndarray, shapes (..., M_D, M_R) and (..., M_R, M_S)
        The channel of the last hop and the global channel (22).
    G0, GK : ndarray, shapes (..., P, M_S) and (..., P, M_R)
        The codes of the source and of the last relay.

    Returns
    -------
    ndarray, shape (..., P, M_D, M_S)
        The block channels `D[p] = H_rd diag(GK[p]) H_g diag(G0[p])`.
    """
    return _last_hop(H_rd, GK) @ H_g[..., None, :, :] * G0[..., None, :]


def block_covariances(H_rd: Array, Q: Array, GK: Array, noise: float) -> Array:
    """Return the covariance of the noise (14) at the destination in each block.

    Parameters
    ----------
    H_rd : ndarray, shape (..., M_D, M_R)
        The channel of the last hop.
    Q : ndarray, shape (..., M_R, M_R)
        The covariance of the noise at the last relay, after its amplifier.
    GK : ndarray, shape (..., P, M_R)
        The code of the last relay.
    noise : float
        The variance of the white noise at the destination.

    Returns
    -------
    ndarray, shape (..., P, M_D, M_D)
        `R[p] = A Q A^H + noise I` with `A = H_rd diag(GK[p])`, as in (62) and (63).
    """
    A = _last_hop(H_rd, GK)
    return A @ Q[..., None, :, :] @ hermitian(A) + noise * np.eye(A.shape[-2])


def zero_forcing(Y: Array, G0: Array, GK: Array, H_rd: Array, H_g: Array) -> Array:
    """Estimate the symbols by zero forcing with the given channels, equation (100).

    Parameters
    ----------
    Y : ndarray, shape (frames, M_D, N, P)
        The received tensor.
    G0, GK : ndarray, shapes (P, M_S) and (P, M_R)
        The codes of the source and of the last relay, with an optional frame axis.
    H_rd, H_g : ndarray, shapes (frames, M_D, M_R) and (frames, M_R, M_S)
        The channel of the last hop and the global channel (22).

    Returns
    -------
    ndarray, shape (frames, N, M_S)
        The least squares estimate of S, before detection.
    """
    D = block_channels(H_rd, H_g, G0, GK).swapaxes(1, 2)  # (frames, M_D, P, M_S)
    stacked = D.reshape(len(D), -1, D.shape[-1])
    return least_squares(stacked, Y.mT.reshape(len(Y), -1, Y.shape[2])).mT


def remove_ambiguities(estimate: Arrays, pilots: Array, H_rd_row: Array | None) -> Arrays:
    """Remove the scaling ambiguities of an estimate, equations (49) to (51).

    Parameters
    ----------
    estimate : dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R) and `H_g` (frames, M_R, M_S).
    pilots : ndarray, shape (frames, M_S) or (M_S,)
        The known first row of S.
    H_rd_row : ndarray, shape (frames, M_R) or (M_R,), or None
        The known first row of H_rd. Without it, H_rd and H_g keep a scaling ambiguity.

    Returns
    -------
    dict of ndarray
        The rescaled estimate, with the same keys and shapes.
    """
    scale = estimate["S"][:, :1] / pilots[..., None, :]
    scaled = dict(S=estimate["S"] * divide(1, scale), H_g=estimate["H_g"] * scale)
    if H_rd_row is None:
        return estimate | scaled
    return match_rows(estimate | scaled, H_rd_row[..., None, :])


def match_rows(estimate: Arrays, rows: Array) -> Arrays:
    """Scale each column of H_rd to fit its known first rows by least squares.

    The rows of H_g are scaled inversely, so the product of the channels is unchanged.

    Parameters
    ----------
    estimate : dict of ndarray
        `H_rd` (frames, M_D, M_R) and `H_g` (frames, M_R, M_S). Other entries are kept.
    rows : ndarray, shape (..., count, M_R)
        The first `count` rows of H_rd, or a noisy measurement of them.

    Returns
    -------
    dict of ndarray
        The rescaled estimate, with the same keys and shapes.
    """
    found = estimate["H_rd"][:, : rows.shape[-2]]
    delta = divide((found.conj() * rows).sum(1), power(found).sum(1))[:, None]
    delta = np.where(delta == 0, 1, delta)  # a zero entry does not determine the scale
    return estimate | dict(H_rd=estimate["H_rd"] * delta, H_g=estimate["H_g"] / delta.mT)


def _working_size(M_S: int, M_R: int, M_D: int, P: int, N: int) -> int:
    """Return the size per frame of Gamma or, if larger, of U less twice that of Y."""
    return max((M_S * M_R) ** 2, M_D * N * (M_S * M_R - 2 * P))


@in_parts(_working_size)
def ls_kr(
    Y: Array, G0: Array, GK: Array, pilots: Array, H_rd_row: Array | None = None
) -> Arrays:
    """Estimate the symbols and the channels in closed form by LS-KR, Algorithm 1.

    The receiver separates the paths by (27), fits a matrix of rank one (33) per stream,
    and solves (37) for the global channel. The signatures must be linearly independent,
    which requires `P >= M_S M_R`. The despread signal is computed from W of (27), since
    `Y_1 G_0K^H = W G_0K G_0K^H`.

    Parameters
    ----------
    Y : ndarray, shape (frames, M_D, N, P)
        The received tensor.
    G0, GK : ndarray, shapes (P, M_S) and (P, M_R)
        The codes of the source and of the last relay, with an optional frame axis.
    pilots : ndarray, shape (frames, M_S) or (M_S,)
        The known first row of S.
    H_rd_row : ndarray, shape (frames, M_R) or (M_R,), optional
        The known first row of H_rd. Without it, H_rd and H_g keep a scaling ambiguity.

    Returns
    -------
    dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R) and `H_g` (frames, M_R, M_S).
    """
    frames, M_D, N, P = Y.shape
    codes = signatures(G0, GK)
    M_S, M_R = codes.shape[-3:-1]
    G_0K = codes.reshape(*codes.shape[:-3], -1, P)
    check_sizes(M_S, M_R, M_D, P, N)
    _check_signatures(G_0K)

    W = _despread(Y, np.linalg.pinv(G_0K).mT.reshape(codes.shape))  # (27)
    h, s = _rank_one(W.reshape(frames, M_S, -1, N))  # (33), transposed
    H_rd = h[:, 0].reshape(frames, M_D, M_R)
    H_rd = H_rd * np.exp(-1j * np.angle(H_rd[:, :1, :1]))  # fixes the SVD's free phase

    Gamma = _signature_gram(codes, frames)
    B = Gamma * np.vecdot(s[:, :, None], s[:, None])[:, :, None, :, None]
    T = einsum("fmrkq,fmkdq->fmdr", Gamma, np.vecdot(s[:, :, None, None, None], W[:, None]))
    estimate = dict(S=s.mT, H_rd=H_rd, H_g=_global_channel(B, T, H_rd))
    return remove_ambiguities(estimate, pilots, H_rd_row)


@in_parts(_working_size)
def paratuck_als(
    Y: Array,
    G0: Array,
    GK: Array,
    pilots: Array,
    rng: Generator,
    H_rd_row: Array | None = None,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
    return_iterations: bool = False,
) -> Arrays:
    """Estimate the symbols and the channels by alternating least squares, Algorithm 2.

    S and H_g are initialised at random. Each iteration solves (42), (35) and (45) for
    H_rd, H_g and S in that order. It passes on the small arrays B and T in place of the
    symbols, and the final symbols are computed once, after the last iteration.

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
    H_rd_row : ndarray, shape (frames, M_R) or (M_R,), optional
        The known first row of H_rd. Without it, H_rd and H_g keep a scaling ambiguity.
    max_iterations : int, default 1000
        The largest number of iterations per frame.
    tolerance : float, default 1e-6
        A frame stops when its relative residual (48) changes by at most this, as in (47).
    return_iterations : bool, default False
        Whether to return the number of iterations that each frame took.

    Returns
    -------
    dict of ndarray
        `S` (frames, N, M_S), `H_rd` (frames, M_D, M_R) and `H_g` (frames, M_R, M_S).
        If `return_iterations` is true, the integer array `iterations` (frames,) is added.
    """
    frames, M_D, N, P = Y.shape
    M_S, M_R = G0.shape[-1], GK.shape[-1]
    check_sizes(M_S, M_R, M_D, P, N)
    _check_uniqueness(G0, GK, M_D)
    codes = signatures(G0, GK)
    U, Gamma = _despread(Y, codes.conj()), _signature_gram(codes, frames)

    S = rng.uniform(-1, 1, (frames, M_S, 2 * N)).view(complex).mT  # fills a QAM square
    initial = dict(H_g=complex_normal(rng, (frames, M_R, M_S)), **_sums(U, Gamma, S))
    samples = Y.reshape(frames, -1)
    data = dict(Gamma=Gamma, total=np.vecdot(samples, samples).real)
    if M_S * M_D * M_R <= _SMALL_ROWS:
        update, data["U"] = partial(_als_iteration), _compress(U)
    else:
        update, data["active"] = partial(_als_iteration_in_place, U), np.arange(frames)
    fit = alternate(
        update, initial, data, tolerance=tolerance, max_iterations=max_iterations
    )

    hops = {name: fit.unknowns[name] for name in ("H_rd", "H_g")}
    estimate = dict(S=_symbols(U, Gamma, **hops), **hops)
    if return_iterations:
        estimate["iterations"] = fit.iterations
    return remove_ambiguities(estimate, pilots, H_rd_row)


def check_sizes(M_S: int, M_R: int, M_D: int, P: int, N: int) -> None:
    """Check that the matrices B, C and D of section VII have no more columns than rows.

    Parameters
    ----------
    M_S, M_R, M_D : int
        The numbers of antennas at the source, the last relay and the destination.
    P, N : int
        The numbers of blocks per frame and of symbol periods per block.

    Raises
    ------
    InputError
        If one of the matrices is too wide, or if `N < 2` leaves no period for data.
    """
    settings.require(N >= 2, f"row 1 of S holds the pilots, so N >= 2 is needed, not {N}")
    for met, condition in [
        (N * P >= M_R, "N P >= M_R"),
        (M_D * N * P >= M_S * M_R, "M_D N P >= M_S M_R"),
        (M_D * P >= M_S, "M_D P >= M_S"),
    ]:
        sizes = f"M_S = {M_S}, M_R = {M_R}, M_D = {M_D}, P = {P}, N = {N}"
        settings.require(met, f"section VII needs {condition}, but {sizes}; raise P")


def _check_signatures(G_0K: Array) -> None:
    paths, P = G_0K.shape[-2:]
    settings.require(
        paths <= P,
        f"LS-KR needs P >= M_S M_R, but P = {P} and M_S M_R = {paths}; "
        "raise P or use paratuck-als",
    )
    settings.require(
        bool(np.all(np.linalg.matrix_rank(G_0K, rtol=_RANK_TOLERANCE) == paths)),
        "LS-KR needs the Khatri-Rao product of G0 and GK to have rank M_S M_R; "
        "change the codes or use paratuck-als",
    )


def _check_uniqueness(G0: Array, GK: Array, M_D: int) -> None:
    (P, M_S), M_R = G0.shape[-2:], GK.shape[-1]
    for name, code in {"G0": G0, "GK": GK}.items():
        unit = divide(code, np.linalg.norm(code, axis=-2, keepdims=True))
        correlation = abs(hermitian(unit) @ unit - np.eye(code.shape[-1]))
        settings.require(
            bool(correlation.max() < 1 - _COLLINEARITY_TOLERANCE),
            f"{name} has a zero column or two proportional ones, so their antennas cannot "
            f"be separated; P = {P}, and the DFT codes avoid this for P >= M_S M_R",
        )
    settings.require(
        M_S * (M_D * P - M_S) >= M_R * (M_D + M_S - 1) - M_S,
        "PARATUCK-ALS needs M_S (M_D P - M_S) >= M_R (M_D + M_S - 1) - M_S, but "
        f"M_S = {M_S}, M_R = {M_R}, M_D = {M_D}, P = {P}; raise P",
    )


def _last_hop(H_rd: Array, GK: Array) -> Array:
    return H_rd[..., None, :, :] * GK[..., None, :]


def _signature_gram(codes: Array, frames: int) -> Array:
    """Return Gamma (frames, M_S, M_R, M_S, M_R), the Gram matrix of the signatures."""
    return per_frame(einsum("...mrp,...kqp->...mrkq", codes.conj(), codes), frames, 4)


def _despread(Y: Array, filters: Array) -> Array:
    """Apply one filter per path (..., M_S, M_R, P), giving (frames, M_S, M_D, M_R, N)."""
    return filters[..., None, :, :] @ Y.mT[:, None]


def _rank_one(W: Array) -> tuple[Array, Array]:
    """Compute `rank_one`, by power iteration for large matrices of nearly rank one.

    An eigenvalue whose square exceeds half of the Gram matrix's squared norm must be the
    largest. A matrix that fails this test is passed to `rank_one`.
    """
    if min(W.shape[-2:]) <= _SMALL_ROWS or W.shape[-2] > W.shape[-1]:
        return rank_one(W)
    gram = W @ hermitian(W)
    gram *= divide(1, einsum("...ii->...", gram).real)[..., None, None]
    strongest = gram.diagonal(0, -2, -1).real.argmax(-1)[..., None, None]
    h = np.take_along_axis(gram, strongest, -1)[..., 0]
    for _ in range(_POWER_ITERATIONS):
        h = h * divide(1, np.sqrt(np.vecdot(h, h).real))[..., None]
        image = (gram @ h[..., None])[..., 0]
        value = np.vecdot(h, image).real
        converged = abs(image - value[..., None] * h).max(-1) < _POWER_TOLERANCE * value
        if converged.mean() > _CONVERGED_FRACTION:
            break
        h = np.where(converged[..., None], h, image)
    converged &= 2 * value**2 > np.vecdot(gram, gram).real.sum(-1)
    if not converged.all():
        h[~converged] = rank_one(W[~converged])[0]
    return h, (h.conj()[..., None, :] @ W)[..., 0, :]


def _global_channel(B: Array, T: Array, H_rd: Array) -> Array:
    """Solve (37) for H_g."""
    Phi = einsum("fdr,fdq->frq", H_rd.conj(), H_rd)
    right = einsum("fdr,fmdr->fmr", H_rd.conj(), T)
    return solve_normal(B * Phi[:, None, :, None, :], right, axes=2).mT


def _channels(B: Array, T: Array, H_g: Array) -> Arrays:
    """Solve (42) for H_rd, and then (37) for H_g."""
    gram = einsum("frm,fmrq->frq", H_g.conj(), einsum("fmrkq,fqk->fmrq", B, H_g))
    H_rd = solve_normal(gram, einsum("frm,fmdr->frd", H_g.conj(), T)).mT
    return dict(H_rd=H_rd, H_g=_global_channel(B, T, H_rd))


def _symbols(U: Array, Gamma: Array, H_rd: Array, H_g: Array) -> Array:
    """Solve (45) for S."""
    Phi = einsum("fdr,fdq->frq", H_rd.conj(), H_rd)
    half = einsum("fmrkq,fqk->fmrk", Gamma * Phi[:, None, :, None, :], H_g)
    gram = einsum("frm,fmrk->fmk", H_g.conj(), half)
    paths = H_rd[:, None] * H_g.mT[:, :, None]
    inverse = solve_normal(gram, np.eye(gram.shape[-1]))
    if U.flags.c_contiguous:  # long rows, which suit a matrix product
        rows = U.reshape(*U.shape[:2], -1, U.shape[-1])
        weights = np.ascontiguousarray(paths.conj()).reshape(*U.shape[:2], 1, -1)
        return (np.ascontiguousarray(inverse) @ (weights @ rows)[:, :, 0]).mT
    return einsum("fmk,fkn->fnm", inverse, einsum("fmdr,fmdrn->fmn", paths.conj(), U))


def _sums(U: Array, Gamma: Array, S: Array) -> Arrays:
    """Return B and T, through which alone the channel updates depend on the symbols."""
    if U.flags.c_contiguous:
        SS = np.vecdot(S.mT[:, :, None], S.mT[:, None])
        T = np.vecdot(S.mT[:, :, None, None], U)
    else:
        SS, T = einsum("fnm,fnk->fmk", S.conj(), S), einsum("fnm,fmdrn->fmdr", S.conj(), U)
    return dict(B=Gamma * SS[:, :, None, :, None], T=T)


def _als_iteration(
    U: Array, Gamma: Array, total: Array, B: Array, T: Array, H_g: Array, **_: Array
) -> tuple[Arrays, Array]:
    """Run lines 7 to 14 of Algorithm 2. `total` is the energy of Y.

    The least squares fit has the energy `sum(H_rd* H_g* T)`, which gives the relative
    residual (48) without reconstructing the signal.
    """
    H_rd, H_g = _channels(B, T, H_g).values()
    sums = _sums(U, Gamma, _symbols(U, Gamma, H_rd, H_g))
    explained = einsum("fdr,frm,fmdr->f", H_rd.conj(), H_g.conj(), sums["T"]).real
    return dict(H_rd=H_rd, H_g=H_g, **sums), 1 - divide(explained, total)


def _als_iteration_in_place(U: Array, active: Array, **rest: Array) -> tuple[Arrays, Array]:
    """Run one iteration on a large U, which is too costly for `alternate` to reorder."""
    return _als_iteration(U if len(active) == len(U) else U[active], **rest)


def _compress(U: Array) -> Array:
    """Compress U to at most M_S M_D M_R periods, preserving its paths' inner products.

    The updated symbols are linear combinations of the paths of U, so B and T depend only
    on those inner products. The triangular factor of a QR decomposition preserves them.
    """
    triangle = np.linalg.qr(U.reshape(len(U), -1, U.shape[-1]).mT, mode="r")
    return np.asarray(triangle).mT.reshape(*U.shape[:-1], -1)
