"""A notebook that runs in a moment, for tests in which the chapter does not matter."""

import nbformat
from nbformat.v4 import new_code_cell

FIGURES = {3: "Probe", "extra": "Another"}

_PARAMETERS = """\
profile: str = "book"
trials: int | None = None
precision: float | None = None
seed: int = 0
figures: list[str] | None = None
workers: int | None = 1
channels: str = "model"
M_D: int = 2
label: str = "plain"
snr_db: list[float] = [0, 5, 10]"""

# Each batch signs a log, and those at 10 dB wait for as long as the file "gate" exists.
TRIAL = """\
import os, pathlib, time
from functools import partial
from relaynb import channels as fading
from relaynb.montecarlo import Median, Rate
from relaynb.plots import Panel
from relaynb.study import Study

study = Study("probe", FIGURES, profile, trials, seed, figures, workers, channels)
root, source = pathlib.Path(os.environ["PROBE"]), study.channels

def trial(antennas, rng, frames, x):
    with open(root / "log", "a") as log:
        log.write(f"{os.getpid()} {x}\\n")
    while x == 10 and (root / "gate").exists():
        time.sleep(0.02)
    power = (abs(source.link(rng, frames, antennas, 1)) ** 2).sum(axis=(1, 2))
    yield Rate("link", "outage", power < 4 * fading.noise_variance(x))
    yield Median("link", "power", power)

def draw(figure, results):
    panels = [Panel("outage", "outage", "linear")]
    study.plot(figure, results, panels, "SNR", keep=results)"""

ONE_FIGURE = """\
draw(3, study.sweep(3, partial(trial, M_D), snr_db, book=20, paper=20, batch=10))"""


def write(book, chapters, *cells):
    """The notebook `probe`, with these cells after its parameters, and its module."""
    exported = f"FIGURES = {FIGURES}"
    notebook = nbformat.v4.new_notebook()
    notebook.metadata.kernelspec = dict(name="python3", display_name="", language="python")
    notebook.cells = [
        new_code_cell(exported, metadata={"tags": ["export"]}),
        new_code_cell(_PARAMETERS, metadata={"tags": ["parameters"]}),
        *map(new_code_cell, cells),
    ]
    book.mkdir(exist_ok=True)
    nbformat.write(notebook, book / "probe.ipynb")
    (chapters / "probe").mkdir(exist_ok=True)
    (chapters / "probe" / "__init__.py").write_text("from ._page import *\n")
    (chapters / "probe" / "_page.py").write_text(exported + "\n")
