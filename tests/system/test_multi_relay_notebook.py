"""book/multi_relay.ipynb in a kernel."""

import nbformat
from nbformat.v4 import new_code_cell
from numpy.testing import assert_allclose

from relaynb._notebook import catalog
from relaynb._notebook.kernel import execute
from relaynb.results import Results
from tests.system import lean

SAVE = """\
for key in ["plain", "pilot", *range(4, 11)]:
    book.points(key).write_csv(f"{key}.csv")"""


def test_an_edit_on_the_page_reaches_every_figure(tmp_path):
    """The edits spoil the symbols and channels, and stop C-ALS after one iteration."""
    notebook = nbformat.read(catalog.notebook_path("multi_relay"), 4)
    edits = {".Vh[:1].T": ".Vh[:1].T.conj()", "in range(max_iterations):": "in range(1):"}
    for old, new in edits.items():
        (cell,) = [c for c in notebook.cells if c.cell_type == "code" and old in c.source]
        cell.source = cell.source.replace(old, new)
    cells = lean.cells(notebook, also=[".agreement("])
    notebook.cells = [new_code_cell(lean.NO_RENDERING), *cells, new_code_cell(SAVE)]
    grids = ["ser_snr_db", "nmse_snr_db", "iteration_snr_db", "throughput_snr_db"]
    changes = dict(trials=2, workers=1) | dict.fromkeys(grids, [60])
    done = execute(notebook, changes, {}, tmp_path)
    assert "c-svd: the plain and the fast form differ" in str(done)

    def values(figure, curve, metric):
        return Results.read_csv(tmp_path / f"{figure}.csv")[curve, metric].value

    assert values("plain", "C-SVD, plain", "ser")[-1] > 0.5
    assert values(4, "C-SVD", "ser") > 0.5 and values(4, "ZF, perfect channels", "ser") == 0
    assert values("pilot", "C-SVD", "ser").min() > 0.5
    for figure, curve in [(5, "C-SVD"), (5, "C-SVD, ideal scale"), (6, "C-SVD, RD")]:
        assert values(figure, curve, "nmse_mean") > 0.1
    assert values(7, "C-ALS", "iterations") == 1
    assert_allclose(*(values(8, f"C-ALS, {x} dB", "operations") for x in (0, 30)))
    for curve in ("three phases", "two phases, 64-QAM, P = 4, J = 8"):
        assert values(9, curve, "formula_rho_0") < 0.01
        assert values(10, curve, "ser_rho_0") > 0.5
