"""The methods that a comparison can name, their scores, and the limits on sizes."""

from functools import partial

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.stats import norm

from relaynb import InputError, plain
from relaynb._pages import Page
from relaynb.channels import MODEL, Channels, complex_normal
from relaynb.chapters import multi_relay as chapter
from relaynb.contest import Baseline, Batch, Link
from relaynb.frames import apply
from relaynb.linalg import power
from relaynb.modulation import constellation
from relaynb.tensor import vec

SIZES = dict(N=6, R=2, M_S=3, M_R1=4, M_S1=2, M_R2=3, M_S2=1, M_D=5, P=7, J=9, K=4)
SQUARE = dict(M_S1=2, M_S2=2, J=4, K=4)
RATES = {"ser", "ber"}


def errors_of(*hops):
    return {f"nmse{hop}_{kind}" for hop in hops for kind in ("mean", "median")}


EVERY_HOP = errors_of("_sr1", "_sr2", "_r1r2", "_r1d", "_r2d")
METRICS = dict.fromkeys(chapter.BASELINES, RATES) | {
    "nested-tucker": RATES | errors_of("_sr1", "_r1d"),
    "nested-tucker-dft": RATES | errors_of("_sr1", "_r1d"),
    "c-als-ls": RATES | EVERY_HOP,
    "decision-directed": RATES | EVERY_HOP,
    "c-svd-ideal-scale": EVERY_HOP,
}


def scored(method, frames, snr_db, channels=MODEL, **sizes):
    """Each metric's values. Equal settings give the same frames."""
    method = (chapter.RECEIVERS | chapter.BASELINES).get(method, method)
    link = Link(
        chapter.System(**sizes), chapter.simulate, chapter.scores, chapter.noise_var
    )
    trial = link.trial({"it": method}, channels)
    return {score.metric: score.values for score in trial(default_rng(0), frames, snr_db)}


def batch_of(frames, snr_db, channels=MODEL, **sizes):
    system = chapter.System(**sizes)
    frames = chapter.simulate(system, default_rng(0), frames, snr_db, channels)
    return Batch(system, channels, snr_db, *frames)


@pytest.mark.parametrize("sizes", [{}, SIZES | dict(rho=0.4, gamma=2)])
@pytest.mark.parametrize("name", chapter.BASELINES)
def test_without_noise_each_is_exact_on_the_metrics_that_it_has(name, sizes):
    found = scored(name, 5, np.inf, **sizes)
    assert set(found) == METRICS[name] and name in chapter.LOOKS
    limit = 1e-3 if name == "nested-tucker" else 1e-16  # (63) stops it early.
    assert max(np.median(values) for values in found.values()) < limit


def test_comb_als_scores_the_effective_channel_where_the_receivers_do():
    found = scored("comb-als", 5, np.inf, **SQUARE)
    assert set(found) == RATES | errors_of("") and found["nmse_mean"].max() < 1e-16
    assert set(scored("c-svd", 2, 10, **SQUARE)) == RATES | errors_of("") | EVERY_HOP


@pytest.mark.parametrize("sizes", [{}, SQUARE, dict(M_S1=3, J=6)])
def test_comb_als_uses_the_same_channels_on_the_shared_antennas(sizes):
    batch = batch_of(3, 10, **sizes)
    H, _, _ = batch.once(chapter._baselines._comb_training, Page(chapter._page))
    for name in chapter.CHANNELS:
        shared = min(2, batch.truth[name].shape[2])
        assert H[name].shape[2] == 2
        assert_allclose(H[name][..., :shared], batch.truth[name][..., :shared])


def test_the_further_antennas_of_comb_als_are_correlated_with_the_first():
    H, _, _ = batch_of(1500, 30, N=1, rho=0.7).once(
        chapter._baselines._comb_training, Page(chapter._page)
    )
    assert_allclose(np.cov(H["H_r1d"].reshape(-1, 2).T), [[1, 0.7], [0.7, 1]], atol=0.06)


def test_weighted_zero_forcing_meets_its_closed_form_and_has_the_lowest_ser():
    sizes = dict(modulation="16-qam", pilot="corner")
    H = batch_of(800, 8, **sizes).truth
    sr1, sr2, r1r2, r1d, r2d = (power(H[n]).sum((1, 2)) for n in chapter.CHANNELS)
    v_2 = 1 + 1 / r2d
    snr = (sr1 / (1 + 1 / (r1d + r1r2 / v_2)) + sr2 / v_2) * 10**0.8
    expected = 1 - (1 - 1.5 * norm.sf(np.sqrt(snr / 5))) ** 2
    order = ["perfect-csi-weighted", "perfect-csi", "c-svd", "nested-tucker-dft"]
    rates = [scored(name, 800, 8, **sizes)["ser"].mean() for name in order]
    assert rates[0] == pytest.approx(expected.mean(), rel=0.1)
    assert (np.diff(rates) > 0).all()


