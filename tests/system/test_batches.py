"""`make test` takes over a build's batches only if the same code would draw them again."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from relaynb._notebook import catalog, record
from tests.system import tiny
from tools import batches


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(catalog, "BOOK", tmp_path / "book")
    monkeypatch.setattr(catalog, "_module_path", lambda name: tmp_path / f"{name}.py")
    module = SimpleNamespace(FIGURES=tiny.FIGURES)
    monkeypatch.setitem(sys.modules, "relaynb.chapters.probe", module)
    write(tmp_path, "x = 1")
    return tmp_path


def write(root, cell):
    tiny.write(root / "book", root, cell)


def inherits(root, reuse, meanwhile=lambda: None):
    """Whether a run finds the batch that each run leaves."""
    with batches.kept(root, "probe", reuse=reuse) as run:
        batch = Path(run["checkpoints"], "batch.json")
        found = batch.exists()
        batch.touch()
        meanwhile()
    return found


def test_a_test_takes_what_a_build_leaves_and_a_build_takes_nothing(root):
    runs = [inherits(root, reuse) for reuse in (False, True, True, False)]
    assert runs == [False, True, True, False]


def test_an_edit_to_the_notebook_or_the_package_starts_afresh(root, monkeypatch):
    inherits(root, False)
    write(root, "x = 2")
    assert not inherits(root, True)
    monkeypatch.setattr(record, "code_digest", lambda: "edited")
    assert not inherits(root, True)
    assert len(list((root / "_build" / "batches" / "probe").iterdir())) == 1


def test_batches_of_a_run_that_met_an_edit_are_not_kept(root):
    inherits(root, False, lambda: write(root, "x = 2"))
    assert not inherits(root, True)
    inherits(root, False, lambda: write(root, "x = 3"))
    write(root, "x = 1")
    assert not inherits(root, True)
