import inspect
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm, pinv
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import khatri_rao

import relaynb
from relaynb import plain
from relaynb.channels import complex_normal
from relaynb.chapters import two_hop
from relaynb.frames import apply
from relaynb.linalg import power
from relaynb.metrics import bit_error_rate, nmse

# P is no multiple of M_S, so the code is complex and not orthogonal.
SIZES = dict(M_S=3, M_R=2, M_D=4, P=5, N=7)


def test_signals_follow_equations_4_and_9():
    capture, truth = relaynb.simulate("two_hop", 3, np.inf, **SIZES)
    C, G = capture["C"], capture["G"]
    assert C[2, 1] == pytest.approx(np.exp(4j * np.pi / 3))
    assert_allclose(G, G[:, 1:2] ** np.arange(7)[:, None])
    for f, n in np.ndindex(3, 7):
        X = np.diag(truth["S"][f, n]) @ C.T
        relayed = truth["H_rd"][f] @ np.diag(G[f, n]) @ truth["H_sr"][f] @ X
        assert_allclose(capture["Y_sd"][f, :, :, n], truth["H_sd"][f] @ X)
        assert_allclose(capture["Y_srd"][f, :, :, n], relayed)


def test_signal_and_noise_powers_follow_the_snr_definition():
    capture, truth = relaynb.simulate("two_hop", 8000, 7, alpha=4, **SIZES)
    S, H_sr, H_rd, H_sd = (truth[name] for name in ("S", "H_sr", "H_rd", "H_sd"))
    C, G = capture["C"], capture["G"]
    direct = np.einsum("fdm,fnm,pm->fdpn", H_sd, S, C)
    relayed = np.einsum("fdr,fnr,frm,fnm,pm->fdpn", H_rd, G, H_sr, S, C, optimize=True)
    assert_allclose(power(S), 10**0.7)
    assert power(relayed).mean() == pytest.approx(10**0.7, rel=0.02)
    assert power(direct).mean() == pytest.approx(10**0.3, rel=0.02)
    assert power(capture["Y_sd"] - direct).mean() == pytest.approx(1, rel=0.01)

    # The relay's noise is coloured by the second hop: covariance I + H_rd H_rd^H.
    colour = np.linalg.cholesky(np.eye(4) + H_rd @ H_rd.conj().mT)
    white = np.linalg.solve(colour, (capture["Y_srd"] - relayed).reshape(-1, 4, 35))
    assert_allclose((white @ white.conj().mT).mean(0) / 35, np.eye(4), atol=0.01)


@st.composite
def different_sizes(draw):
    """Five sizes that all differ, and that the relay link alone can serve."""
    M_S, M_R, M_D = draw(st.permutations([2, 3, 4]))
    P, N = draw(st.permutations([5, 6, 7]))[:2]
    return dict(M_S=M_S, M_R=M_R, M_D=M_D, P=P, N=N)


@pytest.mark.parametrize("name", two_hop.RECEIVERS)
@settings(max_examples=4)
@given(different_sizes(), st.sampled_from(["4-psk", "16-qam"]), st.integers(0, 99))
def test_plain_and_fast_agree(name, sizes, modulation, seed):
    capture, _ = relaynb.simulate("two_hop", 1, 15, seed, modulation=modulation, **sizes)
    forms = two_hop.PLAIN[name], two_hop.RECEIVERS[name]
    assert plain.largest_gap(*forms, capture, two_hop.AXES) < 1e-7
    ours = apply(forms[0], plain.one_frame(capture, two_hop.AXES, 0), default_rng(0))
    assert ours.keys() == apply(forms[1], capture, default_rng(0)).keys()


@pytest.mark.parametrize("name", ["paratuck2-als", "spp-als", "cpp-als"])
@pytest.mark.parametrize(
    "sizes",
    [
        dict(M_S=3, M_R=2, M_D=4, P=6, N=5),
        dict(M_S=2, M_R=3, M_D=5, P=4, N=7),
        dict(M_S=2, M_R=5, M_D=6, P=4, N=24),  # large enough for BLAS
    ],
)
def test_plain_and_fast_agree_for_an_orthogonal_code(name, sizes):
    capture, _ = relaynb.simulate("two_hop", 1, 25, **sizes)
    forms = two_hop.PLAIN[name], two_hop.RECEIVERS[name]
    assert plain.largest_gap(*forms, capture, two_hop.AXES) < 1e-7


def test_a_frame_of_zeros_disturbs_no_other_frame():
    capture, _ = relaynb.simulate("two_hop", 4, 15)
    before = apply(two_hop.cpp_als, capture, default_rng(0))["S"]
    capture["Y_srd"][0] = capture["Y_sd"][0] = 0
    after = apply(two_hop.cpp_als, capture, default_rng(0))["S"]
    assert not after[0].any()
    assert_allclose(after[1:], before[1:], atol=1e-9)


