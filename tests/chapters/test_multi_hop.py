import inspect
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import diag
from numpy.linalg import matrix_rank
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, dft, khatri_rao

import relaynb
from relaynb import plain
from relaynb.channels import complex_normal
from relaynb.chapters import multi_hop
from relaynb.chapters.multi_hop import System, _chunks, _fast
from relaynb.frames import apply
from relaynb.linalg import power
from relaynb.metrics import nmse

SIZES = dict(K=2, M_S=3, M_R=(5, 2), M_D=4, P=7, N=30)


def random_codes(frames, snr_db, seed=0, **changes):
    """Frames sent with codes that are not orthogonal, and differ from frame to frame."""
    system, rng = System(**SIZES | changes), default_rng(seed)
    M_S, *_, M_R, _ = system.antennas
    G0, GK = (complex_normal(rng, (frames, system.P, M)) for M in (M_S, M_R))
    gains = [*multi_hop.draw_gains(system, rng, frames)[1:-1], GK]
    S, hops = (
        complex_normal(rng, (frames, system.N, M_S)),
        multi_hop.draw_hops(system, rng, frames),
    )
    noise = system.share * 10 ** (-snr_db / 10)
    Y, truth = multi_hop.propagate(system, multi_hop.encode(S, G0), hops, gains, noise, rng)
    capture = dict(Y=Y, G0=G0, GK=GK, pilots=S[:, 0], H_rd_row=truth["H_rd"][:, 0])
    return capture, truth | {"S": S}


def test_the_signatures_are_rows_of_a_dft_matrix():
    G0, GK = multi_hop.dft_codes(7, 3, 2)
    assert_allclose(khatri_rao(G0.T, GK.T), dft(7)[:6], atol=1e-12)
    assert_allclose(multi_hop.signatures(G0, GK).reshape(6, 7), dft(7)[:6], atol=1e-12)


def test_the_chain_follows_equation_12_with_gains_that_change_by_block():
    system, rng = System(**SIZES, relay_power="unlimited"), default_rng(0)
    hops = multi_hop.draw_hops(system, rng, 2)
    G0, G1, G2 = (complex_normal(rng, (7, M)) for M in (3, 5, 2))
    S = complex_normal(rng, (2, 30, 3))
    Y, _ = multi_hop.propagate(system, multi_hop.encode(S, G0), hops, [G1, G2], 0, rng)
    for f, p in np.ndindex(2, 7):
        H_1, H_2, H_3 = (H[f] for H in hops)
        chain = H_3 @ diag(G2[p]) @ H_2 @ diag(G1[p]) @ H_1 @ diag(G0[p])
        assert_allclose(Y[f, :, :, p], chain @ S[f].T / 3)  # 1/3 of the power, 3 antennas


@pytest.mark.parametrize("relay_power", ["frame", "average", "unlimited"])
def test_the_signal_reduces_to_equation_25(relay_power):
    capture, truth = relaynb.simulate(
        "multi_hop", 2, np.inf, relay_power=relay_power, **SIZES
    )
    G0, GK = capture["G0"], capture["GK"]
    for f, p in np.ndindex(2, 7):
        D = truth["H_rd"][f] @ diag(GK[p]) @ truth["H_g"][f] @ diag(G0[p])
        assert_allclose(capture["Y"][f, :, :, p], D @ truth["S"][f].T)


def test_a_hop_may_vary_in_time():
    system, rng = System(**SIZES), default_rng(0)
    hops = multi_hop.draw_hops(system, rng, 2)
    rotation = np.exp(0.01j * np.arange(210).reshape(30, 7))
    varying = [hops[0], hops[1][..., None, None] * rotation, hops[2]]
    still, truth = multi_hop.transmit(system, hops, np.inf, default_rng(1))
    moved, first = multi_hop.transmit(system, varying, np.inf, default_rng(1))
    assert_allclose(moved["Y"], still["Y"] * rotation)
    assert_allclose(first["H_g"], truth["H_g"])


@pytest.mark.parametrize("relay_power", ["frame", "average"])
def test_the_last_relay_sends_its_share(relay_power):
    system = System(K=2, M_S=3, M_R=(5, 2), P=7, N=4, relay_power=relay_power)
    rng = default_rng(0)
    hops = multi_hop.draw_hops(system, rng, 10_000)
    assert power(hops[1]).mean() == pytest.approx(3**4, rel=0.02)
    strong = np.broadcast_to(1e8 * np.eye(2), hops[2].shape)  # the last noise is negligible
    capture, _ = multi_hop.transmit(system, [*hops[:2], strong], -15, rng)
    sent = power(capture["Y"] / 1e8).sum(1).mean((1, 2))
    assert sent.mean() == pytest.approx(1 / 3, rel=0.03)
    assert np.allclose(sent, 1 / 3) == (relay_power == "frame")


