"""Sokal et al., sections 2, 4 and 5, for one frame and as printed, misprints apart."""

from functools import reduce

import numpy as np
from numpy import diag, kron
from numpy.linalg import norm, pinv

from relaynb.channels import complex_normal

CHANNELS = ("H_sr1", "H_sr2", "H_r1r2", "H_r1d", "H_r2d")


def vec(matrix):
    return matrix.ravel(order="F")


def rearranged(matrix, shapes):
    """(10), (11): the vec of every innermost block, walking down the columns of blocks."""
    if len(shapes) == 1:
        return vec(matrix)
    (rows, columns), inner = shapes[0], shapes[1:]
    height, width = matrix.shape[0] // rows, matrix.shape[1] // columns
    blocks = [
        rearranged(
            matrix[i * height : (i + 1) * height, j * width : (j + 1) * width], inner
        )
        for j in range(columns)
        for i in range(rows)
    ]
    return np.stack(blocks, axis=-1)


def space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T):
    """The tensors (39) to (41)."""
    (M_S, R, P), (M_S1, M_R1, J), (M_S2, M_R2, K) = C.shape, W.shape, T.shape
    M_D, _, N, _ = X_sr1d.shape
    jp = [(j, p) for p in range(P) for j in range(J)]
    kp = [(k, p) for p in range(P) for k in range(K)]
    Z_1 = np.array([vec(kron(C[:, :, p].T, W[:, :, j])) for j, p in jp]).T
    Z_2 = np.array([vec(kron(C[:, :, p].T, T[:, :, k])) for k, p in kp]).T
    W_3 = np.array([vec(W[:, :, j]) for j in range(J)]).T
    undo_1, undo_2, undo_W = pinv(Z_1), pinv(Z_2), pinv(W_3)

    Y_1 = np.array([vec(X_sr1d[:, j, :, p]) for j, p in jp]).T @ undo_1  # (36)
    Y_2 = np.array([vec(X_sr2d[:, k, :, p]) for k, p in kp]).T @ undo_2
    X_kp = [np.array([vec(X_sr1r2d[:, k, j, :, p]) for j in range(J)]).T for k, p in kp]
    Y_3 = np.array([vec(X @ undo_W) for X in X_kp]).T @ undo_2  # (32), (38)
    return (
        rearranged(Y_1, [(1, M_R1 * M_S), (N, R), (M_D, M_S1)]),
        rearranged(Y_2, [(1, M_R2 * M_S), (N, R), (M_D, M_S2)]),
        rearranged(Y_3, [(M_R1, M_S), (M_S1, M_R2), (N, R), (M_D, M_S2)]),
    )


def unfold(tensor, mode):
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1, order="F")


def finish(vectors, W, T, M_D, N, pilot, h11):
    """Steps 3 and 4 of Algorithm 1."""
    (M_S1, M_R1, _), M_R2 = W.shape, T.shape[1]
    rows = dict(S=N, H_sr1=M_R1, H_sr2=M_R2, H_r1r2=M_S1, H_r1d=M_D, H_r2d=M_D)
    known = dict(zip(CHANNELS, h11), S=pilot)
    found = {
        name: (v * known[name] / v[0]).reshape(rows[name], -1, order="F")
        for name, v in vectors.items()
    }
    return found | {"H_r1r2": found["H_r1r2"].T}


def c_svd(X_sr1d, X_sr2d, X_sr1r2d, C, W, T, pilot, h11):
    P_1, P_2, P_3 = space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T)

    def right_vector(*unfoldings):
        tall = np.vstack([matrix.T for matrix in unfoldings])
        return np.linalg.svd(tall, full_matrices=False)[2][0]

    vectors = {
        "S": right_vector(unfold(P_1, 1), unfold(P_2, 1), unfold(P_3, 1)),  # (48)
        "H_r2d": right_vector(unfold(P_2, 0), unfold(P_3, 0)),  # (49)
        "H_sr1": right_vector(unfold(P_1, 2), unfold(P_3, 3)),  # (50)
        "H_r1d": right_vector(unfold(P_1, 0)),
        "H_sr2": right_vector(unfold(P_2, 2)),
        "H_r1r2": right_vector(unfold(P_3, 2)),
    }
    return finish(vectors, W, T, len(X_sr1d), X_sr1d.shape[2], pilot, h11)


