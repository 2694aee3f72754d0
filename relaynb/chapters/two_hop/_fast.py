"""The receivers of the two-hop chapter, for a batch of frames on the first axis.

The chapter solves each step as pinv(W) @ y with a tall W. Here it is solved from the
normal equations (W^H W) x = W^H y, whose sides are small. The code C enters them only as

    Gamma = C^H C    and    u[d, m, n] = sum over p of y[d, p, n] conj(c[p, m]),

the despread signal, and both are computed once. In einsum strings f is the frame, d a
destination antenna, r and q relay antennas, m and k source antennas, p the position in the
code and n the block. Equation numbers are those of Ximenes et al.

If the code is orthogonal, Gamma is a multiple of I, and the shorter steps of
`_two_hop/decoupled.py` take the place of those here.
"""

from collections.abc import Callable

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb import settings
from relaynb.als import Fit, alternate
from relaynb.channels import complex_normal
from relaynb.chapters.two_hop import _decoupled as decoupled
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, rank_one, solve_normal
from relaynb.metrics import energy


def parafac_svd(Y_sd: Array, C: Array, pilots: Array) -> Arrays:
    """Section IV-A: S (frames, N, M_S) and H_sd (frames, M_D, M_S) in closed form.

    One product removes the code from all frames, and leaves each stream as an N x M_D
    matrix. `rank_one` then stands in for the loop of singular value decompositions.
    """
    _check_code(C)
    streams = einsum("...mp,...dpn->...mnd", np.linalg.pinv(C), Y_sd)
    s, h = rank_one(streams)
    return apply_pilots({"S": s.mT, "H_sd": h.mT}, pilots)


def paratuck2_als(
    Y_srd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    rng: Generator,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
    return_iterations: bool = False,
) -> Arrays:
    """S, H_sr and H_rd from the relay link alone, from a random start."""
    frames, M_D, _, N = Y_srd.shape
    M_S, M_R = C.shape[-1], G.shape[-1]
    _check_relay_link(M_S, M_R, M_D, N, "use the direct link too")
    start = {"S": complex_normal(rng, (frames, N, M_S))}
    fit = fit_relay_link(
        Y_srd, C, G, start, rng, max_iterations=max_iterations, tolerance=tolerance
    )
    return _estimate(fit, pilots, return_iterations)


def spp_als(
    Y_srd: Array,
    Y_sd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    rng: Generator,
    *,
    informed: bool = False,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
    return_iterations: bool = False,
) -> Arrays:
    """The direct link gives the start, and H_sd; the relay link gives the rest.

    H_rd starts at random, as in the paper, or if `informed` from `informed_start`.
    """
    direct = parafac_svd(Y_sd, C, pilots)
    start = {"S": direct["S"]}
    if informed:
        start["H_rd"] = informed_start(Y_srd, C, G, start["S"])
    fit = fit_relay_link(
        Y_srd, C, G, start, rng, max_iterations=max_iterations, tolerance=tolerance
    )
    return direct | _estimate(fit, pilots, return_iterations)


def cpp_als(
    Y_srd: Array,
    Y_sd: Array,
    C: Array,
    G: Array,
    pilots: Array,
    rng: Generator,
    *,
    informed: bool = False,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
    return_iterations: bool = False,
) -> Arrays:
    """The direct link gives the start, and joins every update of the symbols.

    H_rd starts at random, as in the paper, or if `informed` from `informed_start`.
    """
    start = parafac_svd(Y_sd, C, pilots)
    if informed:
        start["H_rd"] = informed_start(Y_srd, C, G, start["S"])
    fit = fit_relay_link(
        Y_srd, C, G, start, rng, Y_sd, max_iterations=max_iterations, tolerance=tolerance
    )
    return _estimate(fit, pilots, return_iterations)


def _estimate(fit: Fit, pilots: Array, return_iterations: bool) -> Arrays:
    """The result of an ALS receiver, scaled to the pilots."""
    counts = {"iterations": fit.iterations} if return_iterations else {}
    return apply_pilots(fit.unknowns, pilots) | counts


def informed_start(Y_srd: Array, C: Array, G: Array, S: Array) -> Array:
    """H_rd (frames, M_D, M_R), up to its columns' scales, from a guess at the symbols.

    Without the code and the symbols, the relay link is the PARAFAC tensor of the channels
    (17). Removing G leaves a rank-one matrix for each relay antenna, as in LS-SVD.
    """
    Z = divide(np.linalg.pinv(C)[..., None, :, :] @ Y_srd, S.mT[:, None])
    return rank_one(einsum("...rn,...dmn->...rdm", np.linalg.pinv(G), Z))[0].mT


