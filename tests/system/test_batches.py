"""A run takes over the batches of another only if the same code would draw them again."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from relaynb._io import locations
from relaynb._notebook import catalog, record
from tests.system import tiny
from tools import batches


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(locations, "BOOK", tmp_path / "book")
    monkeypatch.setattr(catalog, "page_path", lambda name: tmp_path / name / "_page.py")
    module = SimpleNamespace(FIGURES=tiny.FIGURES)
    monkeypatch.setitem(sys.modules, "relaynb.chapters.probe", module)
    write(tmp_path, "x = 1")
    return tmp_path


def write(root, cell):
    tiny.write(root / "book", root, cell)


def inherits(root, meanwhile=lambda: None):
    """Whether a run finds the batch that each run leaves."""
    with batches.kept(root, "probe") as run:
        batch = Path(run["checkpoints"], "batch.json")
        found = batch.exists()
        batch.parent.mkdir(parents=True, exist_ok=True)
        batch.touch()
        meanwhile()
    return found


def test_a_run_takes_what_the_one_before_has_left(root):
    assert [inherits(root) for _ in range(3)] == [False, True, True]


def test_an_edit_to_the_notebook_or_the_package_starts_afresh(root, monkeypatch):
    inherits(root)
    write(root, "x = 2")
    assert not inherits(root)
    monkeypatch.setattr(record, "code_digest", lambda: "edited")
    assert not inherits(root)
    assert len(list((root / "_build" / "batches" / "probe").iterdir())) == 1


def test_batches_of_a_run_that_met_an_edit_are_not_kept(root):
    inherits(root, lambda: write(root, "x = 2"))
    assert not inherits(root)
    inherits(root, lambda: write(root, "x = 3"))
    write(root, "x = 1")
    assert not inherits(root)
