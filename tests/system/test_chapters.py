"""Every notebook that has parameters, run through papermill with other ones."""

import csv
import json
from pathlib import Path

import pytest

import relaynb
from relaynb._io.locations import figure_stem
from relaynb._notebook import catalog
from relaynb.results import Results
from tests.released import RELEASES
from tests.system import lean
from tools import ledger
from tools.export import ROOT

MEASURED = ROOT.parent / "shared" / "data" / "measured_csi.npz"
PAPER_FIGURES = {
    "two_hop": range(2, 8),
    "multi_hop": range(3, 12),
    "multi_relay": range(4, 11),
    "cross_relation": range(3, 7),
    "two_path": range(2, 5),
}

SUPPLEMENTS = {
    "two_hop": "fig06_gain fig07_one_link",
    "multi_hop": "fig03_codes fig04_fixed_gain fig07_median fig08_choices fig09_choices "
    "fig10_median fig11_fitted",
    "multi_relay": "fig04_details fig05_median fig06_median",
    "schemes": "equal_terms_channels equal_terms_papers",
    "two_path": "fig02_gain fig04_unit_energy",
}


def test_changed_parameters_reach_the_figure(tmp_path):
    changes = dict(trials="2e2", seed=3, figures="3", M_D=3, M_R=1, ber_snr_db="-5,inf")
    folder = relaynb.run("two_hop", tmp_path, workers=1, **changes)
    assert sorted(path.name for path in folder.glob("fig*")) == [
        f"fig03{end}" for end in ("-column.pdf", ".csv", ".pdf", ".png", ".txt")
    ]
    record = json.loads((folder / "run.json").read_text())
    assert (record["seed"], record["settings"]["M_D"]) == (3, 3)
    results = Results.read_csv(folder / "fig03.csv")
    assert {point.trials for point in results} == {200}
    noisy, clean = results["CPP-ALS, P = 8"].value
    assert noisy > 0.1 and clean == 0


@pytest.fixture(scope="module", params=catalog.runnable())
def folder(request, tmp_path_factory):
    """A short run of all figures, on the measured channels if they are here."""
    name, given = request.param, {}
    if MEASURED.exists():  # the file has three receivers
        given = {"channels": MEASURED} | ({"M_D": 3} if "multi_relay" in name else {})
    if "two_path" in name:  # decoding takes as long for six frames as for a hundred
        given["M"] = 6
    return lean.run(name, tmp_path_factory.mktemp(name), trials=6, **given)


def test_every_figure_reports_its_settings_and_every_parameter_reaches_one(folder):
    record = json.loads((folder / "run.json").read_text())
    stems = map(figure_stem, record["settings"]["figures"])
    drawn = {stem for stem in stems if (folder / f"{stem}.csv").exists()}
    assert drawn <= record["figures"].keys()
    used = {name for figure in record["figures"].values() for name in figure["parameters"]}
    unused = catalog.parameters(folder.name).keys() - used - {"figures", "workers"}
    # Measured taps replace the delay profile that echo_db sets.
    replaced = MEASURED.exists() and "two_path" in folder.name
    assert unused == ({"echo_db"} if replaced else set())


def test_a_run_writes_the_released_pictures(folder):
    """Measured channels may have too few antennas for a figure, and a note then says so."""
    notes = " ".join(json.loads((folder / "run.json").read_text())["notes"])
    files = json.loads((RELEASES[0].parent / "59cbf46" / "curves.json").read_text("utf-8"))
    stems = [Path(file).stem for file in files if file.startswith(f"{folder.name}/")]
    for stem in stems + SUPPLEMENTS.get(folder.name, "").split():
        assert (folder / f"{stem}.png").exists() or "No curve is left" in notes, stem


@pytest.mark.skipif(not MEASURED.exists(), reason="the measured channels are not here")
def test_figures_on_measured_channels(folder):
    name = folder.name
    notes = " ".join(json.loads((folder / "run.json").read_text())["notes"])
    for number in PAPER_FIGURES.get(name, ()):
        if f"No curve is left in Fig. {number}." not in notes:
            points = Results.read_csv(folder / f"fig{number:02d}.csv")
            assert points and all(p.low <= p.value <= p.high for p in points)
    assert list(folder.glob("*.png"))
    if ledger.claims(name):
        with open(folder / "claims.csv", encoding="utf-8") as file:
            assert "inconclusive" in {row["verdict"] for row in csv.DictReader(file)}
    if name == "two_hop":
        assert notes.startswith("M_D = 4 is left out of Fig. 4") and "No curve" not in notes
