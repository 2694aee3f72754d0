"""The receivers of the two-hop chapter, for a batch of frames on the first axis.

The chapter solves each step as `pinv(W) @ y` with a tall matrix W. This module solves the
much smaller normal equations `(W^H W) x = W^H y`. The source code C enters them only
through its Gram matrix and the despread signal, both of which are computed once::

    Gamma = C^H C    and    u[d, m, n] = sum over p of y[d, p, n] conj(c[p, m])

In einsum strings f is the frame, d a destination antenna, r and q relay antennas, m and k
source antennas, p the position in the code and n the block. Equation numbers are those of
Ximenes et al.

If the code is orthogonal, Gamma is a multiple of the identity, and the cheaper steps of
`_decoupled.py` replace those of this module.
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
    """Estimate the symbols and the direct channel in closed form (section IV-A).

    One matrix product removes the code from the unfolding (6) of all frames, and leaves
    an N x M_D matrix per stream. `rank_one` then performs the Khatri-Rao factorisation,
    in place of a loop of singular value decompositions.

    Parameters
    ----------
    Y_sd : ndarray, shape (frames, M_D, P, N)
        The signal received over the direct link (4).
    C : ndarray, shape (P, M_S) or (frames, P, M_S)
        The source code, whose columns must be linearly independent.
    pilots : ndarray, shape (M_S,) or (frames, M_S)
        The known first row of `S`.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, M_S) and the channel `H_sd` (frames, M_D, M_S).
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
    """Estimate the symbols and both hops from the relay link alone (Table I).

    Parameters
    ----------
    Y_srd : ndarray, shape (frames, M_D, P, N)
        The signal received over the relay link (9).
    C, G : ndarray, shapes (P, M_S) and (N, M_R)
        The source code and the relay gains. Each may have a leading frame axis.
    pilots : ndarray, shape (M_S,) or (frames, M_S)
        The known first row of `S`.
    rng : numpy.random.Generator
        The generator for the random initialisation of `S` and `H_rd`.
    max_iterations : int
        The largest number of iterations for any frame.
    tolerance : float
        A frame stops when its relative residual (39) changes by at most this amount.
    return_iterations : bool
        Whether to add `iterations` (frames,), the iteration counts, to the result.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, M_S), and the hops `H_sr` (frames, M_R, M_S) and
        `H_rd` (frames, M_D, M_R), which keep the scaling ambiguity (32)-(33).
    """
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
    """Run the sequential PARAFAC/PARATUCK2 receiver, SPP-ALS (Table I).

    `parafac_svd` estimates `H_sd` and the initial symbols from the direct link. ALS then
    estimates the hops and the final symbols (23) from the relay link alone.

    Parameters
    ----------
    Y_srd, Y_sd : ndarray, shape (frames, M_D, P, N)
        The signals received over the relay link (9) and the direct link (4).
    C, G : ndarray, shapes (P, M_S) and (N, M_R)
        The source code and the relay gains. Each may have a leading frame axis.
    pilots : ndarray, shape (M_S,) or (frames, M_S)
        The known first row of `S`.
    rng : numpy.random.Generator
        The generator for the random initialisation of `H_rd`, which the paper uses.
    informed : bool
        Whether to initialise `H_rd` with `informed_start` instead.
    max_iterations : int
        The largest number of iterations for any frame.
    tolerance : float
        A frame stops when its relative residual (39) changes by at most this amount.
    return_iterations : bool
        Whether to add `iterations` (frames,), the iteration counts, to the result.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, M_S), `H_sd` (frames, M_D, M_S), and the hops
        `H_sr` (frames, M_R, M_S) and `H_rd` (frames, M_D, M_R), up to (32)-(33).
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
    """Run the combined PARAFAC/PARATUCK2 receiver, CPP-ALS (Table I).

    `parafac_svd` initialises the symbols and `H_sd` from the direct link. Every ALS
    iteration then updates the symbols from both links (29), and `H_sd` by (31).

    Parameters
    ----------
    Y_srd, Y_sd : ndarray, shape (frames, M_D, P, N)
        The signals received over the relay link (9) and the direct link (4).
    C, G : ndarray, shapes (P, M_S) and (N, M_R)
        The source code and the relay gains. Each may have a leading frame axis.
    pilots : ndarray, shape (M_S,) or (frames, M_S)
        The known first row of `S`.
    rng : numpy.random.Generator
        The generator for the random initialisation of `H_rd`, which the paper uses.
    informed : bool
        Whether to initialise `H_rd` with `informed_start` instead.
    max_iterations : int
        The largest number of iterations for any frame.
    tolerance : float
        A frame stops when its relative residual (39) changes by at most this amount.
    return_iterations : bool
        Whether to add `iterations` (frames,), the iteration counts, to the result.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, M_S), `H_sd` (frames, M_D, M_S), and the hops
        `H_sr` (frames, M_R, M_S) and `H_rd` (frames, M_D, M_R), up to (32)-(33).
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
    """Compute an initial second hop in closed form from an estimate of the symbols.

    Once the code and the symbols are removed, the relay link is the PARAFAC tensor of the
    channels (17). Removing `G` leaves a rank-one matrix per relay antenna, as in LS-SVD.

    Parameters
    ----------
    Y_srd : ndarray, shape (frames, M_D, P, N)
        The signal received over the relay link (9).
    C, G : ndarray, shapes (P, M_S) and (N, M_R)
        The source code and the relay gains. Each may have a leading frame axis.
    S : ndarray, shape (frames, N, M_S)
        An estimate of the symbols, usually from the direct link.

    Returns
    -------
    ndarray, shape (frames, M_D, M_R)
        The second hop `H_rd`, up to the scale of each column.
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
    """Fit the relay link by ALS from a given initialisation (Table I, steps 2 and 3).

    Parameters
    ----------
    Y_srd : ndarray, shape (frames, M_D, P, N)
        The signal received over the relay link (9).
    C, G : ndarray, shapes (P, M_S) and (N, M_R)
        The source code and the relay gains. Each may have a leading frame axis.
    start : dict of ndarray
        The initial `S` (frames, N, M_S), and optionally `H_rd` (frames, M_D, M_R).
    rng : numpy.random.Generator
        The generator for the initial `H_rd`, which is used if `start` has none.
    Y_sd : ndarray, shape (frames, M_D, P, N), optional
        The direct link. If it is given and `start` has `H_sd` (frames, M_D, M_S), both
        links are combined as in CPP-ALS.
    history : bool
        Whether to record the relative residual (39) after every iteration.
    max_iterations : int
        The largest number of iterations for any frame.
    tolerance : float
        A frame stops when its relative residual (39) changes by at most this amount.

    Returns
    -------
    relaynb.als.Fit
        Its `unknowns` are as in `sweep`, and have not been scaled to the pilots.
    """
    frames, M_D, P, N = Y_srd.shape
    M_S, M_R = C.shape[-1], G.shape[-1]
    check_sizes(M_S, M_R, P, N)
    _check_code(C)
    U = [despread(Y, C) for Y in (Y_srd, Y_sd) if Y is not None]
    step, data = _step_and_data(U, hermitian(C) @ C, G, energy(Y_srd))
    start = {"H_rd": complex_normal(rng, (frames, M_D, M_R)), **start}
    return alternate(
        step,
        start,
        data,
        history=history,
        max_iterations=max_iterations,
        tolerance=tolerance,
    )


def _step_and_data(
    U: list[Array], Gamma: Array, G: Array, total: Array
) -> tuple[Callable[..., tuple[Arrays, Array]], Arrays]:
    """Choose the ALS iteration for this code, and its data. U has the relay link first."""
    G, Gamma = per_frame(G, len(total), 2), per_frame(Gamma, len(total), 2)
    if not decoupled.applies(Gamma, G.shape[-1]):
        return sweep, dict(zip(("U", "U_sd"), U), Gamma=Gamma, G=G, total=total)
    scale = 1 / Gamma[:, 0, 0].real
    X, *direct = (u.transpose(0, 2, 3, 1) * scale[:, None, None, None] for u in U)
    GX, GG = decoupled.products(X, G)
    data = dict(GX=GX, GG=GG, inverse_total=divide(1, total * scale))
    return decoupled.iterate, data | dict(zip(["X_sd"], direct))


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
    """Perform one ALS iteration (Table I, step 2), and compute its relative residual.

    Stacking two links, as (29) does, adds their normal equations. The relative residual
    (39) needs only the normal equations and the energy of the frame, because its
    numerator expands to::

        |y|^2 - sum over n of Re s_n^H (2 W_3^H y_n - W_3^H W_3 s_n)

    Parameters
    ----------
    U : ndarray, shape (frames, M_D, M_S, N)
        The relay link's signal after `despread`.
    Gamma : ndarray, shape (frames, M_S, M_S)
        The Gram matrix `C^H C` of the source code.
    G : ndarray, shape (frames, N, M_R)
        The relay gains.
    total : ndarray, shape (frames,)
        The energy of the relay link's signal before despreading.
    S, H_rd : ndarray, shapes (frames, N, M_S) and (frames, M_D, M_R)
        The current estimates of the symbols and the second hop.
    H_sr : ndarray, optional
        It is ignored, and is accepted so that one result can be passed to the next call.
    U_sd, H_sd : ndarray, shapes (frames, M_D, M_S, N) and (frames, M_D, M_S), optional
        The despread direct link and its current channel. Both are needed for CPP-ALS.

    Returns
    -------
    unknowns : dict of ndarray
        The updated `S`, `H_sr` (frames, M_R, M_S) and `H_rd`, and for CPP-ALS `H_sd`.
    error : ndarray, shape (frames,)
        The relative residual (39) of the relay link.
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
    """Correlate each received block with each column of the source code.

    Parameters
    ----------
    Y : ndarray, shape (frames, M_D, P, N)
        The signal received over either link.
    C : ndarray, shape (P, M_S) or (frames, P, M_S)
        The source code.

    Returns
    -------
    ndarray, shape (frames, M_D, M_S, N)
        The despread signal `U`.
    """
    return hermitian(C)[..., None, :, :] @ Y


