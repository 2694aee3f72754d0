"""Comb-ALS and Nested-Tucker ALS, the two baselines that book/multi_relay.ipynb describes.

Both are our reconstructions from the description by Sokal et al., not their authors' code.
In `einsum` strings, f is the frame, d a destination antenna and m a source antenna. The
letters b and c are antennas of relays 1 and 2, and a capital is a second copy of an axis.
"""

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb.als import Fit, alternate
from relaynb.channels import complex_normal
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, hermitian, least_squares, power, solve_normal
from relaynb.metrics import energy

# With this many data symbols per antenna, Comb-ALS has the paper's rate at the base sizes.
COMB_SYMBOLS = 20


def comb_design(M_S: int, M_R1: int, M_R2: int) -> Arrays:
    """Construct the training block and the relay gains of Comb-ALS from DFT matrices.

    The design has N_p = 4 pilots in each of 10 slots, as in Section 6.1, unless the
    numbers of antennas require more. The columns of each gain matrix are orthogonal, and
    so are the entrywise products of a column of `G_1` and a column of `G_2`. Every node
    transmits the same power as in the paper's system.

    Parameters
    ----------
    M_S, M_R1, M_R2 : int
        The numbers of antennas of the source, relay 1 and relay 2.

    Returns
    -------
    dict of ndarray
        `training` (M_S, N_p), and the gains `G_1` (slots, M_R1) and `G_2` (slots, M_R2).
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
    """Transmit a block in every slot over the three links of the Comb-ALS system.

    Parameters
    ----------
    X : ndarray, shape (frames, M_S, L)
        The L training or data symbols of each source antenna.
    G_1, G_2 : ndarray, shapes (slots, M_R1) and (slots, M_R2)
        The gains of the relays' antennas in each slot.
    H : dict of ndarray, shapes (frames, rx, tx)
        The channels `H_sr1`, `H_sr2`, `H_r1r2`, `H_r1d` and `H_r2d`.
    noise : float
        The noise variance at each antenna of the relays and the destination.
    rng : numpy.random.Generator
        The generator for the noise.

    Returns
    -------
    ndarray, shape (frames, 3, slots, M_D, L)
        The signals received through relay 1, through relay 2 and through both relays.
    """

    def hop(name: str, sent: Array) -> Array:
        received = H[name] @ sent.reshape(*sent.shape[:2], -1)
        received = received.reshape(len(sent), -1, *sent.shape[2:])
        return received + complex_normal(rng, received.shape, noise)

    X = np.repeat(X[:, :, None], len(G_1), axis=2)
    gain_1, gain_2 = G_1.T[:, :, None], G_2.T[:, :, None]
    relay_1 = gain_1 * hop("H_sr1", X)
    links = [
        hop("H_r1d", relay_1),
        hop("H_r2d", gain_2 * hop("H_sr2", X)),
        hop("H_r2d", gain_2 * hop("H_r1r2", relay_1)),
    ]
    return np.stack(links, axis=1).swapaxes(2, 3)


def comb_als(
    Y: Array,
    training: Array,
    G_1: Array,
    G_2: Array,
    rng: Generator,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Fit:
    """Estimate the five channels from training symbols by alternating least squares.

    The training block and the gains must come from `comb_design`, because their
    orthogonality makes every system of normal equations diagonal. The estimates keep one
    complex scaling ambiguity per relay antenna.

    Parameters
    ----------
    Y : ndarray, shape (frames, 3, slots, M_D, N_p)
        The received training signals, as `comb_transmit` returns them.
    training : ndarray, shape (M_S, N_p)
        The training block.
    G_1, G_2 : ndarray, shapes (slots, M_R1) and (slots, M_R2)
        The gains of the relays' antennas in each slot.
    rng : numpy.random.Generator
        The generator for the random initialisation.
    max_iterations : int
        The largest number of iterations per frame.
    tolerance : float
        A frame stops when its relative residual (63) changes by at most this amount.

    Returns
    -------
    relaynb.als.Fit
        `unknowns` holds `H_sr1`, `H_sr2`, `H_r1r2`, `H_r1d` and `H_r2d`, each
        (frames, rx, tx). `iterations` and `error`, both (frames,), are the
        iteration counts and the final relative residuals.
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

    def iteration(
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
        rhs = einsum("fdcm,fcm->fdc", U_2, H_sr2.conj())
        rhs += einsum("fdcb,fcb->fdc", V, H_r1r2.conj())
        gram = w_2 * e_sr2 + w_3 * (power(H_r1r2) * e_sr1).sum(2)[:, None]
        H_r2d = divide(rhs, gram)

        e_r1d, e_r2d = power(H_r1d).sum(1)[..., None], power(H_r2d).sum(1)[..., None]
        H_r1r2 = divide(einsum("fdcb,fdc->fcb", V, H_r2d.conj()), w_3 * e_r2d * e_sr1)

        rhs_1 = einsum("fdbm,fdb->fbm", U_1, H_r1d.conj())
        rhs_1 += einsum("fdcbm,fdcb->fbm", U_3, (H_r2d[..., None] * H_r1r2[:, None]).conj())
        gram = w_1 * e_r1d + w_3 * (power(H_r1r2) * e_r2d).sum(1)[..., None]
        H_sr1 = divide(rhs_1, gram)

        rhs_2 = einsum("fdcm,fdc->fcm", U_2, H_r2d.conj())
        H_sr2 = divide(rhs_2, w_2 * e_r2d)
        explained = _explained_energy(H_sr1, rhs_1) + _explained_energy(H_sr2, rhs_2)
        hops = dict(H_sr1=H_sr1, H_sr2=H_sr2, H_r1r2=H_r1r2, H_r1d=H_r1d, H_r2d=H_r2d)
        return hops, 1 - divide(explained, total)

    M_S, M_R1, M_R2 = len(training), G_1.shape[1], G_2.shape[1]
    shapes = {"H_sr1": (M_R1, M_S), "H_sr2": (M_R2, M_S), "H_r1r2": (M_R2, M_R1)}
    initial = {
        name: complex_normal(rng, (frames, *shape)) for name, shape in shapes.items()
    }
    return alternate(
        iteration, initial, data, max_iterations=max_iterations, tolerance=tolerance
    )


def comb_detect(Y: Array, g_1: Array, g_2: Array, H: Arrays) -> Array:
    """Estimate the data symbols of one slot of the Comb-ALS system by zero forcing.

    Parameters
    ----------
    Y : ndarray, shape (frames, 3, M_D, N)
        The signals received over the three links in this slot.
    g_1, g_2 : ndarray, shapes (M_R1,) and (M_R2,)
        The gains of the relays' antennas in this slot.
    H : dict of ndarray, shapes (frames, rx, tx)
        The channels `H_sr1`, `H_sr2`, `H_r1r2`, `H_r1d` and `H_r2d`.

    Returns
    -------
    ndarray, shape (frames, N, M_S)
        The soft symbols.
    """
    relay_1, last_hop = g_1[:, None] * H["H_sr1"], H["H_r2d"] * g_2
    links = [H["H_r1d"] @ relay_1, last_hop @ H["H_sr2"], last_hop @ H["H_r1r2"] @ relay_1]
    return least_squares(np.concatenate(links, 1), Y.reshape(len(Y), -1, Y.shape[-1])).mT


def random_code(
    rng: Generator, frames: int, outputs: int, inputs: int, length: int
) -> Array:
    """Draw a coding tensor per frame, with uniform random phases and unit-energy slices.

    Parameters
    ----------
    rng : numpy.random.Generator
        The generator for the phases.
    frames, outputs, inputs, length : int
        The number of frames and the shape of each coding tensor.

    Returns
    -------
    ndarray, shape (frames, outputs, inputs, length)
        The coding tensors, whose entries have equal magnitudes.
    """
    phases = rng.uniform(0, 2 * np.pi, (frames, outputs, inputs, length))
    return np.exp(1j * phases) / np.sqrt(outputs * inputs)


def nested_tucker_als(
    X_sr1d: Array,
    C: Array,
    W: Array,
    rng: Generator,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Fit:
    """Fit the symbols and the two channels of (26) by alternating least squares.

    The codes need not be orthogonal, and they may differ from frame to frame. Each
    estimate keeps a complex scaling ambiguity.

    Parameters
    ----------
    X_sr1d : ndarray, shape (frames, M_D, J, N, P)
        The signal received through relay 1, (26).
    C, W : ndarray, shapes (M_S, R, P) and (M_S1, M_R1, J)
        The coding tensors of the source and relay 1. Each may have a frame axis.
    rng : numpy.random.Generator
        The generator for the random initialisation.
    max_iterations : int
        The largest number of iterations per frame.
    tolerance : float
        A frame stops when its relative residual (63) changes by at most this amount.

    Returns
    -------
    relaynb.als.Fit
        `unknowns` holds `S` (frames, N, R), `H_r1d` (frames, M_D, M_S1) and `H_sr1`
        (frames, M_R1, M_S). `iterations` and `error`, both (frames,), are the
        iteration counts and the final relative residuals.
    """
    frames, M_D = X_sr1d.shape[:2]
    C, W = per_frame(C, frames, 3), per_frame(W, frames, 3)
    data = {
        "U": einsum("fdjnp,fmrp,fabj->fdabmnr", X_sr1d, C.conj(), W.conj(), optimize=True),
        "gram_C": einsum("fmrp,fMRp->fmrMR", C.conj(), C),
        "gram_W": einsum("fabj,fABj->fabAB", W.conj(), W),
        "total": energy(X_sr1d),
    }
    initial = {
        "H_r1d": complex_normal(rng, (frames, M_D, W.shape[1])),
        "H_sr1": complex_normal(rng, (frames, W.shape[2], C.shape[1])),
    }
    return alternate(
        _nested_tucker_iteration,
        initial,
        data,
        max_iterations=max_iterations,
        tolerance=tolerance,
    )


def _nested_tucker_iteration(
    U: Array,
    gram_C: Array,
    gram_W: Array,
    total: Array,
    H_r1d: Array,
    H_sr1: Array,
    **_: Array,
) -> tuple[Arrays, Array]:
    """Update each unknown once. Index a is a relay transmit antenna, and r a stream."""

    def relay_gram(H_r1d: Array) -> Array:
        return einsum("fabAB,faA->fbB", gram_W, hermitian(H_r1d) @ H_r1d)

    partial_gram = einsum("fbm,fbB,fBM->fmM", H_sr1.conj(), relay_gram(H_r1d), H_sr1)
    hops = einsum("fda,fbm->fdabm", H_r1d, H_sr1).conj()
    gram = einsum("fmrMR,fmM->frR", gram_C, partial_gram)
    S = solve_normal(gram, einsum("fdabmnr,fdabm->frn", U, hops)).mT

    core = einsum("fdabmnr,fnr->fdabm", U, S.conj())
    source = einsum("fmrMR,frR->fmM", gram_C, hermitian(S) @ S)
    partial_gram = einsum("fbm,fmM,fBM->fbB", H_sr1.conj(), source, H_sr1)
    gram = einsum("fabAB,fbB->faA", gram_W, partial_gram)
    H_r1d = solve_normal(gram, einsum("fdabm,fbm->fad", core, H_sr1.conj())).mT

    rhs = einsum("fdabm,fda->fbm", core, H_r1d.conj())
    gram = einsum("fbB,fmM->fbmBM", relay_gram(H_r1d), source)
    H_sr1 = solve_normal(gram, rhs, axes=2)
    explained = _explained_energy(H_sr1, rhs)
    return dict(S=S, H_r1d=H_r1d, H_sr1=H_sr1), 1 - divide(explained, total)


def _explained_energy(solution: Array, rhs: Array) -> Array:
    """Return the energy of the fitted model for a least squares solution."""
    return einsum("fij,fij->f", solution.conj(), rhs).real
