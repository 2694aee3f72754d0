"""The comparison with stored results, on points whose verdict is known."""

from dataclasses import replace

import numpy as np
import pytest

from relaynb._notebook.regression import disagreements
from relaynb.montecarlo import Mean, Median, Rate, monte_carlo
from relaynb.results import Results


def run(seed, *, wild=0, factor=1.0, heavy=False, shift=0.0, frames=2000):
    """Four curves. In the first, `wild` frames raise the mean by `factor`."""

    def trial(rng, count, x):
        values = rng.exponential(size=count)
        spoilt = (0.1 / values if heavy else values) + shift
        spoilt[:wild] += (factor - 1) * count / max(wild, 1)
        yield Mean("a", "mean", spoilt, heavy_tailed=heavy)
        yield Median("b", "median", values)
        yield Rate("c", "rate", values > 3)
        yield Rate("d", "rate", values > 8)

    return monte_carlo(trial, [0], frames, seed=seed, batch=frames, workers=1)


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize("frames", [6, 500])
def test_other_seeds_agree(heavy, frames):
    stored = run(1000, heavy=heavy)
    for seed in range(100):
        assert disagreements(run(seed, heavy=heavy, frames=frames), stored) == []


def test_missing_and_unknown_curves_are_named():
    stored, one = run(1), Results(run(0).points[:1])
    assert disagreements(one, stored) == [
        f"{name} at 0 is missing" for name in ("b, median", "c, rate", "d, rate")
    ]
    assert disagreements(stored, one)[0] == "b, median at 0 is not stored"
    assert len(disagreements(Results(), stored)) == 4


@pytest.mark.parametrize("field", ["value", "low", "high"])
@pytest.mark.parametrize("spoil_stored", [False, True])
def test_nan_never_agrees(field, spoil_stored):
    sides = [run(0), Results(replace(p, **{field: np.nan}) for p in run(0))]
    assert len(disagreements(*sides[:: 1 if spoil_stored else -1])) == 4


def test_an_infinite_value_agrees_only_with_itself():
    endless = Results(replace(p, value=np.inf, high=np.inf) for p in run(0))
    assert len(disagreements(endless, run(1))) == 4
    assert disagreements(endless, endless) == []


@pytest.mark.parametrize("wild", [1, 2, 5, 20])
@pytest.mark.parametrize(
    ("factor", "options"),
    [(20, {}), (5000, {}), (5000, {"heavy": True}), (5000, {"shift": -2.0})],
)
def test_wild_frames_do_not_excuse_themselves(wild, factor, options):
    spoilt = run(0, wild=wild, factor=factor, **options)
    (line,) = disagreements(spoilt, run(1, **options))
    assert line.startswith("a, mean at 0 is")
