import csv

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, convolution_matrix, svdvals, toeplitz

import relaynb
from relaynb._io.locations import BOOK
from relaynb.channels import Channels, complex_normal
from relaynb.chapters import cross_relation as chapter
from relaynb.chapters.cross_relation import System
from relaynb.frames import apply
from relaynb.linalg import power
from relaynb.metrics import energy, nmse
from relaynb.modulation import constellation
from relaynb.plain import one_frame

SIZES = dict(N=41, training_rows=4, taps=7, modulation="16-qam")
# Table III of the paper, typed apart from the chapter's copy: protocol, scheme.
PUBLISHED = {
    "random": {(1, 1): 2.3577, (1, 2): 1.9027, (2, 1): 2.3415, (2, 2): 2.3284},
    "random-rc": {(1, 1): 0.0510, (1, 2): 1.2324, (2, 1): 0.0519, (2, 2): 1.6164},
    "multipath": {(1, 1): 0.5039, (1, 2): 1.7068, (2, 1): 0.5187, (2, 2): 2.2507},
}


def simulate(frames, snr_db, **changes):
    return relaynb.simulate("cross_relation", frames, snr_db, **SIZES | changes)


def receive(capture):
    return relaynb.receive("cross_relation", "semi-blind", capture)


def printed_system(y1, y2, training, L):
    """Y and z of (10), from the first rows and columns that (6) and (11) print."""
    M = len(training)
    Y_1, Y_2 = (toeplitz(y[2 * L :], y[L : 2 * L + 1][::-1]) for y in (y1, y2))
    S_t = toeplitz(training[L:], training[: L + 1][::-1])
    Y = np.vstack([np.hstack([Y_2, -Y_1]), np.kron(np.eye(2), S_t)])
    return Y, np.concatenate([np.zeros(len(Y_1)), y1[L:M], y2[L:M]])


@pytest.mark.parametrize("family", PUBLISHED)
def test_table_iii_is_met_within_ten_per_cent(family):
    rng, system = default_rng(0), System(family=family)
    draws = [chapter.least_singular_values(system, rng, 50) for _ in range(10)]
    for key, published in PUBLISHED[family].items():
        assert np.mean([draw[key] for draw in draws]) == pytest.approx(published, rel=0.1)


def test_the_stored_table_iii_of_the_paper_profile_is_within_ten_per_cent():
    path = BOOK / "reference" / "cross_relation" / "table3.csv"
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header == ["protocol", "scheme", "channel", "value", "paper"]
    assert len({tuple(row[:3]) for row in rows}) == 12
    for protocol, scheme, family, value, paper in rows:
        assert float(paper) == PUBLISHED[family][int(protocol), int(scheme)]
        assert float(value) == pytest.approx(float(paper), rel=0.1)


@pytest.mark.parametrize("protocol", [1, 2])
def test_table_entries_are_singular_values_of_equation_16(protocol):
    system = System(**SIZES, protocol=protocol)
    ours = chapter.least_singular_values(system, default_rng(3), 1, scaled="links")
    capture, _ = chapter.transmit(system, default_rng(3), 1, np.inf)
    A_1, A_2, B_1, B_2 = capture["y"][0]
    table_ii = {1: [(A_1, A_2), (B_1, B_2)], 2: [(A_1, B_1), (A_2, B_2)]}
    for scheme, pairs in table_ii.items():
        blocks = [printed_system(*pair, capture["training"][0], 6)[0] for pair in pairs]
        theirs = svdvals(block_diag(*blocks))[-1]
        assert ours[protocol, scheme][0] == pytest.approx(theirs)


def test_the_pulse_is_the_textbook_raised_cosine():
    t = np.linspace(-2.95, 2.45, 28)
    textbook = np.sinc(t) * np.cos(0.3 * np.pi * t) / (1 - (0.6 * t) ** 2)
    assert_allclose(chapter.raised_cosine(t, 2.5), textbook)
    edges = chapter.raised_cosine(np.array([-3.2, 1 / 0.6, 2.6]), 2.5)
    assert_allclose(edges, [0, np.pi / 4 * np.sinc(1 / 0.6), 0], atol=1e-15)


def test_a_random_rc_link_is_symbol_spaced_gains_through_the_pulse():
    h = chapter.draw_link(System(family="random-rc"), "SD", default_rng(0), 1)[0]
    assert h.shape == (2, 32)
    spaced = np.kron(h[0, 3:29], [1, 0])  # the even samples of the pulse are 0, but one
    pulse = chapter.raised_cosine(np.arange(-6, 7) / 2, 3)
    assert_allclose(h.T.ravel(), np.convolve(spaced, pulse), atol=1e-12)


