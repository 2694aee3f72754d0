from functools import partial

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy import linalg, special

import relaynb
from relaynb.batched.two_hop_baselines import perfect_csi
from relaynb.channels import Channels, complex_normal
from relaynb.chapters import two_hop
from relaynb.contest import Link
from relaynb.frames import apply
from relaynb.metrics import bit_error_rate, nmse

TRAINED = ["bals", "ls-svd", "bals-free-training", "ls-svd-free-training"]
SIZES = dict(M_S=2, M_R=3, M_D=4, P=5, N=7)


def scored(methods, frames, snr_db, channels="model", **sizes):
    if not isinstance(methods, dict):
        methods = {name: two_hop.BASELINES[name] for name in methods}
    link = Link(two_hop.System(**sizes), two_hop.simulate, two_hop.scores)
    trial = link.trial(methods, Channels.load(channels))
    return {(s.curve, s.metric): s.values for s in trial(default_rng(0), frames, snr_db)}


@pytest.mark.parametrize("name", two_hop.BASELINES)
def test_a_baseline_has_a_look_and_is_right_without_noise(name):
    found = scored([name], 30, np.inf, **SIZES)
    assert name in two_hop.LOOKS
    assert not found[name, "ber"].any() and not found[name, "ser"].any()
    if name == "perfect-csi":
        assert len(found) == 2
    else:
        assert np.median(found[name, "nmse_median"]) < 1e-5


def test_free_training_gains_its_extra_energy():
    found = scored(TRAINED, 1500, 25, **SIZES)
    for name in TRAINED[:2]:
        equal, free = (found[n, "nmse_median"] for n in (name, f"{name}-free-training"))
        assert np.median(equal) / np.median(free) == pytest.approx(5 / 2, rel=0.12)


@pytest.mark.parametrize(
    ("sizes", "reason"),
    [(dict(M_R=1), "M_S <= M_R"), (dict(M_R=3, N=2), "M_R <= N"), (dict(P=2), "raise P")],
)
def test_training_refuses_sizes_that_it_cannot_serve(sizes, reason):
    with pytest.raises(relaynb.InputError, match=reason):
        scored(["bals"], 2, 10, **sizes)


def test_perfect_csi_is_weighted_least_squares():
    capture, truth = relaynb.simulate("two_hop", 1, 5, **SIZES)
    C, G, H_rd = capture["C"], capture["G"][0], truth["H_rd"][0]
    noise = linalg.block_diag(*[np.eye(4) + H_rd @ H_rd.conj().T] * 5, np.eye(20))
    for n, found in enumerate(perfect_csi(capture, truth)[0]):
        channels = H_rd * G[n] @ truth["H_sr"][0], truth["H_sd"][0]
        W = np.vstack([linalg.khatri_rao(C, H) for H in channels])
        y = np.concatenate([capture[Y][0, :, :, n].ravel("F") for Y in two_hop.RECEIVED])
        weighted = W.conj().T @ linalg.inv(noise)
        assert_allclose(found, linalg.solve(weighted @ W, weighted @ y))


def test_perfect_csi_has_the_textbook_error_rate_on_channels_that_do_not_fade():
    def steady(rng, frames, rx, tx):
        return np.exp(1j * complex_normal(rng, (frames, rx, tx)).real)

    sizes = dict(M_S=1, M_R=1, M_D=1, P=2, N=51, alpha=0, modulation="bpsk")
    ber = scored(["perfect-csi"], 2000, -5, steady, **sizes)["perfect-csi", "ber"]
    snr = 2 * 10**-0.5 * (1 + 1 / 2)  # the relay link has twice the noise
    assert ber.mean() == pytest.approx(special.erfc(snr**0.5) / 2, rel=0.04)


DIRECTED = ["decision-directed", "decision-directed-enhanced"]


def received(name, capture, **keywords):
    method = relaynb.Model.load("two_hop").method(name)
    return apply(partial(method, **keywords), capture, default_rng(0))


def ber(estimate, truth, capture):
    data = estimate["S"][:, 1:], truth["S"][:, 1:]
    return bit_error_rate(*data, capture["alphabet"]).mean()


@pytest.mark.parametrize("modulation", ["4-psk", "16-qam"])
def test_a_round_is_least_squares_with_the_decisions_as_training(modulation):
    """Each step is solved again here, from the entrywise form of the signal model."""
    capture, _ = relaynb.simulate("two_hop", 1, 8, modulation=modulation, **SIZES)
    before, after = (
        {name: array[0] for name, array in estimate.items()}
        for estimate in (
            received("cpp-als", capture),
            received("decision-directed", capture, rounds=1),
        )
    )
    C, G, points = capture["C"], capture["G"][0], capture["alphabet"]
    y = np.concatenate([capture[name][0].ravel() for name in ("Y_srd", "Y_sd")])

    def signal(S, H_sr, H_rd, H_sd):
        relayed = np.einsum("dr,nr,rm,nm,pm->dpn", H_rd, G, H_sr, S, C)
        return np.r_[relayed.ravel(), np.einsum("dm,nm,pm->dpn", H_sd, S, C).ravel()]

    fit = before | {"S": points[abs(before["S"][..., None] - points).argmin(-1)]}
    for name in ("H_sr", "H_rd", "H_sd", "S"):
        shape = fit[name].shape
        rest = signal(**fit | {name: np.zeros(shape)})
        units = np.eye(fit[name].size).reshape(-1, *shape)
        W = np.array([signal(**fit | {name: unit}) - rest for unit in units]).T
        fit[name] = linalg.lstsq(W, y - rest)[0].reshape(shape)
        assert_allclose(after[name], fit[name], rtol=1e-6)