def test_the_noise_has_the_covariance_of_equation_14_and_the_level_of_99():
    system, rng = System(**SIZES | dict(K=3, M_R=(3, 5, 2), N=20_000)), default_rng(0)
    capture, truth = multi_hop.transmit(system, multi_hop.draw_hops(system, rng, 1), 3, rng)
    G0, GK = capture["G0"], capture["GK"]
    D = multi_hop.block_channels(truth["H_rd"], truth["H_g"], G0, GK)[0]
    R = multi_hop.block_covariances(truth["H_rd"], truth["Q"], GK, 10**-0.3 / 4)[0]
    V = np.moveaxis(capture["Y"][0], -1, 0) - D @ truth["S"][0].T
    white = np.linalg.solve(np.linalg.cholesky(R), V)
    assert abs(white @ white.conj().mT / 20_000 - np.eye(4)).max() < 0.03


@pytest.mark.parametrize("name", multi_hop.PLAIN)
@pytest.mark.parametrize("N", [5, 30])
@pytest.mark.parametrize("seed", range(2))
def test_the_fast_form_equals_the_plain_one(name, N, seed):
    capture, _ = random_codes(1, 0, seed, N=N)
    ours = apply(multi_hop.RECEIVERS[name], capture, default_rng(9))
    frame = plain.one_frame(capture, multi_hop.AXES, 0)
    theirs = apply(multi_hop.PLAIN[name], frame, default_rng(9))
    assert ours.keys() == theirs.keys()
    for key in theirs:
        assert_allclose(ours[key][0], theirs[key], atol=1e-7)


@pytest.mark.parametrize("name", multi_hop.PLAIN)
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.permutations([1, 2, 3, 4]), st.integers(0, 999), st.booleans(), st.data())
def test_both_forms_agree_at_random_sizes(name, antennas, seed, known_row, data):
    M_S, M_R, M_D, inner = antennas
    P = max(M_S * M_R, 4) + data.draw(st.integers(1, 3))
    N = data.draw(st.integers(5, 20).filter(lambda N: N != P))
    sizes = dict(M_S=M_S, M_R=(inner, M_R), M_D=M_D, P=P, N=N)
    capture, _ = random_codes(2, 5, seed, **sizes)
    if not known_row:
        del capture["H_rd_row"]
    forms = multi_hop.PLAIN[name], multi_hop.RECEIVERS[name]
    assert plain.largest_gap(*forms, capture, multi_hop.AXES) < 1e-6


@pytest.mark.parametrize("name", multi_hop.PLAIN)
def test_the_plain_form_is_exact_without_noise(name):
    capture, truth = relaynb.simulate("multi_hop", 5, np.inf, **SIZES)
    estimate = relaynb.receive("multi_hop", name, capture, implementation="plain")
    for key in truth:
        assert nmse(estimate[key], truth[key]).max() < 1e-16


@pytest.mark.parametrize("name", multi_hop.PLAIN)
def test_the_plain_form_marks_a_silent_frame(name):
    capture, truth = relaynb.simulate("multi_hop", 2, np.inf, **SIZES)
    capture["Y"][0] = 0
    estimate = relaynb.receive("multi_hop", name, capture, implementation="plain")
    assert list(estimate["dead"]) == [True, False]
    assert_allclose(estimate["S"][1], truth["S"][1])


@pytest.mark.parametrize(
    ("name", "line", "edited"),
    [
        ("ls-kr", "fits[0].Vh[0]", "fits[0].Vh[0].conj()"),
        ("ls-kr", "fits[0].Vh[0]", "fits[1].Vh[0]"),
        ("paratuck-als", "@ Y_2).T", "@ Y_2).T.real"),
        ("paratuck-als", "previous) <= tolerance", "previous) <= 1e-1"),
    ],
)
def test_an_edit_to_a_plain_receiver_is_caught(name, line, edited):
    source, module = inspect.getsource(multi_hop._page), {"__name__": multi_hop.__name__}
    assert source.count(line) == 1
    exec(source.replace(line, edited), module)
    capture, _ = random_codes(2, 0)
    method = relaynb.Model.load("multi_hop", page=module).methods[name]
    assert plain.largest_gap(method.plain, method.fast, capture, multi_hop.AXES) > 1e-4


