"""The primers and "Making it fast" print their checks, so here we read and provoke them."""

import inspect
import re

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from relaynb import tensor
from relaynb._notebook import catalog


def code_cells(name):
    notebook = nbformat.read(catalog.notebook_path(name), as_version=4)
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def printed(name):
    outputs = [output for cell in code_cells(name) for output in cell.outputs]
    return "".join(output.get("text", "") for output in outputs)


@pytest.fixture
def run(monkeypatch):
    """Runs the first cell of a notebook that holds each text, and returns their names."""
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))

    def run(name, *texts, edit=("", "")):
        names = {}
        for text in texts:
            source = next(c.source for c in code_cells(name) if text in c.source)
            exec(source.replace(*edit), names)
        return names

    return run


def test_only_the_deliberate_slip_disagrees_with_its_closed_form():
    text = printed("radio_primer")
    assert re.findall(r"(.*): DISAGREES", text) == ["the slip"]
    assert text.count("agrees with its closed form") >= 14


@pytest.mark.parametrize(("extra_db", "verdict"), [(0, "agrees"), (0.2, "DISAGREES")])
def test_the_radio_check_notices_a_fifth_of_a_decibel(extra_db, verdict, run, capsys):
    edit = ("noise_variance(snr_db)", f"noise_variance(snr_db - {extra_db})")
    run("radio_primer", "import", "def noise_only", edit=edit)
    assert f"noise only: {verdict} with" in capsys.readouterr().out


def test_every_identity_of_the_tensor_primer_holds():
    verdicts = re.findall(r"the two sides, .* are (.*)\.", printed("primer"))
    assert set(verdicts) == {"equal"}


def test_the_tensor_check_notices_a_conjugate_and_a_shape(run, capsys):
    check = run("primer", "import")["check"]
    check("conjugate", np.array([1j, 2]), np.array([-1j, 2]))
    check("shape", np.ones(2), np.ones((1, 2)))
    assert capsys.readouterr().out.count("NOT EQUAL") == 2


def test_the_tensor_primer_shows_every_function_of_the_module():
    shown = "\n".join(
        cell.source for cell in code_cells("primer") if not cell.metadata.get("tags")
    )
    functions = inspect.getmembers(tensor, inspect.isfunction)
    names = [n for n, f in functions if f.__module__ == tensor.__name__ and n[0] != "_"]
    assert names and [name for name in names if not re.search(rf"\b{name}\(", shown)] == []


def test_every_fast_step_but_the_deliberate_slip_gives_the_plain_answers():
    text = printed("fast")
    assert re.findall(r"(.*)DIFFERENT", text) == ["the slip: "]
    assert text.count("the same answers") == 7
