"""Mavrokefalidis et al., sections III to V, for one frame and as printed."""

import numpy as np
from numpy.linalg import pinv, svdvals
from scipy.linalg import block_diag, toeplitz


def system(y1, y2, training, L):
    """Y and z of (10)."""
    M = len(training)
    Y_1, Y_2 = (toeplitz(y[2 * L :], y[L : 2 * L + 1][::-1]) for y in (y1, y2))  # (6)
    S_t = toeplitz(training[L:], training[: L + 1][::-1])  # (11)
    Y = np.vstack([np.hstack([Y_2, -Y_1]), np.kron(np.eye(2), S_t)])
    return Y, np.concatenate([np.zeros(len(Y_1)), y1[L:M], y2[L:M]])


def semi_blind(y1, y2, training, order):
    Y, z = system(y1, y2, training, int(order))
    h1, h2 = np.split(pinv(Y) @ z, 2)  # (12)
    return {"h1": h1, "h2": h2}


def least_singular_value(pairs, training, L):
    """An entry of Table III: (16), with its rows in another order."""
    return svdvals(block_diag(*(system(*pair, training, L)[0] for pair in pairs)))[-1]


RECEIVERS = {"semi-blind": semi_blind}
