"""Genie-aided receivers, for simulated frames with noise of unit variance."""

from itertools import product

import numpy as np
from numpy import einsum

from relaynb.chapters.two_hop._refined import links
from relaynb.frames import Array, Arrays
from relaynb.linalg import hermitian


def whiten_exactly(capture: Arrays, truth: Arrays) -> tuple[links.Whitened, Arrays]:
    """Whiten the signal and the true channels with the true noise covariances."""
    Y, H_rd = [capture[n] for n in ("Y_srd", "Y_sd") if n in capture], truth["H_rd"]
    identity = np.eye(H_rd.shape[1])[None]
    L = [np.linalg.cholesky(identity + H_rd @ hermitian(H_rd)), identity]
    H = {"H_sr": truth["H_sr"], "H_rd": np.linalg.solve(L[0], H_rd)}
    direct = {"H_sd": truth["H_sd"]} if "Y_sd" in capture else {}
    return links.whiten(Y, L, capture["C"], capture["G"], capture["pilots"]), H | direct


def second_hop_known(capture: Arrays, truth: Arrays, alpha: float) -> Array:
    """Compute the posterior mean of S by (I), for an orthogonal code and 2- or 4-PSK."""
    signal, H = whiten_exactly(capture, truth)
    (frames, N, M_S), P, points = truth["S"].shape, len(capture["C"]), capture["alphabet"]
    relayed = np.sqrt(P / M_S) * H["H_rd"][:, None] * capture["G"][:, :, None]
    direct = np.sqrt(P / M_S * 10 ** (-alpha / 10)) * np.eye(relayed.shape[2])
    form = np.zeros((frames, M_S, N, N), complex)  # log p is s^T form s^*
    for X, F in zip(signal.X, [relayed, np.tile(direct, (frames, N, 1, 1))]):
        V = einsum("fndr,fmnd->fmnr", F.conj(), np.sqrt(P) * X)
        gram = np.eye(F.shape[-1]) + abs(points[0]) ** 2 * (hermitian(F) @ F).sum(1)
        form += V.conj() @ np.linalg.inv(gram)[:, None] @ V.mT

    symbols = np.array(list(product(points[:1], *[points] * (N - 1))), np.complex64)
    n, k = np.triu_indices(N, 1)
    pairs = np.ascontiguousarray(symbols[:, n].conj() * symbols[:, k]).view(np.float32)
    forms = np.ascontiguousarray(form[..., n, k].reshape(frames * M_S, -1), np.complex64)
    means = []
    for chunk in np.array_split(2 * forms.view(np.float32), 1 + frames * M_S // 32):
        log_p = chunk @ pairs.T
        p = np.exp(np.maximum(log_p - log_p.max(1, keepdims=True), -40))
        means.append((p @ symbols.view(np.float32)).view(np.complex64) / p.sum(1)[:, None])
    return np.concatenate(means).reshape(frames, M_S, N).mT