def test_a_comparison_takes_the_plain_forms():
    options = dict(snr_db=[-5], trials=10, workers=1, N=12)
    fast, slow = (
        relaynb.compare("multi_hop", ["ls-kr"], implementation=form, **options)[0]
        for form in plain.IMPLEMENTATIONS
    )
    plt.close("all")
    assert 0 < slow["ls-kr", "ser"].value == fast["ls-kr", "ser"].value


def test_a_block_has_the_rank_of_equations_96_and_97():
    for changes, rank_B, rank_D in [
        ({"M_D": 1}, 2, 1),
        ({"M_R": (1, 2)}, 1, 1),
        ({}, 2, 2),
    ]:
        capture, truth = relaynb.simulate("multi_hop", 1, np.inf, **SIZES | changes)
        S, H_rd, H_g = (truth[name][0] for name in ("S", "H_rd", "H_g"))
        codes = capture["G0"][1:2], capture["GK"][1:2]
        B, D = (
            multi_hop._page._build_B(S, H_g, *codes),
            multi_hop._page._build_Z(H_rd, H_g, *codes),
        )
        assert (matrix_rank(B, rtol=1e-9), matrix_rank(D, rtol=1e-9)) == (rank_B, rank_D)


@pytest.mark.parametrize("name", multi_hop.RECEIVERS)
@pytest.mark.parametrize("sizes", [SIZES, dict(M_S=4, M_D=1), dict(M_S=1, M_R=1, P=1, N=2)])
def test_without_noise_every_frame_is_recovered(name, sizes):
    capture, truth = relaynb.simulate("multi_hop", 100, np.inf, **sizes)
    estimate = relaynb.receive("multi_hop", name, capture)
    for key in truth:
        assert nmse(estimate[key], truth[key]).max() < 1e-16


@pytest.mark.parametrize("name", multi_hop.RECEIVERS)
def test_the_known_row_changes_only_the_shared_scales(name):
    capture, _ = relaynb.simulate("multi_hop", 5, 0, **SIZES)
    told = relaynb.receive("multi_hop", name, capture)
    assert_allclose(told["H_rd"][:, 0], capture.pop("H_rd_row"))
    blind = relaynb.receive("multi_hop", name, capture)
    assert_allclose(blind["S"], told["S"])
    assert_allclose(blind["H_rd"] @ blind["H_g"], told["H_rd"] @ told["H_g"])


@pytest.mark.parametrize("name", multi_hop.RECEIVERS)
@pytest.mark.parametrize("amplitude", [1e-30, 1e30])
def test_neither_the_amplitude_nor_a_dead_frame_changes_the_symbols(name, amplitude):
    capture, _ = relaynb.simulate("multi_hop", 4, 0, **SIZES)
    receiver = multi_hop.RECEIVERS[name]
    before = apply(receiver, capture, default_rng(0))["S"]
    capture["Y"] *= amplitude * np.array([0, 1, 1, 1])[:, None, None, None]
    scaled = apply(receiver, capture, default_rng(0))["S"]
    assert np.isfinite(scaled).all()
    assert_allclose(scaled[1:], before[1:], atol=1e-8)


def test_zero_forcing_equals_equation_100():
    capture, truth = random_codes(1, 0)
    Y, G0, GK = (capture[name] for name in ("Y", "G0", "GK"))
    H_rd, H_g = truth["H_rd"], truth["H_g"]
    D = np.vstack([H_rd[0] @ diag(GK[0, p]) @ H_g[0] @ diag(G0[0, p]) for p in range(7)])
    expected = np.linalg.lstsq(D, np.vstack([Y[0, :, :, p] for p in range(7)]))[0].T
    assert_allclose(multi_hop.zero_forcing(Y, G0, GK, H_rd, H_g)[0], expected)


def test_relay_pilots_fit_each_column_by_least_squares():
    H, H_g, rows = (complex_normal(default_rng(k), (1, 4, 2)) for k in range(3))
    fitted = multi_hop.match_rows({"H_rd": H, "H_g": H_g.mT}, rows)
    for r in range(2):
        delta = np.linalg.lstsq(H[0, :, r : r + 1], rows[0, :, r])[0]
        assert_allclose(fitted["H_rd"][0, :, r], delta * H[0, :, r])
    assert_allclose(fitted["H_rd"] @ fitted["H_g"], H @ H_g.mT)


