from functools import reduce

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.linalg import dft, toeplitz
from scipy.stats import norm

import relaynb
from relaynb.channels import complex_normal
from relaynb.chapters import multi_relay as chapter
from relaynb.frames import apply
from relaynb.linalg import power
from relaynb.metrics import symbol_error_rate
from relaynb.tensor import vec

# Every code is longer than it need be, and therefore complex.
SIZES = dict(N=6, R=2, M_S=3, M_R1=4, M_S1=2, M_R2=3, M_S2=1, M_D=5, P=7, J=9, K=4)
SHAPES = [
    {},
    SIZES,
    dict(N=3, R=3, M_S=1, M_R1=1, M_S1=2, M_R2=2, M_S2=3, M_D=1, P=5, J=3, K=7),
    dict(N=100, M_D=2),
]


def simulate(frames, snr_db, seed=0, **sizes):
    return relaynb.simulate("multi_relay", frames, snr_db, seed, **sizes)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_kronecker_product_is_rearranged_to_an_outer_product(count):
    shapes = [(2, 3), (4, 5), (1, 7), (6, 2)][:count]
    factors = [complex_normal(default_rng(k), shape) for k, shape in enumerate(shapes)]
    expected = reduce(np.multiply.outer, [f.ravel(order="F") for f in reversed(factors)])
    assert_allclose(chapter.rearrange(reduce(np.kron, factors), shapes), expected)


@pytest.mark.parametrize("sizes", [(2, 2, 4), (1, 2, 3), (3, 2, 6), (2, 3, 11)])
def test_a_code_is_a_product_of_dft_matrices_with_orthogonal_signatures(sizes):
    outputs, inputs, length = sizes
    F = outputs * inputs
    signatures = chapter.coding_tensor(*sizes).reshape(F, length, order="F")
    assert_allclose(signatures, dft(F) @ dft(length)[:F] / F, atol=1e-12)
    assert_allclose(signatures @ signatures.conj().T, np.eye(F) * length / F, atol=1e-12)
    assert_allclose(power(signatures).sum(0), 1)


def test_signals_follow_equations_26_and_30():
    capture, truth = simulate(2, np.inf, **SIZES)
    C, W, T = (np.moveaxis(capture[name], 2, 0) for name in "CWT")
    for f in range(2):
        S, sr1, sr2, r1r2, r1d, r2d = (truth[n][f] for n in ("S", *chapter.CHANNELS))
        assert capture["pilot"][f] == S[0, 0]
        assert_allclose(capture["h11"][f], [H[0, 0] for H in (sr1, sr2, r1r2, r1d, r2d)])
        for k, j, p in np.ndindex(4, 9, 7):
            relay_1, last = W[j] @ sr1 @ C[p] @ S.T, r2d @ T[k]
            for found, expected in [
                (capture["X_sr1d"][f, :, j, :, p], r1d @ relay_1),
                (capture["X_sr2d"][f, :, k, :, p], last @ sr2 @ C[p] @ S.T),
                (capture["X_sr1r2d"][f, :, k, j, :, p], last @ r1r2 @ relay_1),
            ]:
                assert_allclose(found, expected, atol=1e-12)


def test_a_users_own_symbols_come_back_over_their_own_link(rng):
    S = complex_normal(rng, (6, 2))
    C, W, T = chapter.codes(chapter.System(**SIZES)).values()
    shapes = (4, 3), (3, 3), (3, 2), (5, 2), (5, 1)
    sr1, sr2, r1r2, r1d, r2d = (complex_normal(rng, shape) for shape in shapes)
    source = chapter.source_sends(S, C)
    one = chapter.relay_sends(np.tensordot(sr1, source, 1), W)
    two = chapter.relay_sends(np.tensordot(sr2, source, 1), T, np.tensordot(r1r2, one, 1))
    last = np.tensordot(r2d, two, 1)
    capture = dict(X_sr1d=np.tensordot(r1d, one, 1), C=C, W=W, T=T, pilot=S[0, 0])
    capture |= dict(X_sr2d=last[:, :, -1], X_sr1r2d=last[:, :, :-1])
    found = relaynb.receive("multi_relay", "c-svd", capture)["S"]
    assert_allclose(np.squeeze(found), S)


