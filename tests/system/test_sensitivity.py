"""Extra noise, planted in each chapter, is caught at the loss that the manual states."""

import linecache
import re
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest

from relaynb import Model, channels, study
from relaynb._io import locations
from relaynb._notebook import catalog
from relaynb._notebook.regression import _key, disagreements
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
    for number, cell in enumerate(
        lean.cells(nbformat.read(catalog.notebook_path(chapter), 4))
    ):
        # As in a kernel, the source can be read, and so is known to be unedited.
        file, lines = f"cell {number}", cell.source.splitlines(keepends=True)
        monkeypatch.setitem(linecache.cache, file, (0, None, lines, file))
        exec(compile(cell.source, file, "exec"), names)
        if "parameters" in cell.metadata.get("tags", ()):
            names.update(figures=[figure], workers=1)
    # Curves of equations move too, but they are no receiver's.
    points = names["book"].points(figure)
    measured = Results(p for p in points if p.stop != "exact" and p.curve[0] != "(")
    stored = {_key(point): point for point in Results.stored(chapter, figure)}
    return disagreements(measured, Results(stored[_key(p)] for p in measured))


def test_the_manual_states_a_loss_for_each_released_chapter():
    assert {row[0] for row in STATED} >= set(SIMULATIONS)


@pytest.mark.parametrize(("chapter", "figure", "loss_db"), STATED)
def test_the_stated_loss_is_caught(chapter, figure, loss_db, monkeypatch):
    """Without the loss the figure agrees, as nbval checks."""
    Model.load(chapter)  # so that the package is imported with the true noise
    lines = caught(chapter, int(figure), float(loss_db), monkeypatch)
    assert lines and all(", stored " in line for line in lines)
