"""(12) depends on the scale of a capture, and the receivers must not."""

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal

import relaynb
from relaynb.channels import MODEL, Channels, complex_normal
from relaynb.chapters import cross_relation as chapter
from relaynb.chapters.cross_relation import FAMILIES, System, capture_gain, semi_blind
from relaynb.metrics import nmse

# Four Rayleigh paths on 30 subcarriers: a link's energy fades by over 10 dB.
PATHS = complex_normal(default_rng(0), (200, 4, 1, 1))
FADING = Channels(np.fft.fft(PATHS, 30, axis=1))
SOURCES = [*((family, MODEL) for family in FAMILIES), ("random", FADING)]


def pair(capture, frames=slice(None)):
    return (*(capture[name][frames] for name in ("y1", "y2", "training")), capture["order"])


def scaled(capture, gain, size=1):
    amplified = {name: gain * size * capture[name] for name in ("y1", "y2")}
    amplified |= {name: size * capture[name] for name in ("training", "alphabet")}
    return capture | amplified | {"noise_var": None}


def error_db(capture, truth, gain=1, size=1, receiver="semi-blind"):
    found = relaynb.receive("cross_relation", receiver, scaled(capture, gain, size))
    return 10 * np.log10(nmse(found["h1"] / gain, truth["h1"]).mean())


@pytest.mark.parametrize(("family", "channels"), SOURCES)
@pytest.mark.parametrize(("protocol", "scheme"), [(1, 1), (1, 2), (2, 1), (2, 2)])
@pytest.mark.parametrize("snr_db", [-12, -4, 20])
def test_the_models_captures_are_left_alone(family, channels, protocol, scheme, snr_db):
    system = System(family=family, protocol=protocol, scheme=scheme, pair=2)
    capture, _ = chapter.simulate(system, default_rng(1), 24, snr_db, channels)
    for size in (1, 4, 24):
        for first in range(0, 24, size):
            assert_array_equal(capture_gain(*pair(capture, slice(first, first + size))), 1)


@pytest.mark.parametrize(
    "sizes", [dict(N=12, taps=3), dict(N=30, taps=20, training_rows=20), dict(taps=1)]
)
def test_short_frames_in_strong_noise_are_left_alone(sizes):
    sizes = dict(training_rows=4, modulation="16-qam") | sizes
    capture, _ = relaynb.simulate("cross_relation", 100, -10, **sizes)
    assert_array_equal(
        semi_blind(*pair(capture))["h1"], semi_blind(*pair(capture), gain=1)["h1"]
    )


@pytest.mark.parametrize(("family", "channels"), SOURCES[::3])
@pytest.mark.parametrize("snr_db", [5, 20, 40])
def test_accuracy_does_not_sag_at_any_gain(family, channels, snr_db):
    capture, truth = chapter.simulate(System(), default_rng(2), 24, snr_db, channels)
    usual = error_db(capture, truth)
    for gain in (1e-7, 0.01, 0.1, 0.3, 3, 10, 700):
        assert error_db(capture, truth, gain) < usual + 1, gain


@pytest.mark.parametrize("receiver", ["semi-blind", "refined"])
@pytest.mark.parametrize(
    ("gain", "size"), [(700, 1), (1e-3, 2047), (1 / 30, 30), (1, 1e-4)]
)
def test_the_training_may_have_any_scale(receiver, gain, size):
    capture, truth = relaynb.simulate("cross_relation", 8, 25)
    usual = error_db(capture, truth, receiver=receiver)
    assert error_db(capture, truth, gain, size, receiver) == pytest.approx(usual, abs=0.5)


@pytest.mark.parametrize("gain", [1e-5, 0.1, 5, 1e4])
def test_a_single_frame_shows_a_large_gain(gain):
    capture, _ = relaynb.simulate("cross_relation", 1, 20)
    assert capture_gain(*pair(scaled(capture, gain), 0)) == pytest.approx(gain, rel=0.15)


def test_every_frame_may_have_a_gain_of_its_own():
    capture, truth = relaynb.simulate("cross_relation", 30, 20)
    gains = np.geomspace(1e-5, 1e5, 30)[:, None]
    assert error_db(capture, truth, gains) < error_db(capture, truth) + 0.3


@pytest.mark.parametrize("gain", [1, 0.3, 3, 700])
def test_plain_and_fast_find_the_same_gain(gain):
    capture, _ = relaynb.simulate("cross_relation", 9, 20, N=60, taps=4, training_rows=5)
    plain, fast = (
        relaynb.receive(
            "cross_relation", "semi-blind", scaled(capture, gain), implementation=i
        )
        for i in ("plain", "fast")
    )
    assert_allclose(plain["h2"], fast["h2"], rtol=1e-8)


@pytest.mark.parametrize("gain", [0, -1, np.nan, 1j, np.ones(3), "auto"])
def test_a_bad_gain_is_refused(gain):
    capture, _ = relaynb.simulate("cross_relation", 2, 20)
    with pytest.raises(ValueError, match="gain must be"):
        semi_blind(*pair(capture), gain=gain)
