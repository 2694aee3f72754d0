"""The two baselines of the multi-relay chapter, which describes them.

Both are our reconstructions from what Sokal et al. say of them, not their authors' code.
In `einsum` strings f is the frame, d a destination antenna, m a source antenna, b and c
antennas of relays 1 and 2, and a capital letter a second copy of the same axis.
"""

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb.als import Fit, alternate
from relaynb.channels import complex_normal
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, least_squares, power, solve_normal
from relaynb.metrics import energy


def comb_design(M_S: int, M_R1: int, M_R2: int) -> Arrays:
    """The training block (M_S, N_p), and the relays' gains G_1 and G_2 (slots, antennas).

    N_p = 4 and 10 slots, unless the antennas need more. The columns of G_1 and G_2 are
    orthogonal, and so are their products. Every node sends as much power as the paper's.
    """

    def dft(length: int, columns: Array) -> Array:
        phases = np.outer(range(length), columns) / length
        return np.exp(-2j * np.pi * phases) / np.sqrt(len(columns))

    slots = max(10, M_R1 * M_R2)
    return {
        "training": dft(max(4, M_S), np.arange(M_S)).T,
        "G_1": dft(slots, np.arange(M_R1)),
        "G_2": dft(slots, M_R1 * np.arange(M_R2)),
    }


def comb_transmit(
    X: Array, G_1: Array, G_2: Array, H: Arrays, noise: float, rng: Generator
) -> Array:
    """Send X (frames, M_S, L) in each slot: (frames, 3 links, slots, M_D, L)."""

    def hop(name: str, sent: Array) -> Array:
        heard = (H[name] @ sent.reshape(*sent.shape[:2], -1)).reshape(
            len(sent), -1, *sent.shape[2:]
        )
        return heard + complex_normal(rng, heard.shape, noise)

    X = np.repeat(X[:, :, None], len(G_1), axis=2)
    gain_1, gain_2 = G_1.T[:, :, None], G_2.T[:, :, None]
    relay_1 = gain_1 * hop("H_sr1", X)
    links = [
        hop("H_r1d", relay_1),
        hop("H_r2d", gain_2 * hop("H_sr2", X)),
        hop("H_r2d", gain_2 * hop("H_r1r2", relay_1)),
    ]
    return np.stack(links, axis=1).swapaxes(2, 3)


def comb_als(Y: Array, training: Array, G_1: Array, G_2: Array, rng: Generator) -> Fit:
    """The five channels, up to a factor for each relay antenna, from `comb_transmit`'s Y.

    The arrays must be those of `comb_design`: their orthogonality makes every system of
    normal equations diagonal.
    """
    frames, N_p = len(Y), Y.shape[-1]
    Z = (Y.reshape(-1, N_p) @ np.linalg.pinv(training)).reshape(*Y.shape[:-1], -1)
    G_3 = G_2[:, :, None] * G_1[:, None, :]
    data = {
        "U_1": einsum("kb,fkdm->fdbm", G_1.conj(), Z[:, 0], optimize=True),
        "U_2": einsum("kc,fkdm->fdcm", G_2.conj(), Z[:, 1], optimize=True),
        "U_3": einsum("kcb,fkdm->fdcbm", G_3.conj(), Z[:, 2], optimize=True),
        "total": energy(Z),
    }
    w_1, w_2, w_3 = (power(G).sum(0).mean() for G in (G_1, G_2, G_3))

    def sweep(
        U_1: Array,
        U_2: Array,
        U_3: Array,
        total: Array,
        H_sr1: Array,
        H_sr2: Array,
        H_r1r2: Array,
        **_: Array,
    ) -> tuple[Arrays, Array]:
        e_sr1, e_sr2 = power(H_sr1).sum(2)[:, None], power(H_sr2).sum(2)[:, None]
        H_r1d = divide(einsum("fdbm,fbm->fdb", U_1, H_sr1.conj()), w_1 * e_sr1)

        V = einsum("fdcbm,fbm->fdcb", U_3, H_sr1.conj())
        right = einsum("fdcm,fcm->fdc", U_2, H_sr2.conj())
        right += einsum("fdcb,fcb->fdc", V, H_r1r2.conj())
        gram = w_2 * e_sr2 + w_3 * (power(H_r1r2) * e_sr1).sum(2)[:, None]
        H_r2d = divide(right, gram)

        e_r1d, e_r2d = power(H_r1d).sum(1)[..., None], power(H_r2d).sum(1)[..., None]
        H_r1r2 = divide(einsum("fdcb,fdc->fcb", V, H_r2d.conj()), w_3 * e_r2d * e_sr1)

        right_1 = einsum("fdbm,fdb->fbm", U_1, H_r1d.conj())
        right_1 += einsum(
            "fdcbm,fdcb->fbm", U_3, (H_r2d[..., None] * H_r1r2[:, None]).conj()
        )
        gram = w_1 * e_r1d + w_3 * (power(H_r1r2) * e_r2d).sum(1)[..., None]
        H_sr1 = divide(right_1, gram)

        right_2 = einsum("fdcm,fdc->fcm", U_2, H_r2d.conj())
        H_sr2 = divide(right_2, w_2 * e_r2d)
        explained = _inner(H_sr1, right_1) + _inner(H_sr2, right_2)
        hops = dict(H_sr1=H_sr1, H_sr2=H_sr2, H_r1r2=H_r1r2, H_r1d=H_r1d, H_r2d=H_r2d)
        return hops, 1 - divide(explained, total)

    M_S, M_R1, M_R2 = len(training), G_1.shape[1], G_2.shape[1]
    shapes = {"H_sr1": (M_R1, M_S), "H_sr2": (M_R2, M_S), "H_r1r2": (M_R2, M_R1)}
    start = {name: complex_normal(rng, (frames, *shape)) for name, shape in shapes.items()}
    return alternate(sweep, start, data)


