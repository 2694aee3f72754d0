import warnings
from itertools import product
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy import linalg, special

import relaynb
from relaynb.channels import complex_normal
from relaynb.chapters import beyond_two_hop as beyond
from relaynb.chapters import two_hop
from relaynb.chapters.two_hop._refined import averaging, genies, links, newton, search
from relaynb.chapters.two_hop._refined.alphabet import Alphabet
from relaynb.frames import apply
from relaynb.metrics import bit_error_rate, nmse
from relaynb.modulation import constellation

# P is no multiple of M_S, so the code is complex and not orthogonal.
SIZES = dict(M_S=3, M_R=2, M_D=4, P=5, N=7)


def simulate(frames, snr_db, direct=True, **sizes):
    capture, truth = relaynb.simulate("two_hop", frames, snr_db, **sizes)
    if not direct:
        del capture["Y_sd"], truth["H_sd"]
    return capture, truth


def refined(capture):
    """Called directly, so that the checks of `relaynb.receive` hide nothing."""
    return apply(beyond.refined, capture, default_rng(0))


def ber(S, truth, capture):
    return bit_error_rate(S[:, 1:], truth["S"][:, 1:], capture["alphabet"]).mean()


def assert_exact(estimate, truth):
    assert estimate.keys() == truth.keys()
    for name in {"S", "H_sd"} & truth.keys():
        assert_allclose(estimate[name], truth[name], atol=1e-6)
    assert_allclose(
        estimate["H_rd"] @ estimate["H_sr"], truth["H_rd"] @ truth["H_sr"], atol=1e-6
    )


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize(
    "sizes",
    [
        *(SIZES | {"modulation": m} for m in ("bpsk", "8-psk", "16-qam", "256-qam")),
        dict(M_S=1, M_R=1, M_D=1, P=1),
        dict(M_R=3, P=2),
        dict(N=3),
    ],
)
def test_without_noise_every_frame_is_exact(sizes, direct):
    capture, truth = simulate(40, np.inf, direct, **sizes)
    assert_exact(refined(capture), truth)


@pytest.mark.parametrize("sizes", [dict(M_D=1), dict(N=2), dict(M_R=4, N=3)])
def test_the_direct_link_serves_sizes_that_the_relay_link_cannot(sizes):
    capture, truth = simulate(10, np.inf, **sizes)
    assert_allclose(refined(capture)["S"], truth["S"], atol=1e-2)


def link(M_S, M_R, M_D, N, P, alpha, modulation):
    return locals()


@pytest.mark.parametrize(
    ("sizes", "direct"),
    [
        (link(4, 3, 4, 3, 4, 10, "4-psk"), False),
        (link(2, 2, 2, 2, 4, 10, "4-psk"), False),  # no equation to spare
        (link(3, 3, 2, 3, 3, 10, "4-psk"), False),
        (link(2, 3, 2, 4, 4, 10, "16-qam"), False),  # one to spare
        (link(3, 3, 4, 3, 5, 10, "8-psk"), False),
        (link(2, 4, 4, 3, 2, 0, "bpsk"), True),
    ],
)
def test_restarts_serve_sizes_that_the_closed_form_cannot(sizes, direct):
    capture, truth = simulate(20, np.inf, direct, **sizes)
    assert_exact(refined(capture), truth)


def test_a_weak_direct_link_outweighs_hops_that_are_hard_to_fit():
    """In one of these frames two rates lie 0.004 apart, which costs some digits."""
    capture, truth = simulate(20, np.inf, **link(3, 3, 2, 2, 3, 30, "64-qam"))
    assert_allclose(refined(capture)["S"], truth["S"], atol=1e-4)


def random_links(count):
    """Sizes and alphabets, with and without the direct link, and an SNR that suits them."""
    rng = default_rng(0)
    levels = {"bpsk": 0, "4-psk": 3, "8-psk": 8, "16-qam": 10, "64-qam": 16}
    while count:
        (M_S, M_R, M_D), N = rng.integers(1, 4, 3).tolist(), int(rng.choice([2, 3, 5, 8]))
        direct, modulation = bool(rng.random() < 0.6), str(rng.choice(list(levels)))
        alone = two_hop.spare_equations(M_S, M_R, min(M_D, M_R), N) >= 0
        if M_S * N >= M_R and (direct or alone):
            P, alpha = M_S + int(rng.integers(3)), int(rng.choice([0, 10, 30]))
            snr_db = levels[modulation] + int(rng.integers(-3, 13))
            yield link(M_S, M_R, M_D, N, P, alpha, modulation), direct, snr_db
            count -= 1


