import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.linalg import convolution_matrix

import relaynb
from relaynb.channels import complex_normal
from relaynb.chapters import beyond_cross_relation as beyond
from relaynb.chapters.cross_relation import System, both_pairs, semi_blind, transmit
from relaynb.frames import apply
from relaynb.metrics import energy, nmse

SIZES = dict(N=90, training_rows=9, taps=6)


def receive(capture, name="refined"):
    return relaynb.receive("cross_relation", name, capture)


def error_db(estimate, truth):
    joined = (np.hstack([arrays["h1"], arrays["h2"]]) for arrays in (estimate, truth))
    return 10 * np.log10(nmse(*joined).mean())


def known_symbols_db(snr_db, taps, N):
    """Least squares on N rows of random symbols: the mean of an inverse Wishart matrix."""
    return 10 * np.log10(taps / (N - taps)) - snr_db


@pytest.mark.parametrize(("D", "L"), [(17, 4), (3, 5), (6, 1), (5, 0), (1, 1), (2, 3)])
@pytest.mark.parametrize("frames", [1, 2])
def test_the_banded_equaliser_equals_the_dense_formula(frames, D, L):
    rng = default_rng(0)
    r, h = complex_normal(rng, (frames, 3, D)), complex_normal(rng, (frames, 3, L + 1))
    nu = np.array([0.3, 2])[:frames]
    for f, x in enumerate(beyond.equalise(r, h, nu)):
        H = np.vstack([convolution_matrix(taps, D)[:D] for taps in h[f]])
        covariance = H @ H.conj().T + nu[f] * np.eye(3 * D)
        assert_allclose(x, H.conj().T @ np.linalg.solve(covariance, r[f].ravel()))


@pytest.mark.parametrize(("D", "L"), [(61, 4), (23, 1), (97, 12)])
@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("nu", [0.2, 1e-12])
def test_long_frames_are_equalised_exactly_whatever_their_spectrum(nu, part, D, L):
    rng = default_rng(1)
    r, h = (part(complex_normal(rng, (4, 2, n))) for n in (D, L + 1))
    h[1] -= h[1].mean(axis=1, keepdims=True)  # a common null
    h[2, :, 0] = 0  # the last symbol is not received
    for f, x in enumerate(beyond.equalise(r, h, np.full(4, nu))):
        H = np.vstack([convolution_matrix(taps, D)[:D] for taps in h[f]])
        ridge = np.vstack([H, np.sqrt(nu) * np.eye(D)])
        expected = np.linalg.lstsq(ridge, np.r_[r[f].ravel(), np.zeros(D)])[0]
        assert_allclose(x, expected, atol=1e-7)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_a_frame_of_two_taps_and_one_data_symbol_is_exact(modulation):
    sizes = dict(N=13, training_rows=12, taps=2, modulation=modulation)
    capture, truth = relaynb.simulate("cross_relation", 1, np.inf, **sizes)
    assert error_db(receive(capture), truth) < -150


def test_a_tuned_12_wins_under_protocol_i_with_rare_relay_errors_and_weak_noise():
    system = System(training_rows=52, protocol=1, P_e=0.01)
    capture, truth = transmit(system, default_rng(0), 64, snr_db=50)
    y, known = capture.pop("y"), {name: capture[name] for name in ("training", "order")}
    ours = nmse(beyond.refined_per_phase(y, **capture), truth["h"]).mean()
    tuned = nmse(both_pairs(semi_blind, y, 1, **known, gain=32), truth["h"]).mean()
    assert tuned < ours / 2


def test_on_a_flat_channel_soft_decisions_are_the_textbook_tanh():
    r, h, nu = (
        default_rng(0).normal(size=(1, 1, 9)),
        np.full((1, 1, 1), 0.8),
        np.array([0.5]),
    )
    bpsk = np.array([[1.0, -1.0]])
    soft, variance = beyond.soften(beyond.equalise(r, h, nu), h, nu, bpsk)
    assert_allclose(variance, np.cosh(0.8 * r[0] / 0.5) ** -2)
    assert_allclose(soft, np.tanh(0.8 * r[0] / 0.5))

    r, qpsk = r + 1j * r[..., ::-1], np.array([[1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]]) / 2**0.5
    soft, _ = beyond.soften(beyond.equalise(r, h, nu), h, nu, qpsk)
    assert_allclose(soft.imag, np.tanh(2**0.5 * 0.8 * r[0].imag / 0.5) / 2**0.5)


