"""The multi-hop notebook, run in a kernel."""

import json

import pytest

import relaynb
from relaynb.results import Results
from tests.system import lean


def test_the_notebook_draws_its_figures_with_the_plain_forms(tmp_path):
    options = dict(implementation="plain", trials=4, figures="chain", N=12)
    results = Results.read_csv(lean.run("multi_hop", tmp_path, **options) / "chain.csv")
    for curve in ("LS-KR", "ALS"):
        ser = results[curve, "ser"].value
        assert ser[0] > 0.3 > ser[-1]


def test_figure_3_records_the_settings_that_it_ignores(tmp_path):
    options = dict(figures=3, trials=2, N=6, baseline_snr_db=0)
    with pytest.warns(relaynb.InputWarning, match="has no effect") as caught:
        folder = lean.run("multi_hop", tmp_path, modulation="64-qam", K=3, **options)
    record = json.loads((folder / "run.json").read_text("utf-8"))
    assert len(caught) == 2 and record["ignored"] == {"K": 3, "modulation": "64-qam"}
    ran = record["figures"]["fig03"]["settings"]
    assert (ran["K"], ran["modulation"], ran["N"]) == ([1], ["4-qam"], [6])
