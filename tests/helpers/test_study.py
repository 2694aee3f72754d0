"""How a notebook's sweeps spend their frames, and what they leave out."""

import json
from dataclasses import dataclass
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest

from relaynb import settings
from relaynb._notebook import catalog
from relaynb._notebook.host import Host
from relaynb.contest import Link
from relaynb.montecarlo import Mean, Rate
from relaynb.plots import Panel, plot
from relaynb.results import Results
from relaynb.study import Study


@dataclass(frozen=True)
class System:
    N: int = 1

    def __post_init__(self):
        settings.whole("N", self.N)


def simulate(system, rng, frames, snr_db, channels):
    return {"y": np.broadcast_to(rng.random((frames, 1)), (frames, system.N))}, {}


def scores(curve, estimate, truth, capture):
    yield Rate(curve, "rate", estimate["wrong"])


def run(entrants, changes=None, trials=None, **counts):
    study = Study("mine", {1: "One"}, trials=trials, workers=1)
    link = Link(System(), simulate, scores)
    return study.compare(link, 1, entrants, [0], changes=changes, paper=1, **counts)


def coin(chance, batches):
    def receiver(y):
        batches.append(len(y))
        return {"wrong": y[:, 0] < chance}

    return {"coin": receiver}


@pytest.mark.parametrize(("N", "sizes"), [(1, [1000, 100]), (2**12, [512, 512, 76])])
def test_large_frames_shorten_the_batches(N, sizes):
    run(coin(0.5, batches := []), {"N": N}, book=1100)
    assert batches == sizes


def test_an_easy_point_stops_early_unless_the_reader_chose_the_trials():
    # A 10% interval takes 384 (1 - p) / p frames.
    run(coin(0.5, easy := []), book=3500, enough=0.1)
    run(coin(0.01, rare := []), book=3500, enough=0.1)
    run(coin(0.5, chosen := []), trials=2000, book=3500, enough=0.1)
    assert easy == [250, 250]
    assert rare == [250, 250, 500, 1000, 1000, 500]
    assert chosen == [1000, 1000]


def test_what_the_sizes_rule_out_is_left_out_but_a_bug_is_raised(capsys):
    def picky(y):
        settings.require(y.shape[1] > 1, "it needs N > 1")

    assert run(coin(0.5, []) | {"picky": picky}, book=10).curves == ["coin"]
    assert not run(coin(0.5, []), {"N": 0}, book=10)
    assert capsys.readouterr().out.splitlines() == [
        "picky is left out: it needs N > 1.",
        "A curve is left out: N must be at least 1, not 0.",
    ]
    with pytest.raises(ValueError, match="from 0 to 1"):
        run({"buggy": lambda y: {"wrong": y[:, 0] + 2}}, book=10)
    with pytest.raises(ValueError, match="reshape"):
        run({"buggy": lambda y: y.reshape(3, 3)}, book=10)


def test_a_table_gives_each_point_its_frames():
    def trial(rng, frames, x):
        yield from (Mean(name, "x", np.full(frames, x)) for name in "ab")

    table = {2: 5, 10: 30, 20: 7}
    for trials, expected in [(None, [5, 5, 30, 30, 7]), (9, [9] * 5)]:
        study = Study("own", {1: "A"}, trials=trials, workers=1)
        results = study.sweep(1, trial, [0, 9, 10, 19, 99], book=table, paper=1)
        assert [(p.curve, p.trials) for p in results] == [
            (name, count) for name in "ab" for count in expected
        ]


def test_a_figure_that_has_been_saved_is_still_shown_above_its_legend(
    tmp_path, monkeypatch
):
    monkeypatch.setenv(catalog.RUN_VARIABLE, json.dumps({"out": str(tmp_path)}))
    points = Results.exact("theory", "ber", [0, 10], [0.1, 0.01])
    Host().figure("a", partial(plot, points, [Panel("ber", "BER")], "SNR"), "")
    (figure := plt.gcf()).savefig(tmp_path / "shown.png", bbox_inches="tight")
    figure.canvas.draw()
    label, legend = figure.axes[0].xaxis.label, figure.legends[0]
    plt.close(figure)
    assert label.get_window_extent().y0 >= legend.get_window_extent().y1
