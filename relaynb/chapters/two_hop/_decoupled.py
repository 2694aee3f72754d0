"""The steps of Table I for an orthogonal code, under which the streams do not interfere.

The update of the first hop is then one system of M_R equations per stream, and those of the
symbols and the direct channel are divisions. X (frames, M_S, N, M_D) is the despread
signal. The steps depend on X and G only through two products, which are computed once::

    GX[m, n, r, d] = conj(g[n, r]) x[m, n, d]    and    GG[n, r, q] = conj(g[n, r]) g[n, q]

GG is Hermitian, so the sum of its real and imaginary parts determines it. We store that
sum, since real arithmetic is several times faster. The steps also make few NumPy calls,
because call overhead dominates for the few frames that need hundreds of iterations.
"""

import numpy as np
from numpy import einsum

from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, solve_normal

# An empirical limit, above which the time saved does not justify the memory of GX and GG.
_MAX_RELAY_ANTENNAS = 4


def applies(Gamma: Array, M_R: int) -> bool:
    """Test whether every C^H C is a multiple of the identity and M_R is small enough."""
    gain = Gamma[..., :1, :1].real
    off = abs(Gamma - gain * np.eye(Gamma.shape[-1]))
    return M_R <= _MAX_RELAY_ANTENNAS and bool((off <= 1e-13 * gain).all())


def products(X: Array, G: Array) -> tuple[Array, Array]:
    """Compute GX and GG, as the module's docstring defines them."""
    X, G = np.asfortranarray(X), np.asfortranarray(G)
    conjugate = G.conj()[..., None]
    GG = conjugate * G[:, :, None]
    return conjugate[:, None] * X[:, :, :, None], GG.real + GG.imag


def iterate(
    GX: Array,
    GG: Array,
    inverse_total: Array,
    S: Array,
    H_rd: Array,
    H_sr: Array | None = None,
    X_sd: Array | None = None,
    H_sd: Array | None = None,
) -> tuple[Arrays, Array]:
    """Perform `_fast.sweep` for an orthogonal code. `inverse_total` is 1 / energy of X."""
    conjugate = S.conj()
    H_sr, H_rd = update_hops(GX, GG, conjugate, (S * conjugate).real.copy("F"), H_rd)
    weight, right = relayed_symbols(GX, GG, H_sr, H_rd)
    if X_sd is None or H_sd is None:
        S, direct = right * _inverse(weight), {}  # (23)
        explained = einsum("fnm,fnm->f", S.conj(), right).real
    else:
        weight_sd, right_sd = direct_symbols(X_sd, H_sd)
        S = (right + right_sd) * _inverse(weight + weight_sd)  # (29)
        conjugate = S.conj()
        square = (S * conjugate).real
        direct = {"H_sd": update_direct(X_sd, conjugate, square)}
        explained = einsum("fnm,fnm->f", conjugate, right).real * 2
        explained -= einsum("fnm,fnm->f", weight, square)
    return dict(S=S, H_sr=H_sr, H_rd=H_rd, **direct), 1 - explained * inverse_total


def update_hops(
    GX: Array, GG: Array, conjugate: Array, square: Array, H_rd: Array
) -> tuple[Array, Array]:
    """Update H_sr by (19) and H_rd by (21), given conj(s) and |s|^2 of every symbol."""
    T = einsum("fnm,fmnrd->fmrd", conjugate, GX)
    half = einsum("fnm,fnrq->fmrq", square, GG) * (0.5 + 0.5j)
    B = half + half.conj().mT

    other = H_rd.conj()
    gram = B * einsum("fdr,fdq->frq", other, H_rd)[:, None]
    first = _solve(gram, einsum("fdr,fmrd->fmr", other, T)[..., None])[..., 0]

    other = first.conj()
    gram = einsum("fmr,fmrq->frq", other, B * first[:, :, None])
    return first.mT, _solve(gram, einsum("fmr,fmrd->frd", other, T)).mT


def relayed_symbols(GX: Array, GG: Array, H_sr: Array, H_rd: Array) -> tuple[Array, Array]:
    """Form both sides of (23), weight * s = right, each of shape (frames, N, M_S)."""
    paths = H_sr.mT[..., None] * H_rd.mT[:, None]
    conjugate = paths.conj()
    overlap = einsum("fmrd,fmqd->fmrq", conjugate, paths)
    weight = einsum("fnrq,fmrq->fnm", GG, overlap.real - overlap.imag)
    return weight, einsum("fmnrd,fmrd->fnm", GX, conjugate)


def direct_symbols(X_sd: Array, H_sd: Array) -> tuple[Array, Array]:
    """Form the same equations for the direct link, whose weight is (frames, 1, M_S)."""
    conjugate = H_sd.conj()
    weight = einsum("fdm,fdm->fm", conjugate, H_sd).real
    return weight[:, None], einsum("fdm,fmnd->fnm", conjugate, X_sd)


def update_direct(X_sd: Array, conjugate: Array, square: Array) -> Array:
    """Update H_sd by (31)."""
    return einsum("fnm,fmnd->fdm", conjugate, X_sd) * _inverse(square.sum(1, keepdims=True))


def _inverse(weight: Array) -> Array:
    return 1 / weight if np.count_nonzero(weight) == weight.size else divide(1, weight)


def _solve(gram: Array, right: Array) -> Array:
    """Solve as `solve_normal` does, but by Cramer's rule if all are 2 x 2 and regular."""
    if gram.shape[-1] == 2:
        diagonal = gram.diagonal(0, -2, -1)[..., ::-1, None]
        off = gram[..., ::-1].diagonal(0, -2, -1)[..., None]
        terms = (gram[..., :1, :] * gram[..., 1:, ::-1]).real
        determinant = (main := terms[..., :1]) - terms[..., 1:]
        regular = determinant > 1e-10 * main + 1e-290
        if np.count_nonzero(regular) == regular.size:
            return (diagonal * right - off * right[..., ::-1, :]) * (1 / determinant)
    return solve_normal(gram, right)
