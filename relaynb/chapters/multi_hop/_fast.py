"""LS-KR and PARATUCK-ALS for a batch of frames; book/multi_hop.ipynb has the plain forms.

In `einsum` strings f is the frame, d a destination antenna, r and q antennas of the last
relay, m and k source antennas, n the symbol period and p the block.

The plain forms spend their time on the pseudo-inverse of the tall matrix C of (36). The
normal equations give the same answer from small arrays. With the signatures
c[m, r, p] = G0[p, m] GK[p, r], the codes and the symbols enter only through

    Gamma[m, r, k, q] = sum over p of c*[m, r, p] c[k, q, p]
    U[m, d, r, n] = sum over p of c*[m, r, p] Y[d, n, p]      (the despread signal)
    B[m, r, k, q] = Gamma[m, r, k, q] sum over n of S*[n, m] S[n, k]
    T[m, d, r] = sum over n of S*[n, m] U[m, d, r, n]

Let Phi = H_rd^H H_rd. Each left side below multiplies the unknown with k for m and q for
r, and indices that the unknown lacks are summed:

    unknown            left side                                 right side
    H_g[r, m], (35)    B Phi[r, q]                               H_rd*[d, r] T
    H_rd[d, r], (42)   H_g*[r, m] B H_g[q, k]                    H_g*[r, m] T
    S[n, m], (45)      H_g*[r, m] Gamma Phi[r, q] H_g[q, k]      H_rd*[d, r] H_g*[r, m] U

With L = M_S M_D M_R, LS-KR then takes O(N L (P + M_D M_R + M_S) + (M_S M_R)^3)
multiplications. ALS takes O(N L P) once, and O(N L + (M_S M_R)^3) for each sweep.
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

# Up to this many rows, a QR decomposition or all eigenvectors cost less than iterating.
_SMALL_ROWS = 12
_POWER_ITERATIONS, _POWER_TOLERANCE, _CONVERGED_FRACTION = 40, 1e-14, 0.95
_RANK_TOLERANCE, _COLLINEARITY_TOLERANCE = 1e-6, 1e-12


def signatures(G0: Array, GK: Array) -> Array:
    """G_0K of (20), with its rows split in two axes: (..., M_S, M_R, P)."""
    return G0.mT[..., :, None, :] * GK.mT[..., None, :, :]


def block_channels(H_rd: Array, H_g: Array, G0: Array, GK: Array) -> Array:
    """D (..., P, M_D, M_S), equation (46)."""
    return _last_hop(H_rd, GK) @ H_g[..., None, :, :] * G0[..., None, :]


def block_covariances(H_rd: Array, Q: Array, GK: Array, noise: float) -> Array:
    """R (..., P, M_D, M_D), the covariance of the noise (14)."""
    A = _last_hop(H_rd, GK)
    return A @ Q[..., None, :, :] @ hermitian(A) + noise * np.eye(A.shape[-2])


def zero_forcing(Y: Array, G0: Array, GK: Array, H_rd: Array, H_g: Array) -> Array:
    """S (frames, N, M_S) by (100), from the given channels."""
    D = block_channels(H_rd, H_g, G0, GK).swapaxes(1, 2)  # (frames, M_D, P, M_S)
    stacked = D.reshape(len(D), -1, D.shape[-1])
    return least_squares(stacked, Y.mT.reshape(len(Y), -1, Y.shape[2])).mT


def remove_ambiguities(estimate: Arrays, pilots: Array, H_rd_row: Array | None) -> Arrays:
    """Equations (49) to (51). Without the row, the channels keep their shared scales."""
    scale = estimate["S"][:, :1] / pilots[..., None, :]
    scaled = dict(S=estimate["S"] * divide(1, scale), H_g=estimate["H_g"] * scale)
    if H_rd_row is None:
        return estimate | scaled
    return match_rows(estimate | scaled, H_rd_row[..., None, :])


def match_rows(estimate: Arrays, rows: Array) -> Arrays:
    """Scale the columns of H_rd to its known first `rows` (..., count, M_R)."""
    found = estimate["H_rd"][:, : rows.shape[-2]]
    delta = divide((found.conj() * rows).sum(1), power(found).sum(1))[:, None]
    delta = np.where(delta == 0, 1, delta)  # a zero entry says nothing about its column
    return estimate | dict(H_rd=estimate["H_rd"] * delta, H_g=estimate["H_g"] / delta.mT)


def _working_size(M_S: int, M_R: int, M_D: int, P: int, N: int) -> int:
    """The size of one frame's Gamma, or of what its despread signal has more than Y."""
    return max((M_S * M_R) ** 2, M_D * N * (M_S * M_R - 2 * P))


