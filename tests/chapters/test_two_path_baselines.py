"""The baselines that `relaynb.compare` offers by name, and the limits on sizes."""

import pickle
import tracemalloc
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erfc

import relaynb
from relaynb._notebook.edits import names_used
from relaynb.channels import MODEL, Channels, complex_normal
from relaynb.chapters import two_path
from relaynb.chapters.two_path import BASELINES, PLAIN_BASELINES, System, with_detector
from relaynb.contest import Link, genie
from relaynb.linalg import power
from relaynb.metrics import bit_error_rate
from tests.chapters.test_two_path import SYSTEM, data_frames

BER = ("ber", "ber_hard", "ber_soft")


def scored(methods, system=SYSTEM, frames=20, snr_db=12, channels=MODEL):
    """Each frame's score, by curve and metric."""
    if not isinstance(methods, dict):
        methods = {name: (BASELINES | two_path.RECEIVERS)[name] for name in methods}
    link = Link(system, two_path.simulate, two_path.scores, two_path.noise_var)
    trial = link.trial(methods, channels)
    return {(s.curve, s.metric): s.values for s in trial(default_rng(6), frames, snr_db)}


def test_without_noise_every_baseline_is_exact_on_its_own_metrics():
    found = scored(BASELINES, snr_db=np.inf)
    assert max(values.max() for values in found.values()) < 1e-20
    for name in BASELINES:
        detects = any(word in name for word in ("sic", "csi", "smoother"))
        expected = BER if detects else ("ber",) if name == "matched-filter" else ("mse",)
        assert tuple(metric for curve, metric in found if curve == name) == expected
        assert name in two_path.LOOKS


def test_the_plain_baselines_give_the_same_scores():
    slow, fast = scored(PLAIN_BASELINES, frames=3), scored(list(PLAIN_BASELINES), frames=3)
    assert slow.keys() == fast.keys() and fast["fb-sic", "ber"].any()
    for key, values in slow.items():
        assert_allclose(values, fast[key])


@pytest.mark.parametrize(
    ("method", "steps"),
    [
        ("ls-apart-lengths", "ls"),
        ("fb-sic", "ls cancel equalise fb_sic"),
        ("iterative-sic-lengths", "ls cancel equalise iterative_sic"),
        ("fb-sic-perfect-csi", "cancel equalise fb_sic"),
    ],
)
def test_an_edit_reaches_exactly_the_methods_that_use_the_function(method, steps):
    plain = relaynb.Model.load("two_path").methods[method].plain
    used = names_used(plain, vars(two_path._page))
    assert {n for n in used if n.startswith("plain_")} == {
        f"plain_{n}" for n in steps.split()
    }


def test_the_bounds_are_equations_25_to_27():
    found = scored(["crb", "floor-26", "bound-27"], replace(SYSTEM, unit_energy=True))
    noise = 2 / 10**1.2  # at the relays and at the destination
    floor = (0.5 / (5 + noise) + 3 / (2.5 + noise)) * noise / (8 * 7)
    assert_allclose(found["floor-26", "mse"], floor)
    assert_allclose(found["bound-27", "mse"], noise / (2 * 7))
    assert_allclose(found["crb", "mse"], floor + noise / (2 * 7))
    assert two_path.noise_var(SYSTEM, 12) == pytest.approx(noise)


def test_on_the_floor_crb_follows_each_frames_last_hops():
    found = scored(["ls", "crb"], frames=2000, snr_db=60)
    ratio = found["ls", "mse"] / found["crb", "mse"]
    assert ratio.mean() == pytest.approx(1, abs=0.02) and ratio.std() < 0.25


def test_each_estimator_has_the_error_that_counting_its_taps_gives():
    names = ["ls", "crb", "ls-lengths", "ls-apart", "ls-apart-lengths", "crb-refined"]
    found = scored(names, System(beta_sr_db=200), frames=2000)
    units = [found[name, "mse"].mean() * 16 * 16 * 10**1.2 for name in names]
    assert_allclose(units, [32, 32, 20, 20, 12, 10], rtol=0.02)


def test_with_one_flat_block_the_matched_filter_is_two_branches_of_mrc():
    flat = dict(L_sd=1, L_sr=1, L_rr=1, L_rd=1, beta_sr_db=200, unit_energy=True)
    found = scored(["matched-filter", "perfect-csi"], System(M=1, **flat), 500, snr_db=3)
    expected = erfc(np.sqrt(1.5 * 10**0.3 / 2)) / 2  # the relay's gain squared is 1/2
    for name in ("matched-filter", "perfect-csi"):
        assert found[name, "ber"].mean() == pytest.approx(expected, rel=0.06)


def test_more_knowledge_and_better_detectors_make_fewer_errors():
    order = ["fb-sic", "iterative-sic", "iterative-sic-lengths", "perfect-csi"]
    order += ["smoother", "smoother-perfect-csi", "matched-filter"]
    found = scored(order, System(M=20), 30, snr_db=14)
    rates = [found[name, "ber"].mean() for name in order]
    assert rates == sorted(set(rates), reverse=True) and rates[-1] > 0


def test_the_data_pass_over_the_batchs_own_links():
    seen = []

    def spy(y_odd, y_even, u):
        seen.append(two_path.ls(y_odd, y_even, u))
        return seen[-1]

    scored({"batch": spy, "data": with_detector(spy)}, snr_db=np.inf)
    for name, h in seen[0].items():
        assert_allclose(seen[1][name][1::3], h, atol=1e-10)  # slots 3 and 4 of 6