def update_hops(
    U: Array, Gamma: Array, G: Array, S: Array, H_rd: Array
) -> tuple[Array, Array]:
    """Update the first hop by (19), and then the second hop by (21).

    By (9), the relay link's signal is::

        y[d, p, n] = sum over r and m of H_rd[d, r] H_sr[r, m] Q[n, r, m] c[p, m]
        Q[n, r, m] = g[n, r] s[n, m]

    Both steps correlate the known part `Q c` over p and n: with itself, which gives `B`,
    and with the signal, which gives `T`. Each step then multiplies by the channel that it
    holds fixed, and sums over the indices that its unknown does not have.

    Parameters
    ----------
    U : ndarray, shape (frames, M_D, M_S, N)
        The relay link's signal after `despread`.
    Gamma : ndarray, shape (frames, M_S, M_S)
        The Gram matrix `C^H C` of the source code.
    G : ndarray, shape (frames, N, M_R)
        The relay gains.
    S, H_rd : ndarray, shapes (frames, N, M_S) and (frames, M_D, M_R)
        The current estimates of the symbols and the second hop.

    Returns
    -------
    H_sr, H_rd : ndarray, shapes (frames, M_R, M_S) and (frames, M_D, M_R)
        The updated hops.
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
    """Compute the effective channel (17) of the relay link in every block.

    Parameters
    ----------
    H_rd, G, H_sr : ndarray
        The second hop (frames, M_D, M_R), the relay gains (frames, N, M_R) and the first
        hop (frames, M_R, M_S).

    Returns
    -------
    ndarray, shape (frames, N, M_D, M_S)
        The matrices `Z_n = H_rd D_n(G) H_sr`.
    """
    paths = H_rd.mT[..., None] * H_sr[:, :, None]
    Z = _product(G, paths.reshape(*paths.shape[:2], -1, order="F"))
    return Z.reshape(*Z.shape[:2], *paths.shape[2:], order="F")


def symbol_equations(U: Array, Gamma: Array, Z: Array) -> tuple[Array, Array]:
    """Form the normal equations of the symbol update (23) for every block.

    `W_3` is the Khatri-Rao product (26) of `C` and `Z_n`, so `W_3^H W_3` is the entrywise
    product of their Gram matrices.

    Parameters
    ----------
    U : ndarray, shape (frames, M_D, M_S, N)
        The signal of either link after `despread`.
    Gamma : ndarray, shape (frames, M_S, M_S)
        The Gram matrix `C^H C` of the source code.
    Z : ndarray, shape (frames, N, M_D, M_S)
        The link's channel in each block. For a constant channel, N may be replaced by 1.

    Returns
    -------
    gram : ndarray, shape (frames, N, M_S, M_S)
        The matrices `W_3^H W_3`, with as many blocks as `Z`.
    right : ndarray, shape (frames, N, M_S)
        The right-hand sides `W_3^H y_n`.
    """
    gram = einsum("fndm,fndk->fnmk", Z.conj(), Z) * Gamma[:, None]
    return gram, einsum("fndm,fdmn->fnm", Z.conj(), U)


def update_direct(U_sd: Array, Gamma: Array, S: Array) -> Array:
    """Update the direct channel by (31).

    The Gram matrix of this step is the entrywise product of `S^H S` and `Gamma`.

    Parameters
    ----------
    U_sd : ndarray, shape (frames, M_D, M_S, N)
        The direct link's signal after `despread`.
    Gamma : ndarray, shape (frames, M_S, M_S)
        The Gram matrix `C^H C` of the source code.
    S : ndarray, shape (frames, N, M_S)
        The current estimate of the symbols.

    Returns
    -------
    ndarray, shape (frames, M_D, M_S)
        The least squares estimate of `H_sd`.
    """
    gram = einsum("fnm,fnk->fmk", S.conj(), S) * Gamma
    return solve_normal(gram, einsum("fnm,fdmn->fmd", S.conj(), U_sd)).mT


def apply_pilots(estimate: Arrays, pilots: Array) -> Arrays:
    """Remove the scaling ambiguity of each stream by means of its pilot.

    Parameters
    ----------
    estimate : dict of ndarray
        `S` (frames, N, M_S), and optionally `H_sr` (frames, M_R, M_S) and `H_sd`
        (frames, M_D, M_S). Other entries are passed through.
    pilots : ndarray, shape (M_S,) or (frames, M_S)
        The known first row of `S`.

    Returns
    -------
    dict of ndarray
        The estimate with each column of `S` scaled so that its first entry is the pilot,
        and with the same column of `H_sr` and `H_sd` scaled inversely.
    """
    scale = estimate["S"][:, :1] / pilots[..., None, :]
    channels = {n: estimate[n] * scale for n in ("H_sr", "H_sd") if n in estimate}
    return estimate | channels | {"S": divide(estimate["S"], scale)}


def spare_equations(M_S: int, M_R: int, M_D: int, N: int) -> int:
    """Count the despread samples of the relay link in excess of its free unknowns.

    Parameters
    ----------
    M_S, M_R, M_D : int
        The numbers of antennas at the source, the relay and the destination. To test
        identifiability, pass `min(M_D, M_R)`, the dimension of the signal, as `M_D`.
    N : int
        The number of blocks per frame.

    Returns
    -------
    int
        The excess. If it is negative, the relay link alone is not identifiable.
    """
    return M_S * M_D * N - M_S * (N - 1) - M_R * (M_S + M_D - 1)


def check_sizes(M_S: int, M_R: int, P: int, N: int) -> None:
    """Reject sizes for which none of the receivers can work.

    Parameters
    ----------
    M_S, M_R : int
        The numbers of antennas at the source and the relay.
    P, N : int
        The length of the source code and the number of blocks per frame.

    Raises
    ------
    relaynb.InputError
        If `P >= M_S` (34), `N >= 2` or `M_S N >= M_R`, which (21) needs, does not hold.
    """
    for condition, message in [
        (P >= M_S, f"condition (34) needs P >= M_S, but P = {P} and M_S = {M_S}"),
        (N >= 2, f"block 1 holds the pilots, so a frame needs N >= 2, but N = {N}"),
        (M_S * N >= M_R, f"(21) needs M_S N >= M_R, but M_S N = {M_S * N}, M_R = {M_R}"),
    ]:
        settings.require(condition, message)


def _product(left: Array, right: Array) -> Array:
    """Multiply stacks of matrices. Below about 200 terms, einsum is faster than BLAS."""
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
    """Require enough equations. The signal spans at most M_R of the M_D dimensions."""
    settings.require(
        spare_equations(M_S, M_R, min(M_D, M_R), N) >= 0,
        "the relay link alone needs M_S M N >= M_S (N - 1) + M_R (M_S + M - 1), with M = "
        f"min(M_D, M_R), but M_S = {M_S}, M_R = {M_R}, M_D = {M_D}, N = {N}; {advice}",
    )