@in_parts(_working_size)
def ls_kr(
    Y: Array, G0: Array, GK: Array, pilots: Array, H_rd_row: Array | None = None
) -> Arrays:
    """Algorithm 1: S (frames, N, M_S), H_rd (frames, M_D, M_R), H_g (frames, M_R, M_S).

    The despread signal comes from W, since Y_1 G_0K^H = W G_0K G_0K^H.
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
    H_rd = H_rd * np.exp(-1j * np.angle(H_rd[:, :1, :1]))  # an SVD leaves the phase open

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
) -> Arrays:
    """Algorithm 2, from a random initial. The outputs have the axes of `ls_kr`'s.

    The sweeps hand on B and T in place of the symbols, which are computed once, at the end.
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
        fit = alternate(_als_iteration, initial, data | {"U": _compress(U)}).unknowns
    else:
        data["active"] = np.arange(frames)
        fit = alternate(partial(_als_iteration_in_place, U), initial, data).unknowns

    hops = {name: fit[name] for name in ("H_rd", "H_g")}
    return remove_ambiguities(dict(S=_symbols(U, Gamma, **hops), **hops), pilots, H_rd_row)


def check_sizes(M_S: int, M_R: int, M_D: int, P: int, N: int) -> None:
    """Refuse sizes at which the matrices B, C and D of section VII cannot be tall."""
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
    """Gamma (frames, M_S, M_R, M_S, M_R)."""
    return per_frame(einsum("...mrp,...kqp->...mrkq", codes.conj(), codes), frames, 4)


def _despread(Y: Array, filters: Array) -> Array:
    """Filter each path (..., M_S, M_R, P) out of Y: (frames, M_S, M_D, M_R, N)."""
    return filters[..., None, :, :] @ Y.mT[:, None]


def _rank_one(W: Array) -> tuple[Array, Array]:
    """`rank_one`, by power iteration where the matrices are large and nearly of rank one.

    An eigenvalue that holds over half of a Gram matrix's squared norm is its largest.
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
    """H_g by (37)."""
    Phi = einsum("fdr,fdq->frq", H_rd.conj(), H_rd)
    right = einsum("fdr,fmdr->fmr", H_rd.conj(), T)
    return solve_normal(B * Phi[:, None, :, None, :], right, axes=2).mT


def _symbols(U: Array, Gamma: Array, H_rd: Array, H_g: Array) -> Array:
    """S by (45)."""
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
    """All that the channel steps need to know of the symbols."""
    if U.flags.c_contiguous:
        SS = np.vecdot(S.mT[:, :, None], S.mT[:, None])
        T = np.vecdot(S.mT[:, :, None, None], U)
    else:
        SS, T = einsum("fnm,fnk->fmk", S.conj(), S), einsum("fnm,fmdrn->fmdr", S.conj(), U)
    return dict(B=Gamma * SS[:, :, None, :, None], T=T)


def _als_iteration(
    U: Array, Gamma: Array, total: Array, B: Array, T: Array, H_g: Array, **_: Array
) -> tuple[Arrays, Array]:
    """Lines 7 to 14 of Algorithm 2. `total` is the energy of Y.

    A least squares fit explains the energy sum(H_rd* H_g* T), which gives (48) without
    rebuilding the signal.
    """
    gram = einsum("frm,fmrq->frq", H_g.conj(), einsum("fmrkq,fqk->fmrq", B, H_g))
    H_rd = solve_normal(gram, einsum("frm,fmdr->frd", H_g.conj(), T)).mT
    H_g = _global_channel(B, T, H_rd)
    sums = _sums(U, Gamma, _symbols(U, Gamma, H_rd, H_g))
    explained = einsum("fdr,frm,fmdr->f", H_rd.conj(), H_g.conj(), sums["T"]).real
    return dict(H_rd=H_rd, H_g=H_g, **sums), 1 - divide(explained, total)


def _als_iteration_in_place(U: Array, active: Array, **rest: Array) -> tuple[Arrays, Array]:
    """A sweep over a large U, which would cost `alternate` too much to reorder."""
    return _als_iteration(U if len(active) == len(U) else U[active], **rest)


def _compress(U: Array) -> Array:
    """A despread signal of few periods, whose paths have the inner products of U's.

    The new symbols are combinations of U's paths, so B and T depend on those inner products
    alone. The triangle of a QR decomposition keeps them in at most M_S M_D M_R periods.
    """
    triangle = np.linalg.qr(U.reshape(len(U), -1, U.shape[-1]).mT, mode="r")
    return np.asarray(triangle).mT.reshape(*U.shape[:-1], -1)
