import numpy as np
import pytest
from numpy import diag, kron
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import relaynb
from relaynb.channels import complex_normal
from relaynb.chapters import beyond_multi_hop as beyond
from relaynb.chapters import multi_hop
from relaynb.chapters.multi_hop import _refined
from relaynb.chapters.multi_hop._refined import initialisation as search
from relaynb.chapters.multi_hop._refined import scales
from relaynb.frames import apply
from relaynb.metrics import nmse, symbol_error_rate
from relaynb.modulation import constellation
from tests.chapters.multi_hop_fisher import numerical_fisher

SIZES = dict(K=2, M_S=3, M_R=(5, 2), M_D=4, P=7, N=30)
ALPHABETS = ["bpsk", "4-psk", "8-psk", "4-qam", "16-qam", "256-qam"]


def draw(*shapes):
    return (complex_normal(default_rng(seed), shape) for seed, shape in enumerate(shapes))


def ser(name, capture, truth):
    S = relaynb.receive("multi_hop", name, capture)["S"]
    return symbol_error_rate(S[:, 1:], truth["S"][:, 1:], capture["alphabet"]).mean()


def test_equalising_is_least_squares_on_whitened_blocks():
    Y, D, root = draw((1, 4, 6, 5), (1, 5, 4, 3), (1, 5, 4, 4))
    z, variance = beyond.equalise(Y, D, root @ root.conj().mT)
    white = np.linalg.inv(block_diag(*root[0]))
    inverse = np.linalg.pinv(white @ np.vstack(D[0]))
    assert_allclose(z[0].T, inverse @ white @ np.vstack(np.moveaxis(Y[0], -1, 0)))
    assert_allclose(variance[0, 0], np.sum(abs(inverse) ** 2, axis=1))


def test_the_refit_is_weighted_least_squares():
    Y, S, G0, GK, H_g, root = draw((4, 6, 5), (6, 3), (5, 3), (5, 2), (2, 3), (5, 4, 4))
    white = block_diag(*(kron(np.eye(6), np.linalg.inv(block)) for block in root))

    def fit(design, rows):
        matrix = np.vstack([design(diag(G0[p]) @ S.T, diag(GK[p])) for p in range(5)])
        solution = np.linalg.lstsq(white @ matrix, white @ Y.ravel(order="F"))[0]
        return solution.reshape(rows, -1, order="F")

    last = fit(lambda X, gains: kron((gains @ H_g @ X).T, np.eye(4)), 4)
    first = fit(lambda X, gains: kron(X.T, last @ gains), 2)
    R, codes = root @ root.conj().mT, multi_hop.signatures(G0, GK)
    ours = _refined._refit(
        *_refined._products(Y[None], S[None]), R[None], codes[None], H_g[None]
    )
    assert_allclose(ours[0][0], last)
    assert_allclose(ours[1][0], first)


@pytest.mark.parametrize(("name", "order"), list(zip(ALPHABETS, [2, 4, 8, 4, 4, 4])))
def test_the_blind_scale_is_exact_for_a_whole_alphabet_and_a_noisy_pilot(name, order):
    alphabet, c = constellation(name), 3 * np.exp(2.5j)
    z = c * alphabet[None, :, None]
    noisy = alphabet[:1] * 2 * np.exp(0.9j * np.pi / order)
    assert_allclose(scales._blind_scale(z, np.zeros((1, 1, 1)), noisy, alphabet), c)


@pytest.mark.parametrize("modulation", ALPHABETS)
@pytest.mark.parametrize("sizes", [SIZES, dict(M_S=1, M_R=1, M_D=1, P=1, N=2), dict(M_D=1)])
def test_without_noise_every_frame_is_recovered(modulation, sizes):
    capture, truth = relaynb.simulate(
        "multi_hop", 30, np.inf, modulation=modulation, **sizes
    )
    estimate = relaynb.receive("multi_hop", "refined", capture)
    for key in truth:
        assert nmse(estimate[key], truth[key]).max() < 1e-12


@pytest.mark.parametrize(
    "sizes",
    [
        dict(P=3),
        dict(P=3, M_D=1),
        dict(P=3, N=2),
        dict(P=3, M_S=3, K=3),
        dict(P=5, M_S=4, M_R=4),
    ],
)
def test_short_codes_are_exact_without_noise(sizes):
    frames = 20 if sizes["P"] == 5 else 150
    capture, truth = relaynb.simulate("multi_hop", frames, np.inf, **dict(N=20) | sizes)
    estimate = apply(beyond.refined, capture, default_rng(0))
    for key in truth:
        assert nmse(estimate[key], truth[key]).max() < 1e-10


