"""The baselines that `compare` offers by name, the scores, and the limits on sizes."""

from functools import partial

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.linalg import circulant, convolution_matrix

from relaynb import InputError, Model
from relaynb.channels import MODEL, Channels
from relaynb.chapters import cross_relation as chapter
from relaynb.chapters.beyond_cross_relation import known_symbol_bound
from relaynb.chapters.cross_relation import BASELINES, LOOKS, RECEIVERS, System
from relaynb.contest import Link
from relaynb.frames import apply

SIZES = dict(N=41, training_rows=19, taps=7, modulation="16-qam")


def scored(methods, snr_db, frames=400, simulate=chapter.simulate, **changes):
    link = Link(System(**SIZES | changes), simulate, chapter.scores, chapter.noise_var)
    found = link.trial(methods, MODEL)(default_rng(0), frames, snr_db)
    return {(score.curve, score.metric): score.values for score in found}


def test_every_baseline_has_a_look_and_only_metrics_of_the_receiver():
    found = scored(RECEIVERS | BASELINES, 10, 3)
    assert BASELINES.keys() <= LOOKS.keys()
    assert {curve for curve, _ in found} == {*RECEIVERS, *BASELINES}
    assert all(("semi-blind", metric) in found for _, metric in found)


def test_the_noise_variance_is_that_of_the_capture():
    system = System(**SIZES)
    noisy, clean = (
        chapter.simulate(system, default_rng(0), 200, snr_db)[0]["y2"]
        for snr_db in (7, np.inf)
    )
    assert np.var(noisy - clean) == pytest.approx(chapter.noise_var(system, 7), rel=0.03)


@pytest.mark.parametrize("protocol", [1, 2])
def test_the_bound_is_the_error_of_least_squares_that_knows_the_data(protocol):
    system = System(**SIZES, protocol=protocol)
    capture, truth = chapter.transmit(system, default_rng(0), 800, 12)
    errors = [
        np.linalg.lstsq(convolution_matrix(s, 7, "valid"), y[:, 6:].T)[0].T - h
        for s, y, h in zip(truth["s"], capture["y"], truth["h"])
    ]
    wrong, size = (np.sum(np.abs(x) ** 2, axis=2) for x in (errors, truth["h"]))
    bound = {"crb": BASELINES["crb"]}
    found = scored(bound, 12, 800, protocol=protocol)
    found["all", "nmse_mean"] = scored(bound, 12, 800, chapter.transmit, protocol=protocol)[
        "crb", "nmse_mean"
    ]
    for key, outputs in {
        ("crb", "nmse_mean"): [0, 2],
        ("crb", "nmse_h1_mean"): [0],
        ("crb", "nmse_h2_mean"): [2],
        ("all", "nmse_mean"): [0, 1, 2, 3],
    }.items():
        expected = np.mean(wrong[:, outputs].sum(1) / size[:, outputs].sum(1))
        assert found[key].mean() == pytest.approx(expected, rel=0.04), key


@pytest.mark.parametrize("snr_db", [5, 40])
def test_the_bounds_lie_below_the_receivers_errors(snr_db):
    found = {k: v.mean() for k, v in scored(RECEIVERS | BASELINES, snr_db).items()}
    for metric in ("nmse_mean", "nmse_h1_mean", "nmse_h2_mean"):
        assert found["crb", metric] < found["semi-blind", metric]
        assert found["ideal-training", metric] < found["training-only", metric]


@pytest.mark.parametrize("rows", [3, 7, 14])
def test_ideal_training_is_the_mmse_estimate_from_a_zadoff_chu_sequence(rows):
    n = np.arange(7)
    S_t = np.vstack([circulant(np.exp(1j * np.pi * n * (n + 1) / 7))] * 2)[:rows]
    noise = 0.5 / 10  # and each of the 7 taps has the power 1 / 14
    covariance = np.linalg.inv(S_t.conj().T @ S_t / noise + 14 * np.eye(7))
    method = {"": BASELINES["ideal-training"]}
    found = scored(method, 10, 2, training_rows=rows, scheme=1)
    assert_allclose(found["", "nmse_mean"], covariance.trace().real / 0.5)