@given(different_sizes(), st.integers(0, 99))
def test_the_plain_steps_are_exact_without_noise(sizes, seed):
    capture, truth = relaynb.simulate("two_hop", 1, np.inf, seed, **sizes)
    frame = plain.one_frame(capture | truth, two_hop.AXES, 0)
    Y_srd, Y_sd, C, G, pilots = (frame[n] for n in ("Y_srd", "Y_sd", "C", "G", "pilots"))
    S, H_sr, H_rd = (frame[name] for name in ("S", "H_sr", "H_rd"))
    same = partial(assert_allclose, atol=1e-6)

    start = two_hop.plain_parafac_svd(Y_sd, C, pilots)
    same(start["S"], S)
    same(start["H_sd"], frame["H_sd"])
    same(two_hop.plain_first_hop(Y_srd, C, G, S, H_rd), H_sr)
    same(two_hop.plain_second_hop(Y_srd, C, G, S, H_sr), H_rd)
    start["H_rd"] = two_hop.plain_informed_start(Y_srd, C, G, start["S"])
    for direct in (None, Y_sd):
        found, xi = two_hop.plain_als(Y_srd, C, G, pilots, start, direct)
        same(found["S"], S)
        same(found["H_rd"] @ found["H_sr"], H_rd @ H_sr)
        assert len(xi) == 2 and max(xi) < 1e-12


@pytest.mark.parametrize("name", ["spp-als", "cpp-als"])
def test_the_informed_start_is_the_same_in_both_forms(name):
    capture, _ = relaynb.simulate("two_hop", 1, 15, **SIZES)
    fast = apply(partial(two_hop.RECEIVERS[name], informed=True), capture, default_rng(0))
    frame = plain.one_frame(capture, two_hop.AXES, 0)
    link = frame["Y_srd"], frame["C"], frame["G"]
    start = apply(two_hop.plain_parafac_svd, frame, None)
    start["H_rd"] = two_hop.plain_informed_start(*link, start["S"])
    direct = frame["Y_sd"] if name == "cpp-als" else None
    found, _ = two_hop.plain_als(*link, frame["pilots"], start, direct)
    assert_allclose(fast["S"][0], found["S"], atol=1e-8)


def test_the_informed_start_removes_the_floor():
    capture, truth = relaynb.simulate("two_hop", 6000, np.inf)

    def wrong_frames(receiver, **options):
        S = apply(partial(receiver, **options), capture, default_rng(0))["S"]
        return np.count_nonzero(bit_error_rate(S, truth["S"], capture["alphabet"]))

    assert wrong_frames(two_hop.spp_als) >= 5
    assert wrong_frames(two_hop.spp_als, informed=True) == 0
    assert wrong_frames(two_hop.cpp_als, informed=True) == 0


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("parafac-svd", "sigma[0] * Vh[0]", "sigma[0] * Vh[0].conj()"),
        ("spp-als", "pinv(W_2) @", "1.001 * pinv(W_2) @"),
        ("spp-als", "<= tolerance", "<= 1e-4"),
        ("cpp-als", "np.vstack([W_sd, W])", "np.vstack([2 * W_sd, W])"),
    ],
)
def test_an_edit_of_the_plain_code_is_caught(name, old, new):
    source, edited = inspect.getsource(two_hop._page), {"__name__": two_hop.__name__}
    assert source.count(old) == 1
    exec(source.replace(old, new), edited)
    capture, _ = relaynb.simulate("two_hop", 1, 15, **SIZES)
    report = relaynb.Model.load("two_hop", page=edited).agreement(capture)
    assert f"{name}: the plain and the fast form differ" in report


@pytest.mark.parametrize("name", two_hop.RECEIVERS)
def test_receive_runs_the_plain_form(name):
    capture, _ = relaynb.simulate("two_hop", 1, 15, **SIZES)
    fast = relaynb.receive("two_hop", name, capture)
    found = relaynb.receive("two_hop", name, capture, implementation="plain")
    assert found.keys() == fast.keys()
    assert_allclose(found["S"], fast["S"], atol=1e-7)


def test_compare_runs_the_plain_form():
    fast, slow = (
        relaynb.compare("two_hop", "cpp-als", 12, 4, workers=1, implementation=form)[0]
        for form in plain.IMPLEMENTATIONS
    )
    assert_allclose([p.value for p in slow], [p.value for p in fast], rtol=1e-6)


