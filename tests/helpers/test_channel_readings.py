"""Axes, gaps and doubts: channels are read rightly, or else questioned."""

import re
import warnings
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from relaynb import InputWarning
from relaynb._channels import statistics
from relaynb._channels.reading import read
from relaynb.channels import Channels, ChannelsTooSmall, complex_normal
from tests.helpers import fading
from tests.helpers.fading import selective

ORDER = ["snapshot", "subcarrier", "rx", "tx"]


def stored(H, axes):
    """H with these axes, in this order. Those that are not named have length 1."""
    names = [name for name in axes.split(",") if name != "complex"]
    order = [ORDER.index(name) for name in names]
    H = H.transpose(order + [a for a in range(4) if a not in order])
    H = H.reshape(H.shape[: len(names)])
    if "complex" in axes:
        return np.stack([H.real, H.imag], axes.split(",").index("complex"))
    return H


def loaded(H, **options):
    """The channels, and the one warning that they gave."""
    with pytest.warns(InputWarning) as caught:
        channels = Channels.load(H, **options)
    (warning,) = caught
    return channels, str(warning.message)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((500, 1, 2, 4), "rx,tx,snapshot"),
        ((1000, 1, 64, 4), "rx,tx,snapshot"),
        ((200, 1, 64, 16), "rx,tx,snapshot"),
        ((50, 1, 2, 3), "rx,tx,snapshot"),
        ((256, 1, 4, 2), "rx,tx,snapshot"),
        ((40, 30, 3, 2), "snapshot,rx,tx,subcarrier"),
        ((40, 64, 1, 32), "snapshot,rx,tx,subcarrier"),
        ((100, 64, 2, 4), "rx,tx,subcarrier,snapshot"),
        ((100, 64, 3, 2), "subcarrier,rx,tx,snapshot"),
        ((100, 64, 3, 2), "subcarrier,snapshot,rx,tx"),
        ((20, 64, 4, 1), "snapshot,subcarrier,rx"),
        ((100, 30, 3, 1), "snapshot,rx,subcarrier"),
        ((100, 64, 1, 1), "subcarrier,snapshot"),
        ((1, 1, 4, 16), "rx,tx"),
        ((500, 1, 3, 1), "snapshot,rx"),
        ((200, 1, 3, 2), "snapshot,rx,tx,complex"),
        ((200, 1, 3, 4), "complex,snapshot,rx,tx"),
        ((200, 64, 1, 1), "snapshot,subcarrier,complex"),
        ((300, 1, 2, 4), "rx,tx,snapshot,complex"),
    ],
)
def test_another_layout_is_questioned_and_the_advice_mends_it(shape, axes, rng):
    H = selective(rng, *shape)
    _, message = loaded(stored(H, axes))
    assert re.search(r'axes="(.*?)"', message)[1] == axes
    mended = read(stored(H, axes), axes=axes)
    assert_array_equal(mended.H, H)
    assert mended.warnings == ()


def false_warnings(seeds):
    """By kind of channel. book/channel_files.md quotes these for the seeds 100 to 109."""
    files = (file for seed in seeds for file in fading.sound_files(seed))
    return Counter(kind for kind, H in files if read(H).warnings)


def test_sound_arrays_give_no_warning_except_for_narrow_beams():
    """A narrow cluster near broadside is as smooth over antennas as a spectrum is."""
    found = false_warnings([0])
    assert set(found) <= {"scattering"} and found.total() <= 4


def test_named_axes_are_questioned_only_on_strong_evidence(rng):
    assert not read(complex_normal(rng, (2, 4, 100)), axes="snapshot,rx,tx").warnings
    _, message = loaded(complex_normal(rng, (500, 2, 4)), axes="rx,tx,snapshot")
    assert 'axes="snapshot,tx,rx"' in message
    _, message = loaded(selective(rng, 40, 64, 3, 2), axes="snapshot,tx,rx,subcarrier")
    assert 'axes="snapshot,subcarrier,rx,tx"' in message


