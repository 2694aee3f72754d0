"""Choi et al. for one frame, with explicit matrices: (17) to (19), and the detectors."""

import numpy as np
from numpy.linalg import inv, pinv, solve
from scipy.linalg import circulant, hadamard


def ls(y_odd, y_even, u):
    K = len(u)
    U_blocks = np.kron(np.eye(4), circulant(u))
    estimate = {}
    for name, y, columns in [
        ("h_odd", y_odd, [0, 1, 2, 3]),
        ("h_even", y_even, [1, 0, 3, 2]),
    ]:
        M = np.kron(hadamard(4)[:, columns], np.eye(K)) @ U_blocks  # (18), (23)
        estimate[name] = (pinv(M) @ (y[0] + y[1]).ravel()).reshape(4, K)  # (17), (19)
    return estimate


RECEIVERS = {"ls": ls}


def cyclic(taps, N):
    return circulant(np.pad(taps, (0, N - len(taps))))


def cancel(y, h, noise_d, noise_g):
    """For each slot: (8), its matrices for this block and the last, and Cov of (9)."""
    slots, N = y.shape
    D, A, B, G = ([cyclic(h[t, path], N) for t in range(slots)] for path in range(4))
    D = [matrix / 2 for matrix in D[:-1]] + [np.zeros((N, N))]
    cleaned = [(y[0], D[0], np.zeros((N, N)), noise_d * np.eye(N))]
    for t in range(1, slots):
        C = B[t] @ inv(G[t - 1]) if t > 1 else np.zeros((N, N))
        V = noise_d * (np.eye(N) + C @ C.conj().T) + noise_g[t] * G[t] @ G[t].conj().T
        cleaned.append((y[t] - C @ y[t - 1], D[t], A[t] - C @ D[t - 1], V))
    return cleaned


def mmse(*branches):
    """The unbiased linear MMSE estimate from branches (signal, matrix, covariance)."""
    Q = sum(H.conj().T @ solve(V, H) for _, H, V in branches)
    W = inv(np.eye(len(Q)) + Q)
    return W @ sum(H.conj().T @ solve(V, z) for z, H, V in branches) / np.diag(W @ Q)


def slicer(soft, alphabet):
    return alphabet[abs(soft[:, None] - alphabet).argmin(axis=1)]


def fb_sic(cleaned, alphabet):
    direct, relayed = [], []
    x = np.zeros(len(cleaned[0][0]))
    for r, D, F, V in cleaned[:-1]:
        direct.append((r - F @ x, D, V))
        x = slicer(mmse(direct[-1]), alphabet)
    for r, D, F, V in cleaned[:0:-1]:
        relayed.insert(0, (r - D @ x, F, V))
        x = slicer(mmse(relayed[0]), alphabet)
    return np.array([mmse(*pair) for pair in zip(direct, relayed)])


def iterative_sic(cleaned, alphabet):
    blocks, x = [], np.zeros(len(cleaned[0][0]))
    for (r, D, F, V), (r_next, D_next, F_next, V_next) in zip(cleaned, cleaned[1:]):
        direct = r - F @ x, D, V
        soft = mmse(direct, (r_next, F_next, V_next + D_next @ D_next.conj().T))
        for _ in range(2):
            rest = r_next - F_next @ slicer(soft, alphabet)
            if D_next.any():
                x_next = slicer(mmse((rest, D_next, V_next)), alphabet)
                soft = mmse(direct, (r_next - D_next @ x_next, F_next, V_next))
        x = slicer(soft, alphabet)
        blocks.append(soft)
    return np.array(blocks)