@pytest.mark.parametrize(
    ("M_S", "M_R", "M_D", "heavy"),
    [(1, 1, 1, True), (2, 2, 1, True), (4, 1, 2, True), (2, 2, 2, False), (3, 1, 3, False)],
)
def test_the_mean_nmse_is_marked_where_the_product_fades_too_often(M_S, M_R, M_D, heavy):
    capture, truth = relaynb.simulate("two_hop", 2, 10, M_S=M_S, M_R=M_R, M_D=M_D)
    marked = {
        s.metric for s in two_hop.scores("a", truth, truth, capture) if s.heavy_tailed
    }
    assert marked - {"nmse_sd_mean"} == ({"nmse_mean"} if heavy else set())
    assert ("nmse_sd_mean" in marked) == (M_S * M_D <= 2)


@pytest.mark.parametrize("name", two_hop.RECEIVERS)
def test_without_noise_the_typical_frame_is_recovered(name):
    capture, truth = relaynb.simulate("two_hop", 200, np.inf, **SIZES)
    estimate = relaynb.receive("two_hop", name, capture)
    assert np.median(nmse(estimate["S"], truth["S"])) < 1e-4
    if "H_sd" in estimate:
        assert np.median(nmse(estimate["H_sd"], truth["H_sd"])) < 1e-4
    if "H_rd" in estimate:
        product = estimate["H_rd"] @ estimate["H_sr"]
        assert np.median(nmse(product, truth["H_rd"] @ truth["H_sr"])) < 1e-4


def training(frames, snr_db):
    capture, truth = relaynb.simulate("two_hop", frames, snr_db, M_R=3, M_D=4, P=3, N=7)
    return two_hop.simulate_training(
        truth, capture["G"], snr_db, 5, 6, default_rng(1)
    ), truth


def bals_as_printed(Z, G, rng):
    M_D, M_S, N = Z.shape
    H_rd = complex_normal(rng, (M_D, G.shape[1]))
    by_block = np.vstack([Z[:, :, n] for n in range(N)])
    by_source = np.vstack([Z[:, m, :].T for m in range(M_S)])
    previous = np.inf
    for _ in range(1000):
        H_sr = pinv(khatri_rao(G, H_rd)) @ by_block  # (40)
        H_rd = (pinv(khatri_rao(H_sr.T, G)) @ by_source).T  # (41)
        xi = norm(by_block - khatri_rao(G, H_rd) @ H_sr) ** 2 / norm(Z) ** 2
        if abs(xi - previous) <= 1e-6:
            break
        previous = xi
    return {"H_sr": H_sr, "H_rd": H_rd}


def test_bals_equals_its_transcription():
    trained, _ = training(1, 10)
    ours = apply(two_hop.bals, trained, default_rng(2))
    theirs = bals_as_printed(trained["Z"][0], trained["G"][0], default_rng(2))
    for key in theirs:
        assert_allclose(ours[key][0], theirs[key], atol=1e-8)


@pytest.fixture(params=["paratuck2_als", "spp_als", "cpp_als", "bals"])
def iterative(request):
    """An iterative receiver on 20 fixed frames, as a function of its options."""
    name = request.param
    capture, _ = training(20, 10) if name == "bals" else relaynb.simulate("two_hop", 20, 10)
    receiver = getattr(two_hop, name)
    return lambda **options: apply(partial(receiver, **options), capture, default_rng(0))


def test_the_iteration_limit_is_respected(iterative):
    full = iterative(return_iterations=True)
    limited = iterative(max_iterations=3, return_iterations=True)
    assert full["iterations"].max() > 3
    assert_array_equal(limited["iterations"], np.minimum(full["iterations"], 3))
    assert not np.allclose(limited["H_rd"], full["H_rd"])
    with pytest.raises(relaynb.InputError, match="max_iterations must be at least 1"):
        iterative(max_iterations=0)


def test_a_tighter_tolerance_takes_more_iterations(iterative):
    loose, tight = (
        iterative(tolerance=tolerance, return_iterations=True)["iterations"]
        for tolerance in (1e-3, 1e-9)
    )
    assert (tight >= loose).all() and tight.sum() > loose.sum()


def test_the_iteration_counts_are_an_optional_addition_to_the_default_result(iterative):
    default = iterative()
    counted = iterative(max_iterations=1000, tolerance=1e-6, return_iterations=True)
    iterations = counted.pop("iterations")
    assert iterations.shape == (20,) and iterations.dtype.kind == "i"
    assert counted.keys() == default.keys()
    for name in default:
        assert_array_equal(counted[name], default[name])


def test_fit_relay_link_takes_both_limits():
    capture, truth = relaynb.simulate("two_hop", 20, 10, **SIZES)
    given = capture["Y_srd"], capture["C"], capture["G"], {"S": truth["S"]}
    default, limited, tight = (
        two_hop.fit_relay_link(*given, default_rng(0), history=True, **options)
        for options in ({}, {"max_iterations": 3}, {"tolerance": 1e-9})
    )
    assert default.history.shape == (20, 1000)
    assert_array_equal(limited.history, default.history[:, :3])
    assert limited.iterations.max() == 3 < default.iterations.max()
    assert tight.iterations.sum() > default.iterations.sum()


