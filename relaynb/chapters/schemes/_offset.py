"""A grid search for the carrier frequency offset of each frame."""

from functools import partial

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb.chapters import multi_hop, multi_relay, two_hop
from relaynb.contest import Baseline, Batch
from relaynb.frames import Array, Arrays, Receiver, apply
from relaynb.linalg import power, rank_one
from relaynb.metrics import energy
from relaynb.modulation import decide


def offset_corrected(receiver: Receiver, largest: float) -> Baseline:
    """A method that removes each frame's carrier frequency offset, and then receives it.

    The search tries 41 offsets, and uses only the capture and the length of a frame.

    Parameters
    ----------
    receiver : callable
        One of the scheme's `receivers`.
    largest : float
        The largest offset of either sign that is tried, in cycles per frame.

    Returns
    -------
    Baseline
    """
    return Baseline(partial(_corrected, receiver, largest))


def _corrected(
    receiver: Receiver, largest: float, curve: str, batch: Batch, rng: Generator
) -> Arrays:
    capture = _without_offset(batch.capture, largest / batch.system.uses, rng)
    return apply(receiver, capture, rng)


def _derotated(capture: Arrays, offset: Array) -> Arrays:
    """The capture with an offset (frames,) removed, given in cycles per channel use."""
    rotated = {}
    for name in capture.keys() & {"Y_srd", "Y_sd", "Y", "X_sr1d", "X_sr2d", "X_sr1r2d"}:
        rows, columns = capture[name].shape[-2:]  # transmitted column by column
        use = np.arange(rows * columns).reshape(columns, rows).T
        phase = np.exp(-2j * np.pi * offset[:, None, None] * use)
        rotated[name] = einsum("f...ij,fij->f...ij", capture[name], phase)
    return capture | rotated


def _rank_one_energy(capture: Arrays) -> Array:
    """The energy (frames,) that fits the rank-one model of the closed-form receiver."""
    if "Y" in capture:
        codes = multi_hop.signatures(capture["G0"], capture["GK"])
        matrices = einsum("mrp,fdnp->fmdrn", codes.conj(), capture["Y"], optimize=True)
        matrices = matrices.reshape(len(matrices), 2, -1, matrices.shape[-1])
    else:
        links = [capture["X_sr1d"], capture["X_sr2d"], capture["X_sr1r2d"][:, :, 0]]
        X, C = np.concatenate(links, axis=2), capture["C"]
        matrices = einsum("mrp,fdlnp->fdlmnr", C.conj(), X, optimize=True)
        matrices = matrices.reshape(len(X), 1, -1, X.shape[3] * 2)
    return power(rank_one(matrices)[1]).sum((1, 2))


def _without_offset(capture: Arrays, reach: float, rng: Generator) -> Arrays:
    """The capture without the offset that fits best, of up to `reach` cycles per use."""
    grid = np.linspace(-reach, reach, 41)

    def near_alphabet(S: Array) -> Array:
        return -energy(S - decide(S, capture["alphabet"]))

    if "Y_srd" in capture:
        S = apply(two_hop.cpp_als, capture, rng)["S"]
        use = len(capture["C"]) * np.arange(S.shape[1])[:, None]
        fits = [near_alphabet(S * np.exp(-2j * np.pi * offset * use)) for offset in grid]
    else:
        Y = capture["Y" if "Y" in capture else "X_sr1d"]
        closed_form = multi_hop.ls_kr if "Y" in capture else multi_relay.c_svd
        tried = (_derotated(capture, np.full(len(Y), offset)) for offset in grid)
        if Y.shape[-1] == 4:
            fits = [_rank_one_energy(each) for each in tried]
        else:  # with the short code, the rank is one at every offset
            fits = [near_alphabet(apply(closed_form, each, rng)["S"]) for each in tried]
    return _derotated(capture, grid[np.argmax(fits, axis=0)])
