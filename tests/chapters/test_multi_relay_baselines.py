"""The two reconstructed baselines, against least squares steps that know no structure."""

import numpy as np
from numpy import diag
from numpy.linalg import norm, pinv
from numpy.random import default_rng
from numpy.testing import assert_allclose

from relaynb.channels import complex_normal
from relaynb.chapters import multi_relay as chapter
from relaynb.chapters.multi_relay import _cited as cited
from relaynb.linalg import power

SIZES = dict(N=6, R=2, M_S=3, M_R1=4, M_S1=2, M_R2=3, M_S2=1, M_D=5, P=7, J=9, K=4)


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


def literal_comb_als(Y, training, G_1, G_2, rng):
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
    initial = {name: complex_normal(rng, shape) for name, shape in shapes.items()}
    initial |= {"H_r1d": np.zeros((M_D, M_R1)), "H_r2d": np.zeros((M_D, M_R2))}
    order = "H_r1d", "H_r2d", "H_r1r2", "H_sr1", "H_sr2"
    return plain_als(model, initial, order, Y @ pinv(training))


def literal_nested_tucker_als(X_sr1d, C, W, rng):
    def model(S, H_r1d, H_sr1):  # (26)
        return np.einsum("da,abj,bm,mrp,nr->djnp", H_r1d, W, H_sr1, C, S)

    initial = {
        "H_r1d": complex_normal(rng, (len(X_sr1d), len(W))),
        "H_sr1": complex_normal(rng, (W.shape[1], len(C))),
        "S": np.zeros((X_sr1d.shape[2], C.shape[1])),
    }
    return plain_als(model, initial, ("S", "H_r1d", "H_sr1"), X_sr1d)


def comb_training(frames, noise):
    system = chapter.System(M_S=2, M_R1=3, M_S1=3, M_R2=4, M_S2=4, M_D=5, J=9, K=16)
    truth, design = chapter.draw(system, default_rng(0), frames), cited.comb_design(2, 3, 4)
    X = np.broadcast_to(design["training"], (frames, 2, 4))
    Y = cited.comb_transmit(X, design["G_1"], design["G_2"], truth, noise, default_rng(1))
    return Y, design, truth


def test_comb_als_equals_plain_least_squares_steps():
    Y, design, _ = comb_training(1, 0.3)
    fit = cited.comb_als(Y, **design, rng=default_rng(2))
    expected, iterations = literal_comb_als(Y[0], **design, rng=default_rng(2))
    assert fit.iterations[0] == iterations
    for key in expected:
        assert_allclose(fit.unknowns[key][0], expected[key], atol=1e-8)


def test_comb_als_finds_the_effective_channel_and_the_data_without_noise():
    Y, design, truth = comb_training(5, 0)
    hops = cited.comb_als(Y, **design, rng=default_rng(2)).unknowns
    assert_allclose(chapter.effective_channel(hops), chapter.effective_channel(truth))
    G_1, G_2 = design["G_1"][1:2], design["G_2"][1:2]
    Y = cited.comb_transmit(truth["S"].mT, G_1, G_2, truth, 0, default_rng(3))
    assert_allclose(cited.comb_detect(Y[:, :, 0], G_1[0], G_2[0], hops), truth["S"])


def test_the_comb_baseline_sends_as_much_power_as_the_coded_system():
    Y, _, _ = comb_training(1500, 1.0)
    assert_allclose(power(Y).mean((0, 2, 3, 4)), [3, 3, 4], rtol=0.03)


def test_nested_tucker_als_equals_plain_least_squares_steps():
    rng = default_rng(0)
    truth = chapter.draw(chapter.System(**SIZES), rng, 1)
    C, W = cited.random_code(rng, 1, 3, 2, 7), cited.random_code(rng, 1, 2, 4, 9)
    at_relay = chapter.propagate(truth["H_sr1"], chapter.encode(truth["S"], C), 0.1, rng)
    X = chapter.propagate(truth["H_r1d"], chapter.forward(at_relay, W), 0.1, rng)
    fit = cited.nested_tucker_als(X, C, W, default_rng(2))
    expected, iterations = literal_nested_tucker_als(X[0], C[0], W[0], default_rng(2))
    assert fit.iterations[0] == iterations
    for key in expected:
        assert_allclose(fit.unknowns[key][0], expected[key], atol=1e-8)