@pytest.mark.parametrize(
    ("link", "busy", "idle"), [("SD", [0, 7.5, 14.5, 21], [3]), ("RD", [2.5, 11, 18], [7])]
)
def test_multipath_power_lies_at_the_papers_delays(link, busy, idle):
    h = chapter.draw_link(System(family="multipath"), link, default_rng(0), 300)
    assert_allclose(energy(h), 1)
    profile = dict(zip(np.arange(56) / 2 - 3, power(h).mean(0).T.ravel()))
    assert min(profile[t] for t in busy) > 0.03
    assert max(profile[t] for t in idle) < 1e-4


@pytest.mark.parametrize("protocol", [1, 2])
def test_outputs_are_convolutions_in_noise_of_the_stated_variance(protocol):
    system = System(**SIZES, protocol=protocol)
    capture, truth = chapter.transmit(system, default_rng(0), 300, 7)
    noise = capture["y"].copy()
    for f, k in np.ndindex(300, 4):
        noise[f, k] -= np.convolve(truth["h"][f, k], truth["s"][f])[:47]
    assert capture["noise_var"] == pytest.approx(0.5 * 10**-0.7)
    covariance = np.einsum("fan,fbn->ab", noise, noise.conj()) / (300 * 47)
    assert_allclose(covariance / capture["noise_var"], np.eye(4), atol=0.04)
    h_sd, h_B = truth["h"][:, :2], truth["h"][:, 2:]
    assert_allclose(energy(h_B - h_sd if protocol == 1 else h_B), 1)


@pytest.mark.parametrize("in_training", [False, True])
def test_the_relay_errs_at_the_stated_rate(in_training):
    system = System(**SIZES, P_e=0.2, training_errors=in_training)
    wrong = np.not_equal(*chapter.draw_symbols(system, default_rng(0), 3000))
    assert wrong[:, 10:].mean() == pytest.approx(0.2, rel=0.03)
    assert wrong[:, :10].mean() == pytest.approx(0.2 * in_training, rel=0.05)


@pytest.mark.parametrize(("K", "L", "samples"), [(1, 0, 3), (3, 4, 5), (2, 6, 23)])
def test_the_toeplitz_gram_equals_the_plain_product(K, L, samples):
    x = complex_normal(default_rng(0), (4, K, samples))
    for frame, gram in zip(x, chapter.toeplitz_gram(x, L)):
        X = np.hstack([convolution_matrix(row, L + 1, "valid") for row in frame])
        assert_allclose(gram, X.conj().T @ X, atol=1e-12)


@pytest.mark.parametrize("changes", [{}, dict(taps=1), dict(family="random-rc", scheme=1)])
def test_the_receiver_is_equation_12_as_printed(changes):
    capture, _ = simulate(19, 12, **changes)
    ours = receive(capture)
    for f in range(19):
        frame = one_frame(capture, chapter.AXES, f)
        Y, z = printed_system(
            frame["y1"], frame["y2"], frame["training"], int(frame["order"])
        )
        assert_allclose([*ours["h1"][f], *ours["h2"][f]], np.linalg.pinv(Y) @ z, atol=1e-9)


@pytest.mark.parametrize("family", PUBLISHED)
@pytest.mark.parametrize(("protocol", "scheme", "pair"), [(1, 1, 2), (2, 2, 1), (1, 2, 2)])
def test_without_noise_the_channels_are_exact(family, protocol, scheme, pair):
    where = dict(family=family, protocol=protocol, scheme=scheme, pair=pair)
    capture, truth = relaynb.simulate("cross_relation", 5, np.inf, **where)
    estimate = receive(capture)
    for key in truth:
        assert_allclose(estimate[key], truth[key], atol=1e-7)


@pytest.mark.parametrize("amplitude", [1e-6, 1e6])
def test_a_badly_scaled_frame_is_solved_and_leaves_the_others_alone(amplitude):
    capture, truth = simulate(3, np.inf)
    scale = np.array([[1], [amplitude], [1]])
    estimate = receive(capture | {name: scale * capture[name] for name in ("y1", "y2")})
    assert_allclose(estimate["h1"] / scale, truth["h1"], atol=1e-6)


def test_real_whole_numbers_with_shared_training_and_a_tail_are_accepted():
    s = default_rng(0).choice([-1, 1], 30)
    h1, h2 = [1, -2, 3], [2, 0, 1]
    capture = dict(y1=np.convolve(h1, s), y2=np.convolve(h2, s), training=s[:4], order=2.0)
    estimate = receive(capture)
    assert_allclose([estimate["h1"], estimate["h2"]], [h1, h2], atol=1e-9)


