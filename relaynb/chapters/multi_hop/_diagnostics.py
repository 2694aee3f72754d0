"""Checks of a capture against the signal model of book/multi_hop.ipynb."""

import numpy as np

from relaynb._capture.residuals import (
    Diagnostics,
    Residuals,
    basis,
    beyond_rank,
    relative_residual,
    squares,
    symbols,
)
from relaynb.chapters.multi_hop._fast import block_channels, signatures
from relaynb.frames import Array, Arrays
from relaynb.linalg import hermitian


def misfit(capture: Arrays, estimate: Arrays) -> Array:
    """The relative residual. The scaling ambiguity that `H_rd_row` removes cancels here."""
    S = symbols(estimate["S"], capture, pilots=(0,))
    D = block_channels(estimate["H_rd"], estimate["H_g"], capture["G0"], capture["GK"])
    return relative_residual(capture, {"Y": S[:, None] @ D.transpose(0, 2, 3, 1).copy()})


def weakest_gain(capture: Arrays) -> float:
    """The gain over noise of a link with one relay at -12 dB."""
    return 0.2


def residuals(capture: Arrays) -> Residuals:
    """Along N the signal has rank M_S, and each stream has rank 1 once it is separated."""
    Y, codes = capture["Y"], signatures(capture["G0"], capture["GK"])
    (frames, M_D, N, P), (M_S, M_R) = Y.shape, codes.shape[-3:-1]
    Y = Y.swapaxes(1, 2).reshape(frames, N * M_D, P)
    noise = beyond_rank(Y.reshape(frames, N, -1), M_S)

    G_0K = codes.reshape(*codes.shape[:-3], M_S * M_R, P)
    Q = basis(hermitian(G_0K))
    inside = Y @ Q
    outside, count = squares(Y - inside @ hermitian(Q)), N * M_D * (P - Q.shape[-1])
    if np.all(np.linalg.matrix_rank(G_0K, rtol=1e-6) == M_S * M_R):
        filters = np.split(np.linalg.pinv(G_0K), M_S, axis=-1)
        streams = np.stack([Y @ basis(part) for part in filters], axis=1)
        residual, freedom = beyond_rank(streams.reshape(frames, M_S, N, -1), 1)
    else:  # no filter separates the streams
        residual, freedom = beyond_rank(inside.reshape(frames, N, -1), M_S)
    return Residuals(outside + residual, count + freedom, *noise)


DIAGNOSTICS = Diagnostics(
    misfit,
    residuals,
    weakest_gain,
    codes=("G0", "GK"),
    pilots="pilots",
    causes="the blocks are misaligned with the codes, or that a channel changed in a frame",
)