def test_ls_svd_with_zero_forcing_is_exact_without_noise():
    trained, truth = training(20, np.inf)
    hops = apply(two_hop.ls_svd, trained, default_rng(2))
    assert_allclose(hops["H_rd"] @ hops["H_sr"], truth["H_rd"] @ truth["H_sr"], atol=1e-8)
    S = two_hop.zero_forcing(trained["Y_data"], trained["G_data"], **hops)
    assert_allclose(S, truth["S"][:, 1:], atol=1e-8)


def test_the_training_filter_leaves_noise_of_2_over_L_E_S():
    trained, truth = training(4000, 10)
    Z = np.einsum("fdr,fnr,frm->fdmn", truth["H_rd"], trained["G"], truth["H_sr"])
    assert power(trained["Z"] - Z).mean() == pytest.approx(2 / (5 * 10), rel=0.02)


@pytest.mark.parametrize(
    ("sizes", "condition"),
    [
        (dict(M_S=3, P=2), "P >= M_S"),
        (dict(N=1), "N >= 2"),
        (dict(M_S=1, N=2, M_R=3), "M_S N >= M_R"),
        (dict(M_D=0), "M_D must be at least 1"),
        (dict(modulation="5-psk"), "PSK needs"),
    ],
)
def test_impossible_sizes_are_refused_by_name(sizes, condition):
    with pytest.raises(ValueError, match=condition):
        relaynb.simulate("two_hop", 1, 10, **sizes)


@pytest.mark.parametrize("sizes", [dict(M_D=1), dict(M_R=3, M_D=6, N=2)])
def test_the_relay_link_alone_is_refused_when_it_has_too_few_equations(sizes):
    capture, _ = relaynb.simulate("two_hop", 2, 10, **sizes)
    with pytest.raises(ValueError, match="relay link alone needs"):
        relaynb.receive("two_hop", "paratuck2-als", capture)


@given(st.integers(1, 4), st.integers(1, 4), st.integers(1, 6), st.integers(2, 5))
def test_the_count_of_equations_is_the_rank_of_the_jacobian(M_S, M_R, M_D, N):
    rng, eye = default_rng(0), np.eye
    shapes = [(M_D, M_R), (N, M_R), (M_R, M_S), (N, M_S)]
    H_rd, G, H_sr, S = (complex_normal(rng, shape) for shape in shapes)
    parts = [
        np.einsum("de,nr,rm,nm->dnmer", eye(M_D), G, H_sr, S),
        np.einsum("dr,nr,mk,nm->dnmrk", H_rd, G, eye(M_S), S),
        np.einsum("dr,nr,rm,nj,mk->dnmjk", H_rd, G, H_sr, eye(N)[:, 1:], eye(M_S)),
    ]
    jacobian = np.hstack([part.reshape(M_D * N * M_S, -1) for part in parts])
    unique = np.linalg.matrix_rank(jacobian, rtol=1e-10) == jacobian.shape[1] - M_R
    assert unique == (two_hop.spare_equations(M_S, M_R, min(M_D, M_R), N) >= 0)


def test_a_code_with_dependent_columns_is_refused():
    capture, _ = relaynb.simulate("two_hop", 2, 10)
    with pytest.raises(ValueError, match="independent columns"):
        relaynb.receive("two_hop", "cpp-als", capture | {"C": np.ones((4, 2))})


def test_a_round_trip_over_ones_own_link():
    rng = default_rng(3)
    S, C, G = (complex_normal(rng, shape) for shape in [(7, 3), (5, 3), (7, 2)])
    H_sr, H_rd, H_sd = (complex_normal(rng, shape) for shape in [(2, 3), (4, 2), (4, 3)])
    X = two_hop.source_sends(S, C)
    forwarded = two_hop.relay_sends(np.tensordot(H_sr, X, 1), G)
    capture = dict(Y_srd=np.tensordot(H_rd, forwarded, 1), Y_sd=np.tensordot(H_sd, X, 1))
    found = relaynb.receive("two_hop", "cpp-als", capture | dict(C=C, G=G, pilots=S[0]))
    assert_allclose(np.squeeze(found["S"]), S, atol=2e-2)


def test_the_transmitters_refuse_axes_that_would_broadcast():
    with pytest.raises(
        ValueError, match=r"S must be \(N, M_S\) and C must be \(P, M_S\).*\(7, 1\)"
    ):
        two_hop.source_sends(np.ones((7, 1)), np.ones((5, 3)))
    with pytest.raises(ValueError, match=r"G must be \(N, M_R\)"):
        two_hop.relay_sends(np.ones((2, 5, 7)), np.ones((2, 7)))