@pytest.mark.parametrize(("sizes", "direct", "_"), list(random_links(24)))
def test_without_noise_it_is_exact_on_a_random_grid(sizes, direct, _):
    capture, truth = simulate(8, np.inf, direct, **sizes)
    found = refined(capture)
    assert nmse(found["S"], truth["S"]).max() < 1e-8
    assert nmse(found["H_rd"] @ found["H_sr"], truth["H_rd"] @ truth["H_sr"]).max() < 1e-8


def bit_errors_beside_the_papers(frames, sizes, direct, snr_db):
    capture, truth = simulate(frames, snr_db, direct, **sizes)
    paper = two_hop.cpp_als if direct else two_hop.paratuck2_als
    return [
        bit_error_rate(found["S"][:, 1:], truth["S"][:, 1:], capture["alphabet"])
        for found in (refined(capture), apply(paper, capture, default_rng(0)))
    ]


@pytest.mark.parametrize(("sizes", "direct", "snr_db"), list(random_links(10)))
def test_it_is_at_most_5_per_cent_worse_on_a_random_grid(sizes, direct, snr_db):
    """So few frames can show only a loss of more than two standard errors."""
    ours, theirs = bit_errors_beside_the_papers(100, sizes, direct, snr_db)
    excess = ours - 1.05 * theirs
    assert excess.mean() <= 2 * excess.std() / np.sqrt(len(excess))


@pytest.mark.parametrize(
    ("frames", "sizes", "snr_db"),
    [
        (1500, link(4, 1, 4, 2, 6, 30, "4-psk"), 11),  # the direct link is noise
        (1000, link(2, 1, 4, 4, 4, 30, "16-qam"), 5),
        (1500, link(4, 1, 1, 2, 5, 30, "4-psk"), 10),  # and there are few samples of it
        (25, link(3, 3, 4, 2, 5, 30, "64-qam"), 28),  # and the frame is too short
    ],
)
def test_a_useless_direct_link_does_not_mislead_it(frames, sizes, snr_db):
    ours, theirs = bit_errors_beside_the_papers(frames, sizes, True, snr_db)
    assert ours.mean() <= 1.05 * theirs.mean()


@pytest.mark.parametrize(
    ("sizes", "snr_db", "baseline"),
    [
        (link(2, 1, 3, 3, 4, -10, "4-psk"), -10, "parafac-svd"),
        (link(1, 3, 2, 8, 1, -10, "bpsk"), -11, "parafac-svd"),
        (link(1, 1, 3, 8, 3, 30, "bpsk"), -5, "cpp-als"),
        (link(2, 1, 4, 3, 3, 40, "bpsk"), 2, "cpp-als"),
    ],
)
def test_a_weak_link_beside_one_of_noise_costs_at_most_5_per_cent(sizes, snr_db, baseline):
    capture, truth = simulate(2000, snr_db, **sizes)
    theirs = apply(two_hop.RECEIVERS[baseline], capture, default_rng(0))
    ours = ber(refined(capture)["S"], truth, capture)
    assert ours <= 1.05 * ber(theirs["S"], truth, capture)


@pytest.mark.parametrize(
    ("frames", "sizes", "snr_db"),
    [
        (150, link(2, 4, 2, 4, 4, 10, "64-qam"), 24),  # only both links together fix it
        (600, link(2, 2, 2, 3, 3, -20, "64-qam"), -3),  # averaged, with overlapping streams
    ],
)
def test_with_a_dense_alphabet_and_few_blocks_it_beats_cpp_als(frames, sizes, snr_db):
    ours, theirs = bit_errors_beside_the_papers(frames, sizes, True, snr_db)
    assert ours.mean() < theirs.mean()


def test_many_antennas_do_not_send_well_fitted_frames_to_the_restarts(monkeypatch):
    tried = Mock(wraps=search._best_attempt)
    monkeypatch.setattr(search, "_best_attempt", tried)
    refined(simulate(50, 15, M_D=16)[0])
    assert len(tried.call_args.args[2]) <= 2


