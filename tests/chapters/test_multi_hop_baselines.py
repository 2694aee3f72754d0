import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.special import erfc

import relaynb
from relaynb._pages import Page
from relaynb.channels import complex_normal
from relaynb.chapters import beyond_multi_hop as beyond
from relaynb.chapters import multi_hop
from relaynb.chapters.multi_hop import BASELINES, RECEIVERS, System
from relaynb.chapters.multi_hop import _chunks as parts
from relaynb.contest import Baseline, Link
from relaynb.frames import apply

SIZES = dict(K=2, M_S=3, M_R=(5, 2), M_D=4, P=7, N=12)
MEANS = {"nmse_rd_mean", "nmse_g_mean"}


def run(names, frames, snr_db, table=RECEIVERS | BASELINES, **sizes):
    """Each frame's scores, by curve and metric."""
    link = Link(System(**sizes), multi_hop.simulate, multi_hop.scores)
    trial = link.trial({name: table[name] for name in names})
    return {(s.curve, s.metric): s.values for s in trial(default_rng(0), frames, snr_db)}


def test_every_baseline_has_a_look_and_only_metrics_that_receivers_have():
    found = run(["ls-kr", *BASELINES], 2, 10, N=8)
    metrics = {name: {m for curve, m in found if curve == name} for name, _ in found}
    assert BASELINES.keys() <= multi_hop.LOOKS.keys()
    assert all(metrics[name] <= metrics["ls-kr"] for name in BASELINES)
    assert metrics["perfect-csi"] == {"ser", "bler", "ber"}
    assert metrics["crb"] == MEANS and not MEANS & metrics["two-hop"]


def test_without_noise_the_baselines_are_exact():
    names = [name for name in BASELINES if "two-hop" not in name]
    assert max(v.max() for v in run(names, 5, np.inf, **SIZES).values()) < 1e-16


@pytest.mark.parametrize("name", ["two-hop", "two-hop-dft"])
def test_the_two_hop_baseline_is_exact_unless_it_stalls(name):
    found = run([name], 15, np.inf, M_S=2, M_R=2, M_D=3, P=5, N=8)
    assert np.median(found[name, "ser"]) == 0
    assert np.median(found[name, "nmse_eff_mean"]) < 1e-3
    with pytest.raises(relaynb.InputError, match="needs K = 1"):
        run([name], 1, 10, K=2)


def test_perfect_csi_has_the_ber_of_a_gaussian_channel():
    """With single antennas, P blocks add up to one symbol of known SNR."""
    sizes = dict(M_S=1, M_R=1, M_D=1, P=3, N=200, modulation="4-qam")
    system, rng = System(**sizes), default_rng(0)
    _, truth = multi_hop.transmit(system, multi_hop.draw_hops(system, rng, 100), -9, rng)
    last, first, Q = (abs(truth[name].ravel()) for name in ("H_rd", "H_g", "Q"))
    snr = 3 * (last * first) ** 2 / (last**2 * Q + 10**0.9 / 2)
    ber = run(["perfect-csi"], 100, -9, **sizes)["perfect-csi", "ber"]
    assert ber.mean() == pytest.approx(np.mean(erfc(np.sqrt(snr / 2)) / 2), rel=0.05)


def test_the_bounds_lie_under_the_errors_of_the_same_frames():
    table = RECEIVERS | BASELINES | {"refined": beyond.refined}
    names = ["paratuck-als", "refined", "crb", "crb-unknown-symbols"]
    found = run(names, 400, 30, table, **SIZES | dict(N=30))
    for metric in MEANS:
        als, refined, known, unknown = (found[name, metric] for name in names)
        assert np.all(known <= unknown * (1 + 1e-9))
        assert 0.9 < np.mean(als / unknown) < 2 and 0.9 < np.mean(refined / known) < 1.4


def test_a_batch_is_drawn_again_as_it_was():
    def again(curve, batch, rng):
        return batch.once(multi_hop._baselines._truth_with_Q, Page(multi_hop._page))

    found = run(["again"], 3, 0, {"again": Baseline(again)}, **SIZES)
    assert not any(values.any() for values in found.values())


def test_relay_pilots_leave_the_error_of_one_noisy_copy():
    """A long frame gives the directions, so each of the M_R scales keeps 1 / SNR."""
    sizes, name = dict(M_S=1, M_R=2, M_D=3, P=4, N=150), "ls-kr-relay-pilots"
    H_rd = multi_hop.simulate(System(**sizes), default_rng(0), 300, 20)[1]["H_rd"]
    error = run([name], 300, 20, **sizes)[name, "nmse_rd_mean"]
    assert 0.85 < np.mean(error * np.sum(abs(H_rd) ** 2, (1, 2))) / (2 / 100) < 1.3


@pytest.mark.parametrize("name", RECEIVERS)
def test_true_scales_never_raise_the_error_of_the_last_hop(name):
    found = run([name, f"{name}-true-scales"], 20, 5, **SIZES)
    assert np.all(
        found[f"{name}-true-scales", "nmse_rd_mean"] < found[name, "nmse_rd_mean"]
    )


@pytest.mark.parametrize("name", multi_hop.PLAIN_BASELINES)
def test_the_plain_baselines_equal_the_fast_ones(name):
    fast = run([name], 1, 5, **SIZES)
    for key, values in run([name], 1, 5, multi_hop.PLAIN_BASELINES, **SIZES).items():
        assert_allclose(values, fast[key], rtol=1e-5)