def test_a_readers_estimator_meets_the_frames_of_the_books_and_cannot_spoil_them():
    def mine(y_odd, y_even, u, noise_var, rng):
        assert noise_var == pytest.approx(2 / 10**1.2) and rng.random() < 1
        estimate = two_path.ls(y_odd, y_even, u)
        y_odd[:] = 0
        return estimate

    sent = pickle.loads(cloudpickle.dumps(with_detector(mine, two_path.fb_sic)))
    found = scored({"mine": sent, "book": BASELINES["fb-sic"]})
    for metric in BER:
        assert found["mine", metric].any()
        assert_array_equal(found["mine", metric], found["book", metric])


def test_a_frame_whose_estimate_is_nan_is_all_wrong():
    def mine(y_odd, y_even, u):
        estimate = two_path.ls(y_odd, y_even, u)
        estimate["h_even"][4] = np.nan
        return estimate

    found = scored({"mine": with_detector(mine)}, frames=3, snr_db=np.inf)
    assert [found["mine", metric].tolist() for metric in BER] == [[0, 1, 0]] * 3


def test_the_detectors_share_frames_that_the_given_page_simulates():
    calls = []

    def edited(*arguments):
        calls.append(arguments)
        return two_path.simulate_data(*arguments)

    page = {"simulate_data": edited}
    names = ["fb-sic", "iterative-sic"]
    scored(
        {name: with_detector("ls", name, page=page) for name in names}, System(M=2), 3, 5
    )
    assert len(calls) == 1


def test_a_batch_goes_in_parts_that_are_the_same_for_every_detector(monkeypatch):
    system = System(N=512, M=6)
    monkeypatch.setattr(two_path._detection, "_PART", 10 * 8 * 544)  # ten frames
    monkeypatch.setattr(two_path._detection, "_KEPT", 20 * 8 * 544)
    methods = dict.fromkeys("ab", with_detector(None, "fb-sic", metrics="ber"))
    tracemalloc.start()
    found = scored(methods, system, 205, snr_db=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(found["a", "ber"], found["b", "ber"])
    assert len(set(found["a", "ber"])) > 150
    assert peak < 205 * 7 * 512 * 16  # less than the batch's received samples alone


@pytest.mark.parametrize("modulation", ["4-qam", "8-psk", "16-qam"])
def test_the_uncoded_ber_counts_the_bits_of_the_nearest_points(modulation):
    _, data, truth = data_frames(replace(SYSTEM, modulation=modulation), 30, 9)
    x = truth["x"] + complex_normal(default_rng(1), truth["x"].shape, 0.4)
    soft = {"x": x, "variance": np.full((30, 5, 1), 0.4)}
    (score,) = two_path.bit_scores("", soft, truth, data, metrics=["ber"])
    assert_allclose(score.values, bit_error_rate(x, truth["x"], data["alphabet"]))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: with_detector("lms"), "unknown estimator"),
        (lambda: with_detector(3), "must be a name, a function"),
        (lambda: with_detector(genie(lambda h_odd: {})), "None for the true paths"),
        (lambda: with_detector(lambda h_odd: {}), "needs the array h_odd"),
        (lambda: with_detector(lambda y_odd: {"h_odd": y_odd[:, 0]}), "both h_odd and"),
        (lambda: with_detector("ls", "zf"), "unknown detector"),
        (lambda: with_detector("ls", metrics=["ser"]), "unknown metric"),
        (lambda: with_detector("ls", metrics=[]), "name some of the metrics"),
        (lambda: scored(["fb-sic"], System(M=2, N=3)), "a codeword needs 14 bits"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(relaynb.InputError, match=cause):
        scored({"mine": call()})


def test_one_slot_alone_has_a_metric_of_its_own():
    capture, truth = relaynb.simulate("two_path", 2, 10)
    for slot in ("odd", "even"):
        estimate = {f"h_{slot}": truth[f"h_{slot}"] + 0.5j}
        (score,) = two_path.scores("", estimate, truth, capture)
        assert score.metric == f"mse_{slot}"
        assert_allclose(score.values, 0.25)
    assert not list(two_path.scores("", {"x": np.ones(2)}, truth, capture))


def test_taps_come_from_a_function():
    channels = Channels.load(lambda rng, frames, taps: np.tile([0.6, 0.8j], (frames, 1)))
    _, truth = two_path.simulate(System(), default_rng(0), 3, 10, channels)
    assert_allclose(truth["h_odd"][:, 3], [[0.6, 0.8j, 0, 0]] * 3, atol=1e-12)
    found = scored(["iterative-sic"], System(M=4), 2, np.inf, channels)
    assert not found["iterative-sic", "ber"].any()


def test_links_of_unit_energy_never_fade():
    links = two_path.draw_links(replace(SYSTEM, unit_energy=True), default_rng(0), 3, 5)
    assert_allclose([power(taps).sum(axis=2) for taps in links.values()], 1)


@pytest.mark.parametrize(
    "sizes",
    [
        dict(K=1e6),
        dict(N=1e9),
        dict(M=1e30),
        dict(K=1000, L_sr=300),
        dict(K=1000, N=20_000),
        dict(N=20_000, modulation="64-qam"),
    ],
)
def test_absurd_sizes_are_refused(sizes):
    with pytest.raises(relaynb.InputError, match="must be at most"):
        System(**sizes)


def test_large_sizes_of_real_use_are_allowed():
    assert System(K=512, N=10_000, L_sr=200, modulation="256-qam").lengths[1] == 201
