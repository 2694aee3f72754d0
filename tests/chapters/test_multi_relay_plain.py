"""The receivers on the page, for one frame, against the fast ones and the truth."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import default_rng
from numpy.testing import assert_allclose

import relaynb
from relaynb import plain
from relaynb.chapters import multi_relay as chapter
from relaynb.frames import apply

SIZES = dict(N=6, R=2, M_S=3, M_R1=4, M_S1=2, M_R2=3, M_S2=1, M_D=5, P=7, J=9, K=4)
NAMES = pytest.mark.parametrize("name", chapter.PLAIN)


@st.composite
def systems(draw):
    """The two sides of each matrix differ, and each code may be longer than it need be."""
    M_S, M_R1, M_S1 = draw(st.permutations([1, 2, 3]))
    M_R2 = draw(st.sampled_from([n for n in (1, 2, 3, 4) if n not in (M_S, M_S1)]))
    M_S2, R = (draw(st.sampled_from([n for n in (1, 2) if n != m])) for m in (M_R2, M_S))
    N, M_D = draw(st.permutations([4, 5]))
    P, J, K = (n + draw(st.integers(0, 2)) for n in (M_S * R, M_R1 * M_S1, M_R2 * M_S2))
    return chapter.System(N, R, M_S, M_R1, M_S1, M_R2, M_S2, M_D, P, J, K)


def gap(name, capture, **options):
    forms = (
        partial(table[name], **options) for table in (chapter.PLAIN, chapter.RECEIVERS)
    )
    return plain.largest_gap(*forms, capture, chapter.AXES)


@NAMES
@given(systems(), st.integers(-8, 30), st.integers(0, 999))
def test_plain_and_fast_agree_at_random_sizes(name, system, snr_db, seed):
    capture, _ = chapter.simulate(system, default_rng(seed), 1, snr_db)
    assert gap(name, capture) < 1e-7


@NAMES
@pytest.mark.parametrize(
    "sizes",
    [
        {},
        SIZES,
        dict(N=3, R=3, M_S=1, M_R1=1, M_S1=2, M_R2=2, M_S2=3, M_D=1, P=5, J=3, K=7),
        dict(N=100, M_D=2),
    ],
)
def test_plain_is_exact_without_noise_and_equals_fast_with_it(name, sizes):
    capture, truth = relaynb.simulate("multi_relay", 2, np.inf, **sizes)
    estimate = relaynb.receive("multi_relay", name, capture, implementation="plain")
    for key in truth:
        assert_allclose(estimate[key], truth[key], atol=1e-8)
    for snr_db in (-8, 12):
        assert gap(name, relaynb.simulate("multi_relay", 1, snr_db, **sizes)[0]) < 1e-7


def test_both_forms_take_true_least_squares_steps_and_equally_many():
    capture, _ = relaynb.simulate("multi_relay", 1, 3, **SIZES)
    assert gap("c-als", capture, average=False) < 1e-8
    frame = plain.one_frame(capture, chapter.AXES, 0)
    tensors = apply(chapter.plain_space_time_filter, frame, None)
    _, errors = chapter.plain_coupled_als(*tensors, default_rng(1), average=False)
    batch = apply(chapter.space_time_filter, capture, None)
    fit = chapter.coupled_als(batch, default_rng(1), average=False)
    assert (fit.iterations[0], fit.error[0]) == (len(errors), pytest.approx(errors[-1]))
    assert (np.diff(errors) < 0).all()


def test_the_true_step_is_the_least_squares_solution(rng):
    P, q = (chapter.complex_normal(rng, shape) for shape in [(3, 9), (9, 1)])
    found = chapter.als_step(False, (P[:, :4], q[:4]), (P[:, 4:], q[4:]))
    assert_allclose(found, np.linalg.lstsq(q, P.T)[0].T)


@NAMES
def test_plain_needs_neither_h11_nor_every_link(name):
    capture, truth = relaynb.simulate("multi_relay", 2, np.inf, **SIZES)
    del capture["h11"]
    capture["X_sr2d"][0] = 0
    receiver = plain.frame_by_frame(chapter.PLAIN[name], chapter.AXES)
    assert_allclose(apply(receiver, capture, default_rng(0))["S"], truth["S"], atol=1e-8)


def test_compare_gives_the_same_curve_in_both_forms():
    curves = [
        relaynb.compare("multi_relay", "c-svd", [10], 12, workers=1, implementation=form)[0]
        for form in plain.IMPLEMENTATIONS
    ]
    assert curves[0]["c-svd", "ser"].value == curves[1]["c-svd", "ser"].value > 0


@NAMES
def test_a_forgotten_conjugate_in_the_plain_filter_is_caught(name, monkeypatch):
    monkeypatch.setattr(chapter._page, "pinv", lambda matrix: matrix.T)
    capture, _ = relaynb.simulate("multi_relay", 1, 20, **SIZES)
    assert gap(name, capture) > 0.01