def test_of_many_paths_the_one_that_carries_a_stream_gives_an_initialisation():
    capture, truth = simulate(20, np.inf, False, M_R=9, M_D=3, N=20)
    H_sr = truth["H_sr"] * (np.arange(9)[:, None] == [7, 5])
    factors = truth["H_rd"], capture["G"], H_sr, truth["S"], capture["C"]
    Y = np.einsum("fdr,fnr,frm,fnm,pm->fdpn", *factors, optimize=True)
    known = capture["C"], capture["G"], truth["S"][:, 0]
    signal = links.whiten([Y], [np.eye(3)], *known)
    initial = list(search.other_initialisations(signal, Alphabet(capture["alphabet"])))
    assert len(initial) == 4
    assert_allclose(initial[0] / initial[0][:, :1], truth["S"], atol=1e-6)


def test_gauss_newton_fits_in_parts_and_gives_way_to_als_if_too_large(monkeypatch):
    capture, truth = simulate(6, np.inf, **link(2, 3, 3, 3, 2, 10, "4-psk"))
    monkeypatch.setattr(newton, "_MAX_ENTRIES", 1000)  # two frames at a time
    assert_exact(refined(capture), truth)
    monkeypatch.setattr(newton, "_MAX_ENTRIES", 1)
    monkeypatch.setattr(search, "fit_hops", None)
    assert_allclose(refined(capture)["S"], truth["S"], atol=1e-2)


def test_averaging_does_not_spoil_two_usable_links(monkeypatch):
    capture, truth = simulate(1000, 3, alpha=0)
    ours = ber(refined(capture)["S"], truth, capture)
    monkeypatch.setattr(averaging, "mean_symbols", lambda Y, C, G, S, alphabet: S)
    assert ours <= 1.03 * ber(refined(capture)["S"], truth, capture)


def test_averaging_spares_a_direct_link_recorded_with_more_gain(monkeypatch):
    capture, truth = simulate(500, 6)
    capture["Y_sd"] *= 10
    ours = ber(refined(capture)["S"], truth, capture)
    monkeypatch.setattr(averaging, "mean_symbols", lambda Y, C, G, S, alphabet: S)
    assert ours <= 1.03 * ber(refined(capture)["S"], truth, capture)


def test_an_averaged_frame_keeps_its_pilots_and_ignores_the_other_frames(monkeypatch):
    capture, _ = simulate(12, -12, **SIZES)
    together = refined(capture)["S"]
    assert_allclose(together[:, 0], np.tile(capture["pilots"], (12, 1)))
    assert abs(together).max() < 1.000001 * abs(capture["alphabet"]).max()
    monkeypatch.setattr(averaging, "_CHUNK_SYMBOLS", 1)
    assert_allclose(refined(capture)["S"], together, atol=1e-5)


def test_a_sequence_explains_the_energy_of_its_least_squares_fit():
    rng = default_rng(5)
    X, G = complex_normal(rng, (2, 3, 7, 4)), complex_normal(rng, (2, 7, 2))
    sequences = complex_normal(rng, (2, 3, 5, 7))
    found = averaging._fitted_energy(X, G, sequences)
    for f, m, k in np.ndindex(2, 3, 5):
        basis = linalg.orth(np.diag(sequences[f, m, k]) @ G[f])
        assert_allclose(found[f, m, k], linalg.norm(basis.conj().T @ X[f, m], axis=0) ** 2)


@pytest.mark.parametrize(
    ("frames", "sizes", "snr_db"),
    [
        (600, link(2, 3, 2, 4, 3, 30, "16-qam"), 14),
        (1000, link(2, 2, 2, 4, 4, 30, "256-qam"), 24),
    ],
)
def test_wrong_decisions_do_not_spoil_the_channel_of_a_short_frame(frames, sizes, snr_db):
    capture, truth = simulate(frames, snr_db, **sizes)
    ours, theirs = (
        np.median(nmse(found["H_rd"] @ found["H_sr"], truth["H_rd"] @ truth["H_sr"]))
        for found in (refined(capture), apply(two_hop.cpp_als, capture, default_rng(0)))
    )
    assert ours <= 1.05 * theirs


