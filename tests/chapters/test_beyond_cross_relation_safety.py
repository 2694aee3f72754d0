"""`refined` is the safe choice: at most 5% worse than (12), and exact without noise."""

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_array_equal

from relaynb.chapters.beyond_cross_relation import refined
from relaynb.chapters.cross_relation import FAMILIES, System, _refined, semi_blind, simulate
from relaynb.frames import apply
from relaynb.metrics import nmse
from relaynb.modulation import constellation

GRID = {
    "N": [12, 20, 40, 80, 150],
    "training_rows": [1, 2, 4, 8, 16, 26, 40],
    "taps": [1, 2, 3, 5, 9, 16],
    "modulation": ["bpsk", "qpsk", "8-psk", "16-qam", "64-qam", "256-qam"],
    "family": FAMILIES,
    "protocol": [1, 2],
    "scheme": [1, 2],
    "pair": [1, 2],
}


def errors(system, snr_db, frames, **changes):
    """The NMSE of (12) and of `refined`, on the same frames."""
    capture, truth = simulate(system, default_rng(frames), frames, snr_db)
    found = (apply(receiver, capture | changes, None) for receiver in (semi_blind, refined))
    true = np.hstack([truth["h1"], truth["h2"]])
    return [nmse(np.hstack([h["h1"], h["h2"]]), true).mean() for h in found]


def random_system(rng, snr_db, **fixed):
    """One on which the paper's receiver runs."""
    while True:
        try:
            system = System(**{k: rng.choice(v).item() for k, v in GRID.items()}, **fixed)
            apply(semi_blind, simulate(system, default_rng(16), 16, snr_db)[0], None)
            return system
        except ValueError:
            continue


@pytest.mark.parametrize("seed", range(40))
def test_it_is_at_most_five_per_cent_worse(seed):
    rng = default_rng(seed)
    snr_db = rng.choice([-10, -5, 0, 5, 10, 20, 40, 60])
    system = random_system(rng, snr_db, P_e=rng.choice([0, 0, 0.01, 0.1]))
    changes = {"noise_var": None} if seed % 2 else {}
    paper, ours = errors(system, snr_db, 16, **changes)
    if ours > 1.05 * paper:  # repeat with more frames before failing
        paper, ours = errors(system, snr_db, 300, **changes)
    assert ours <= 1.05 * paper, (system, snr_db)


@pytest.mark.parametrize("seed", range(20))
def test_it_is_exact_without_noise(seed):
    system = random_system(default_rng([1, seed]), np.inf)
    assert errors(system, np.inf, 16)[1] < 1e-15, system


RC = dict(family="random-rc")


@pytest.mark.parametrize(
    ("snr_db", "system"),
    [
        (-10, System(150, 2, 9, modulation="qpsk")),  # deep noise
        (-10, System(150, family="multipath", scheme=1, pair=2)),  # which BPSK can mimic
        (5, System(150, 1, 16, modulation="64-qam", scheme=1, **RC)),  # next to no training
        (40, System(40, 40, 26, modulation="8-psk")),  # no data
        (60, System(12, 4, 5, modulation="64-qam")),  # hardly any data
        (np.inf, System(80, 16, 16, modulation="256-qam", protocol=1, pair=2, **RC)),
        (
            35,
            System(150, 16, 2, modulation="64-qam", protocol=1, pair=2, **RC),
        ),  # deep nulls
        # Here the relay's errors spoil the decisions, but not the cross relation.
        (30, System(300, 40, 5, 28, 2.5, "8-psk", "random-rc", 1, 1, 2, P_e=0.1)),
    ],
)
def test_cases_that_need_the_guard(snr_db, system):
    paper, ours = errors(system, snr_db, 100, noise_var=None)
    assert ours <= 1.05 * paper + 1e-20


def test_a_wrong_alphabet_does_no_harm():
    paper, ours = errors(
        System(modulation="16-qam"), 30, 32, alphabet=constellation("qpsk")
    )
    assert ours <= 1.05 * paper


@pytest.mark.parametrize(
    ("snr_db", "system"), [(5, System()), (40, System()), (20, System(scheme=1, **RC))]
)
def test_the_guard_leaves_sound_decisions_alone(snr_db, system):
    capture, _ = simulate(system, default_rng(0), 48, snr_db)
    assert_array_equal(refined(**capture)["h1"], refined(**capture, guarded=False)["h1"])


@pytest.mark.parametrize(
    ("snr_db", "system", "spared"),
    [
        (15, System(), True),
        (20, System(modulation="16-qam"), True),
        (0, System(), False),  # too little evidence
        (50, System(protocol=1, P_e=0.1), False),  # the data of most frames do not fit
    ],
)
def test_only_clear_frames_are_spared_the_guard(snr_db, system, spared, monkeypatch):
    capture, _ = simulate(system, default_rng(0), 24, snr_db)
    verdicts, judge = [], _refined.plainly_right
    quick = refined(**capture)["h1"]

    def spare_none(*arguments):
        verdicts.extend(judge(*arguments))
        return np.zeros(len(arguments[0]), bool)

    monkeypatch.setattr(_refined, "plainly_right", spare_none)
    np.testing.assert_allclose(quick, refined(**capture)["h1"], atol=1e-9)
    assert np.mean(verdicts) > 0.9 if spared else np.mean(verdicts) < 0.5
