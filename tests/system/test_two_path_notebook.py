"""The two-path chapter, run through papermill."""

from relaynb.results import Results
from tests.system import lean


def test_the_notebook_runs_on_its_plain_code(tmp_path):
    sizes = dict(N=9, M=5, trials=3, mse_snr_db="5,inf", ber_snr_db="0,inf", figures="2,4")
    folder = lean.run("two_path", tmp_path, implementation="plain", **sizes)
    for file, curve in [
        ("fig02", ("Chu", "mse")),
        ("fig04", ("iterative SIC, Chu", "ber")),
    ]:
        noisy, clean = Results.read_csv(folder / f"{file}.csv")[curve].value
        assert noisy > 0.01 and clean < 1e-20