def test_the_misfit_shows_the_frames_that_the_search_missed(monkeypatch):
    monkeypatch.setattr("relaynb.chapters.two_hop._refined.search._ROUNDS", [range(1)])
    capture, truth = simulate(40, np.inf, False, **link(3, 3, 2, 3, 3, 10, "4-psk"))
    with warnings.catch_warnings(action="ignore", category=relaynb.InputWarning):
        found = relaynb.receive("two_hop", "refined", capture)
    wrong = nmse(found["S"], truth["S"]) > 1e-2
    assert wrong.any() and not wrong.all()
    assert found["misfit"][wrong].min() > 1e-6 > np.median(found["misfit"][~wrong])


@pytest.mark.parametrize("direct", [True, False])
def test_codes_pilots_and_alphabets_may_be_anything_and_differ_by_frame(direct):
    rng = default_rng(1)
    _, truth = simulate(6, np.inf, direct, **SIZES)
    C, G = complex_normal(rng, (6, 5, 3)), complex_normal(rng, (6, 7, 2))
    alphabet = constellation("16-qam") * complex_normal(rng, (6, 1))
    labels = rng.integers(16, size=(6, 21))
    S = truth["S"] = np.take_along_axis(alphabet, labels, axis=1).reshape(6, 7, 3)
    S[:, 0] = complex_normal(rng, (6, 3))
    factors = truth["H_rd"], G, truth["H_sr"], S, C
    capture = dict(C=C, G=G, pilots=S[:, 0], alphabet=alphabet)
    capture["Y_srd"] = np.einsum("fdr,fnr,frm,fnm,fpm->fdpn", *factors)
    if direct:
        capture["Y_sd"] = np.einsum("fdm,fnm,fpm->fdpn", truth["H_sd"], S, C)
    assert_exact(refined(capture), truth)


def test_it_makes_fewer_errors_than_cpp_als_does_with_1_db_more():
    capture, truth = simulate(2500, 10.5)
    stronger, stronger_truth = simulate(2500, 11.5)  # the same seed, so the same channels
    ours = relaynb.receive("two_hop", "refined", capture)
    theirs = relaynb.receive("two_hop", "cpp-als", stronger)
    assert ber(ours["S"], truth, capture) < ber(theirs["S"], stronger_truth, stronger)


def test_the_relay_link_alone_has_no_floor():
    capture, truth = simulate(2000, 45, direct=False)
    estimate = relaynb.receive("two_hop", "refined", capture)
    assert ber(estimate["S"], truth, capture) < 1e-3  # PARATUCK2-ALS stays near 0.1


@pytest.mark.parametrize("amplitude", [1e-150, 1e150])
def test_the_amplitude_of_the_signal_goes_into_the_channels(amplitude):
    capture, _ = simulate(30, 8, **SIZES)
    scaled = capture | {name: capture[name] * amplitude for name in two_hop.RECEIVED}
    first, second = refined(capture), refined(scaled)
    assert_allclose(second["S"], first["S"], atol=1e-6)
    assert nmse(second["H_sd"] / amplitude, first["H_sd"]).max() < 1e-12


@pytest.mark.parametrize("silent", [("Y_sd",), ("Y_srd",), ("Y_srd", "Y_sd")])
def test_a_silent_link_stays_finite_and_disturbs_no_other_frame(silent):
    capture, truth = simulate(5, 35, **SIZES)
    before = refined(capture)["S"]
    for name in silent:
        capture[name][2] = 0
    after = refined(capture)
    assert all(np.isfinite(value).all() for value in after.values())
    assert_allclose(np.delete(after["S"], 2, 0), np.delete(before, 2, 0), atol=1e-8)
    if len(silent) == 1:
        assert ber(after["S"], truth, capture) == 0


@pytest.mark.parametrize(
    ("points", "order"),
    [
        (constellation("bpsk"), 2),
        (constellation("16-psk"), 16),
        (constellation("64-qam") * (3 + 1j), 4),
        (np.array([-3, -1, 1, 3], complex), 2),
        (np.array([0, 1], complex), 1),
    ],
)
def test_the_rotations_of_an_alphabet(points, order):
    assert Alphabet(points).turns == order


