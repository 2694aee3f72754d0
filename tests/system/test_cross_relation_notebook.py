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
    assert Results.read_csv(folder / "fig04.csv")["Scheme II, random"].at(30).value < 2e-3
