import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose

import relaynb
from relaynb.channels import complex_normal
from relaynb.chapters import beyond_multi_relay as beyond
from relaynb.chapters import multi_relay as chapter
from relaynb.chapters.multi_relay._refined import _precisions
from relaynb.frames import apply
from relaynb.metrics import nmse, symbol_error_rate
from relaynb.modulation import constellation
from relaynb.tensor import vec

SIZES = dict(N=6, R=2, M_S=3, M_R1=4, M_S1=2, M_R2=3, M_S2=1, M_D=5, P=7, J=9, K=4)
SINGLE = dict(R=1, M_S=1, M_R1=1, M_R2=1, M_D=1, P=1, J=1, K=1)


def simulate(frames, snr_db, **sizes):
    return relaynb.simulate("multi_relay", frames, snr_db, **sizes)


def refined(capture):
    return relaynb.receive("multi_relay", "refined", capture)


def ser(S, truth, capture):
    return symbol_error_rate(
        vec(S)[:, 1:], vec(truth["S"])[:, 1:], capture["alphabet"]
    ).mean()


def test_the_bound_is_generalised_least_squares_on_the_raw_samples():
    system = chapter.System(N=1, R=2, M_S=2, M_R1=3, M_S1=2, M_R2=2, M_D=3, P=5, J=7, K=3)
    capture, truth = chapter.simulate(system, default_rng(0), 1, 0)
    C, W, T = (np.moveaxis(capture[name], 2, 0) for name in "CWT")
    sr1, sr2, r1r2, r1d, r2d = (truth[name][0] for name in chapter.CHANNELS)
    to_d, to_2, last = np.vstack(r1d @ W), np.vstack(r1r2 @ W), np.vstack(r2d @ T)
    each = np.kron(np.eye(7), last)
    # What one repetition p delivers, from relay 1 and from relay 2's two phases.
    zero = np.zeros
    via_1 = np.vstack([to_d, zero((9, 3)), each @ to_2])
    via_2 = np.vstack([zero((21, 2)), last, zero((63, 2))])
    via_3 = np.vstack([zero((30, 14)), each])
    paths = np.hstack([via_1, via_2, via_3])
    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(93) + paths @ paths.conj().T))
    matrix = np.vstack([whiten @ (via_1 @ sr1 + via_2 @ sr2) @ C[p] for p in range(5)])
    samples = [
        whiten
        @ np.concatenate(
            [capture[n][0, ..., 0, p].ravel(order="F") for n in chapter.RECEIVED]
        )
        for p in range(5)
    ]
    expected = np.linalg.lstsq(matrix, np.concatenate(samples))[0]
    tensors = apply(chapter.space_time_filter, capture, None)
    assert_allclose(beyond.whitened_zero_forcing(tensors, truth, system)[0], expected)


@pytest.mark.parametrize("sizes", [{}, SIZES, SINGLE, dict(N=1), dict(N=100, M_D=16)])
@pytest.mark.parametrize("modulation", ["bpsk", "8-psk", "4-qam", "1024-qam"])
def test_without_noise_everything_is_recovered(sizes, modulation):
    capture, truth = simulate(8, np.inf, modulation=modulation, **sizes)
    estimate = refined(capture)
    for key in truth:
        assert_allclose(estimate[key], truth[key], atol=1e-7)


def test_with_corner_pilots_it_gains_2_db_over_c_svd():
    capture, truth = simulate(2000, 18, pilot="corner")
    paper = ser(relaynb.receive("multi_relay", "c-svd", capture)["S"], truth, capture)
    capture, truth = simulate(2000, 16, pilot="corner")
    assert ser(refined(capture)["S"], truth, capture) < paper