def test_als_works_where_ls_kr_is_refused():
    capture, truth = relaynb.simulate("multi_hop", 50, np.inf, M_S=3, M_R=3)
    with pytest.raises(ValueError, match="P >= M_S M_R"):
        relaynb.receive("multi_hop", "ls-kr", capture)
    S = relaynb.receive("multi_hop", "paratuck-als", capture)["S"]
    assert np.median(nmse(S, truth["S"])) < 1e-6


@pytest.mark.parametrize(
    ("sizes", "condition"),
    [
        (dict(N=1), "N >= 2"),
        (dict(M_R=5, N=2, P=2), "N P >= M_R"),
        (dict(M_S=3, M_R=3, N=2, P=2), "M_D N P >= M_S M_R"),
        (dict(M_S=3, P=1), "M_D P >= M_S"),
        (dict(K=3, M_R=(2, 2)), "one for each of the K = 3"),
        (dict(M_R=0), "M_R must be one positive number"),
        (dict(K=0), "K must be at least 1"),
        (dict(path_loss=-1), "path_loss"),
        (dict(relay_power="averge"), "did you mean average"),
        (dict(relay_power="unlimited", K=40), "lower K"),
    ],
)
def test_impossible_settings_are_refused_by_name(sizes, condition):
    with pytest.raises(ValueError, match=condition):
        relaynb.simulate("multi_hop", 1, 10, **sizes)


def test_codes_that_cannot_separate_the_paths_are_refused():
    capture, _ = relaynb.simulate("multi_hop", 2, 10)
    with pytest.raises(ValueError, match="rank M_S M_R"):
        relaynb.receive("multi_hop", "ls-kr", capture | {"G0": capture["GK"]})
    with pytest.raises(ValueError, match="GK has a zero column or two proportional"):
        relaynb.receive("multi_hop", "paratuck-als", capture | {"GK": np.ones((8, 2))})
    with pytest.raises(ValueError, match="G0 has a zero column or two proportional"):
        relaynb.receive(
            "multi_hop", "paratuck-als", relaynb.simulate("multi_hop", 1, 9, M_S=5)[0]
        )
    with pytest.raises(ValueError, match=r"M_S \(M_D P - M_S\) >="):
        relaynb.receive("multi_hop", "paratuck-als", random_codes(1, 10, M_D=1, P=3)[0])


def test_scores_leave_out_the_pilots_and_count_a_frame_as_a_block():
    capture, truth = relaynb.simulate("multi_hop", 2, np.inf, N=6)
    S = truth["S"].copy()
    S[:, 0] *= -1
    S[1, 3, 0] *= -1
    estimate = dict(S=S, H_rd=2 * truth["H_rd"], H_g=truth["H_g"] / 2)
    found = {s.metric: s.values for s in multi_hop.scores("", estimate, truth, capture)}
    assert_allclose(found["ser"], [0, 0.1])
    assert_allclose(found["bler"], [0, 1])
    for name, error in {"rd": 1, "g": 0.25, "eff": 0}.items():
        assert_allclose(found[f"nmse_{name}_mean"], error)


@pytest.mark.parametrize("name", multi_hop.RECEIVERS)
def test_a_users_own_symbols_cross_a_users_own_link(name):
    rng = default_rng(0)
    S, H_1, inner, H_2, H_3 = (
        complex_normal(rng, shape) for shape in [(9, 3), (5, 3), (1, 5), (2, 5), (4, 2)]
    )
    G0, GK = multi_hop.dft_codes(7, 3, 2)
    received = np.tensordot(H_1, multi_hop.source_sends(S, G0), 1)
    received = np.tensordot(H_2, 0.3 * multi_hop.relay_sends(received, inner), 1)
    Y = np.tensordot(H_3, 20 * multi_hop.relay_sends(received, GK), 1)
    capture = dict(Y=Y[None], G0=G0, GK=GK, pilots=S[0])
    assert_allclose(relaynb.receive("multi_hop", name, capture)["S"][0], S)


def test_a_corner_pilot_changes_row_1_alone():
    _, random = relaynb.simulate("multi_hop", 5, 10)
    capture, corner = relaynb.simulate("multi_hop", 5, 10, pilot="corner")
    assert_allclose(capture["pilots"], np.full((5, 2), (3 + 3j) / np.sqrt(10)))
    assert_allclose(corner["S"][:, 0], capture["pilots"])
    assert_allclose(corner["S"][:, 1:], random["S"][:, 1:])
    with pytest.raises(ValueError, match="did you mean corner"):
        System(pilot="corners")


