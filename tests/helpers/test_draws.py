from copy import deepcopy

import numpy as np
import pytest

from relaynb._sweep import draws


def everything(rng, detour):
    first = rng.standard_normal((90, 70))
    found = [first.copy(), rng.integers(9, size=detour), rng.standard_normal((90, 70))]
    first[:] = 0  # a trial may write into its arrays
    found += [
        deepcopy(rng).standard_normal((5000,)),
        rng.spawn(1)[0].standard_normal((5000,)),
    ]
    return [*found, rng.standard_normal((5000,), dtype=np.float32), rng.random()]


@pytest.mark.parametrize("most", [2**23, 7000])
def test_kept_noise_is_that_of_a_plain_generator(monkeypatch, most):
    monkeypatch.setattr(draws, "_MOST", most)
    draws.forget()
    for detour in (1, 1, 5):
        ours = draws.batch_generator(3, 4, frames=90)
        theirs = np.random.default_rng(np.random.SeedSequence(3, spawn_key=[4]))
        for a, b in zip(everything(ours, detour), everything(theirs, detour)):
            np.testing.assert_array_equal(a, b, strict=True)


def test_a_size_may_hold_an_array_of_one_number():
    size = (5000, np.array(2))
    ours = draws.batch_generator(3, 4, frames=5000)
    theirs = np.random.default_rng(np.random.SeedSequence(3, spawn_key=[4]))
    np.testing.assert_array_equal(ours.standard_normal(size), theirs.standard_normal(size))
