"""A reader edits a cell in a live kernel, runs it, and runs a figure's cell again."""

import re
from typing import NamedTuple

import nbformat
import pytest
from nbformat.v4 import new_code_cell

from relaynb._notebook import catalog
from relaynb._notebook.kernel import execute
from relaynb.results import Results
from tests.released import SIMULATIONS
from tests.system import lean


class Edits(NamedTuple):
    """Each edit, a text and its replacement, must raise this curve's error threefold.

    The parameters choose a short grid, at whose last point the error is otherwise small.
    """

    figure: int
    curve: tuple[str, str]
    parameters: dict
    receiver: tuple[str, str]
    simulate: tuple[str, str]


EDITS = {
    "two_hop": Edits(
        3,
        ("CPP-ALS, P = 8", "ber"),
        {"ber_snr_db": [30]},
        receiver=("pilots, start, Y_sd, max", "1j * pilots, start, Y_sd, max"),
        simulate=("X = source_sends(S, C)", "X = source_sends(S, C) / 100"),
    ),
    "multi_hop": Edits(
        5,
        ("ALS, M_D = 2", "ser"),
        {"antennas_snr_db": [20], "N": 20},
        receiver=("H_g, pilots, H_rd_row)  # step 3", "H_g, 1j * pilots, H_rd_row)"),
        simulate=("source_sends(S, G0), hops", "source_sends(S, G0) / 100, hops"),
    ),
    "multi_relay": Edits(
        4,
        ("C-SVD, corner pilot", "ser"),
        {"ser_snr_db": [30]},
        receiver=(".Vh[:1].T", ".Vh[:1].T.conj()"),
        simulate=("noise = noise_var(system, snr_db)", "noise = 1.0"),
    ),
    "cross_relation": Edits(
        4,
        ("Scheme II, random", "nmse_mean"),
        {"snr_db": [40]},
        receiver=("np.block([[Y_2, -Y_1]", "np.block([[Y_2, Y_1]"),
        simulate=("y1=y[:, one]", "y1=y[:, one] + 0.1"),
    ),
    "two_path": Edits(
        2,
        ("Chu", "mse"),
        {"mse_snr_db": [30]},
        receiver=("(y[0] + y[1]).ravel()", "(y[0] - y[1]).ravel()"),
        simulate=(
            "send_training(system, links, snr_db,",
            "send_training(system, links, 0,",
        ),
    ),
}


def test_every_released_chapter_has_edits():
    assert EDITS.keys() == SIMULATIONS.keys()


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_counts_once_its_cell_has_been_run(name, tmp_path):
    edits = EDITS[name]
    notebook = nbformat.read(catalog.notebook_path(name), 4)
    cells = lean.cells(notebook, also=[".agreement("])
    call = re.compile(rf"book\.(figure|measure|draw)\(\s*{edits.figure},")
    figure = [cell.source for cell in cells if call.search(cell.source)]
    (agreement,) = [cell.source for cell in cells if ".agreement(" in cell.source]

    def exported(old, new):
        (source,) = [source for source in catalog.tagged(name, "export") if old in source]
        return source, source.replace(old, new)

    def save(step):
        return f"book.points({edits.figure}).write_csv('{step}.csv')"

    receiver, edited_receiver = exported(*edits.receiver)
    steps = [save("before"), edited_receiver, *figure, save("receiver"), agreement]
    steps += [receiver, *figure, save("restored")]
    steps += [exported(*edits.simulate)[1], *figure, save("simulate")]
    notebook.cells = [new_code_cell(lean.NO_RENDERING), *cells, *map(new_code_cell, steps)]
    parameters = dict(figures=[edits.figure], trials=8, workers=2) | edits.parameters
    done = execute(notebook, parameters, {}, tmp_path)

    def error(step):
        return Results.read_csv(tmp_path / f"{step}.csv")[edits.curve].value[-1]

    assert error("receiver") > 3 * error("before") == 3 * error("restored")
    assert error("simulate") > 3 * error("before")
    printed = [
        "".join(output.get("text", "") for output in cell.outputs)
        for cell in done.cells
        if cell.source == agreement
    ]
    assert ["differ" in text for text in printed] == [False, True]
