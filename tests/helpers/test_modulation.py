import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from relaynb.channels import MODEL, complex_normal, noise_variance
from relaynb.metrics import bit_error_rate, nmse, symbol_error_rate
from relaynb.modulation import constellation, nearest, soft_decisions

NAMES = ["bpsk", "qpsk", "8-psk", "4-qam", "16-QAM", "64qam", "256-qam"]
Q = norm.sf


@pytest.mark.parametrize("name", NAMES)
def test_unit_energy_and_gray_labels(name):
    points = constellation(name)
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distance = abs(points[:, None] - points) + 9 * np.eye(len(points))
    neighbours = np.argwhere(np.isclose(distance, distance.min()))
    assert {bin(a ^ b).count("1") for a, b in neighbours} == {1}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("scale", [1, 3e-7, 2j, np.exp(0.3j)])
def test_nearest_is_the_exhaustive_search(name, scale, rng):
    points, soft = scale * constellation(name), scale * complex_normal(rng, (30, 7))
    assert_array_equal(nearest(soft, points), abs(soft[..., None] - points).argmin(-1))


def test_soft_decisions_are_posterior_moments(rng):
    z = complex_normal(rng, (40, 50, 3))  # several chunks
    variance, alphabet = rng.uniform(0.01, 1, (40, 1, 3)), constellation("64-qam")
    exponent = -(abs(z[..., None] - alphabet) ** 2) / variance[..., None]
    mean, square, likelihood = soft_decisions(z, variance, alphabet)
    assert_allclose(mean, softmax(exponent, -1) @ alphabet)
    assert_allclose(square, softmax(exponent, -1) @ abs(alphabet) ** 2)
    assert_allclose(likelihood, logsumexp(exponent, -1))


def test_soft_bpsk_decisions_are_the_hyperbolic_tangent(rng):
    z, weight = complex_normal(rng, (4, 5)), 10 ** rng.uniform(-2, 6, (4, 5))
    mean, square, _ = soft_decisions(z, 1 / weight, constellation("bpsk"))
    assert_allclose(mean, np.tanh(2 * weight * z.real), atol=1e-12)
    assert_allclose(square, 1, atol=1e-12)


def gray_16qam_ber(snr):
    a = np.sqrt(snr / 5)
    return (3 * Q(a) + 2 * Q(3 * a) - Q(5 * a)) / 4


@pytest.mark.parametrize(
    ("name", "fading", "metric", "theory"),
    [
        ("bpsk", False, bit_error_rate, lambda snr: Q(np.sqrt(2 * snr))),
        ("qpsk", False, bit_error_rate, lambda snr: Q(np.sqrt(snr))),
        ("16-qam", False, bit_error_rate, gray_16qam_ber),
        (
            "64-qam",
            False,
            symbol_error_rate,
            lambda s: 1 - (1 - 1.75 * Q((s / 21) ** 0.5)) ** 2,
        ),
        ("bpsk", True, bit_error_rate, lambda snr: (1 - np.sqrt(snr / (1 + snr))) / 2),
        ("4-qam", True, bit_error_rate, lambda snr: (1 - np.sqrt(snr / (2 + snr))) / 2),
    ],
)
def test_error_rates_match_the_closed_forms(name, fading, metric, theory, rng):
    frames, points = 200_000, constellation(name)
    sent = rng.choice(points, (frames, 1, 1))
    h = MODEL.link(rng, frames, 1, 1) if fading else 1
    soft = sent + complex_normal(rng, sent.shape, noise_variance(5)) / h
    rates = metric(soft, sent, points)
    assert rates.mean() == pytest.approx(theory(10**0.5), abs=4 * rates.std() / frames**0.5)


def test_a_symbol_that_is_not_finite_counts_as_wrong():
    points = constellation("qpsk")
    assert bit_error_rate(np.array([[np.nan, 1]]), np.array([[1, 1]]), points) == 0.5


def test_nmse_is_by_frame_and_refuses_other_shapes():
    truth = np.array([[3, 4j], [1, 0]])
    assert nmse(truth + [[1j, 0], [0, 2]], truth).tolist() == [1 / 25, 4]
    with pytest.raises(ValueError, match="shape"):
        nmse(truth[:, :1], truth)


@pytest.mark.parametrize("name", ["8-qam", "3-psk", "ofdm", "8192-psk"])
def test_other_alphabets_are_refused(name):
    with pytest.raises(ValueError, match="needs|unknown"):
        constellation(name)


@pytest.mark.parametrize("name", ["bpsk", "16-qam", "1024-qam", "4096-qam"])
@pytest.mark.parametrize("frames", [3, 1200], ids=["few", "many"])
def test_a_grid_is_sliced_to_the_nearest_points(name, frames, rng):
    alphabet = constellation(name)
    soft = np.asfortranarray(rng.standard_normal((frames, 6)).view(complex))
    expected = abs(soft[..., None] - alphabet).argmin(-1)
    np.testing.assert_array_equal(nearest(soft, alphabet), expected)