def test_a_node_refuses_gains_that_would_only_broadcast():
    with pytest.raises(ValueError, match=r"S must be \(N, M_S\)"):
        multi_hop.source_sends(np.ones((9, 1)), np.ones((7, 3)))
    for shape in [(5,), (7, 1), (9, 5)]:
        with pytest.raises(ValueError, match="heard must be"):
            multi_hop.relay_sends(np.ones((5, 9, 7)), np.ones(shape))


@pytest.mark.parametrize("name", multi_hop.PLAIN)
@pytest.mark.parametrize("snr_db", [-30, -10, 20])
def test_the_forms_agree_with_many_antennas(name, snr_db):
    """These sizes take the power iteration, which at low SNR gives way to `rank_one`."""
    capture, _ = random_codes(2, snr_db, M_S=2, M_D=9, P=5, N=20)
    forms = multi_hop.PLAIN[name], multi_hop.RECEIVERS[name]
    assert plain.largest_gap(*forms, capture, multi_hop.AXES) < 1e-6


def test_the_power_iteration_finds_the_largest_singular_value():
    W = complex_normal(default_rng(0), (30, 14, 17))
    W[:, 0] *= np.geomspace(1, 100, 30)[:, None]
    W[0] = 0
    W[1] = block_diag(2, np.full((13, 16), 0.2))  # the strongest row misleads
    h, s = _fast._rank_one(W)
    U, values, Vh = np.linalg.svd(W)
    best = values[:, :1, None] * U[..., :1] @ Vh[:, :1]
    assert_allclose(h[..., None] * s[:, None], best, atol=1e-10)


# ALS compresses the despread signal with two destination antennas, but not with four.
BOTH_ALS_PATHS = pytest.mark.parametrize("M_D", [2, 4])


def als(capture, rng=0, **options):
    return apply(partial(multi_hop.paratuck_als, **options), capture, default_rng(rng))


@BOTH_ALS_PATHS
def test_als_respects_its_iteration_limit(M_D):
    capture, _ = random_codes(6, 10, M_D=M_D)
    full = als(capture, return_iterations=True)
    limited = als(capture, max_iterations=2, return_iterations=True)
    assert full["iterations"].min() > 2
    assert list(limited["iterations"]) == [2] * 6
    assert not np.allclose(limited["S"], full["S"])
    with pytest.raises(relaynb.InputError, match="max_iterations must be at least 1"):
        als(capture, max_iterations=0)


@BOTH_ALS_PATHS
def test_a_tighter_tolerance_takes_more_iterations(M_D):
    capture, _ = random_codes(6, 10, M_D=M_D)
    loose, tight = (
        als(capture, tolerance=tolerance, return_iterations=True)["iterations"]
        for tolerance in (1e-3, 1e-10)
    )
    assert np.all(loose < tight)


@BOTH_ALS_PATHS
def test_the_iteration_options_leave_the_default_result_unchanged(M_D):
    capture, _ = random_codes(6, 10, M_D=M_D)
    default = als(capture)
    explicit = als(capture, max_iterations=1000, tolerance=1e-6, return_iterations=True)
    iterations = explicit.pop("iterations")
    assert iterations.shape == (6,) and iterations.dtype.kind == "i"
    assert list(default) == list(explicit) == ["S", "H_rd", "H_g"]
    assert all(np.array_equal(default[name], explicit[name]) for name in default)


@BOTH_ALS_PATHS
def test_the_iteration_options_apply_to_every_chunk(M_D, monkeypatch):
    capture, _ = random_codes(5, 10, M_D=M_D)
    options, rng = (
        dict(max_iterations=5, tolerance=1e-3, return_iterations=True),
        default_rng(0),
    )
    separate = [
        als(
            {name: array[first : first + 2] for name, array in capture.items()},
            rng,
            **options,
        )
        for first in (0, 2, 4)
    ]
    monkeypatch.setattr(_chunks, "_CHUNK_ELEMENTS", 2 * 6**2)  # Gamma of two frames
    chunked = als(capture, **options)
    assert chunked["iterations"].min() < chunked["iterations"].max() == 5
    for name, array in chunked.items():
        assert np.array_equal(array, np.concatenate([part[name] for part in separate]))
