"""Extra noise, planted in each chapter, is caught at the loss that the manual states."""

import re
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest

from relaynb import Model, channels, study
from relaynb._io import locations
from relaynb._io.locations import figure_stem
from relaynb._notebook import catalog
from relaynb._notebook.regression import disagreements
from relaynb.results import Results
from tests.released import SIMULATIONS
from tests.system import lean

MANUAL = (locations.BOOK / "contributing.md").read_text("utf-8")
STATED = re.findall(r"(?m)^\| `(\w+)` \| (\d+) \| ([\d.]+) dB \|$", MANUAL)


def caught(chapter, figure, loss_db, monkeypatch):
    """The measured points of one figure that differ from the reference after that loss."""
    honest, names = channels.noise_variance, {"__name__": "__main__"}
    # The notebook imports the function from `channels`, and the baselines have it already.
    for module in (channels, sys.modules[f"relaynb.chapters.{chapter}._baselines"]):
        monkeypatch.setattr(
            module,
            "noise_variance",
            lambda *a, **k: honest(*a, **k) * 10 ** (loss_db / 10),
            raising=False,
        )
    monkeypatch.setattr(study, "plot", lambda *_, **__: None)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    stem = figure_stem(figure)
    for cell in lean.cells(nbformat.read(catalog.notebook_path(chapter), 4)):
        tags = cell.metadata.get("tags", ())
        if "study.claim(" in cell.source:
            break
        exec(cell.source, names)
        if "parameters" in tags:
            names.update(figures=[figure], workers=1)
    measured = [
        # Curves of equations move too, but they are no receiver's.
        Results(p for p in side if p.stop != "exact" and not re.match(r"\(\d", p.curve))
        for side in (names["study"]._plotted[stem], Results.stored(chapter, figure))
    ]
    return disagreements(*measured)


def test_the_manual_states_a_loss_for_each_released_chapter():
    assert {row[0] for row in STATED} >= set(SIMULATIONS)


@pytest.mark.parametrize(("chapter", "figure", "loss_db"), STATED)
def test_the_stated_loss_is_caught(chapter, figure, loss_db, monkeypatch):
    """Without the loss the figure agrees, as nbval checks."""
    Model.load(chapter)  # so that the package is imported with the true noise
    lines = caught(chapter, int(figure), float(loss_db), monkeypatch)
    assert lines and all(", stored " in line for line in lines)
