"""De Oliveira et al., Algorithms 1 and 2, for one frame and as printed."""

import numpy as np
from numpy import diag, kron
from numpy.linalg import norm, pinv
from scipy.linalg import khatri_rao

from relaynb.channels import complex_normal


def vec(matrix):
    return matrix.ravel(order="F")


def remove_ambiguities(S, H_rd, H_g, pilots, H_rd_row):  # (49)-(51)
    Delta_S = diag(pilots / S[0])
    Delta_RD = np.eye(len(H_g)) if H_rd_row is None else diag(H_rd_row / H_rd[0])
    H_g = np.linalg.inv(Delta_RD) @ H_g @ np.linalg.inv(Delta_S)
    return {"S": S @ Delta_S, "H_rd": H_rd @ Delta_RD, "H_g": H_g}


def ls_kr(Y, G0, GK, pilots, H_rd_row=None):
    M_D, N, P = Y.shape
    M_S, M_R = G0.shape[1], GK.shape[1]
    G_0K = khatri_rao(G0.T, GK.T)
    Y_1 = np.column_stack([vec(Y[:, :, p]) for p in range(P)])  # (23)
    W = Y_1 @ pinv(G_0K)  # line 1

    def block(n, m):  # (29)
        return W[n * M_D : (n + 1) * M_D, m * M_R : (m + 1) * M_R]

    S = np.empty((N, M_S), complex)
    for m in range(M_S):
        W_m = np.vstack([vec(block(n, m)) for n in range(N)])  # line 3
        U, _, Vh = np.linalg.svd(W_m, full_matrices=False)
        S[:, m] = U[:, 0]
        if m == 0:
            H_rd = Vh[0].reshape(M_D, M_R, order="F")  # line 7
    h_g = pinv(khatri_rao(G_0K.T, kron(S, H_rd))) @ vec(Y_1)  # line 10
    return remove_ambiguities(S, H_rd, h_g.reshape(M_R, M_S, order="F"), pilots, H_rd_row)


def paratuck_als(Y, G0, GK, pilots, rng, H_rd_row=None):
    M_D, N, P = Y.shape
    M_S, M_R = G0.shape[1], GK.shape[1]
    G_0K = khatri_rao(G0.T, GK.T)
    Y_1 = np.column_stack([vec(Y[:, :, p]) for p in range(P)])  # (23)
    Y_2 = np.vstack([Y[:, :, p].T for p in range(P)])  # (41)
    Y_3 = np.vstack([Y[:, :, p] for p in range(P)])  # (44)
    S = rng.uniform(-1, 1, (M_S, 2 * N)).view(complex).T
    H_g = complex_normal(rng, (M_R, M_S))
    previous = np.inf
    for _ in range(1000):
        B = np.vstack([S @ diag(G0[p]) @ H_g.T @ diag(GK[p]) for p in range(P)])  # line 7
        H_rd = (pinv(B) @ Y_2).T
        C = khatri_rao(G_0K.T, kron(S, H_rd))  # line 9
        H_g = (pinv(C) @ vec(Y_1)).reshape(M_R, M_S, order="F")
        D = np.vstack([H_rd @ diag(GK[p]) @ H_g @ diag(G0[p]) for p in range(P)])  # line 12
        S = (pinv(D) @ Y_3).T
        error = norm(Y_3 - D @ S.T) ** 2 / norm(Y_3) ** 2  # (48)
        if abs(error - previous) <= 1e-6:
            break
        previous = error
    return remove_ambiguities(S, H_rd, H_g, pilots, H_rd_row)


RECEIVERS = {"ls-kr": ls_kr, "paratuck-als": paratuck_als}


def numerical_fisher(moments, theta, step=1e-5):
    """(55) and (56) by central differences of `mean, covariance = moments(theta)`."""
    inverse = np.linalg.inv(moments(theta)[1])
    slopes = [
        [(a - b) / (2 * step) for a, b in zip(moments(theta + e), moments(theta - e))]
        for e in step * np.eye(len(theta))
    ]
    d_mean = np.array([mean for mean, _ in slopes])
    V = np.array([inverse @ covariance for _, covariance in slopes])
    trace = V.reshape(len(V), -1) @ V.mT.reshape(len(V), -1).T
    return (2 * d_mean.conj() @ inverse @ d_mean.T + trace).real