def comb_detect(Y: Array, g_1: Array, g_2: Array, H: Arrays) -> Array:
    """Zero forcing on one slot Y (frames, 3, M_D, N) with gains g: (frames, N, M_S)."""
    relay_1, last_hop = g_1[:, None] * H["H_sr1"], H["H_r2d"] * g_2
    links = [H["H_r1d"] @ relay_1, last_hop @ H["H_sr2"], last_hop @ H["H_r1r2"] @ relay_1]
    return least_squares(np.concatenate(links, 1), Y.reshape(len(Y), -1, Y.shape[-1])).mT


def random_code(
    rng: Generator, frames: int, outputs: int, inputs: int, length: int
) -> Array:
    """A coding tensor for each frame, with random phases and slices of unit energy."""
    phases = rng.uniform(0, 2 * np.pi, (frames, outputs, inputs, length))
    return np.exp(1j * phases) / np.sqrt(outputs * inputs)


def nested_tucker_als(X_sr1d: Array, C: Array, W: Array, rng: Generator) -> Fit:
    """S, H_r1d and H_sr1, each up to a factor, by least squares steps on (26).

    The codes may be any, and may differ from frame to frame.
    """
    frames, M_D = X_sr1d.shape[:2]
    C, W = per_frame(C, frames, 3), per_frame(W, frames, 3)
    data = {
        "U": einsum("fdjnp,fmrp,fabj->fdabmnr", X_sr1d, C.conj(), W.conj(), optimize=True),
        "gram_C": einsum("fmrp,fMRp->fmrMR", C.conj(), C),
        "gram_W": einsum("fabj,fABj->fabAB", W.conj(), W),
        "total": energy(X_sr1d),
    }
    start = {
        "H_r1d": complex_normal(rng, (frames, M_D, W.shape[1])),
        "H_sr1": complex_normal(rng, (frames, W.shape[2], C.shape[1])),
    }
    return alternate(_nested_sweep, start, data)


def _nested_sweep(
    U: Array,
    gram_C: Array,
    gram_W: Array,
    total: Array,
    H_r1d: Array,
    H_sr1: Array,
    **_: Array,
) -> tuple[Arrays, Array]:
    """One round of normal equations. a is a sending antenna of the relay, r a stream."""

    def after_relay(H_r1d: Array) -> Array:
        return einsum("fabAB,faA->fbB", gram_W, hermitian(H_r1d) @ H_r1d)

    both = einsum("fbm,fbB,fBM->fmM", H_sr1.conj(), after_relay(H_r1d), H_sr1)
    hops = einsum("fda,fbm->fdabm", H_r1d, H_sr1).conj()
    gram = einsum("fmrMR,fmM->frR", gram_C, both)
    S = solve_normal(gram, einsum("fdabmnr,fdabm->frn", U, hops)).mT

    core = einsum("fdabmnr,fnr->fdabm", U, S.conj())
    source = einsum("fmrMR,frR->fmM", gram_C, hermitian(S) @ S)
    both = einsum("fbm,fmM,fBM->fbB", H_sr1.conj(), source, H_sr1)
    gram = einsum("fabAB,fbB->faA", gram_W, both)
    H_r1d = solve_normal(gram, einsum("fdabm,fbm->fad", core, H_sr1.conj())).mT

    right = einsum("fdabm,fda->fbm", core, H_r1d.conj())
    gram = einsum("fbB,fmM->fbmBM", after_relay(H_r1d), source)
    H_sr1 = solve_normal(gram, right, axes=2)
    return dict(S=S, H_r1d=H_r1d, H_sr1=H_sr1), 1 - divide(_inner(H_sr1, right), total)


def _inner(solution: Array, right: Array) -> Array:
    """The energy that a least squares solution explains."""
    return einsum("fij,fij->f", solution.conj(), right).real