def test_a_node_refuses_a_signal_that_does_not_fit_its_code():
    C, W, T = chapter.codes(chapter.System(**SIZES)).values()
    with pytest.raises(ValueError, match=r"S must be \(N, R\)"):
        chapter.source_sends(np.ones((2, 6)), C)
    with pytest.raises(ValueError, match="heard must be"):
        chapter.relay_sends(np.ones((1, 6, 7)), W)
    with pytest.raises(ValueError, match="from_relay_1 must be"):
        chapter.relay_sends(np.ones((3, 6, 7)), T, np.ones((3, 6, 7)))


def test_the_noise_is_forwarded_and_relay_1_shares_its_own_between_two_links():
    H = dict(H_sr1=1, H_sr2=1, H_r1r2=2, H_r1d=3j, H_r2d=0.5)
    H = {name: np.full((1, 1, 1), gain) for name, gain in H.items()}
    code = np.ones((1, 1, 1))
    X = chapter.transmit(np.zeros((1, 200_000, 1)), *[code] * 3, H, 0.1, default_rng(0))
    noise = np.array([X[name].ravel() for name in chapter.RECEIVED])
    expected = [[9 + 1, 0, 3j], [0, 0.25 + 1, 0], [-3j, 0, 1 + 0.25 + 1]]
    assert_allclose(np.cov(noise) / 0.1, expected, rtol=0.01, atol=0.03)


def test_correlation_and_path_loss_give_the_kronecker_covariance():
    system = chapter.System(M_D=3, M_S1=2, J=4, rho=0.7, gamma=3)
    truth = chapter.draw(system, default_rng(0), 40_000)
    expected = np.kron(toeplitz([1, 0.7]), toeplitz([1, 0.7, 0.49]))
    assert_allclose(np.cov(vec(truth["H_r1d"]).T) / 8, expected, atol=0.02)
    for name, distance in zip(chapter.CHANNELS, [0.6, 0.5, 0.6, 0.5, 0.6]):
        assert power(truth[name]).mean() == pytest.approx(distance**-3, rel=0.02)


def test_each_hop_adds_the_noise_power_to_a_sample_of_unit_power():
    capture, _ = simulate(3000, 0)
    found = [power(capture[name]).mean() for name in chapter.RECEIVED]
    assert_allclose(found, [3, 3, 4], rtol=0.04)


def test_a_corner_pilot_has_the_largest_energy_of_64_qam():
    capture, _ = simulate(20, 10, pilot="corner")
    assert_allclose(power(capture["pilot"]), 98 / 42)


@pytest.mark.parametrize("name", chapter.RECEIVERS)
@pytest.mark.parametrize("sizes", SHAPES)
def test_without_noise_everything_is_recovered(name, sizes):
    capture, truth = simulate(10, np.inf, **sizes)
    estimate = relaynb.receive("multi_relay", name, capture)
    for key in truth:
        assert_allclose(estimate[key], truth[key], atol=1e-8)


@pytest.mark.parametrize("name", chapter.RECEIVERS)
def test_codes_that_are_not_orthogonal_and_change_by_frame_are_decoded(name):
    rng, system = default_rng(1), chapter.System(**SIZES)
    truth = chapter.draw(system, rng, 3)
    own = {n: complex_normal(rng, (3, *c.shape)) for n, c in chapter.codes(system).items()}
    capture = chapter.transmit(truth["S"], **own, H=truth, noise=0, rng=rng) | own
    capture["pilot"] = truth["S"][:, 0, 0]
    capture["h11"] = np.array([truth[n][:, 0, 0] for n in chapter.CHANNELS]).T
    estimate = relaynb.receive("multi_relay", name, capture)
    for key in truth:
        assert_allclose(estimate[key], truth[key], atol=1e-8)


@pytest.mark.parametrize("name", chapter.RECEIVERS)
def test_symbols_depend_on_neither_h11_nor_the_amplitude(name):
    capture, _ = simulate(20, 10)
    expected = relaynb.receive("multi_relay", name, capture)["S"]
    del capture["h11"]
    for factor in (1e-30, 1e30):
        scaled = capture | {n: factor * capture[n] for n in chapter.RECEIVED}
        assert_allclose(relaynb.receive("multi_relay", name, scaled)["S"], expected)


@pytest.mark.parametrize("name", chapter.RECEIVERS)
def test_a_silent_link_or_frame_harms_nothing_else(name):
    capture, truth = simulate(4, np.inf)
    capture["X_sr2d"][0] = 0
    for link in chapter.RECEIVED:
        capture[link][3] = 0
    estimate = apply(chapter.RECEIVERS[name], capture, default_rng(0))
    assert_allclose(estimate["S"][:3], truth["S"][:3], atol=1e-8)
    assert all(np.isfinite(array).all() for array in estimate.values())


