"""The receiver on the page, against the truth and against its fast form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import relaynb
from relaynb import plain
from relaynb.chapters import cross_relation as chapter
from relaynb.chapters.cross_relation import AXES, PLAIN, RECEIVERS

SIZES = dict(N=41, training_rows=4, taps=7, modulation="16-qam")


@st.composite
def systems(draw):
    taps, rows = draw(st.lists(st.integers(1, 9), min_size=2, max_size=2, unique=True))
    choices = {name: draw(st.integers(1, 2)) for name in ("protocol", "scheme", "pair")}
    sizes = dict(N=draw(st.integers(30, 60)), taps=taps, training_rows=rows)
    return sizes | choices | {"modulation": draw(st.sampled_from(["8-psk", "16-qam"]))}


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(systems(), st.integers(-10, 50), st.sampled_from([1, 1e-4, 0.3, 3, 900]))
def test_the_two_forms_agree(system, snr_db, gain):
    capture, _ = relaynb.simulate("cross_relation", 2, snr_db, **system)
    capture |= {name: gain * capture[name] for name in ("y1", "y2")}
    assert (
        plain.largest_gap(PLAIN["semi-blind"], RECEIVERS["semi-blind"], capture, AXES)
        < 1e-8
    )


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(systems())
def test_the_plain_form_is_exact_without_noise(system):
    capture, truth = relaynb.simulate("cross_relation", 2, np.inf, **system)
    found = relaynb.receive("cross_relation", "semi-blind", capture, implementation="plain")
    for name in truth:
        assert_allclose(found[name], truth[name], atol=1e-8)


def test_the_plain_form_refuses_a_singular_system_too():
    capture, _ = relaynb.simulate("cross_relation", 2, np.inf, **SIZES)
    capture["y2"] = 2j * capture["y1"]
    with pytest.raises(ValueError, match="singular"):
        relaynb.receive("cross_relation", "semi-blind", capture, implementation="plain")


def compared(implementation):
    results, _ = relaynb.compare(
        "cross_relation",
        ["semi-blind"],
        snr_db=[15],
        trials=8,
        workers=1,
        implementation=implementation,
        **SIZES,
    )
    return results["semi-blind", "nmse_mean"].value


def test_an_edit_to_the_page_is_caught_and_moves_the_plain_curve(monkeypatch):
    assert_allclose(compared("plain"), compared("fast"))
    sound = chapter.toeplitz
    monkeypatch.setattr(chapter._page, "toeplitz", lambda x, L: sound(x, L).conj())
    capture, _ = relaynb.simulate("cross_relation", 2, 20, **SIZES)
    assert "differ" in plain.agreement(PLAIN, RECEIVERS, capture, AXES)
    assert compared("plain") > 2 * compared("fast")
