import tracemalloc

import numpy as np
import pytest

from relaynb.montecarlo import Mean, Median, Rate, monte_carlo


def coin(rng, frames, x):
    draws = rng.random(frames)
    yield Rate("coin", "rate", draws < x)
    yield Mean("coin", "mean", draws)
    yield Median("coin", "median", draws)


@pytest.mark.parametrize("precision", [None, 0.1])
def test_results_depend_on_the_seed_but_not_on_the_workers(precision):
    def points(workers, seed=0):
        options = dict(batch=300, workers=workers, seed=seed, precision=precision)
        return monte_carlo(coin, [0.1, 0.5], 5000, **options).points

    assert points(1) == points(2) == points(3)
    assert points(1) != points(1, seed=1)


def test_batches_are_distinct_and_add_up():
    seen = []

    def trial(rng, frames, x):
        seen.extend(values := rng.random(frames))
        yield Mean("a", "mean", values)

    (point,) = monte_carlo(trial, [0], 2500, workers=1)
    assert point.trials == len(set(seen)) == 2500
    assert point.value == pytest.approx(np.mean(seen))


def test_a_point_does_not_depend_on_the_rest_of_the_grid():
    alone, among = (monte_carlo(coin, xs, 500, workers=1) for xs in ([0.5], [0.1, 0.5]))
    assert alone["coin", "rate"].at(0.5) == among["coin", "rate"].at(0.5)


def test_points_stop_at_their_precision_or_at_the_limit():
    results = monte_carlo(coin, [0, 0.05, 0.5], 20_000, batch=100, workers=1, precision=0.1)
    never, rare, common = (point for point in results if point.metric == "rate")
    assert [never.stop, rare.stop, common.stop] == ["trials", "precision", "precision"]
    assert never.trials == 20_000
    # A 10% interval takes (1.96 / 0.1)^2 (1 - p) / p frames.
    assert rare.trials == pytest.approx(384 * 19, rel=0.2)
    assert rare.high - rare.low <= 0.2 * rare.value
    assert common.trials <= 600


def test_memory_stays_bounded_as_trials_grow():
    def trial(rng, frames, x):
        yield Median("a", "median", 1 + rng.random(frames))

    def peak(trials):
        tracemalloc.start()
        monte_carlo(trial, [0], trials, batch=5000, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak(20_000) * 1.5 > peak(200_000)


@pytest.mark.parametrize(
    ("scores", "cause"),
    [
        ([Mean("a", "m", np.ones((4, 2)))], "one real number per frame"),
        ([Mean("a", "m", np.full(4, np.nan))], "NaN"),
        ([Rate("a", "m", np.full(4, 3.0))], "from 0 to 1"),
        ([Mean("a", "m", np.ones(4))] * 2, "twice"),
    ],
)
def test_bad_scores_are_refused(scores, cause):
    with pytest.raises(ValueError, match=cause):
        monte_carlo(lambda *_: scores, [0], 4, workers=1)