@pytest.mark.parametrize("shape", [(5, 9), (9, 5), (1, 4), (4, 1)])
def test_the_power_method_finds_the_first_singular_vector_of_mere_noise(shape):
    matrix = complex_normal(default_rng(0), (200, *shape))
    overlap = np.linalg.svd(matrix).U[:, :, 0].conj() * chapter.dominant(matrix)
    assert_allclose(abs(overlap.sum(1)), 1, atol=1e-12)


def test_the_power_method_is_not_trapped_by_initialisation_on_another_eigenvector():
    matrix = np.zeros((1, 5, 5))
    matrix[0, 0, 0], matrix[0, 1:, 1] = 1, 0.51
    assert_allclose(abs(chapter.dominant(matrix)), [[0, 0.5, 0.5, 0.5, 0.5]], atol=1e-12)


def test_zero_forcing_meets_the_textbook_ser_of_qam():
    system, rng, noise = chapter.System(modulation="16-qam", N=50), default_rng(0), 0.5
    truth, code = chapter.draw(system, rng, 600), chapter.codes(system)
    X = chapter.transmit(truth["S"], **code, H=truth, noise=noise, rng=rng, relay_noise=0)
    soft = chapter.zero_forcing(chapter.space_time_filter(**X, **code), truth)
    sr1, sr2, r1r2, r1d, r2d = (power(truth[n]).sum((1, 2)) for n in chapter.CHANNELS)
    snr = (sr1 * r1d + sr2 * r2d + sr1 * r1r2 * r2d) / noise
    expected = 1 - (1 - 1.5 * norm.sf(np.sqrt(snr / 5))) ** 2
    found = symbol_error_rate(soft, vec(truth["S"]), chapter.constellation("16-qam"))
    assert found.mean() == pytest.approx(expected.mean(), rel=0.15)


def test_the_two_phase_system_is_the_first_link():
    system = chapter.System(**SIZES)
    capture, truth = chapter.simulate_two_phase(system, default_rng(0), 3, np.inf)
    factors = truth["H_r1d"], capture["W"], truth["H_sr1"], capture["C"], truth["S"]
    expected = np.einsum("fda,abj,fbm,mrp,fnr->fdjnp", *factors, optimize=True)
    assert_allclose(capture["X_sr1d"], expected, atol=1e-12)
    assert_allclose(apply(chapter.two_phase_svd, capture, None)["S"], truth["S"])


def test_scores_leave_out_the_pilot_and_measure_the_effective_channel():
    capture, truth = simulate(2, np.inf, M_S1=2, M_S2=2, J=4, K=4)
    wrong = truth | {"S": truth["S"].copy(), "H_sr1": truth["H_sr1"] * 1.1}
    wrong["H_sr2"] = truth["H_sr2"] * 1.1
    wrong["S"][:, 0] *= -1
    found = {s.metric: s.values for s in chapter.scores("", wrong, truth, capture)}
    assert_allclose(found["ser"], 1 / 19)
    assert_allclose(found["nmse_mean"], 0.01)
    heavy = [s.metric for s in chapter.scores("", wrong, truth, capture) if s.heavy_tailed]
    assert heavy == [metric for metric in found if metric.endswith("_mean")]


@pytest.mark.parametrize(
    ("sizes", "condition"),
    [
        (dict(P=3), r"\(42\) needs P >= M_S R"),
        (dict(M_S1=2, J=3), r"\(43\) needs J >= M_R1 M_S1"),
        (dict(M_R2=3), r"\(44\) needs K >= M_R2 M_S2"),
        (dict(N=1, R=1), "N R must be"),
        (dict(rho=1.5), "rho must be from"),
        (dict(pilot="corners"), "did you mean corner"),
    ],
)
def test_impossible_settings_are_refused_by_name(sizes, condition):
    with pytest.raises(ValueError, match=condition):
        simulate(1, 10, **sizes)


@pytest.mark.parametrize(("code", "number"), [("C", "42"), ("W", "43"), ("T", "44")])
def test_a_code_with_dependent_signatures_is_refused(code, number):
    capture, _ = simulate(2, 10)
    capture[code] = np.ones_like(capture[code])
    with pytest.raises(ValueError, match=f"{code} cannot be undone.*{number}"):
        relaynb.receive("multi_relay", "c-svd", capture)