def test_training_alone_is_exact_without_noise_and_bears_a_singular_frame():
    capture, truth = chapter.simulate(System(**SIZES), default_rng(0), 3, np.inf)
    capture["training"][1] = 1
    found = apply(BASELINES["training-only"], capture, None)["h2"]
    assert_allclose(found[::2], truth["h2"][::2])
    assert_allclose(found[1], np.linalg.pinv(np.ones((19, 7))) @ capture["y2"][1, 6:25])


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("training-only", dict(training_rows=6), "needs 13 symbols, not 12"),
        ("crb", dict(N=3, training_rows=3, taps=3, modulation="bpsk"), "raise N"),
    ],
)
def test_sizes_that_a_baseline_cannot_serve_are_refused(name, changes, message):
    with pytest.raises(InputError, match=message):
        scored({name: BASELINES[name]}, 10, 50, **changes)


def test_an_estimate_is_scored_on_what_it_holds():
    capture, truth = chapter.simulate(System(**SIZES), default_rng(0), 3, 10)

    def scores(**estimate):
        return {s.metric: s.values for s in chapter.scores("", estimate, truth, capture)}

    alone = scores(h2=0.5 * truth["h2"], h=np.ones(3))
    assert list(alone) == ["nmse_h2_mean", "nmse_h2_median"]
    assert_allclose(alone["nmse_h2_mean"], 0.25)
    both = scores(h1=3j * truth["h1"], h2=truth["h2"] * [[1], [np.nan], [1]])
    assert_allclose(both["nmse_h1_mean"], 10)
    assert np.isnan(both["nmse_mean"]).tolist() == [False, True, False]
    assert scores(symbols=np.ones(3)) == {}


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        (dict(N=1e6), "N must be at most 645252"),
        (dict(N=1e30, taps=1), "N must be at most 1048576"),
        (dict(N=1e9, taps=1e6), "at most 1024 taps"),
        (dict(N=1e9, family="multipath", multipath_taps=2000), "at most 1024 taps"),
        (dict(training_rows=1e9), "too few samples"),
    ],
)
def test_absurd_sizes_are_refused_at_once(sizes, message):
    with pytest.raises(InputError, match=message):
        System(**sizes)
    assert System(N=10_000, training_rows=2000, taps=1000).L == 999


def test_taps_may_come_from_a_function():
    ramp = np.arange(1, 15) * 1j / np.sqrt(1015)

    def multipath(rng, frames, taps):
        return np.tile(ramp[:taps], (frames, 1))

    system, channels = System(**SIZES, scheme=1), Channels.load(multipath)
    _, truth = chapter.simulate(system, default_rng(0), 2, 9, channels)
    assert_allclose(truth["h1"], [ramp[::2]] * 2)
    assert_allclose(truth["h2"], [ramp[1::2]] * 2)


def test_the_bound_is_that_of_the_very_frames():
    capture, truth = chapter.transmit(System(**SIZES), default_rng(0), 5, 12)
    plain = known_symbol_bound(truth["s"], truth["h"][:, [0, 2]], capture["noise_var"])
    assert_allclose(scored({"": BASELINES["crb"]}, 12, 5)["", "nmse_mean"], plain)


def with_known_data(y, s, L):
    """Least squares on the whole frame, by SciPy's convolution matrix."""
    return np.linalg.lstsq(convolution_matrix(s, L + 1, "valid"), y[:, L:].T)[0].T


def first_pair(snr_db, frames, **changes):
    """The capture of y_A1 and y_B1, with their channels and the symbols."""
    capture, truth = chapter.transmit(System(**changes), default_rng(0), frames, snr_db)
    y = capture.pop("y")[:, [0, 2]]
    return capture | dict(y1=y[:, 0], y2=y[:, 1]), y, truth["h"][:, [0, 2]], truth["s"]


