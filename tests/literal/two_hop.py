"""Ximenes et al., section IV and Table I, for one frame and as printed."""

import numpy as np
from numpy import diag, kron
from numpy.linalg import norm, pinv
from scipy.linalg import khatri_rao

from relaynb.channels import complex_normal


def parafac_svd(Y_sd, C, pilots):
    M_D, P, N = Y_sd.shape
    X = np.vstack([Y_sd[d].T for d in range(M_D)]) @ pinv(C.T)  # (6)
    S, H_sd = [], []
    for m, pilot in enumerate(pilots):
        U, sigma, Vh = np.linalg.svd(X[:, m].reshape(N, M_D, order="F"))
        S.append(U[:, 0] / U[0, 0] * pilot)
        H_sd.append(Vh[0] * U[0, 0] * sigma[0] / pilot)
    return {"S": np.array(S).T, "H_sd": np.array(H_sd).T}


def table_one(Y_srd, C, G, pilots, rng, S, Y_sd=None, H_sd=None):
    M_D, P, N = Y_srd.shape
    M_R = G.shape[1]
    H_rd = complex_normal(rng, (M_D, M_R))
    y = [Y_srd[:, :, n].ravel(order="F") for n in range(N)]
    Y_tall = np.vstack([Y_srd[:, :, n].T for n in range(N)])

    def W_2(S, H_sr):  # (25), (27)
        F = np.vstack([diag(S[n]) @ H_sr.T @ diag(G[n]) for n in range(N)])
        return kron(np.eye(N), C) @ F

    previous = np.inf
    for _ in range(1000):
        W_1 = khatri_rao(khatri_rao(S.T, G.T).T, kron(C, H_rd))  # (24)
        H_sr = (pinv(W_1) @ np.concatenate(y)).reshape(M_R, -1, order="F")  # (19)
        H_rd = (pinv(W_2(S, H_sr)) @ Y_tall).T  # (21)
        rows = []
        for n in range(N):
            W, signal = khatri_rao(C, H_rd @ diag(G[n]) @ H_sr), y[n]  # (26), (28)
            if Y_sd is not None:  # (29), (30)
                W = np.vstack([khatri_rao(C, H_sd), W])
                signal = np.concatenate([Y_sd[:, :, n].ravel(order="F"), signal])
            rows.append(pinv(W) @ signal)  # (23)
        S = np.array(rows)
        if Y_sd is not None:  # (31)
            H_sd = (
                pinv(khatri_rao(S, C)) @ np.vstack([Y_sd[:, :, n].T for n in range(N)])
            ).T
        xi = norm(Y_tall - W_2(S, H_sr) @ H_rd.T) ** 2 / norm(Y_tall) ** 2  # (39)
        if abs(xi - previous) <= 1e-6:
            break
        previous = xi
    scale = S[0] / pilots
    direct = {} if H_sd is None else {"H_sd": H_sd * scale}
    return {"S": S / scale, "H_sr": H_sr * scale, "H_rd": H_rd, **direct}


def paratuck2_als(Y_srd, C, G, pilots, rng):
    return table_one(Y_srd, C, G, pilots, rng, complex_normal(rng, (len(G), C.shape[1])))


def spp_als(Y_srd, Y_sd, C, G, pilots, rng):
    direct = parafac_svd(Y_sd, C, pilots)
    return direct | table_one(Y_srd, C, G, pilots, rng, direct["S"])


def cpp_als(Y_srd, Y_sd, C, G, pilots, rng):
    return table_one(Y_srd, C, G, pilots, rng, Y_sd=Y_sd, **parafac_svd(Y_sd, C, pilots))


def bals(Z, G, rng):
    M_D, M_S, N = Z.shape
    H_rd = complex_normal(rng, (M_D, G.shape[1]))
    by_block = np.vstack([Z[:, :, n] for n in range(N)])
    by_source = np.vstack([Z[:, m, :].T for m in range(M_S)])
    previous = np.inf
    for _ in range(1000):
        H_sr = pinv(khatri_rao(G, H_rd)) @ by_block  # (40)
        H_rd = (pinv(khatri_rao(H_sr.T, G)) @ by_source).T  # (41)
        xi = norm(by_block - khatri_rao(G, H_rd) @ H_sr) ** 2 / norm(Z) ** 2
        if abs(xi - previous) <= 1e-6:
            break
        previous = xi
    return {"H_sr": H_sr, "H_rd": H_rd}


RECEIVERS = {
    "parafac-svd": parafac_svd,
    "paratuck2-als": paratuck2_als,
    "spp-als": spp_als,
    "cpp-als": cpp_als,
}