@pytest.mark.parametrize(
    ("held", "metrics"),
    [
        ("", ""),
        ("S", "ser bler ber"),
        ("H_g", "nmse_g_mean nmse_g_median"),
        ("H_rd", "nmse_rd_mean nmse_rd_median"),
    ],
)
def test_an_estimate_is_scored_on_what_it_holds(held, metrics):
    capture, truth = relaynb.simulate("multi_hop", 2, 10, N=4)
    estimate = {name: truth[name] * [[[1]], [[np.nan]]] for name in held.split()}
    found = list(multi_hop.scores("", estimate, truth, capture))
    assert [score.metric for score in found] == metrics.split()
    assert all(score.values[0] == 0 != score.values[1] for score in found)


def test_noise_var_is_what_a_silent_last_hop_leaves():
    system, rng = System(**SIZES | dict(N=400)), default_rng(0)
    *hops, last = multi_hop.draw_hops(system, rng, 2)
    capture, _ = multi_hop.transmit(system, [*hops, 0 * last], 7, rng)
    assert np.var(capture["Y"]) == pytest.approx(multi_hop.noise_var(system, 7), rel=0.03)


@pytest.mark.parametrize(
    "sizes",
    [
        dict(K=1e6),
        dict(K=1e30),
        dict(N=1e9),
        dict(P=1e9),
        dict(M_D=1e5, N=2),
        dict(K=2, M_R=(10_000, 2), N=2),
        dict(M_S=100, M_R=100, P=101),
        dict(K=200, N=10_000),
    ],
)
def test_absurd_sizes_are_refused(sizes):
    with pytest.raises(relaynb.InputError, match="at most 256|the limit is"):
        System(**sizes)


def test_large_real_sizes_are_allowed():
    large = (
        dict(N=10_000, M_D=64),
        dict(M_R=64, M_D=64, P=128),
        dict(K=100),
        dict(M_S=64, P=128),
    )
    assert [System(**sizes).antennas[0] for sizes in large] == [2, 2, 2, 64]
    with pytest.raises(relaynb.InputError, match="the bounds would need"):
        run(["crb"], 1, 10, M_R=16, M_D=64, P=32, N=2)


def test_working_in_parts_changes_nothing(monkeypatch):
    system, rng = System(**SIZES), default_rng(0)
    capture, truth = multi_hop.transmit(
        system, multi_hop.draw_hops(system, rng, 3), 20, rng
    )
    capture["GK"] = capture["GK"] * np.exp(1e-3j * complex_normal(rng, (3, 1, 1)).real)

    def everything():
        bounds = beyond.channel_bounds(truth, capture["G0"], capture["GK"], 0.1)
        receivers = *RECEIVERS.values(), beyond.refined
        return [*bounds.values(), *(apply(f, capture, default_rng(0)) for f in receivers)]

    whole = everything()
    monkeypatch.setattr(parts, "_CHUNK_ELEMENTS", 1)
    for before, after in zip(whole, everything()):
        for name in before:
            assert_allclose(after[name], before[name], rtol=1e-3)


def test_decisions_give_the_global_channel_the_accuracy_of_full_training():
    """With single antennas and right decisions, N P known samples estimate one gain."""
    system = System(M_S=1, M_R=1, M_D=1, P=3, N=40, modulation="4-qam")
    hops = [np.full((1000, 1, 1), gain, complex) for gain in (3, 2j)]
    capture, truth = multi_hop.transmit(system, hops, 10, default_rng(0))
    found = apply(BASELINES["decision-directed"], capture, default_rng(1))
    noise = 4 * truth["Q"].real + multi_hop.noise_var(system, 10)
    error = abs(found["H_g"] - truth["H_g"]) ** 2
    assert np.mean(error / (noise / (4 * 40 * 3))) == pytest.approx(1, rel=0.1)


def test_decisions_bring_als_to_zero_forcing_with_the_true_channels():
    names = ["paratuck-als", "decision-directed", "perfect-csi"]
    found = run(names, 500, 3, pilot="corner")
    als, refitted, known = (found[name, "ser"].mean() for name in names)
    assert known < refitted < 1.25 * known and als > 1.6 * known


def test_whitened_zf_has_the_error_of_generalised_least_squares():
    """The covariance is measured from the simulated noise, and not taken from (62)."""
    system, rng = System(**SIZES | dict(N=5000)), default_rng(0)
    errors = []

    def scores(curve, estimate, truth, capture):
        errors.append(np.mean(abs(estimate["S"][0] - truth["S"][0]) ** 2, axis=0))
        D = multi_hop.block_channels(
            truth["H_rd"][0], truth["H_g"][0], capture["G0"], capture["GK"]
        )
        V = np.moveaxis(capture["Y"][0], -1, 0) - D @ truth["S"][0].T
        J = sum(D.conj().mT @ np.linalg.solve(V @ V.conj().mT / system.N, D))
        errors.append(np.linalg.inv(J).diagonal().real)
        return multi_hop.scores(curve, estimate, truth, capture)

    link = Link(system, multi_hop.simulate, scores)
    list(link.trial({"": BASELINES["whitened-zf"]})(rng, 1, 0))
    assert_allclose(*errors, rtol=0.06)


def test_taking_the_phase_from_the_pilot_about_doubles_the_errors_of_4_qam():
    """A wrong pilot is as likely as a wrong symbol, and it spoils its whole stream."""
    names = ["whitened-zf", "whitened-zf-pilot-phase"]
    found = run(names, 4000, -5, N=4, modulation="4-qam")
    known, from_pilot = (found[name, "ser"].mean() for name in names)
    assert 1.5 < from_pilot / known < 2.1
