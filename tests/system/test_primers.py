"""The primers and "Making it fast" print their checks. We read them, and make them fail."""

import inspect
import re
from itertools import combinations, pairwise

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
    """Run the first cell that contains each text, and return the resulting variables."""
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))

    def run(name, *texts, edit=("", "")):
        names = {}
        for text in texts:
            source = next(c.source for c in code_cells(name) if text in c.source)
            exec(source.replace(*edit), names)
        return names

    return run


def test_only_the_deliberate_mistake_disagrees_with_its_closed_form():
    text = printed("radio_primer")
    assert re.findall(r"(.*): DISAGREES", text) == ["at the intended SNR"]
    assert text.count("agrees with its closed form") >= 21


@pytest.mark.parametrize(("extra_db", "verdict"), [(0, "agrees"), (0.2, "DISAGREES")])
def test_the_radio_check_notices_a_fifth_of_a_decibel(extra_db, verdict, run, capsys):
    edit = ("noise_variance(snr_db)", f"noise_variance(snr_db - {extra_db})")
    run("radio_primer", "import", "def noisy", "def experiment", "def awgn", edit=edit)
    assert f"AWGN: {verdict} with" in capsys.readouterr().out


def test_the_worked_example_encodes_as_its_table_says_and_corrects_any_two_errors(run):
    names = run("radio_primer", "import", "def viterbi")
    text = catalog.notebook_path("radio_primer").read_text(encoding="utf-8")
    inputs, outputs = (
        [[int(bit) for bit in entry] for entry in re.findall(r"\b[01]+\b", row)]
        for row in re.findall(r"\| (?:Input|Output)(.*)", text)
    )
    bits = [bit for (bit,) in inputs]
    states = zip([0, *bits], [0, 0, *bits])
    assert [names["output"](*step).tolist() for step in zip(bits, states)] == outputs

    for positions in combinations(range(12), 2):
        word = np.array(outputs)
        word.flat[list(positions)] ^= 1
        assert names["viterbi"](word)[-1][0, 0] == (2, bits)


def test_a_stronger_pilot_gives_fewer_symbol_errors(run):
    cells = "import", "def noisy", "def experiment", "def awgn", "def one_pilot"
    results = run("radio_primer", *cells)["results"]
    at_20_db = {point.curve: point for point in results if point.x == 20}
    order = ["perfect CSI", "corner pilot", "edge pilot", "inner pilot"]
    assert all(at_20_db[a].high < at_20_db[b].low for a, b in pairwise(order))


def test_interleaving_and_soft_decisions_each_help_at_high_snr(run):
    cells = "import", "def noisy", "def experiment", "def ber_in_fading", "def coded_link"
    results = run("radio_primer", *cells, edit=("range(0, 17, 2)", "[10]"))["results"]
    at_10_db = {point.curve: point for point in results}
    order = ["soft, interleaved", "hard, interleaved", "soft, no interleaver"]
    assert all(at_10_db[a].high < at_10_db[b].low for a, b in pairwise(order))


@pytest.mark.parametrize("name", ["radio_primer", "primer", "fast"])
def test_no_simulation_is_folded_outside_the_solutions(name):
    folded = [c for c in code_cells(name) if "hide-input" in c.metadata.get("tags", ())]
    assert folded and not any(re.search(r"\brng\b|\brandom\(", c.source) for c in folded)


def test_every_identity_of_the_tensor_primer_holds():
    verdicts = re.findall(r"the two sides, .* are (.*)\.", printed("primer"))
    assert set(verdicts) == {"equal"}


def test_the_tensor_check_notices_a_conjugate_and_a_shape(run, capsys):
    check = run("primer", "import", "def check")["check"]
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


def test_every_fast_step_but_the_deliberate_mistake_gives_the_plain_estimates():
    text = printed("fast")
    assert re.findall(r"(.*)DIFFERENT", text) == ["no conjugate: "]
    assert text.count("the same estimates") == 7
