"""A trial's batches are filed under a name that changes whenever its numbers could."""

import os
import subprocess
import sys
import threading

import pytest

from relaynb._sweep.fingerprint import Fingerprint

CELL = """
from dataclasses import dataclass
from functools import cache, partial
import numpy as np

best, unread, names = 0.5, 0, {"a", "b", "c", "d"}
code = np.array([[1, 2j], [3, 4]])

@dataclass(frozen=True)
class System:
    N: int = 8
    @property
    def rate(self):
        return share / self.N

share = 3

@cache
def factorial(n):
    return n * factorial(n - 1) if n else one

one = 1

def scaled(gain):
    def work(system, rng, frames, x, *, step=2):
        return [gain * best * code.sum() + factorial(step) for _ in names], system.rate
    return work

trial = partial(scaled(7), System(N=16))
"""


def name_of(cell):
    names = {"__name__": "__main__"}
    exec(cell, names)
    return Fingerprint(names["trial"]).digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 0.5,", "= 0.25,"),  # as when an earlier sweep chose it
        ("2j", "-2j"),
        ("[[1, 2j], [3, 4]]", "[1, 2j, 3, 4]"),
        ('"d"', '"e"'),
        ("share = 3", "share = 4"),
        ("one = 1", "one = 2"),
        ("step=2", "step=3"),
        ("gain * best", "gain + best"),
        ("scaled(7)", "scaled(8)"),
        ("N=16", "N=17"),
    ],
)
def test_whatever_the_trial_reads_changes_its_name(old, new):
    assert name_of(CELL) == name_of(CELL) != name_of(CELL.replace(old, new))


def test_the_name_is_the_same_in_another_process_and_among_other_globals():
    script = CELL.replace("0.5, 0,", "0.5, 9,") + (
        "from relaynb._sweep.fingerprint import *\nprint(Fingerprint(trial).digest)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    found = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert found.decode().strip() == name_of(CELL)


def test_what_cannot_be_hashed_never_meets_old_batches():
    lock = threading.Lock()
    assert Fingerprint([lock]).digest != Fingerprint([lock]).digest
    assert Fingerprint([lock], {id(lock): "x"}).digest == Fingerprint(["x"]).digest