def test_training_alone_is_ordinary_least_squares():
    capture, _ = simulate(3, 10, training_rows=11)
    estimate = apply(chapter.training_only, capture, None)
    for f in range(3):
        S_t = convolution_matrix(capture["training"][f], 7, "valid")
        assert_allclose(estimate["h2"][f], np.linalg.lstsq(S_t, capture["y2"][f, 6:17])[0])
    with pytest.raises(ValueError, match="training matrix is singular"):
        apply(chapter.training_only, capture | {"training": np.ones(17)}, None)
    with pytest.raises(ValueError, match="needs 13 symbols, not 10"):
        apply(chapter.training_only, simulate(1, 10)[0], None)


def test_relay_errors_break_scheme_ii_but_not_scheme_i():
    errors = {}
    for scheme in (1, 2):
        capture, truth = simulate(20, np.inf, P_e=0.2, scheme=scheme, pair=2)
        errors[scheme] = nmse(receive(capture)["h2"], truth["h2"])
    assert errors[1].max() < 1e-15 and errors[2].min() > 1e-3


def test_measured_taps_are_split_into_even_and_odd_samples():
    channels = Channels(complex_normal(default_rng(0), (5, 12, 1, 2)))
    h = chapter.draw_link(System(**SIZES), "SD", default_rng(1), 3, channels)
    taps = channels.taps(default_rng(1), 3, 14, oversampling=2)
    assert_allclose(h, np.stack([taps[:, ::2], taps[:, 1::2]], axis=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: {"training": c["training"][:, :6]}, "needs at least 7 symbols, not 6"),
        (lambda c: {n: c[n][:, :17] for n in ("y1", "y2")}, "needs 18 samples"),
        (lambda c: {"training": 0 * c["training"]}, "zero"),
        (lambda c: {"y2": 2j * c["y1"]}, "singular .* training by at least"),
        (lambda c: {"order": np.array([6, 5])}, "same in every frame"),
        (lambda c: {"order": 2.5}, "whole"),
    ],
)
def test_a_capture_that_cannot_fix_the_channels_is_refused(change, message):
    capture, _ = simulate(2, np.inf)
    with pytest.raises(ValueError, match=message):
        receive(capture | change(capture))


def test_random_rc_under_scheme_i_needs_22_training_rows():
    where = dict(N=300, taps=26, family="random-rc", scheme=1)
    capture, truth = simulate(3, np.inf, training_rows=22, **where)
    assert_allclose(receive(capture)["h1"], truth["h1"], atol=1e-5)
    with pytest.raises(ValueError, match="rank 63 of 64"):
        receive(simulate(3, np.inf, training_rows=21, **where)[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(N=8), "N >= 12"),
        (dict(training_rows=0), "training_rows must be at least 1"),
        (dict(family="parametric"), "unknown family"),
        (dict(scheme=3), "unknown scheme"),
        (dict(P_e=1.5), "P_e must be from 0 to 1"),
    ],
)
def test_impossible_settings_are_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        simulate(1, 10, **changes)


@pytest.mark.parametrize("protocol", [1, 2])
def test_a_round_trip_of_ones_own_symbols_over_ones_own_links(protocol):
    system, rng = System(**SIZES, protocol=protocol), default_rng(0)
    training, data = np.split(rng.choice(constellation("16-qam"), 47), [10])
    h_sd, h_rd = 300 * complex_normal(rng, (2, 7))
    phase_A, phase_B = chapter.source_sends(system, training, data)
    received = phase_A + complex_normal(rng, (47,), 1e-3)
    received[2] *= -1  # the relay knows the training, so it does not repeat this error
    relayed = chapter.relay_sends(system, training, received)
    assert_allclose(relayed, [*training, *data])
    y1 = np.convolve(h_sd, phase_A)
    y2 = np.convolve(h_sd, phase_B) + np.convolve(h_rd, relayed)
    estimate = receive(dict(y1=y1, y2=y2, training=training, order=6))
    assert_allclose(estimate["h1"], h_sd)
    assert_allclose(estimate["h2"], h_sd + h_rd if protocol == 1 else h_rd)


def test_frames_may_share_their_training_but_must_have_the_systems_sizes():
    system = System(**SIZES)
    assert chapter.source_sends(system, np.ones(10), np.ones((3, 37))).shape == (3, 2, 47)
    with pytest.raises(ValueError, match="10 training symbols and then 37 data"):
        chapter.source_sends(system, np.ones(10), np.ones(36))
    with pytest.raises(ValueError, match="10 training symbols and then 37 data"):
        chapter.relay_sends(system, np.ones(10), np.ones(40))


@pytest.mark.parametrize(("taps", "heavy"), [(1, True), (2, False)])
def test_only_a_pair_of_single_taps_has_a_heavy_tailed_nmse(taps, heavy):
    capture, truth = simulate(2, 10, taps=taps)
    assert next(chapter.scores("", truth, truth, capture)).heavy_tailed == heavy