def test_the_bound_is_the_error_of_least_squares_with_known_symbols():
    capture, truth = transmit(System(**SIZES, modulation="16-qam"), default_rng(0), 400, 7)
    fits = [
        np.linalg.lstsq(convolution_matrix(s, 6, "valid"), y[:, 5:].T)[0].T
        for s, y in zip(truth["s"], capture["y"])
    ]
    bound = beyond.known_symbol_bound(truth["s"], truth["h"], capture["noise_var"])
    assert bound.mean() == pytest.approx(nmse(np.array(fits), truth["h"]).mean(), rel=0.04)


def test_it_gains_10_db_over_the_papers_estimator_at_20_db():
    capture, truth = relaynb.simulate("cross_relation", 200, 20)
    paper, ours = (error_db(receive(capture, n), truth) for n in ("semi-blind", "refined"))
    assert paper - ours > 10


@pytest.mark.parametrize(
    ("snr_db", "changes"),
    [
        (10, {}),
        (40, dict(family="random-rc", scheme=1)),
        (40, dict(family="random-rc", scheme=1, modulation="qpsk")),
        (20, dict(modulation="8-psk", protocol=1, pair=2, scheme=1)),
        (30, dict(modulation="64-qam")),
    ],
)
def test_it_comes_within_1_db_of_knowing_the_symbols(snr_db, changes):
    capture, truth = relaynb.simulate("cross_relation", 48, snr_db, **changes)
    estimate = receive(capture | {"noise_var": None})
    error = np.mean(sum(energy(estimate[name] - truth[name]) for name in truth))
    assert 10 * np.log10(error) < known_symbols_db(snr_db, truth["h1"].shape[1], 300) + 1


def test_refined_per_phase_has_no_floor_where_scheme_ii_has_one():
    capture, truth = transmit(System(family="multipath", P_e=0.1), default_rng(0), 48, 50)
    y, known = capture.pop("y"), {name: capture[name] for name in ("training", "order")}
    assert nmse(both_pairs(semi_blind, y, 2, **known), truth["h"]).mean() > 0.1
    error = nmse(beyond.refined_per_phase(y, **capture), truth["h"]).mean()
    assert 10 * np.log10(error) < known_symbols_db(50, 28, 300) + 1


@pytest.mark.parametrize(
    "changes",
    [{}, dict(modulation="16-qam"), dict(taps=1), dict(N=14), dict(N=20, training_rows=20)],
)
def test_without_noise_the_channels_are_exact(changes):
    capture, truth = relaynb.simulate("cross_relation", 20, np.inf, **SIZES | changes)
    assert error_db(receive(capture), truth) < -150


@pytest.mark.parametrize("modulation", ["bpsk", "16-qam"])
def test_each_frame_may_have_its_own_gain_and_symbol_size(modulation):
    capture, _ = relaynb.simulate("cross_relation", 3, 8, **SIZES, modulation=modulation)
    gain, size = np.array([[1e-7], [1], [1e9]]), np.array([[3], [1e-4], [1]])
    scaled = {name: gain * capture[name] for name in ("y1", "y2")}
    scaled |= {name: size * capture[name] for name in ("training", "alphabet")}
    scaled["noise_var"] = gain[:, 0] ** 2 * capture["noise_var"]
    assert_allclose(receive(capture | scaled)["h2"] * size / gain, receive(capture)["h2"])


def test_a_capture_may_hold_the_whole_convolution():
    capture, truth = transmit(System(), default_rng(0), 1, np.inf)
    h1, h2 = truth["h"][0, :2]
    y1, y2 = (np.convolve(h, truth["s"][0]) for h in (h1, h2))
    assert_allclose(receive(capture | dict(y1=y1, y2=y2))["h1"], h1, atol=1e-4)


def test_a_silent_frame_and_one_of_noise_leave_the_others_alone():
    capture, _ = relaynb.simulate("cross_relation", 4, 15, **SIZES)
    before = apply(beyond.refined, capture, None)["h1"]
    for name in ("y1", "y2"):
        capture[name][1], capture[name][2] = 0, complex_normal(default_rng(0), (95,))
    after = apply(beyond.refined, capture, None)["h1"]
    assert np.isfinite(after).all()
    assert_allclose(after[[0, 3]], before[[0, 3]])


@pytest.mark.parametrize(
    ("change", "message"),
    [({"alphabet": np.ones(2)}, "two different"), ({"order": 20}, "too little training")],
)
def test_bad_captures_are_refused(change, message):
    capture, _ = relaynb.simulate("cross_relation", 2, 10, **SIZES)
    with pytest.raises(ValueError, match=message):
        receive(capture | change)