def test_with_random_pilots_it_gains_7_5_db_over_c_svd_and_stays_near_the_bound():
    capture, truth = simulate(5000, 24)
    paper = ser(relaynb.receive("multi_relay", "c-svd", capture)["S"], truth, capture)
    capture, truth = simulate(3000, 16.5)
    ours = ser(refined(capture)["S"], truth, capture)
    tensors = apply(chapter.space_time_filter, capture, None)
    s = beyond.whitened_zero_forcing(tensors, truth, chapter.System())
    bound = ser(chapter.unvec(s, 10), truth, capture)
    assert bound < ours < min(paper, 1e-2, 2.5 * bound)


def test_the_search_finds_the_least_residual_of_all_symbol_vectors():
    rng, alphabet = default_rng(0), constellation("16-qam")
    sent = rng.choice(alphabet, (200, 4))
    y = (2 - 1j) * (sent + complex_normal(rng, sent.shape, 0.005))
    every = np.array(np.meshgrid(*[alphabet] * 3)).reshape(3, -1).T
    expected = []
    for frame, pilot in zip(y, sent[:, 0]):
        s = np.insert(every, 0, pilot, axis=1)
        g = s.conj() @ frame / (abs(s) ** 2).sum(1)
        expected.append(g[np.linalg.norm(frame - g[:, None] * s, axis=1).argmin()])
    assert (
        np.isclose(beyond.find_scale(y, sent[:, 0], alphabet)[:, 0], expected).mean() > 0.97
    )


@pytest.mark.parametrize("sizes", [{}, SINGLE])
def test_symbols_depend_on_neither_h11_nor_the_amplitude(sizes):
    capture, _ = simulate(30, 14, **sizes)
    expected = refined(capture)["S"]
    del capture["h11"]
    for factor in (1e-30, 1e30):
        scaled = capture | {n: factor * capture[n] for n in chapter.RECEIVED}
        assert_allclose(refined(scaled)["S"], expected)


def test_the_effective_channel_needs_no_known_entry():
    capture, truth = simulate(5, np.inf, M_S1=2, M_S2=2, J=5, K=6)
    del capture["h11"]
    assert_allclose(*map(chapter.effective_channel, (refined(capture), truth)))


def test_a_known_entry_that_is_zero_is_made_up_for_by_the_others():
    rng, system = default_rng(0), chapter.System()
    truth, code = chapter.draw(system, rng, 5), chapter.codes(system)
    for frame, name in enumerate(chapter.CHANNELS):
        truth[name][frame, 0, 0] = 0
    X = chapter.transmit(truth["S"], **code, H=truth, noise=1e-6, rng=rng)
    h11 = np.array([truth[name][:, 0, 0] for name in chapter.CHANNELS]).T
    known = dict(pilot=truth["S"][:, 0, 0], alphabet=constellation("64-qam"), h11=h11)
    estimate = refined(X | code | known)
    for name in truth:
        assert nmse(estimate[name], truth[name]).max() < 1e-4


def test_each_frame_may_have_its_own_alphabet():
    capture, _ = simulate(6, 16)
    expected = refined(capture)["S"]
    factor = np.array([1, 2, 1, 3j, 2, 1])
    capture["alphabet"] = factor[:, None] * capture["alphabet"]
    capture["pilot"] = factor * capture["pilot"]
    assert_allclose(refined(capture)["S"], factor[:, None, None] * expected)


def test_a_silent_link_or_frame_harms_nothing_else():
    capture, truth = simulate(5, np.inf)
    for frame, link in enumerate(chapter.RECEIVED):
        capture[link][[frame, 4]] = 0
    estimate = apply(beyond.refined, capture, None)
    assert_allclose(estimate["S"][:4], truth["S"][:4], atol=1e-8)
    assert all(np.isfinite(array).all() for array in estimate.values())


