"""Channels from functions: the ready-made models against closed forms, and users' own."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import linalg, special, stats

import relaynb
from relaynb import InputError, InputWarning
from relaynb.channels import MODEL, Channels, complex_normal, kronecker, rician

pytestmark = pytest.mark.filterwarnings("error::relaynb.InputWarning")


def rng(seed=0):
    return np.random.default_rng(seed)


def covariance(H):
    flat = H.reshape(len(H), -1)
    return flat.T @ flat.conj() / len(H)


def exponential(r, size):
    return linalg.toeplitz(r ** np.arange(size))


def rayleigh(rng, frames, rx, tx, power=1.0):
    return complex_normal(rng, (frames, rx, tx), power)


def flat_profile(rng, frames, taps, energy=1.0):
    return complex_normal(rng, (frames, taps), energy / taps)


@pytest.mark.parametrize("K", [0.5, 3, 20])
@pytest.mark.parametrize("scattered", [None, kronecker(0.8, 0.4)])
def test_every_entry_has_the_rice_distribution_and_a_uniform_phase(K, scattered):
    entry = rician(K, scattered)(rng(), 20_000, 3, 2)[:, 2, 1]
    law = stats.rice(np.sqrt(2 * K), scale=np.sqrt(0.5 / (K + 1)))
    assert stats.kstest(abs(entry), law.cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(entry), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def test_the_line_of_sight_has_rank_one_and_clarkes_correlation():
    H = rician(np.inf)(rng(), 40_000, 3, 2)
    assert np.allclose(abs(H), 1) and (np.linalg.matrix_rank(H[:50], tol=1e-9) == 1).all()
    rx, tx = (linalg.toeplitz(special.j0(np.pi * np.arange(n))) for n in (3, 2))
    assert np.allclose(covariance(H), np.kron(rx, tx), atol=0.02)


@pytest.mark.parametrize("rx, tx", [(0.7, 0.3), (-0.5, 1.0), (0.0, 0.9)])
def test_the_covariance_is_a_kronecker_product(rx, tx):
    expected = np.kron(exponential(rx, 3), exponential(tx, 4))
    H = kronecker(rx, tx)(rng(), 40_000, 3, 4)
    assert np.allclose(covariance(H), expected, atol=0.025)


def test_both_combined_with_fixed_angles():
    H = rician(3, kronecker(0.7, 0.3), angles=(30, -90))(rng(), 40_000, 3, 2)
    wave = np.kron([1, 1j, -1], [1, -1])
    scattered = np.kron(exponential(0.7, 3), exponential(0.3, 2))
    expected = 0.75 * np.outer(wave, wave.conj()) + 0.25 * scattered
    assert np.allclose(covariance(H), expected, atol=0.02)


@pytest.mark.parametrize(
    "text, model",
    [
        ("rician:3", rician(3)),
        ("Rician: 10 dB", rician(10)),
        ("rician:1e+20", rician(1e20)),
        ("rician:0.1234567890123,20,-10", rician(0.1234567890123, angles=(20, -10))),
        ("kronecker:0.7,0.3", kronecker(0.7, 0.3)),
        ("kronecker:.7, 0 + rician:inf", rician(np.inf, kronecker(0.7, 0))),
    ],
)
def test_text_repr_and_pickle_all_give_the_same_model(text, model):
    expected = 2 * model(rng(), 5, 3, 2)
    again = eval(repr(model), {"rician": rician, "kronecker": kronecker, "inf": np.inf})
    for source in (text, str(model), again, pickle.loads(pickle.dumps(model))):
        assert np.array_equal(Channels.load(source).link(rng(), 5, 3, 2, 4.0), expected)


@pytest.mark.parametrize(
    "text, message",
    [
        ("rician", "write rician:K"),
        ("rician(3)", "write rician:K"),
        ("rician:3+rician:4", "write rician:K"),
        ("kronecker:0.7", "kronecker:RX,TX"),
        ("rician:-3", "for decibels write '-3dB'"),
        ("rician:nan", "k_factor must be a number"),
        ("rician:3,100,0", "from -90 to 90"),
        ("kronecker:0.5,1.1", "tx correlation must be from -1 to 1"),
    ],
)
def test_bad_text(text, message):
    with pytest.raises(InputError, match=message):
        Channels.load(text)


def test_bad_arguments():
    with pytest.raises(InputError, match="for matrices, write a function"):
        kronecker(np.eye(2), 0)
    with pytest.raises(InputError, match="rx correlation must be a number"):
        kronecker(0.5j, 0)
    with pytest.raises(InputError, match="scattered must come from kronecker"):
        rician(3, rician(2))


def test_a_file_wins_over_a_model_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open("rician:3.npy", "wb") as file:
        np.save(file, rayleigh(rng(), 200, 3, 2))
    assert Channels.load("rician:3.npy").measured.shape == (200, 1, 3, 2)


def test_only_the_chapters_own_model_is_modelled():
    assert MODEL.modelled and Channels.load("Model").modelled
    for source in (rayleigh, "rician:0", rayleigh(rng(), 200, 3, 2)):
        assert not Channels.load(source).modelled
    assert str(Channels.load("rician:3")) == "Rician fading with K = 3."
    assert str(Channels.load(partial(rayleigh))) == "Channels from the function rayleigh."


@pytest.mark.parametrize("chapter", ["two_hop", "multi_hop", "multi_relay"])
def test_a_function_replaces_the_links_and_nothing_else(chapter):
    usual = relaynb.simulate(chapter, 4, 10)[1]
    own = relaynb.simulate(chapter, 4, 10, channels=rayleigh)[1]
    assert all(np.allclose(own[name], usual[name]) for name in usual)
    direct = relaynb.simulate(chapter, 4, 10, channels="rician:inf")[1]
    assert np.array_equal(direct["S"], usual["S"])
    links = [name for name in usual if name.startswith("H")]
    assert links and all(np.linalg.matrix_rank(direct[n][0], 1e-9) == 1 for n in links)


def test_taps_and_their_spacing():
    def spaced(rng, frames, count, oversampling):
        return np.tile(np.arange(count) == oversampling, (frames, 1))

    assert Channels.load(spaced).taps(rng(), 1, 4, 2).tolist() == [[0, 0, 1, 0]]
    drawn = Channels.load(flat_profile).taps(rng(), 3, 5, 2)
    assert np.array_equal(drawn, flat_profile(rng(), 3, 5))


def test_a_function_of_the_other_kind_is_refused():
    with pytest.raises(InputError, match=r"\(rng, frames, taps\).*rician:3 draws flat"):
        Channels.load("rician:3").taps(rng(), 3, 5)
    with pytest.raises(InputError, match=r"\(rng, frames, rx, tx\).*draws impulse"):
        Channels.load(flat_profile).link(rng(), 3, 2, 2)
    with pytest.raises(InputError, match=r"takes \(rx, tx\)"):
        Channels.load(lambda rx, tx: 0)


@pytest.mark.parametrize(
    "returned, message",
    [
        (np.ones((5, 2, 3)), r"shape \(5, 2, 3\), but \(frames, rx, tx\) is \(5, 3, 2\)"),
        (np.ones((3, 2)), "returned shape"),
        (np.full((5, 3, 2), np.nan), "NaN or Inf"),
        (None, "not this NoneType"),
        ([[1], [1, 2]], "array of numbers"),
    ],
)
def test_what_a_function_returns_is_checked(returned, message):
    with pytest.raises(InputError, match=message):
        Channels.load(lambda rng, frames, rx, tx: returned).link(rng(), 5, 3, 2)


@pytest.mark.parametrize("power, shift", [(2, r"\+3.0"), (0.5, "-3.0"), (0, "-inf")])
def test_a_wrong_power_is_doubted_once_and_not_by_workers(power, shift):
    channels = Channels.load(partial(rayleigh, power=power))
    pickle.loads(pickle.dumps(channels)).link(rng(), 1, 3, 2)
    with pytest.warns(InputWarning, match=f"SNR by {shift} dB"):
        drawn = channels.link(rng(), 1, 3, 2)
    assert np.array_equal(drawn, rayleigh(rng(), 1, 3, 2, power))
    channels.link(rng(), 1, 2, 4)


def test_taps_of_unit_power_each_are_doubted():
    with pytest.warns(InputWarning, match=r"mean energy (4\.9|5)"):
        Channels.load(partial(flat_profile, energy=5)).taps(rng(), 1, 5)


def test_a_function_that_ignores_rng_is_doubted():
    own = rng()
    with pytest.warns(InputWarning, match="seed does not fix"):
        Channels.load(lambda _, *sizes: rayleigh(own, *sizes)).link(rng(), 1, 3, 2)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("shadowing_db", [4, 8, 12, 16])
def test_heavy_fading_of_unit_power_is_not_doubted(shadowing_db, shared):
    sigma = shadowing_db * np.log(10) / 10

    def shadowed(rng, frames, rx, tx, skip):
        rng.random(skip)
        power = rng.lognormal(-(sigma**2) / 2, sigma, (1 if shared else frames, 1, 1))
        return rayleigh(rng, frames, rx, tx, power)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for skip in range(25):
            Channels.load(partial(shadowed, skip=skip)).link(rng(), 1, 1, 2)
    assert caught == []


@pytest.mark.parametrize("chapter", ["cross_relation", "two_path"])
def test_the_single_antenna_chapters_take_a_function_for_taps(chapter):
    def turned(rng, frames, taps):
        return 1j * flat_profile(rng, frames, taps)

    one, other = (
        relaynb.simulate(chapter, 2, 9, channels=f)[1] for f in (flat_profile, turned)
    )
    assert any(not np.allclose(one[name], other[name]) for name in one)
    with pytest.raises(InputError, match="needs impulse responses"):
        relaynb.simulate(chapter, 2, 9, channels="rician:3")
