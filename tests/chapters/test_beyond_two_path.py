from dataclasses import replace

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import relaynb
from relaynb.channels import complex_normal
from relaynb.chapters import beyond_two_path as beyond
from relaynb.chapters import two_path
from relaynb.frames import apply
from relaynb.linalg import power
from relaynb.metrics import bit_error_rate
from tests.chapters.test_two_path import SYSTEM, UNEVEN, cyclic, data_frames

NAMES = ("h_odd", "h_even")


def mse(receiver, capture, truth):
    estimate = relaynb.receive("two_path", receiver, capture)
    return np.mean([power(estimate[name] - truth[name]) for name in NAMES])


def cancel(capture, h):
    return two_path.cancel(capture["y"], h, capture["noise_d"], capture["noise_g"])


def estimated_bins(estimator, system, links, capture, snr_db):
    rng = default_rng(5)
    estimate = apply(estimator, two_path.send_training(system, links, snr_db, rng), rng)
    return cancel(capture, two_path.by_slot(estimate, len(capture["y"])))


@pytest.mark.parametrize(
    "settings",
    [
        UNEVEN,
        UNEVEN | dict(sequence="phases"),
        dict(L_rd=1),
        dict(K=1, L_sd=1, L_sr=1, L_rr=1, L_rd=1),
    ],
)
@pytest.mark.parametrize("lengths", [True, False])
def test_refined_is_exact_without_noise(settings, lengths):
    capture, truth = relaynb.simulate("two_path", 50, np.inf, **settings)
    if not lengths:
        del capture["lengths"]
    assert mse("refined", capture, truth) < 1e-20


@pytest.mark.parametrize(("snr_db", "beta_sr_db", "gain"), [(20, 200, 3.2), (90, 25, 4.0)])
def test_the_gain_over_ls_is_what_counting_the_unknowns_gives(snr_db, beta_sr_db, gain):
    capture, truth = relaynb.simulate("two_path", 6000, snr_db, beta_sr_db=beta_sr_db)
    ratio = mse("ls", capture, truth) / mse("refined", capture, truth)
    assert ratio == pytest.approx(gain, rel=0.04)


def test_the_direct_path_and_the_last_hop_have_no_floor():
    capture, truth = relaynb.simulate("two_path", 500, 80)
    error = power(relaynb.receive("two_path", "refined", capture)["h_odd"] - truth["h_odd"])
    direct, by_one, by_both, last_hop = error.mean(axis=(0, 2))
    assert max(direct, last_hop) < 1e-8 < 1e-5 < min(by_one, by_both)


def test_the_bound_equals_a_numerical_fisher_information():
    system, rng, snr_db = replace(SYSTEM, sequence="phases"), default_rng(1), 14
    capture, truth = two_path.simulate(system, rng, 1, snr_db)
    U, K, noise_d, noise_r = cyclic(capture["u"][0], 7), 7, 2 / 10**1.4, 2 / 10**1.2

    def paths(theta):
        d, first, second, g = np.split(theta, [1, 5, 8])
        taps = [2 * d, np.convolve(g, first), np.convolve(g, second), g]
        return np.concatenate([np.pad(h, (0, K - len(h))) for h in taps])

    bounds = []
    for slot, other in [("odd", 0.5), ("even", 3)]:
        twice_d, a, b, g = truth[f"h_{slot}"][0]
        G = cyclic(g, K)
        first, second = np.linalg.solve(G, a), np.linalg.solve(G, b)
        theta = np.concatenate([twice_d[:1] / 2, first[:4], second[:3], g[:2]])
        steps = 1e-4 * np.eye(len(theta))
        slope = np.array([paths(theta + s) - paths(theta - s) for s in steps]).T / 2e-4
        P = two_path.PRECODERS[:, two_path.COLUMNS[slot]]
        signal = np.kron(np.vstack([P * [0.5, 1, 1, 0], P * [0.5, 0, 0, 1]]), U) @ slope
        forwarded = G @ G.conj().T * noise_r / (2 + other + noise_r)
        noise = block_diag(*[forwarded] * 4, np.zeros((28, 28))) + noise_d * np.eye(56)
        fisher = signal.conj().T @ np.linalg.solve(noise, signal)
        bounds.append(np.trace(slope @ np.linalg.solve(fisher, slope.conj().T)).real / 28)
    ours = beyond.crlb(system, truth, capture["u"], snr_db)
    assert_allclose(ours, np.mean(bounds), rtol=1e-7)