def test_no_known_entry_scales_a_channel_better_than_the_ideal_factor():
    ideal, known = (scored(name, 50, 5) for name in ("c-svd-ideal-scale", "c-svd"))
    assert all((ideal[metric] < known[metric]).all() for metric in EVERY_HOP)


def test_decision_directed_removes_a_small_error_of_the_pilot():
    """The capture understates the pilot by 4%, which the data symbols mostly correct."""
    batch = batch_of(5, np.inf, modulation="16-qam")
    S, wrong = batch.truth["S"], batch.capture | {"pilot": 0.96 * batch.capture["pilot"]}
    run = chapter.BASELINES["decision-directed"]
    assert_allclose(apply(partial(run, rounds=0), wrong, None)["S"], 0.96 * S)
    # All decisions are right, so the least squares scale has a closed form.
    data, pilot = power(vec(S)[:, 1:]).sum(1), power(S[:, 0, 0])
    factor = (data + 0.96**2 * pilot) / (data + 0.96 * pilot)
    assert_allclose(apply(run, wrong, None)["S"], factor[:, None, None] * S)


@pytest.mark.parametrize("name", ["decision-directed", "c-svd-search"])
def test_a_refitted_scale_is_nearly_as_good_as_the_true_one(name):
    batch = batch_of(600, 17, pilot="corner")
    y, sent = vec(apply(chapter.c_svd, batch.capture, None)["S"]), vec(batch.truth["S"])
    ideal = y * (np.vecdot(sent, sent) / np.vecdot(sent, y))[:, None]
    nearest = abs(ideal[..., None] - constellation("64-qam")).argmin(-1)
    limit = np.mean(constellation("64-qam")[nearest][:, 1:] != sent[:, 1:])
    refitted, by_pilot = (
        scored(method, 600, 17, pilot="corner")["ser"].mean() for method in (name, "c-svd")
    )
    assert limit < refitted < (limit + by_pilot) / 2


def test_one_link_is_c_svd_on_the_first_tensor():
    batch = batch_of(1, 0, **SIZES)
    frame = plain.one_frame(batch.capture, chapter.AXES, 0)
    P_1 = apply(chapter.plain_space_time_filter, frame, None)[0]
    s = np.linalg.svd(chapter.unfold(P_1, 1)).U[:, 0]
    found = chapter.BASELINES["c-svd-one-link"].run("", batch, None)["S"]
    assert_allclose(vec(found)[0], s * frame["pilot"] / s[0])


@pytest.mark.parametrize("rank", [6, 7, 9])
def test_a_code_of_any_allowed_rank_has_orthogonal_signatures_of_one_gain(rank):
    signatures = chapter.coding_tensor(2, 3, 9, rank).reshape(6, 9)
    assert_allclose(signatures @ signatures.conj().T, 9 / 6 * np.eye(6), atol=1e-12)


def test_the_operation_counts_of_the_smallest_network():
    """Every channel is a scalar, and each tensor holds the two symbols."""
    ones = dict.fromkeys(["R", "M_S", "M_R1", "M_R2", "M_D", "P", "J", "K"], 1)
    counts = chapter.operation_counts(chapter.System(N=2, **ones))
    filtering = 4 * 4 * 2  # four filters, on two samples each
    columns = [4, 4, 2, 2, 2]  # of the channels' unfoldings; that of s is 2 x 3
    assert counts["C-SVD"] == (filtering, (2**2 * 3 + 2**2) + sum(m + 1 for m in columns))
    updates = 4 * (2 * 3 + 3) + sum(4 * (m + m) for m in columns)
    assert counts["C-ALS"] == (filtering, updates + 4 * 6)
    larger = chapter.operation_counts(chapter.System(M_D=8))
    assert chapter.operation_counts(chapter.System(), M_D=8) == larger


def test_simulate_takes_a_pilot_and_the_noise_of_the_relays():
    def run(snr_db, **options):
        return chapter.simulate(chapter.System(), default_rng(0), 200, snr_db, **options)

    capture, truth = run(np.inf, pilot_value=2j)
    assert (capture["pilot"] == 2j).all()
    assert_allclose(apply(chapter.c_svd, capture, None)["S"], truth["S"])
    # The destination's noise alone remains, whose variance is 0.1.
    quiet, _ = run(10, pilot_value=2j, relay_noise=0)
    noise = quiet["X_sr1r2d"] - capture["X_sr1r2d"]
    assert power(noise).mean() == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize("start", ["first", "strongest"])
def test_one_power_step_is_that_of_the_plain_unfolding(start):
    batch = batch_of(1, 0, **SIZES)
    frame = plain.one_frame(batch.capture, chapter.AXES, 0)
    tensors = apply(chapter.plain_space_time_filter, frame, None)
    A = np.hstack([chapter.unfold(P, 1) for P in tensors])
    s = A @ A.conj().T @ A[:, np.linalg.norm(A, axis=0).argmax() if start != "first" else 0]
    found = chapter.BASELINES["c-svd-one-step"].run("", batch, None, start=start)["S"]
    assert_allclose(vec(found)[0], s * frame["pilot"] / s[0])