def test_the_cost_is_the_whitened_residual():
    capture, truth = simulate(2, 5, **SIZES)
    signal, H = genies.whiten_exactly(capture, truth)
    C, G, S = capture["C"], capture["G"], complex_normal(default_rng(3), (2, 7, 3))
    expected = np.zeros(2)
    for f, n in np.ndindex(2, 7):
        H_rd, X = truth["H_rd"][f], np.diag(S[f, n]) @ C.T
        E = capture["Y_srd"][f, :, :, n] - H_rd @ np.diag(G[f, n]) @ truth["H_sr"][f] @ X
        R = np.eye(4) + H_rd @ H_rd.conj().T
        expected[f] += np.trace(E.conj().T @ linalg.inv(R) @ E).real
        expected[f] += linalg.norm(capture["Y_sd"][f, :, :, n] - truth["H_sd"][f] @ X) ** 2
    assert_allclose(links.equations(signal, links.link_channels(H, G)).cost(S), expected)


def test_the_noise_estimate_tends_to_the_covariance():
    rng = default_rng(4)
    colour = complex_normal(rng, (3, 3))
    noise = np.einsum("de,epn->dpn", colour, complex_normal(rng, (3, 4, 20_000)))
    noise[:, 3] = 0
    (L,) = links.noise_factor(noise[None], fraction=3 / 4)
    assert_allclose(L @ L.conj().T, colour @ colour.conj().T, atol=0.05)


def test_the_bound_is_the_posterior_mean_under_the_full_gaussian_model():
    capture, truth = simulate(1, -2, M_S=2, M_R=3, M_D=4, P=6, N=3, alpha=4)
    C, G, H_rd, points = (
        capture["C"],
        capture["G"][0],
        truth["H_rd"][0],
        capture["alphabet"],
    )
    y_srd, y_sd = (capture[name][0].ravel(order="F") for name in two_hop.RECEIVED)
    relay_noise = np.kron(np.eye(18), np.eye(4) + H_rd @ H_rd.conj().T)

    def log_density(y, A, noise):
        covariance = A @ A.conj().T + noise
        form = y.conj() @ np.linalg.solve(covariance, y)
        return -form.real - np.linalg.slogdet(covariance)[1]

    sequences = np.array(list(product(points[:1], points[:1], *[points] * 4)))
    log_p = []
    for S in sequences.reshape(-1, 3, 2):
        relayed = np.vstack([np.kron(C * S[n], H_rd * G[n]) for n in range(3)])
        direct = np.vstack([np.kron(C * S[n], np.eye(4)) for n in range(3)])
        log_p.append(
            log_density(y_srd, relayed / np.sqrt(2), relay_noise)
            + log_density(y_sd, direct * np.sqrt(10**-0.4 / 2), np.eye(72))
        )
    expected = (special.softmax(log_p) @ sequences).reshape(3, 2)
    assert_allclose(genies.second_hop_known(capture, truth, 4)[0], expected, atol=1e-4)


def test_what_cannot_be_identified_is_refused():
    for sizes in (dict(M_D=1), dict(M_R=3, M_D=6, N=2)):
        capture, _ = simulate(2, 10, direct=False, **sizes)
        with pytest.raises(ValueError, match="supply Y_sd"):
            refined(capture)
    capture, _ = simulate(2, 10)
    with pytest.raises(ValueError, match="independent columns"):
        refined(capture | {"C": np.ones((4, 2))})
    with pytest.raises(ValueError, match="distinct points"):
        refined(capture | {"alphabet": np.zeros(4)})


def test_the_last_stage_is_the_whole_receiver_and_a_benchmark_is_its_baseline():
    methods = {
        "refined": "refined",
        "last": beyond.stopped_after("+ EM"),
        "first": beyond.stopped_after("closed form"),
        "perfect": "perfect-csi",
        "told": beyond.benchmark("perfect channel knowledge"),
    }
    model = relaynb.Model.load("two_hop")
    methods = {k: model.method(m) if isinstance(m, str) else m for k, m in methods.items()}
    scores = model.trial(methods)(default_rng(0), 200, 8)
    found = {score.curve: score.values for score in scores if score.metric == "ber"}
    assert_allclose(found["last"], found["refined"])
    assert_allclose(found["told"], found["perfect"])
    assert found["first"].mean() > found["last"].mean() > found["told"].mean()


def test_an_unknown_stage_and_an_unaffordable_bound_are_refused():
    with pytest.raises(relaynb.InputError, match="stage"):
        beyond.stopped_after("the end")
    model = relaynb.Model.load("two_hop").changed(N=9)
    trial = model.trial({"bound": beyond.benchmark("second hop known")})
    with pytest.raises(relaynb.InputError, match="sequences"):
        list(trial(default_rng(0), 2, 8))
