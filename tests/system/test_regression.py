"""nbval does not compare pictures. These faults must be caught through the numbers."""

import copy
import os
import subprocess
import sys

import nbformat
import pytest

from relaynb._io import locations
from relaynb._notebook import catalog
from relaynb._notebook.kernel import execute

# A first cell through which a test can edit the fast receivers, in that kernel alone.
EDIT_THE_FAST_FORM = """\
import importlib, inspect, sys
from numpy.random import default_rng
from relaynb.chapters.two_hop import _fast as fast
rng, edit = default_rng(0), ("", "")
exec(inspect.getsource(fast).replace(*edit), vars(fast))
importlib.reload(sys.modules["relaynb.chapters.two_hop._model"])"""
FIGURE_5 = 'over={"N": [2, 4, 8]}'


def cut_down(folder, marks, parameters):
    """The two-hop notebook with only its exports and the cells that hold a mark, executed.

    Its worked examples are gone, so that their printed words cannot do the catching.
    """
    notebook = nbformat.read(catalog.notebook_path("two_hop"), as_version=4)
    marks = (*marks, "import ", "= Book(", "compare_with_reference")
    notebook.cells = [nbformat.v4.new_code_cell(EDIT_THE_FAST_FORM)] + [
        cell
        for cell in notebook.cells
        if cell.cell_type == "code"
        and (
            {"export", "parameters"} & set(cell.metadata.get("tags", ()))
            or any(mark in cell.source for mark in marks)
        )
    ]
    nbformat.write(notebook, folder / "short.ipynb")
    return execute(folder / "short.ipynb", parameters | {"workers": 1}, {}, folder)


def nbval_after_edit(notebook, old, new, folder):
    notebook = copy.deepcopy(notebook)
    (cell,) = (cell for cell in notebook.cells if old in cell.source)
    cell.source = cell.source.replace(old, new)
    nbformat.write(notebook, folder / "edited.ipynb")
    options = [
        "-p",
        "nbval.plugin",
        "--nbval",
        "--nbval-current-env",
        "--nbval-sanitize-with",
    ]
    return subprocess.run(
        [sys.executable, "-m", "pytest", *options, locations.BOOK / "nbval.cfg", "."],
        cwd=folder,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )


def in_the_fast_form(old, new):
    return '("", "")', repr((old, new))


@pytest.fixture(scope="module")
def figure_5(tmp_path_factory):
    """At its own grid, since a figure with other settings is not compared.

    It has an eighth of the book's frames, which makes a fault harder to catch.
    """
    parameters = {"figures": ["5"], "trials": 250}
    return cut_down(tmp_path_factory.mktemp("short"), [FIGURE_5], parameters)


@pytest.mark.parametrize(
    ("old", "new", "report"),
    [
        ("return (1 / ratio, 1.0)", "return (1 / ratio, 1)", None),
        ("return (1 / ratio, 1.0)", "return (1 / ratio, 10**0.1)", "fig05 differs"),
        (*in_the_fast_form("products(X, G)", "products(X, G.conj())"), "fig05 differs"),
        (*in_the_fast_form('{"S": s.mT,', '{"S": s.conj().mT,'), "fig05 differs"),
        (FIGURE_5, 'over={"N": [1 / 0]}', "ZeroDivisionError"),
        (FIGURE_5, 'over={"N": [2, 4]}', "at all 16 points"),
    ],
    ids=[
        "harmless edit",
        "1 dB more noise",
        "dropped conjugate",
        "V in place of its conjugate",
        "crashing cell",
        "lost curve",
    ],
)
def test_nbval_catches_faults(figure_5, old, new, report, tmp_path):
    assert figure_5.cells[-1].outputs[0].text.startswith("fig05 agrees")
    nbval = nbval_after_edit(figure_5, old, new, tmp_path)
    assert nbval.returncode == (1 if report else 0), nbval.stdout
    assert (report or "passed") in nbval.stdout


def test_a_figure_at_other_settings_is_not_compared(tmp_path):
    changed = cut_down(tmp_path, [FIGURE_5], {"figures": ["5"], "M_D": 3, "trials": 2})
    (line,) = changed.cells[-1].outputs[0].text.splitlines()
    assert line == "fig05 is not compared, since you changed M_D."


def test_an_edit_to_a_plain_cell_moves_its_curve_and_fails_nbval(
    tmp_path_factory, tmp_path
):
    notebook = cut_down(
        tmp_path_factory.mktemp("short"), [".agreement(", "example = "], {"trials": 6}
    )
    assert notebook.cells[-1].outputs[0].text.startswith("plain agrees")
    nbval = nbval_after_edit(notebook, "S / scale,", "S / scale / 1j,", tmp_path)
    assert nbval.returncode == 1
    assert "plain differs from the reference" in nbval.stdout  # the curve's points
    assert "CPP-ALS, plain, ber at" in nbval.stdout
    assert "cpp-als: the plain and the fast form differ" in nbval.stdout