def test_snapshot_axes_merge_with_the_last_running_fastest(rng):
    A = complex_normal(rng, (3, 1, 4, 5, 1, 2))
    H = read(A, axes=["snapshot", "TX", "snapshot", "rx"]).H
    assert H.shape == (15, 1, 2, 4)
    assert H[2 * 5 + 3, 0, 1, 2] == A[2, 0, 2, 3, 0, 1]


@pytest.mark.parametrize(
    ("shape", "axes", "cause"),
    [
        ((5, 3, 2), "rx,tx", "one name to each axis"),
        ((5, 3, 2), "snapshot,subcarrier,rx,tx", "one name to each axis"),
        ((5, 3, 2), "snapshot,rx,rx", "named twice"),
        ((5, 3, 2), "snapshots,rx,tx", "did you mean snapshot"),
        ((5, 3, 2), "", "needs names"),
        ((5, 3, 2), "snapshot,complex,rx", "length 2"),
        ((5, 3, 2), "snapshot,rx,complex", "complex already"),
        ((5, 1, 4, 1), "snapshot,rx,tx", "is ambiguous"),
        ((9, 1, 2, 1, 4, 14, 16), None, "snapshot,snapshot,rx,snapshot,tx,snapshot,subc"),
    ],
)
def test_axes_that_do_not_fit_are_refused(shape, axes, cause, rng):
    with pytest.raises(ValueError, match=cause):
        Channels.load(complex_normal(rng, shape), axes=axes)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda H: 20 * np.log10(abs(H)) - 50, "no phase.*negative.*decibels"),
        (lambda H: 20 * np.log10(abs(H)), "no phase.*negative.*decibels"),
        (abs, "no phase.*magnitudes"),
        (lambda H: H.real + 0j, "imaginary part may be lost"),
    ],
)
def test_numbers_without_a_phase(spoil, words, rng):
    assert re.search(words, loaded(spoil(complex_normal(rng, (200, 3, 4))))[1])


def test_polar_pairs(rng):
    H = complex_normal(rng, (200, 3, 4))
    polar = np.stack([abs(H), np.angle(H)], -1)
    assert "magnitudes and phases" in loaded(polar, axes="snapshot,rx,tx,complex")[1]


@pytest.mark.parametrize("filler", [300, 1e-9j, np.nan])
def test_unused_subcarriers_are_left_out_and_the_delays_stay(filler, rng):
    delays = np.zeros((20, 12, 2, 3), complex)
    delays[:, [0, 11]] = complex_normal(rng, (20, 2, 2, 3))
    H = fading.spectra(delays, 64)
    H[:, [0, 31, 32, 33]] = filler
    channels, _ = loaded(H)
    assert "left out: 0,31-33." in str(channels)
    links = channels.link(rng, 5000, 2, 3)
    assert links.all() and np.median(abs(links) ** 2) == pytest.approx(np.log(2), rel=0.2)
    profile = (abs(channels.taps(rng, 2000, 12)) ** 2).mean(0)
    assert profile[[0, 11]].sum() > 0.95


@pytest.mark.parametrize("level", [100, 0.01])
def test_guard_tones_that_vary_are_named_but_kept(level, rng):
    H, guards = selective(rng, 50, 64, 2, 1), [0, 1, 2, 3, 32, 61, 62, 63]
    H[:, guards] = level * complex_normal(rng, (50, 8, 2, 1))
    channels, message = loaded(H)
    assert "--leave-out 0-3,32,61-63 " in message and channels.measured.all()
    mended = read(H, leave_out="0-3,32,61-63")
    assert not mended.warnings
    assert np.flatnonzero(mended.H[0, :, 0, 0] == 0).tolist() == guards
    assert "FFT order" in loaded(np.fft.ifftshift(mended.H, 1))[1]
    for text in ("64", "5-3", "a", "0-63"):
        with pytest.raises(ValueError, match="leave out|only zeros"):
            read(H, leave_out=text)