@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize(("place", "first", "last"), [(1, 0.6, 0.5), (2, 0.5, 0.6)])
def test_the_two_phase_system_has_the_papers_sizes_and_distances(place, first, last, rho):
    received = []

    def record(X_sr1d, W):
        received.extend([X_sr1d, W])
        return {"S": None}

    batch = batch_of(2000, -3, N=1, gamma=3, rho=rho)
    chapter.BASELINES["two-phase"].run("", batch, default_rng(1), record, place)
    X, W = received
    assert W.shape == (2, 4, 8) and X.shape[1:] == (4, 8, 1, 4)
    assert power(X).mean() == pytest.approx(last**-3 * (first**-3 + 2) + 2, rel=0.05)


@pytest.mark.parametrize(
    ("name", "sizes", "reason"),
    [
        ("two-phase", dict(M_R1=3, J=3, M_R2=1, M_S2=2), r"length 12 by \(43\).* only 11"),
        ("comb-als", dict(N=1, M_R1=33, J=33, M_R2=32, K=32), "M_R1 M_R2 <= 1024"),
        ("nested-tucker", dict(N=2, R=1, M_S=33, P=33, M_R1=32, J=32), "M_R1 M_S <= 1024"),
    ],
)
def test_sizes_that_a_baseline_cannot_serve_are_refused(name, sizes, reason):
    with pytest.raises(InputError, match=reason):
        scored(name, 1, 10, **sizes)


@pytest.mark.parametrize("name", chapter.PLAIN_BASELINES)
def test_the_plain_baselines_run_the_pages_code_and_agree(name, monkeypatch):
    slow = partial(scored, chapter.PLAIN_BASELINES[name], 3, 14)
    fast = scored(name, 3, 14)
    for metric, values in slow().items():
        assert_allclose(values, fast[metric], rtol=0.05)  # The initialisations differ.
    monkeypatch.setattr(chapter._page, "rearrange", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        slow()


def test_a_function_gives_every_hop_and_rho_acts_on_top_of_it():
    asked = set()

    def strong_first_antenna(rng, frames, rx, tx):
        asked.add((rx, tx))
        H = complex_normal(rng, (frames, rx, tx))
        return H * np.sqrt(rx) * (np.arange(rx) == 0)[:, None]

    channels = Channels.load(strong_first_antenna)
    white, mixed = (batch_of(4, 10, channels, rho=rho).truth["H_r1d"] for rho in (0, 0.6))
    assert not white[:, 1:].any()
    assert_allclose(mixed, chapter.correlate(white, 0.6))
    for name in ("comb-als", "two-phase"):
        asked.clear()
        assert set(scored(name, 2, 30, channels)) == RATES and (4, 2) in asked


def test_scores_cover_whatever_an_estimate_holds():
    batch = batch_of(3, np.inf)

    def metrics(estimate):
        found = chapter.scores("", estimate, batch.truth, batch.capture)
        return {score.metric: score.values for score in found}

    assert metrics({}) == {} and set(metrics({"S": batch.truth["S"]})) == RATES
    found = metrics({"H_r1r2": batch.truth["H_r1r2"] * (1 + 0.2j)})
    assert set(found) == errors_of("_r1r2")
    assert_allclose(found["nmse_r1r2_median"], 0.04)


def test_a_frame_of_nan_is_wrong_and_spoils_no_other():
    def with_nan(curve, batch, rng):
        mask = np.array([1, np.nan, 1])[:, None, None]
        return {name: array * mask for name, array in batch.truth.items()}

    for metric, values in scored(Baseline(with_nan), 3, 10, **SQUARE).items():
        assert_allclose(values, [0, 1 if metric in RATES else np.nan, 0])


def test_noise_var_is_the_destinations_own_noise():
    class NoLastHop(Channels):
        def link(self, rng, frames, rx, tx, variance=1.0):
            return complex_normal(rng, (frames, rx, tx)) * (rx != 4)

    system, rng = chapter.System(), default_rng(0)
    capture, _ = chapter.simulate(system, rng, 50, 7, NoLastHop())
    for name in chapter.RECEIVED:
        expected = chapter.noise_var(system, 7)
        assert power(capture[name]).mean() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("sizes", "reason"),
    [
        (dict(K=1e6), "K must be at most 1024"),
        (dict(M_D=1e9), "M_D must be at most 1024"),
        (dict(P=100, J=100), "P J and P K must be at most 4096"),
        (dict(N=1e12), "lower N"),
        (dict(N=100, J=500, K=500), "lower N"),
        (dict(M_S=1e9), r"\(42\)"),
    ],
)
def test_absurd_sizes_are_refused(sizes, reason):
    with pytest.raises(InputError, match=reason):
        chapter.System(**sizes)


@pytest.mark.parametrize(
    "sizes",
    [
        dict(N=10_000, **SQUARE),
        dict(N=800, M_D=64),
        dict(M_S=64, P=128),
        dict(M_R1=64, J=64),
    ],
)
def test_large_real_sizes_are_accepted(sizes):
    assert vars(chapter.System(**sizes)).items() >= sizes.items()
