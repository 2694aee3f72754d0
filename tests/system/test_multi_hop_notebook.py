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


def test_a_figure_with_another_chain_gives_every_relay_the_last_antenna_count(tmp_path):
    options = dict(figures="4,11", trials=2, N=6, relays_snr_db=0, nmse_snr_db=20)
    with pytest.warns(relaynb.InputWarning, match="K = 3 has no effect"):
        folder = lean.run("multi_hop", tmp_path, K=3, M_R="4,3,2", **options)
    curves = Results.read_csv(folder / "fig04.csv").curves
    for rule in ("gain set per frame", "fixed gain"):
        assert {f"ALS, K = {count}, {rule}" for count in (1, 2, 3, 4)} <= {*curves}
    assert "H_g, ALS, corner pilots" in Results.read_csv(folder / "fig11.csv").curves
    record = json.loads((folder / "run.json").read_text("utf-8"))
    assert sorted(record["figures"]["fig04"]["settings"]["M_R"]) == [[2], [4, 3, 2]]
