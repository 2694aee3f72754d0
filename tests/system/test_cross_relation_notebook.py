"""book/cross_relation.ipynb, run in a kernel."""

from numpy.testing import assert_allclose

from relaynb.results import Results
from tests.system import lean


def test_the_notebook_draws_its_figures_with_the_plain_form(tmp_path):
    changes = dict(
        trials=4, figures="plain,scale,4", snr_db="20,30", implementation="plain"
    )
    folder = lean.run("cross_relation", tmp_path, **changes)
    forms = Results.read_csv(folder / "plain.csv")
    assert_allclose(forms["plain"].value, forms["fast"].value)
    figure = Results.read_csv(folder / "fig04.csv")
    assert figure["Scheme II, random", "nmse_mean"].at(30).value < 2e-3


def test_table_iii_keeps_its_columns_and_leaves_out_an_impossible_family(tmp_path):
    # Order 39 with 4 training rows needs N >= 111, and the other families need less.
    sizes = dict(N=100, training_rows=4, multipath_taps=40)
    folder = lean.run("cross_relation", tmp_path, trials=2, figures="table3", **sizes)
    header, *rows = (folder / "table3.csv").read_text("utf-8").splitlines()
    assert header == "protocol,scheme,channel,value,paper"
    assert [row.split(",")[2] for row in rows] == ["random", "random-rc"] * 4