def test_a_frame_that_the_search_gives_up_on_has_a_misfit(monkeypatch):
    monkeypatch.setattr(search, "_RESTARTS", 0)
    capture, truth = relaynb.simulate("multi_hop", 300, np.inf, P=3, N=20)
    estimate = relaynb.receive("multi_hop", "refined", capture)
    wrong = symbol_error_rate(estimate["S"], truth["S"], capture["alphabet"]) > 0
    assert wrong.any() and estimate["misfit"][wrong].min() > 1e-4
    assert np.median(estimate["misfit"]) < 1e-12


def test_a_short_frames_scale_is_the_mean_under_the_likelihood():
    """The integral over c has a closed form for each sequence of symbols."""
    alphabet, v = constellation("16-qam"), 0.05
    sent = alphabet[[0, 6, 9]]
    z = (0.8 + 0.5j) * sent[:, None] + complex_normal(default_rng(0), (3, 50), v)
    sequences = np.array([(sent[0], a, b) for a in alphabet for b in alphabet])
    energies, matched = np.sum(abs(sequences) ** 2, 1)[:, None], sequences.conj() @ z
    weights = np.exp(abs(matched) ** 2 / energies / v) / energies
    exact = np.average(matched / energies, 0, weights)
    found = scales.fit_scale(z[None], np.full((1, 1, 50), v), sent[:1], alphabet)
    assert np.linalg.norm(found - exact) < 0.2 * np.linalg.norm(z[0] / sent[0] - exact)


def errors_over_the_limit(frames, snr_db, seed, **sizes):
    """Each frame's SER with `refined`, less 1.05 times that with ALS."""
    capture, truth = relaynb.simulate("multi_hop", frames, snr_db, seed=seed, **sizes)
    ours, als = (
        symbol_error_rate(
            apply(receiver, capture, default_rng(0))["S"][:, 1:],
            truth["S"][:, 1:],
            capture["alphabet"],
        )
        for receiver in (beyond.refined, multi_hop.paratuck_als)
    )
    return ours - 1.05 * als


@pytest.mark.parametrize(
    ("frames", "snr_db", "sizes"),
    [
        (6000, 5, dict(N=2)),
        (2000, 5, dict(N=3)),
        (1000, 15, dict(N=5, modulation="64-qam")),
        (3000, 0, dict(K=2, M_S=1, M_R=3, M_D=1, P=7, N=2, modulation="32-psk")),
    ],
)
def test_short_frames_are_at_most_5_percent_worse(frames, snr_db, sizes):
    assert errors_over_the_limit(frames, snr_db, 0, **sizes).mean() <= 0


@pytest.mark.parametrize("seed", range(24))
def test_it_is_safe_at_random_settings(seed):
    rng = default_rng(seed)
    options = dict(
        K=[1, 2, 4],
        M_S=[1, 2, 3],
        M_R=[1, 2, 3],
        M_D=[2, 3, 5],
        P=[5, 7, 11],  # with a prime, no two antennas share a code
        N=[2, 3, 6, 16, 17, 40],
        modulation=["bpsk", "4-qam", "8-psk", "16-qam", "64-qam"],
        pilot=["random", "corner"],
        relay_power=["frame", "average", "unlimited"],
    )
    sizes = {name: values[rng.integers(len(values))] for name, values in options.items()}
    bits = np.log2(len(constellation(sizes["modulation"])))
    snr_db = rng.uniform(-16, 4) + 2.5 * bits - 2 * sizes["K"]
    excess = errors_over_the_limit(100, snr_db, seed, **sizes)
    assert excess.mean() <= 3 * excess.std() / np.sqrt(len(excess))
    assert ser("refined", *relaynb.simulate("multi_hop", 20, np.inf, **sizes)) == 0


def test_it_beats_als_with_corner_pilots_given_1_db_more():
    weak = relaynb.simulate("multi_hop", 1000, 2, pilot="corner")
    strong = relaynb.simulate("multi_hop", 1000, 3, pilot="corner")
    assert ser("refined", *weak) < ser("paratuck-als", *strong)


def test_it_beats_als_given_3_db_more():
    weak = relaynb.simulate("multi_hop", 1500, 2)
    strong = relaynb.simulate("multi_hop", 1500, 5)
    assert ser("refined", *weak) < ser("paratuck-als", *strong)


def test_it_works_where_ls_kr_does_not():
    sent = relaynb.simulate("multi_hop", 200, 3, M_S=3, M_R=3)
    assert ser("refined", *sent) < ser("paratuck-als", *sent) / 2