@pytest.mark.parametrize("filler", [0, np.nan])
@pytest.mark.parametrize("subcarriers", [1, 30])
def test_a_missing_stream_is_counted_and_skipped(filler, subcarriers, rng):
    H = selective(rng, 200, subcarriers, 3, 2)
    H[:70, :, :, 1], H[199, :, 2], H[100] = filler, filler, filler
    with pytest.warns(InputWarning) as caught:
        channels = Channels.load(H)
    assert "rx antenna 2 in 1, tx antenna 1 in 70 of its 200" in str(caught[0].message)
    assert "only zeros: 1 snapshot." in str(channels)
    links = channels.link(rng, 20_000, 3, 2)
    assert links.all() and np.mean(abs(links) ** 2) == pytest.approx(1, rel=0.02)
    # A link that does not need the silent antennas keeps those snapshots.
    assert len(np.unique(channels.link(rng, 200_000, 1, 1))) == 199 * subcarriers


def test_an_antenna_that_is_always_silent_is_no_antenna(rng):
    channels, _ = loaded(complex_normal(rng, (50, 3, 2)) * [1, 0])
    assert channels.link(rng, 9, 3, 1).all()
    with pytest.raises(ChannelsTooSmall, match="only zeros"):
        channels.link(rng, 9, 3, 2)


def test_snapshots_without_a_path_are_no_cause_for_doubt(rng):
    H = selective(rng, 30_000, 1, 2, 2)
    H[:-3] = 0
    with warnings.catch_warnings(action="error"):
        assert "29997 snapshots" in str(Channels.load(H))


def test_statistics_against_closed_forms(rng):
    rayleigh = statistics.measure(complex_normal(rng, (10_000, 1, 3, 2)))
    assert np.quantile(rayleigh.fading, 0.01) == pytest.approx(-np.log(0.99), rel=0.15)
    # A 2 x 2 matrix has a condition number below x with probability ((x²-1) / (x²+1))³.
    x = rayleigh.condition
    assert ((x**2 - 1) / (x**2 + 1)) ** 3 == pytest.approx(0.5, abs=0.02)
    rice = statistics.measure(2 + complex_normal(rng, (10_000, 1, 3, 2)))
    assert rice.rice_factor == pytest.approx(4, rel=0.05)

    taps = np.zeros((2000, 7, 3, 2), complex)
    taps[:, [0, 6]] = np.exp(2j * np.pi * rng.random((2000, 2, 3, 2)))
    H = fading.spectra(taps, 64)
    H[:, :, 1] = 0.6j * H[:, :, 0] + 0.8 * H[:, :, 1]
    H[:, [0, 1, 32, 63]] = 0
    found = statistics.measure(H)
    assert found.delay_spread == pytest.approx(3, rel=0.03)  # two equal paths, 6 taps apart
    assert_allclose(found.correlations["rx"], [1, 0.6 / 2, 0], atol=0.03)
    expected = abs(np.cos(np.pi * 6 * np.arange(17) / 64))
    assert_allclose(found.correlations["subcarrier"], expected, atol=0.03)


@pytest.mark.parametrize("place", [0, 1, 4])
def test_the_guess_finds_the_complex_axis_beside_two_antennas(place, rng):
    H = selective(rng, 80, 56, 3, 2)
    pairs = np.stack([H.real, H.imag], place)
    with pytest.raises(ValueError, match="need names") as caught:
        read(pairs)
    assert_array_equal(read(pairs, axes=str(caught.value).split('"')[1]).H, H)


def test_every_usual_place_of_the_complex_axis_is_offered_if_it_can_be_named(rng):
    real = rng.normal(size=(300, 2, 2, 2))
    offered = re.findall(r'axes="(.*?)"', loaded(real)[1])
    assert offered == ["snapshot,rx,tx,complex", "snapshot,complex,rx,tx"]
    assert loaded(real + 0j)[1].endswith("may be lost; save the complex gains")


@pytest.mark.parametrize(("offset", "degrees"), [(0, False), (-60, False), (-60, True)])
def test_decibels_with_phases(offset, degrees, rng):
    H = complex_normal(rng, (200, 3, 4))
    polar = 20 * np.log10(abs(H)) + offset + 1j * np.angle(H, degrees)
    assert "magnitudes and phases" in loaded(polar)[1]


def test_the_constructor_points_to_load(rng):
    with pytest.raises(ValueError, match="use Channels.load"):
        Channels(complex_normal(rng, (50, 3, 2)))
