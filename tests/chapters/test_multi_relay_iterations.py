"""The iteration limit and the tolerance of the three ALS algorithms."""

from functools import partial

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_array_equal

import relaynb
from relaynb.chapters import multi_relay as chapter
from relaynb.chapters.multi_relay import _cited as cited
from relaynb.frames import apply

FRAMES = 12
SIZES = dict(M_S1=2, M_S2=2, J=4, K=4)


def run(function, **options):
    """Call a function on fixed noisy frames, with a fixed initialisation."""
    capture, truth = relaynb.simulate("multi_relay", FRAMES, 0, 0, **SIZES)
    design = cited.comb_design(2, 2, 2)
    X = np.broadcast_to(design["training"], (FRAMES, 2, 4))
    Y = cited.comb_transmit(X, design["G_1"], design["G_2"], truth, 1, default_rng(1))
    tensors = apply(chapter.space_time_filter, capture, None)
    arrays = capture | design | dict(Y=Y, tensors=tensors)
    return apply(partial(function, **options), arrays, default_rng(2))


def c_als(**options):
    estimate = run(chapter.c_als, return_iterations=True, **options)
    return estimate.pop("iterations"), estimate


def fitted(function, **options):
    fit = run(function, **options)
    return fit.iterations, fit.unknowns


FITS = chapter.coupled_als, cited.comb_als, cited.nested_tucker_als
SOLVERS = {"c_als": c_als} | {f.__name__: partial(fitted, f) for f in FITS}
each_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


@each_solver
@pytest.mark.parametrize("limit", [1, 3])
def test_the_iteration_limit_is_respected(solve, limit):
    assert solve()[0].max() > limit
    assert_array_equal(solve(max_iterations=limit)[0], solve()[0].clip(max=limit))


@each_solver
def test_a_tighter_tolerance_takes_more_iterations(solve):
    loose, default, tight = (solve(tolerance=x)[0] for x in (1e-2, 1e-6, 1e-10))
    assert (loose <= default).all() and (default <= tight).all()
    assert loose.sum() < default.sum() < tight.sum()


@each_solver
def test_the_defaults_are_1000_iterations_and_the_tolerance_of_the_paper(solve):
    np.testing.assert_equal(solve(), solve(max_iterations=1000, tolerance=1e-6))


@each_solver
def test_a_limit_of_zero_is_refused(solve):
    with pytest.raises(relaynb.InputError, match="max_iterations must be at least 1"):
        solve(max_iterations=0)


def test_c_als_returns_the_iterations_only_on_request():
    iterations, estimate = c_als()
    assert iterations.shape == (FRAMES,) and iterations.dtype.kind == "i"
    assert_array_equal(iterations, run(chapter.coupled_als).iterations)
    assert list(estimate) == ["S", *chapter.CHANNELS]
    np.testing.assert_equal(run(chapter.c_als), estimate)