def test_refined_nears_the_bound_in_an_uneven_network():
    system = replace(SYSTEM, sequence="qpsk")
    capture, truth = two_path.simulate(system, default_rng(2), 3000, 22)
    bound = beyond.crlb(system, truth, capture["u"], 22).mean()
    assert 0.97 < mse("refined", capture, truth) / bound < 10**0.05


@pytest.mark.parametrize("seed", range(40))
def test_refined_is_the_safe_choice_in_a_random_network(seed):
    rng = default_rng([seed, 7])
    K = rng.integers(1, 9)
    L_sd, L_rd = rng.integers(1, K + 1, 2)
    L_sr, L_rr = rng.integers(1, K - L_rd + 2, 2)
    sizes = dict(K=K, L_sd=L_sd, L_sr=L_sr, L_rr=L_rr, L_rd=L_rd)
    system = two_path.System(
        **{name: int(size) for name, size in sizes.items()},
        **dict(zip(["E_s", "E_r1", "E_r2"], 10 ** rng.uniform(-1.5, 1.5, 3))),
        echo_db=rng.uniform(0, 30),
        beta_sr_db=rng.uniform(-10, 50),
        sequence=["chu", "qpsk", "phases"][seed % 3],
    )

    def error(receiver, snr_db):
        capture, truth = two_path.simulate(system, default_rng(seed), 100, snr_db)
        if seed % 4 == 0:
            del capture["lengths"]
        (score,) = two_path.scores("", apply(receiver, capture, rng), truth, capture)
        return score.values.mean()

    snr_db = rng.uniform(-15, 60)
    assert error(beyond.refined, snr_db) <= 1.05 * error(two_path.ls, snr_db)
    assert error(beyond.refined, np.inf) < 1e-16


@pytest.mark.filterwarnings("ignore::relaynb.InputWarning")
def test_the_misfit_shows_lengths_that_are_too_short():
    capture, _ = relaynb.simulate("two_path", 50, np.inf)
    right, short = (
        relaynb.receive("two_path", "refined", capture | {"lengths": lengths})["misfit"]
        for lengths in (capture["lengths"], capture["lengths"] - 1)
    )
    assert right.max() < 1e-20 and short.min() > 1e-3


def test_paths_that_are_no_product_are_not_forced_to_be_one():
    capture, truth = relaynb.simulate("two_path", 300, 60, beta_sr_db=60, L_sr=1, L_rd=3)
    capture["lengths"] = np.array([2, 4, 4, 4])  # too long, so the first hops seem one tap
    assert mse("refined", capture, truth) < mse("ls", capture, truth)


def test_each_frame_may_have_its_own_lengths_and_scale():
    capture, _ = relaynb.simulate("two_path", 4, 15, sequence="qpsk")
    lengths = np.array([[2, 3, 3, 2], [4, 4, 4, 4], [1, 2, 3, 1], [2, 2, 2, 3]])
    y_odd, y_even, u = capture["y_odd"], capture["y_even"], capture["u"]
    scale = np.array([1e-120, 1, 1e120, 1j])[:, None, None]
    together = beyond.refined(
        y_odd * scale[..., None], y_even * scale[..., None], u, lengths
    )
    for f in range(4):
        alone = beyond.refined(y_odd[[f]], y_even[[f]], u[f], lengths[f])
        for name in NAMES:
            assert_allclose(together[name][f] / scale[f], alone[name][0], atol=1e-10)


def test_a_silent_frame_gives_zeros():
    silence = np.zeros((1, 2, 4, 4))
    estimate = beyond.refined(silence, silence, two_path.chu(4), np.array([2, 3, 3, 2]))
    assert not estimate["h_odd"].any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (dict(lengths=[2, 5, 3, 2]), "longer than the base sequence"),
        (dict(lengths=[0, 3, 3, 2]), "at least 1"),
        (dict(u=[1, -1, 1, -1]), "singular"),
    ],
)
def test_bad_input_is_refused_by_name(change, cause):
    capture, _ = relaynb.simulate("two_path", 2, 10)
    with pytest.raises(ValueError, match=cause):
        relaynb.receive("two_path", "refined", capture | change)


