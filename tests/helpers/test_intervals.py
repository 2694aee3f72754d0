import numpy as np
import pytest
from scipy import stats

from relaynb._sweep.tally import Tally


def interval(statistic, values):
    """Summed up in three parts, as the engine would."""
    tally = Tally(statistic)
    for part in np.array_split(np.asarray(values, float), 3):
        tally.add(Tally.of(statistic, part))
    return tally.interval()


@pytest.mark.parametrize("errors", [0, 1, 7, 50])
def test_all_or_nothing_frames_give_clopper_pearson(errors):
    exact = stats.binomtest(errors, 50).proportion_ci()
    assert interval("rate", np.arange(50) < errors) == pytest.approx((errors / 50, *exact))


def bursts(rng, n):
    """One frame in fifty loses about a third of its 100 bits."""
    return rng.binomial(100, 0.3, n) / 100 * (rng.random(n) < 0.02)


def fading(rng, n):
    """28 BPSK bits through one Rayleigh fade of mean SNR 30."""
    return rng.binomial(28, stats.norm.sf(np.sqrt(2 * rng.exponential(30, n)))) / 28


@pytest.mark.parametrize(
    ("statistic", "draw", "truth"),
    [
        ("rate", bursts, 0.006),
        ("rate", fading, (1 - np.sqrt(30 / 31)) / 2),
        ("mean", lambda rng, n: rng.normal(-3, 2, n), -3),
        ("mean", lambda rng, n: rng.lognormal(0, 1, n), np.exp(0.5)),
        ("median", lambda rng, n: rng.pareto(0.5, n), 3),
    ],
)
@pytest.mark.parametrize("frames", [60, 1000])
def test_coverage(statistic, draw, truth, frames, rng):
    runs = np.array([interval(statistic, draw(rng, frames)) for _ in range(500)])
    value, low, high = runs.T
    # 92% is three standard errors under 95%.
    assert np.mean((low <= truth) & (truth <= high)) >= 0.92
    if frames == 1000:  # nor is the interval much wider than the estimates scatter
        assert np.mean(high - low) < 1.3 * 2 * 1.96 * value.std()


@pytest.mark.parametrize("frames", [6, 11, 200])
def test_the_median_interval_is_the_order_statistics(frames, rng):
    values = rng.permutation(frames) + 1.0
    exact = stats.quantile_test(values).confidence_interval()
    assert interval("median", values) == (np.median(values), exact.low, exact.high)


def test_the_medians_memory_does_not_grow_with_the_frames(rng):
    values = rng.uniform(1, 4, 300_000)
    tally = Tally.of("median", values)
    assert len(tally.histogram) <= 2049
    assert tally.interval()[0] == pytest.approx(np.median(values), rel=5e-4)
