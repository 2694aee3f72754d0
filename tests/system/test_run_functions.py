"""`relaynb.run` on channels that a function draws, through a real kernel."""

import json
import threading
from contextlib import closing

import pytest

import relaynb
from relaynb._notebook import own_channels
from relaynb.channels import Channels, complex_normal
from relaynb.results import Results
from tests.system.running import Probe

# The function lives in __main__, and needs a module that only this process can find.
SCRIPT = """
import sys, relaynb
sys.path.append("mine")
import fading_of_mine

def mine(rng, frames, rx, tx):
    return fading_of_mine.draw(rng, frames, rx, tx)

relaynb.run("probe", "own", channels=mine)
relaynb.run("probe", "ready", channels=relaynb.channels.rician(float("inf")))
"""
MODULE = """
from relaynb.channels import rician

def draw(*arguments):
    return rician("inf")(*arguments)
"""


def test_both_kinds_of_function_reach_the_notebook_and_are_recorded(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "fading_of_mine.py").write_text(MODULE)
    with closing(Probe(tmp_path)) as probe:
        status, errors = probe.finish(probe.python("-c", SCRIPT))
    assert status == 0, errors
    own, ready = (tmp_path / name / "probe" for name in ("own", "ready"))
    curves = [
        Results.read_csv(f / "fig03.csv")["link", "power"].value for f in (own, ready)
    ]
    assert curves[0].tolist() == curves[1].tolist() == pytest.approx([2] * 3, rel=0.02)
    assert "(channels from the function mine)" in (own / "fig03.txt").read_text()
    assert "(Rician fading with K = inf)" in (ready / "fig03.txt").read_text()
    used = [json.loads((f / "run.json").read_text())["settings"] for f in (own, ready)]
    assert used[0]["channels"].startswith("the function mine (")
    assert used[1]["channels"] == "rician:inf"


def test_a_changed_function_gets_another_name_and_a_wrong_power_is_recorded():
    def named(power):
        def mine(rng, frames, rx, tx):
            return complex_normal(rng, (frames, rx, tx), power)

        return own_channels.tried("two_hop", {}, Channels.load(mine))

    assert named(1.0) == named(1.0) != named(1.01)
    with pytest.warns(relaynb.InputWarning):
        assert "mean power" in named(2.0)[1][0]


def test_what_cannot_work_is_refused_before_a_kernel_starts(tmp_path):
    lock = threading.Lock()

    def locked(rng, frames, rx, tx):
        with lock:
            return complex_normal(rng, (frames, rx, tx))

    with pytest.raises(relaynb.InputError, match="array of the function's draws"):
        relaynb.run("two_hop", tmp_path, channels=locked)
    with pytest.raises(relaynb.InputError, match="needs impulse responses"):
        relaynb.run("two_path", tmp_path, channels="rician:3")