def fit_relay_link(
    Y_srd: Array,
    C: Array,
    G: Array,
    start: Arrays,
    rng: Generator,
    Y_sd: Array | None = None,
    history: bool = False,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Fit:
    """ALS from start["S"]. Given Y_sd and start["H_sd"], it combines both links.

    H_rd starts from start["H_rd"], or else at random.
    """
    frames, M_D, P, N = Y_srd.shape
    M_S, M_R = C.shape[-1], G.shape[-1]
    check_sizes(M_S, M_R, P, N)
    _check_code(C)
    U = [despread(Y, C) for Y in (Y_srd, Y_sd) if Y is not None]
    step, data = _sweep_and_data(U, hermitian(C) @ C, G, energy(Y_srd))
    start = {"H_rd": complex_normal(rng, (frames, M_D, M_R)), **start}
    return alternate(
        step,
        start,
        data,
        history=history,
        max_iterations=max_iterations,
        tolerance=tolerance,
    )


def _sweep_and_data(
    U: list[Array], Gamma: Array, G: Array, total: Array
) -> tuple[Callable[..., tuple[Arrays, Array]], Arrays]:
    """The sweep that suits the code, and its data. U lists the relay link first."""
    G, Gamma = per_frame(G, len(total), 2), per_frame(Gamma, len(total), 2)
    if not decoupled.suits(Gamma, G.shape[-1]):
        return sweep, dict(zip(("U", "U_sd"), U), Gamma=Gamma, G=G, total=total)
    share = 1 / Gamma[:, 0, 0].real
    X, *direct = (u.transpose(0, 2, 3, 1) * share[:, None, None, None] for u in U)
    GX, GG = decoupled.products(X, G)
    data = dict(GX=GX, GG=GG, over_total=divide(1, total * share))
    return decoupled.sweep, data | dict(zip(["X_sd"], direct))


def sweep(
    U: Array,
    Gamma: Array,
    G: Array,
    total: Array,
    S: Array,
    H_rd: Array,
    H_sr: Array | None = None,
    U_sd: Array | None = None,
    H_sd: Array | None = None,
) -> tuple[Arrays, Array]:
    """Step 2 of Table I, and the error (39). With U_sd and H_sd it is CPP's step.

    Stacking two links, as (29) does, adds their normal equations. Multiplied out, the
    numerator of (39) is |y|^2 - sum over n of Re s_n^H (2 W_3^H y_n - W_3^H W_3 s_n), so
    it too needs only those equations and the frame's energy, `total`.
    """
    H_sr, H_rd = update_hops(U, Gamma, G, S, H_rd)
    gram, right = symbol_equations(U, Gamma, relay_channel(H_rd, G, H_sr))
    if U_sd is None or H_sd is None:
        S, direct = solve_normal(gram, right, axes=1), {}  # (23)
    else:
        gram_sd, right_sd = symbol_equations(U_sd, Gamma, H_sd[:, None])
        S = solve_normal(gram + gram_sd, right + right_sd, axes=1)  # (29)
        direct = {"H_sd": update_direct(U_sd, Gamma, S)}
    explained = einsum("fnm,fnm->f", S.conj(), 2 * right - einsum("fnmk,fnk->fnm", gram, S))
    return dict(S=S, H_sr=H_sr, H_rd=H_rd, **direct), 1 - divide(explained.real, total)


def despread(Y: Array, C: Array) -> Array:
    """U (frames, M_D, M_S, N): each block correlated with each column of the code."""
    return hermitian(C)[..., None, :, :] @ Y


def update_hops(
    U: Array, Gamma: Array, G: Array, S: Array, H_rd: Array
) -> tuple[Array, Array]:
    """H_sr by (19), then H_rd by (21).

    By (9), y[d, p, n] is the sum over r and m of H_rd[d, r] H_sr[r, m] Q[n, r, m] c[p, m],
    with Q[n, r, m] = g[n, r] s[n, m]. Both steps correlate the known part Q c over p and n:
    with itself, which gives B, and with the signal, which gives T. Each then multiplies in
    the channel that it holds fixed, and sums over the indices that its unknown lacks.
    """
    Q = G[:, :, :, None] * S[:, :, None, :]
    flat = Q.reshape(*Q.shape[:2], -1, order="F")
    B = _product(hermitian(flat), flat).reshape(-1, *Q.shape[2:] * 2, order="F")
    B = B * Gamma[:, None, :, None, :]
    T = _product(U.swapaxes(1, 2), Q.conj().transpose(0, 3, 1, 2)).transpose(0, 2, 3, 1)

    gram = B * einsum("fdr,fdq->frq", H_rd.conj(), H_rd)[:, :, None, :, None]
    H_sr = solve_normal(gram, einsum("fdr,fdrm->frm", H_rd.conj(), T), axes=2)

    gram = einsum("frm,frmq->frq", H_sr.conj(), einsum("frmqk,fqk->frmq", B, H_sr))
    H_rd = solve_normal(gram, einsum("frm,fdrm->frd", H_sr.conj(), T)).mT
    return H_sr, H_rd


def relay_channel(H_rd: Array, G: Array, H_sr: Array) -> Array:
    """Z (frames, N, M_D, M_S), equation (17)."""
    paths = H_rd.mT[..., None] * H_sr[:, :, None]
    Z = _product(G, paths.reshape(*paths.shape[:2], -1, order="F"))
    return Z.reshape(*Z.shape[:2], *paths.shape[2:], order="F")


def symbol_equations(U: Array, Gamma: Array, Z: Array) -> tuple[Array, Array]:
    """Both sides of the normal equations of (23), for each block of each frame.

    W_3 is the Khatri-Rao product of C and Z_n, so W_3^H W_3 is the entrywise product of
    their two Gram matrices.
    """
    gram = einsum("fndm,fndk->fnmk", Z.conj(), Z) * Gamma[:, None]
    return gram, einsum("fndm,fdmn->fnm", Z.conj(), U)


def update_direct(U_sd: Array, Gamma: Array, S: Array) -> Array:
    """H_sd by (31), whose Gram matrix is the entrywise product of S^H S and Gamma."""
    gram = einsum("fnm,fnk->fmk", S.conj(), S) * Gamma
    return solve_normal(gram, einsum("fnm,fdmn->fmd", S.conj(), U_sd)).mT


def apply_pilots(estimate: Arrays, pilots: Array) -> Arrays:
    """Scale each column of S to its pilot, and the source's channels the other way."""
    scale = estimate["S"][:, :1] / pilots[..., None, :]
    channels = {n: estimate[n] * scale for n in ("H_sr", "H_sd") if n in estimate}
    return estimate | channels | {"S": divide(estimate["S"], scale)}


def spare_equations(M_S: int, M_R: int, M_D: int, N: int) -> int:
    """Despread samples of the relay link, less its free unknowns."""
    return M_S * M_D * N - M_S * (N - 1) - M_R * (M_S + M_D - 1)


def check_sizes(M_S: int, M_R: int, P: int, N: int) -> None:
    """Refuse sizes that none of the receivers can serve."""
    for condition, message in [
        (P >= M_S, f"condition (34) needs P >= M_S, but P = {P} and M_S = {M_S}"),
        (N >= 2, f"block 1 holds the pilots, so a frame needs N >= 2, but N = {N}"),
        (M_S * N >= M_R, f"(21) needs M_S N >= M_R, but M_S N = {M_S * N}, M_R = {M_R}"),
    ]:
        settings.require(condition, message)


def _product(left: Array, right: Array) -> Array:
    """left @ right for stacks of matrices. Up to some 200 terms, einsum beats BLAS."""
    if left.shape[-2] * left.shape[-1] * right.shape[-1] < 200:
        return einsum("...ij,...jk->...ik", left, right)
    return np.ascontiguousarray(left) @ np.ascontiguousarray(right)


def _check_code(C: Array) -> None:
    P, M_S = C.shape[-2:]
    settings.require(
        bool(np.all(np.linalg.matrix_rank(C, rtol=1e-6) == M_S)),
        f"C needs independent columns, and so P >= M_S (34); here P = {P}, M_S = {M_S}",
    )


def _check_relay_link(M_S: int, M_R: int, M_D: int, N: int, advice: str) -> None:
    """The signal spans M_R dimensions at most, so further antennas add no equation."""
    settings.require(
        spare_equations(M_S, M_R, min(M_D, M_R), N) >= 0,
        "the relay link alone needs M_S M N >= M_S (N - 1) + M_R (M_S + M - 1), with M = "
        f"min(M_D, M_R), but M_S = {M_S}, M_R = {M_R}, M_D = {M_D}, N = {N}; {advice}",
    )