def c_als(X_sr1d, X_sr2d, X_sr1r2d, C, W, T, pilot, h11, rng, *, average=True):
    P_1, P_2, P_3 = space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T)
    sizes = P_1.shape[2], P_2.shape[2], P_3.shape[2], len(P_1), len(P_2)
    sr1, sr2, r1r2, r1d, r2d = (complex_normal(rng, (size,)) for size in sizes)

    def solve(*links):
        """Each link is its tensor, the mode sought, and the other factors."""
        unfoldings = [unfold(tensor, mode) for tensor, mode, *_ in links]
        known = [reduce(kron, factors) for _, _, *factors in links]
        if not average:  # (51) to (56) themselves
            return (np.hstack(unfoldings) @ pinv(np.concatenate(known)[None]))[:, 0]
        weights = np.concatenate([q.conj() / norm(q) ** 2 for q in known])
        return np.hstack(unfoldings) @ weights / len(links)

    P = np.hstack([unfold(tensor, 1) for tensor in (P_1, P_2, P_3)])
    previous = np.inf
    for _ in range(1000):
        s = solve((P_1, 1, sr1, r1d), (P_2, 1, sr2, r2d), (P_3, 1, sr1, r1r2, r2d))  # (57)
        r2d = solve((P_2, 0, sr2, s), (P_3, 0, sr1, r1r2, s))  # (58)
        sr1 = solve((P_1, 2, s, r1d), (P_3, 3, r1r2, s, r2d))  # (59)
        sr2 = solve((P_2, 2, s, r2d))  # (60)
        r1d = solve((P_1, 0, sr1, s))  # (61)
        r1r2 = solve((P_3, 2, sr1, s, r2d))  # (62)
        links = np.concatenate([kron(sr1, r1d), kron(sr2, r2d), kron(kron(sr1, r1r2), r2d)])
        error = norm(np.outer(s, links) - P) ** 2 / norm(P) ** 2  # (63)
        if abs(error - previous) <= 1e-6:
            break
        previous = error
    vectors = dict(S=s, H_sr1=sr1, H_sr2=sr2, H_r1r2=r1r2, H_r1d=r1d, H_r2d=r2d)
    return finish(vectors, W, T, len(X_sr1d), X_sr1d.shape[2], pilot, h11)


def linear_fit(model, shape, data):
    """The matrix that brings the linear function `model` nearest to the data."""
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    offset = model(np.zeros(shape)).ravel()
    matrix = np.array([model(unit).ravel() - offset for unit in basis]).T
    return (pinv(matrix) @ (data.ravel() - offset)).reshape(shape)


def plain_als(model, unknowns, order, data):
    """Least squares for each unknown in turn, stopped as in (63); also the iterations."""
    errors = [np.inf]
    while len(errors) < 2 or abs(errors[-1] - errors[-2]) > 1e-6:
        for name in order:
            unknowns[name] = linear_fit(
                lambda value, name=name: model(**unknowns | {name: value}),
                unknowns[name].shape,
                data,
            )
        errors.append(norm(model(**unknowns) - data) ** 2 / norm(data) ** 2)
    return unknowns, len(errors) - 1


def comb_als(Y, training, G_1, G_2, rng):
    def model(H_sr1, H_sr2, H_r1r2, H_r1d, H_r2d):
        slots = [
            [
                H_r1d @ diag(g_1) @ H_sr1,
                H_r2d @ diag(g_2) @ H_sr2,
                H_r2d @ diag(g_2) @ H_r1r2 @ diag(g_1) @ H_sr1,
            ]
            for g_1, g_2 in zip(G_1, G_2)
        ]
        return np.array(slots).swapaxes(0, 1)

    M_D, M_S, M_R1, M_R2 = Y.shape[2], len(training), G_1.shape[1], G_2.shape[1]
    shapes = {"H_sr1": (M_R1, M_S), "H_sr2": (M_R2, M_S), "H_r1r2": (M_R2, M_R1)}
    start = {name: complex_normal(rng, shape) for name, shape in shapes.items()}
    start |= {"H_r1d": np.zeros((M_D, M_R1)), "H_r2d": np.zeros((M_D, M_R2))}
    order = "H_r1d", "H_r2d", "H_r1r2", "H_sr1", "H_sr2"
    return plain_als(model, start, order, Y @ pinv(training))


def nested_tucker_als(X_sr1d, C, W, rng):
    def model(S, H_r1d, H_sr1):  # (26)
        return np.einsum("da,abj,bm,mrp,nr->djnp", H_r1d, W, H_sr1, C, S)

    start = {
        "H_r1d": complex_normal(rng, (len(X_sr1d), len(W))),
        "H_sr1": complex_normal(rng, (W.shape[1], len(C))),
        "S": np.zeros((X_sr1d.shape[2], C.shape[1])),
    }
    return plain_als(model, start, ("S", "H_r1d", "H_sr1"), X_sr1d)


RECEIVERS = {"c-svd": c_svd, "c-als": c_als}