def test_smooth_is_the_linear_mmse_estimate_from_the_uncancelled_signal():
    M, N, noise_d, noise_r = 5, 9, 2 / 10, 2 / 10**1.2
    links, capture, truth = data_frames(SYSTEM, 1, 10)
    gain = [np.sqrt(0.5 / (5 + noise_r)), np.sqrt(3 / (2.5 + noise_r))]

    # Follow (1) to (6) with matrices that act on all symbols and all relay noise.
    inputs = np.eye((2 * M + 2) * N).reshape(2, M + 1, N, -1)
    rows, sent = [], 0 * inputs[0, 0]
    for t, (x, noise) in enumerate(zip(np.sqrt(2) * inputs[0], inputs[1])):
        H = {name: cyclic(taps[0, t], N) for name, taps in links.items()}
        rows.append(H["sd"] @ x + H["rd"] @ sent)
        sent = gain[t % 2] * (H["sr"] @ x + H["rr"] @ sent + noise)
    H, _, relayed = np.split(np.vstack(rows), [M * N, (M + 1) * N], axis=1)

    rng = default_rng(3)
    mean, V = complex_normal(rng, (1, M, N)), rng.uniform(0, 1, (1, M, 1))
    T = H * V.repeat(N) @ H.conj().T + noise_r * relayed @ relayed.conj().T
    filters = H.conj().T @ np.linalg.inv(T + noise_d * np.eye(len(T)))
    q = np.diag(filters @ H).real
    expected = mean.ravel() + filters @ (capture["y"].ravel() - H @ mean.ravel()) / q

    ours = beyond.smooth(cancel(capture, truth["h"]), mean, V)
    assert_allclose(ours["x"].ravel(), expected)
    assert_allclose(ours["variance"].repeat(N), 1 / q - V.repeat(N))


@pytest.mark.parametrize("modulation", ["bpsk", "4-qam", "8-psk", "64-qam"])
def test_without_noise_the_smoother_makes_no_error(modulation):
    system = two_path.System(modulation=modulation)
    links, capture, truth = data_frames(system, 5, np.inf)
    bins = estimated_bins(beyond.refined, system, links, capture, np.inf)
    soft = beyond.smoother(bins, capture["alphabet"])
    errors = [score.values.max() for score in two_path.bit_scores("", soft, truth, capture)]
    assert errors == [0, 0, 0]


@pytest.mark.parametrize(("modulation", "snr_db"), [("4-qam", 21), ("16-qam", 30)])
def test_the_whole_receiver_wins_with_4_db_less(modulation, snr_db):
    system = two_path.System(modulation=modulation)

    def ber(estimator, detector, snr_db):
        links, capture, truth = data_frames(system, 30, snr_db)
        bins = estimated_bins(estimator, system, links, capture, snr_db)
        x = detector(bins, capture["alphabet"])["x"]
        return bit_error_rate(x, truth["x"], capture["alphabet"]).mean()

    theirs = ber(two_path.ls, two_path.iterative_sic, snr_db)
    assert ber(beyond.refined, beyond.smoother, snr_db - 4) < theirs


def test_a_dead_frame_stays_finite_and_leaves_the_others_alone():
    _, capture, truth = data_frames(SYSTEM, 3, 14)
    whole = beyond.smoother(cancel(capture, truth["h"]), capture["alphabet"])
    capture["y"][1] = truth["h"][1] = 0
    broken = beyond.smoother(cancel(capture, truth["h"]), capture["alphabet"])
    assert np.isfinite(broken["x"]).all()
    assert_allclose(broken["x"][::2], whole["x"][::2])


def test_long_paths_are_fitted_in_chunks_with_the_same_result(monkeypatch):
    system = replace(SYSTEM, sequence="qpsk")
    capture, truth = two_path.simulate(system, default_rng(8), 7, 15)

    def results():
        estimate = apply(beyond.refined, capture, None)
        return *estimate.values(), beyond.crlb(system, truth, capture["u"], 15)

    whole = results()
    monkeypatch.setattr("relaynb.chapters.two_path._refined._CHUNK_ENTRIES", 75)
    for ours, expected in zip(results(), whole):
        assert_allclose(ours, expected, atol=1e-12)
