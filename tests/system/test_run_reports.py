"""What a run says of its settings and its failures, and what it keeps for the next."""

import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest

import relaynb
from relaynb._cli import main
from relaynb._io import locations
from relaynb._notebook import catalog
from tests.system import tiny

RESULTS = Path("results", "probe")
FAILED = Path("results", "probe-failed.ipynb")

# Fig. 3 sets the antennas itself. The other figure's sweep comes first, and shares a name.
TWO_FIGURES = """\
counts = dict(book=20, paper=20, batch=10)
if study.wants("extra"):
    draw("extra", study.sweep([3, "extra"], partial(trial, M_D), snr_db, **counts))
    study.uses("extra", "M_D snr_db", M_D=M_D, snr_db=snr_db)
draw(3, study.sweep(3, partial(trial, 1), [0, 5], **counts))
study.uses(3, "", M_D=1, snr_db=[0, 5])"""


@pytest.fixture
def probe(tmp_path, monkeypatch):
    """Writes the book's only notebook. Its kernel is the one process that a run starts."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PROBE", str(tmp_path))
    monkeypatch.setattr(locations, "BOOK", tmp_path / "book")
    monkeypatch.setattr(catalog, "page_path", lambda name: tmp_path / name / "_page.py")
    module = SimpleNamespace(FIGURES=tiny.FIGURES)
    monkeypatch.setitem(sys.modules, "relaynb.chapters.probe", module)
    return lambda *cells: tiny.write(tmp_path / "book", tmp_path, *cells)


def run(arguments):
    """How many batches the command computed."""
    Path("log").write_text("")
    assert main(["run", "probe", *arguments.split()]) == 0
    return len(Path("log").read_text().splitlines())


def record():
    return json.loads((RESULTS / "run.json").read_text())


def executed():
    return nbformat.read(RESULTS / "probe.ipynb", 4)


def test_ignored_parameters_are_warned_of_and_not_recorded_as_used(probe, capsys):
    probe(tiny.TRIAL, TWO_FIGURES)
    given = "--trials 10 -p M_D 3 -p snr_db 1,inf -p label <b>*$x$|"
    run(f"--figures extra {given}")
    (warning,) = capsys.readouterr().err.splitlines()
    assert warning.startswith("warning: label = <b>*$x$| has no effect")
    assert record()["settings"]["M_D"] == 3

    run(f"--figures 3 --workers 1 {given}")
    warnings = capsys.readouterr().err.splitlines()
    assert warnings == [f"warning: {line}" for line in record()["warnings"]]
    assert len(warnings) == 3
    assert "M_D = 3 has no effect" in warnings[0] and "fig03 ran at M_D = 1." in warnings[0]
    assert "snr_db = 1,inf" in warnings[2] and "fig03 ran at snr_db = 0,5." in warnings[2]
    assert record()["ignored"] == dict(M_D=3, label="<b>*$x$|", snr_db=[1, "inf"])
    assert (record()["settings"]["M_D"], record()["settings"]["trials"]) == (2, 10)
    shared = dict(profile="book", trials=10, precision=None, seed=0)
    assert record()["figures"] == {
        "fig03": dict(parameters=shared, settings=dict(M_D=[1], snr_db=[[0, 5]])),
        "extra": dict(
            parameters=shared | dict(M_D=3, snr_db=[1, "inf"]),
            settings=dict(M_D=[3], snr_db=[[1, "inf"]]),
        ),
    }
    assert "usage.json" not in os.listdir(RESULTS)

    preface = executed().cells[0]
    assert preface.cell_type == "markdown" and "describes the defaults" in preface.source
    assert preface.source.splitlines()[-5:] == [
        "| trials | 10 | none |",
        "| figures | 3 | all |",
        r"| M\_D | 3 (no chosen figure uses it) | 2 |",
        r"| label | \<b\>\*\$x\$\| (no chosen figure uses it) | plain |",
        r"| snr\_db | 1,inf (no chosen figure uses it) | 0,5,10 |",
    ]


def test_more_trials_compute_only_the_new_frames(probe, capsys):
    probe(tiny.TRIAL, TWO_FIGURES)
    assert run("--figures 3 --trials 45 --out fresh") == 2 * 5
    # With another choice of figures, whose sweeps come in another order.
    assert run("--trials 25") == 3 * 3 + 2 * 3
    assert run("--figures 3 --trials 45") == 2 * 3  # the partial batch, and two more
    numbers = Path("fresh/probe/fig03.csv").read_text()
    assert (RESULTS / "fig03.csv").read_text() == numbers
    assert record()["trials"] == {"extra": 25, "fig03": 45}
    assert record()["figures"]["extra"]["parameters"]["trials"] == 25
    assert [path.suffix for path in Path("results/.probe.work").iterdir()] == [".zip"]
    assert capsys.readouterr().err == ""

    assert run("--figures 3 --trials 10") == 0
    assert "had more frames for fig03" in capsys.readouterr().err
    assert (RESULTS / "earlier-1" / "fig03.csv").read_text() == numbers


def test_the_defaults_have_no_preface_and_the_kernels_warnings_are_kept(probe, capsys):
    probe("from relaynb._errors import warn\nwarn('é, on\\ntwo lines')")
    Path("probe/_page.py").write_text("FIGURES = {}\n")
    assert main(["run", "PROBE", "--workers", "2", "--profile", "Book"]) == 0
    unexported, own = record()["warnings"]
    assert "probe.ipynb has been edited but not exported" in unexported
    assert own == "é, on\ntwo lines"
    assert capsys.readouterr().err == f"warning: {unexported}\nwarning: {own}\n"
    assert {cell.cell_type for cell in executed().cells} == {"code"}
    assert "input_path" not in executed().metadata.papermill


def test_a_bug_is_no_bad_input_and_leaves_its_notebook(probe, capsys):
    probe("print('so far')", "import numpy as np\nnp.ones(2) + np.ones(M_D)")
    assert main(["run", "probe", "-p", "M_D", "3"]) == 1
    errors = capsys.readouterr().err
    assert "ValueError: operands" in errors and str(FAILED) in errors
    assert "same command" not in errors and not RESULTS.exists()
    *_, before, failing = (c for c in nbformat.read(FAILED, 4).cells if "outputs" in c)
    assert "so far" in before.outputs[0].text and failing.outputs[0].traceback
    assert relaynb.run("probe") == RESULTS and not FAILED.exists()


IN_A_WORKER = """\
import relaynb
from relaynb._sweep.workers import open_pool

class Unheard(relaynb.InputError):
    pass

def refuse(task):
    raise Unheard("too few antennas")

with open_pool(2, None) as pool:
    list(pool.map(refuse, [0]))"""


@pytest.mark.parametrize(
    ("cell", "words"),
    [(IN_A_WORKER, "too few antennas"), ("bytearray(2**62)", "do not fit in memory")],
    ids=["a subclass in a worker", "memory"],
)
def test_bad_input_that_only_the_kernel_finds(cell, words, probe, capsys):
    probe(cell)
    assert main(["run", "probe"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not FAILED.exists()