def random_case(number):
    """Sizes, an alphabet, and an SNR within 10 dB of where that alphabet starts to work."""
    rng = default_rng([7, number])

    def whole(least, most):
        return int(rng.integers(least, most + 1))

    z = dict(N=int(rng.choice([1, 2, 3, 5, 10, 20])), R=whole(1, 2), M_S=whole(1, 2))
    z |= dict(M_R1=whole(1, 3), M_S1=whole(1, 2), M_R2=whole(1, 3), M_S2=whole(1, 2))
    z |= dict(M_D=whole(1, 4), N=z["N"] + (z["N"] * z["R"] == 1))
    z["P"] = z["M_S"] * z["R"] + whole(0, 1)
    z["J"] = z["M_R1"] * z["M_S1"] + whole(0, 2)
    z["K"] = z["M_R2"] * z["M_S2"] + whole(0, 2)
    usual = {"bpsk": -3, "4-qam": 0, "8-psk": 5, "16-qam": 7, "64-qam": 13, "256-qam": 19}
    z["modulation"] = str(rng.choice(list(usual)))
    z["pilot"] = str(rng.choice(["random", "corner"]))
    z |= dict(rho=rng.choice([0, 0, 0.8]), gamma=rng.choice([0, 0, 3]))
    return z, usual[z["modulation"]] - 3 * z["gamma"] + whole(-10, 10)


def excess_over_c_svd(sizes, snr_db, frames):
    """By how many standard errors each of refined's scores exceeds 1.05 times C-SVD's.

    A channel's error is capped at 1, so that C-SVD's heavy tail does not bias the result.
    """
    capture, truth = simulate(frames, snr_db, **sizes)

    def scored(receiver):
        estimate = apply(receiver, capture, None)
        rates = list(chapter.scores("", estimate, truth, capture))[:2]
        errors = [nmse(estimate[n], truth[n]).clip(1e-20, 1) for n in chapter.CHANNELS]
        return np.array([*(rate.values for rate in rates), *errors, *np.log(errors)])

    ours, theirs = scored(beyond.refined), scored(chapter.c_svd)
    gap = np.vstack([ours[:7] - 1.05 * theirs[:7], ours[7:] - theirs[7:] - np.log(1.05)])
    return gap.mean(1) / (gap.std(1) / np.sqrt(frames) + 1e-12)


@pytest.mark.parametrize("number", range(30))
def test_on_a_random_grid_it_is_exact_without_noise_and_safe_with_it(number):
    sizes, snr_db = random_case(number)
    capture, truth = simulate(4, np.inf, **sizes)
    estimate = refined(capture)
    for key in truth:
        assert_allclose(estimate[key], truth[key], atol=1e-6)
    assert estimate["misfit"].max() < 1e-9
    assert excess_over_c_svd(sizes, snr_db, 150).max() < 3


@pytest.mark.parametrize(
    "number",
    [
        pytest.param(87, id="a noise level from one degree of freedom"),
        pytest.param(60, id="a first hop of one entry"),
        pytest.param(93, id="a hop of one entry between the relays"),
        pytest.param(112, id="short channel vectors at high SNR"),
        pytest.param(183, id="two single columns in one merge"),
        pytest.param(105, id="noise too strong to resolve the alphabet"),
    ],
)
def test_it_is_safe_where_few_samples_or_a_wrong_scale_could_mislead_it(number):
    assert excess_over_c_svd(*random_case(number), 800).max() < 2


def test_a_noise_level_from_one_sample_does_not_dominate_the_other_block():
    """With two symbols per frame, less shrinkage costs several percent in SER."""
    residual, dof = np.array([[0.01], [5.0]]), np.array([[1], [5]])
    weak, strong = _precisions(residual, dof, np.zeros(1))
    assert 1 < weak / strong < 2.5  # the samples alone would say 100
    weak, strong = _precisions(100 * residual, 100 * dof, np.zeros(1))
    assert weak / strong > 60


def test_a_wrong_alphabet_does_not_spoil_the_channels():
    capture, truth = simulate(300, 25, modulation="16-qam")
    ours = apply(beyond.refined, capture | {"alphabet": constellation("64-qam")}, None)
    theirs = apply(chapter.c_svd, capture, None)
    for name in chapter.CHANNELS:
        errors = [np.median(nmse(H[name], truth[name])) for H in (ours, theirs)]
        assert errors[0] < 1.05 * errors[1]