@pytest.mark.parametrize("name", DIRECTED)
def test_correct_decisions_estimate_the_direct_channel_as_well_as_training(name):
    """With N P known unit-modulus samples, each entry has the variance 1 / (N P E_S)."""
    capture, truth = relaynb.simulate("two_hop", 1000, 30, alpha=0)
    error = abs(received(name, capture)["H_sd"] - truth["H_sd"]) ** 2
    assert np.median(error) / np.log(2) == pytest.approx(1 / (8 * 4 * 1000), rel=0.08)


@pytest.mark.parametrize("name", DIRECTED)
@pytest.mark.parametrize("modulation", ["bpsk", "8-psk", "64-qam"])
def test_without_noise_a_refit_makes_the_estimates_exact(name, modulation):
    capture, truth = relaynb.simulate("two_hop", 30, np.inf, modulation=modulation, **SIZES)
    found = received(name, capture)
    products = (hops["H_rd"] @ hops["H_sr"] for hops in (found, truth))
    assert np.median(nmse(*products)) < 1e-6
    assert np.median(nmse(found["S"], truth["S"])) < 1e-6
    assert np.median(nmse(found["H_sd"], truth["H_sd"])) < 1e-12


@pytest.mark.parametrize(
    ("frames", "snr_db", "sizes"),
    [(1500, 9, {}), (300, 8, dict(N=32)), (800, 15, dict(modulation="16-qam"))],
)
def test_each_baseline_improves_on_the_last_and_has_enough_rounds(frames, snr_db, sizes):
    capture, truth = relaynb.simulate("two_hop", frames, snr_db, **sizes)
    rates = [ber(received(n, capture), truth, capture) for n in ["cpp-als", *DIRECTED]]
    assert rates[0] > rates[1] > rates[2]
    for name, rate in zip(DIRECTED, rates[1:]):
        assert rate < 1.05 * ber(received(name, capture, rounds=15), truth, capture)


def test_in_a_long_frame_the_enhanced_receiver_is_within_1_db_of_refined():
    capture, truth = relaynb.simulate("two_hop", 400, 6, N=32)
    stronger, stronger_truth = relaynb.simulate("two_hop", 400, 7, N=32)  # the same seed
    enhanced = ber(received(DIRECTED[1], stronger), stronger_truth, stronger)
    assert enhanced < ber(received("refined", capture), truth, capture)


@pytest.mark.parametrize("name", DIRECTED)
def test_a_refit_needs_at_least_one_round(name):
    with pytest.raises(relaynb.InputError, match="rounds"):
        received(name, relaynb.simulate("two_hop", 2, 10)[0], rounds=0)


@pytest.mark.parametrize("name", two_hop.PLAIN_BASELINES)
def test_a_plain_baseline_scores_as_the_fast_one(name):
    forms = two_hop.BASELINES, two_hop.PLAIN_BASELINES
    fast, plain = (scored({name: form[name]}, 2, 15, **SIZES) for form in forms)
    assert fast.keys() == plain.keys()
    assert_allclose(list(plain.values()), list(fast.values()), rtol=1e-6)


@pytest.mark.parametrize(
    ("held", "metrics"),
    [
        ("S", "ber ser"),
        ("H_sr H_rd", "nmse_mean nmse_median"),
        ("H_sd H_rd", "nmse_sd_mean nmse_sd_median"),
        ("H_sr", ""),
    ],
)
def test_an_estimate_is_scored_on_what_it_holds(held, metrics):
    capture, truth = relaynb.simulate("two_hop", 3, 10, **SIZES)
    estimate = {name: truth[name].copy() for name in held.split()}
    for array in estimate.values():
        array[0] = np.nan
    with np.errstate(invalid="ignore"):
        found = list(two_hop.scores("mine", estimate, truth, capture))
    assert [score.metric for score in found] == metrics.split()
    assert all(score.values[0] != 0 and not score.values[1:].any() for score in found)


def test_the_noise_variance_is_that_of_a_silent_direct_link():
    capture, _ = relaynb.simulate("two_hop", 500, 7, alpha=300)
    system = two_hop.System()
    assert capture["Y_sd"].var() == pytest.approx(two_hop.noise_var(system, 7), rel=0.02)
    assert two_hop.noise_var(system, np.inf) == 0


@pytest.mark.parametrize(
    "sizes",
    [
        dict(N=1e9),
        dict(P=1e7),
        dict(M_D=1e4),
        dict(M_R=100, M_S=100, P=100),
        dict(M_R=1e400),
    ],
)
def test_absurd_sizes_are_refused(sizes):
    with pytest.raises(relaynb.InputError, match=r"too large|whole number"):
        two_hop.System(**sizes)


@pytest.mark.parametrize(
    "sizes", [dict(N=600_000), dict(N=10_000, M_D=64), dict(M_S=64, M_R=64, M_D=64, P=64)]
)
def test_large_real_sizes_are_allowed(sizes):
    assert vars(two_hop.System(**sizes)).items() >= sizes.items()
