"""The benchmark's baseline does the work of each frame, and only that."""

from pathlib import Path

import numpy as np
import pytest

import relaynb
from relaynb._notebook import catalog
from tools import _baseline, benchmark

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("chapter", "name"),
    [(chapter, n) for chapter in catalog.CHAPTERS for n in catalog.module(chapter).PLAIN],
)
def test_the_baseline_gives_the_plain_estimates(chapter, name):
    capture, _ = relaynb.simulate(chapter, 2, 15)
    _baseline.baseline_seconds(chapter, name, capture, 2)  # raises if they differ
    assert np.linalg.lstsq is _baseline._lstsq


def test_a_baseline_with_other_estimates_is_refused(monkeypatch):
    monkeypatch.setattr(_baseline._Solver, "__matmul__", lambda *_: np.zeros(52))
    capture, _ = relaynb.simulate("cross_relation", 2, 15)
    with pytest.raises(AssertionError):
        _baseline.baseline_seconds("cross_relation", "semi-blind", capture, 2)


def test_shared_work_is_not_repeated(monkeypatch):
    made = []

    def pinv(matrix):
        made.append(matrix)
        return np.linalg.pinv(matrix)

    monkeypatch.setattr(catalog.module("two_path"), "pinv", pinv)
    capture, _ = relaynb.simulate("two_path", 20, 15)
    _baseline.baseline_seconds("two_path", "ls", capture, 20)
    # Two slots in three frames: for the expected estimates, and to see what is shared.
    assert len(made) == 2 * 3 * 2


def test_the_page_has_the_columns_of_the_benchmark():
    page = (ROOT / "book" / "speed.md").read_text(encoding="utf-8")
    assert " | ".join(benchmark.HEADER) in page