@pytest.mark.parametrize("amplitude", [1e-30, 1e30])
@pytest.mark.parametrize("changes", [{}, dict(N=6), dict(P=5)])
def test_neither_the_amplitude_nor_a_dead_frame_changes_the_symbols(amplitude, changes):
    capture, _ = relaynb.simulate("multi_hop", 4, 0, **SIZES | changes)
    plain = apply(beyond.refined, capture, default_rng(0))["S"]
    capture["Y"] *= amplitude * np.array([0, 1, 1, 1])[:, None, None, None]
    scaled = apply(beyond.refined, capture, default_rng(0))["S"]
    assert np.isfinite(scaled).all()
    assert_allclose(scaled[1:], plain[1:], atol=1e-8)


@pytest.mark.parametrize("changes", [{}, dict(N=6), dict(P=5)])
def test_each_frame_may_have_its_own_codes_and_alphabet(changes):
    capture, _ = relaynb.simulate("multi_hop", 3, 0, **SIZES | changes)
    plain = relaynb.receive("multi_hop", "refined", capture)["S"]
    factor = np.array([[1], [2j], [0.1 - 0.3j]])
    own = {name: np.stack([capture[name]] * 3) for name in ("G0", "GK")}
    own |= {name: factor * capture[name] for name in ("alphabet", "pilots")}
    S = relaynb.receive("multi_hop", "refined", capture | own)["S"]
    assert_allclose(S, factor[..., None] * plain, atol=1e-8)


def test_an_alphabet_of_one_point_is_refused():
    capture, _ = relaynb.simulate("multi_hop", 2, 10)
    with pytest.raises(ValueError, match="alphabet"):
        relaynb.receive("multi_hop", "refined", capture | {"alphabet": np.ones(4)})


@pytest.mark.parametrize("case", ["unknown symbols", "known symbols"])
def test_the_bounds_equal_those_of_the_physical_chain(case):
    """Two relays, with every entry of every hop unknown, and no H_g or Q in the model."""
    G0, G2, S, H_1, H_2, H_3 = draw((7, 3), (7, 2), (5, 3), (4, 3), (2, 4), (3, 2))

    def chain(theta):
        d_3, d_2, d_1, d_S = np.split(theta[1:].copy().view(complex), [4, 12, 24])
        last = H_3 + np.vstack([np.zeros(2), d_3.reshape(2, 2)])
        symbols = S + np.vstack([np.zeros(3), d_S.reshape(4, 3)]) if d_S.size else S
        return (
            0.3 + theta[0],
            H_1 + d_1.reshape(4, 3),
            H_2 + d_2.reshape(2, 4),
            last,
            symbols,
        )

    def moments(theta):
        noise, H_1, H_2, H_3, S = chain(theta)
        means, blocks = [], []
        for p in range(7):
            A = H_3 @ diag(G2[p])
            means.append((A @ H_2 @ H_1 @ diag(G0[p]) @ S.T).ravel(order="F"))  # (12)
            paths = np.hstack([A @ H_2, A, np.eye(3)])  # of the three noises, (14)
            blocks.append(kron(np.eye(5), noise * paths @ paths.conj().T))
        return np.concatenate(means), block_diag(*blocks)

    def global_channel(theta):
        return (chain(theta)[2] @ chain(theta)[1]).ravel()

    size = 73 if case == "unknown symbols" else 49
    crb = np.linalg.pinv(numerical_fisher(moments, np.zeros(size)), rtol=1e-10)
    jacobian = np.array([global_channel(e) - global_channel(-e) for e in np.eye(size)]) / 2

    Q = 0.3 * (H_2 @ H_2.conj().T + np.eye(2))
    truth = dict(S=S[None], H_rd=H_3[None], H_g=(H_2 @ H_1)[None], Q=Q[None])
    bounds = beyond.channel_bounds(truth, G0, G2, 0.3)[case]
    expected = dict(
        H_rd=crb.diagonal()[1:9].sum(), H_g=np.vdot(jacobian, crb @ jacobian).real
    )
    for name, error in expected.items():
        assert_allclose(bounds[name], error / np.sum(abs(truth[name]) ** 2), rtol=1e-5)


def test_with_single_antennas_the_bound_is_that_of_the_known_symbols():
    """y = h_rd h_g s + noise with h_rd known: the variance is R over the known energy."""
    S, H_rd, H_g = draw((1, 6, 1), (1, 1, 1), (1, 1, 1))
    truth, code = dict(S=S, H_rd=H_rd, H_g=H_g, Q=np.full((1, 1, 1), 0.5)), np.ones((3, 1))
    bounds = beyond.channel_bounds(truth, code, code, 0.2)
    per_unit = (0.5 * abs(H_rd.item()) ** 2 + 0.2) / (3 * abs((H_rd * H_g).item()) ** 2)
    assert_allclose(bounds["unknown symbols"]["H_g"], per_unit / abs(S[0, 0, 0]) ** 2)
    assert_allclose(bounds["known symbols"]["H_g"], per_unit / np.sum(abs(S) ** 2))
    assert bounds["unknown symbols"]["H_rd"] == 0