def decision_directed(capture, **options):
    found = apply(partial(BASELINES["decision-directed"], **options), capture, None)
    return np.stack([found["h1"], found["h2"]], axis=1)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16-qam"])
def test_correct_decisions_give_least_squares_with_known_data(modulation):
    capture, y, _, s = first_pair(
        60, 5, N=80, taps=3, training_rows=6, modulation=modulation
    )
    expected = [with_known_data(*frame, 2) for frame in zip(y, s)]
    assert_allclose(decision_directed(capture), expected, atol=1e-10)


@pytest.mark.parametrize("noise_var", ["given", None])
def test_decision_directed_reaches_the_closed_form_of_the_bound(noise_var):
    capture, _, h, _ = first_pair(10, 100, N=400, taps=8, training_rows=8)
    capture |= {} if noise_var else {"noise_var": None}
    error = np.mean(np.abs(decision_directed(capture) - h) ** 2)
    assert error == pytest.approx(0.05 / 400, rel=0.1)  # sigma^2 / N per tap


def test_decision_directed_is_exact_without_noise_in_any_units():
    capture, _, h, _ = first_pair(
        np.inf, 5, N=60, taps=4, training_rows=5, modulation="qpsk"
    )
    units = dict(y1=1e-6, y2=1e-6, training=3, alphabet=3)
    capture |= {name: unit * capture[name] for name, unit in units.items()}
    assert_allclose(decision_directed(capture) * 3e6, h, atol=1e-9)


def test_decision_directed_needs_no_data_and_rejects_negative_rounds():
    capture, y, _, s = first_pair(10, 3, N=20, taps=3, training_rows=20)
    expected = [with_known_data(*frame, 2) for frame in zip(y, s)]
    assert_allclose(decision_directed(capture), expected, atol=1e-10)
    with pytest.raises(InputError, match="rounds"):
        decision_directed(capture, rounds=-1)


@pytest.mark.parametrize(
    ("scheme", "pairs"), [(1, [[0, 1], [2, 3]]), (2, [[0, 2], [1, 3]])]
)
@pytest.mark.parametrize("own", [{}, dict(scheme=1, pair=2)])
def test_a_scheme_scores_all_four_subchannels_of_the_same_frames(scheme, pairs, own):
    capture, truth = chapter.transmit(System(**SIZES), default_rng(0), 4, 20)
    h = np.empty_like(truth["h"])
    for y, training, found in zip(capture["y"], capture["training"], h):
        for pair in pairs:
            found[pair] = [
                *chapter.plain_semi_blind(*y[pair], training, 6, gain=1).values()
            ]
    wrong, size = (
        np.sum(np.abs(x) ** 2, axis=(1, 2)) for x in (h - truth["h"], truth["h"])
    )
    found = scored({"": BASELINES[f"scheme-{scheme}"]}, 20, 4, **own)
    assert_allclose(found["", "nmse_mean"], wrong / size)


@pytest.mark.parametrize("name", ["decision-directed", "scheme-1", "scheme-2"])
def test_the_plain_form_of_a_baseline_uses_the_pages_estimator(name):
    def negated(y1, y2, training, order, *, gain=None):
        return chapter.plain_semi_blind(-y1, -y2, training, order, gain=gain)

    def error(implementation, **page):
        method = Model.load("cross_relation", page).method(name, implementation)
        return scored({"": method}, 30, 4, N=200)["", "nmse_mean"]

    assert_allclose(error("plain"), error("fast"))
    assert np.all(error("plain", plain_semi_blind=negated) > 100 * error("fast"))


def test_table_iii_is_the_same_from_the_pages_matrices():
    fast, plain = (
        chapter.least_singular_values(System(**SIZES), default_rng(0), 3, page=page)
        for page in (None, {})
    )
    assert_allclose([*plain.values()], [*fast.values()])
