"""A checkout as readers leave it: with stray copies, and with edited notebooks."""

import shutil

import pytest

import relaynb
from relaynb._cli import main
from relaynb._io import locations
from relaynb._notebook import catalog


@pytest.fixture
def book(tmp_path, monkeypatch):
    for name in ("two_hop", "beyond_two_hop", "two_path"):
        shutil.copy(catalog.notebook_path(name), tmp_path)
    monkeypatch.setattr(locations, "BOOK", tmp_path)
    return tmp_path


def edit(name, old, new):
    path = catalog.notebook_path(name)
    assert old in (text := path.read_text("utf-8"))
    path.write_text(text.replace(old, new), "utf-8")


def test_stray_notebooks_are_passed_over(book, capsys):
    for name in ("two_hop-Copy1", "two_hop copy", "two_hop (1)", "my_two_hop"):
        shutil.copy(book / "two_hop.ipynb", book / f"{name}.ipynb")
    (book / "._two_hop.ipynb").write_bytes(b"\0\5\26\7\xff")
    (book / "Untitled.ipynb").touch()
    (book / "scratch.ipynb").touch()
    assert catalog.runnable() == ["two_hop", "two_path", "beyond_two_hop"]
    assert main(["list"]) == 0
    assert main(["run", "two_hop-Copy1"]) == 2
    assert "did you mean two_hop?" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ("seed = 0", "not as `seed = 0`"),
        ("seed: int = len([])", "not as `seed: int = len([])`"),
        ("seed: int = (", "is no Python"),
        ('"\n<<<<<<< HEAD', "is damaged"),
    ],
)
def test_a_spoilt_notebook_is_bad_input(new, words, book, capsys):
    edit("two_hop", "seed: int = 0", new)
    assert main(["run", "two_hop", "--out", str(book)]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_the_library_works_whatever_state_the_notebooks_are_in(book):
    edit("two_hop", "seed: int = 0", '"\n<<<<<<< HEAD')
    (book / "beyond_two_hop.ipynb").unlink()
    capture, truth = relaynb.simulate("two_hop", 2, 60)
    estimate = relaynb.receive("two_hop", "refined", capture)
    assert estimate["S"] == pytest.approx(truth["S"], rel=0.05)
    options = dict(over={"P": [2, 4]}, metrics="ber", workers=1)
    results, _ = relaynb.compare("two_hop", "refined", 10, 2, **options)
    assert results.settings["xlabel"] == "code length, $P$"


def test_a_sound_checkout_is_silent():
    assert catalog.check_exported(*catalog.notebooks()) == []


def test_an_edit_that_is_not_exported_is_warned_of(book, monkeypatch):
    edit("two_hop", "def simulate(", "# A remark.\\ndef  simulate (")
    edit("two_hop", "seed: int = 0", "seed: int = 1")
    assert catalog.check_exported("two_hop") == []

    edit("two_hop", "def  simulate (", "def simulate(extra, ")
    with pytest.warns(relaynb.InputWarning, match="two_hop.ipynb has been edited"):
        catalog.check_exported("two_hop")
    with pytest.warns(relaynb.InputWarning, match="--export-only two_hop$"):
        catalog.check_exported("beyond_two_hop")  # which imports it
    assert catalog.check_exported("two_path") == []

    monkeypatch.setattr(locations, "PACKAGE", book.parent)  # as in a wheel
    assert catalog.check_exported("two_hop") == []
