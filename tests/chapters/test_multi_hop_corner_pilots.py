"""The stored control runs with corner pilots, against the pages' words and today's code."""

import csv

import pytest

from relaynb._io.locations import BOOK
from relaynb._notebook.regression import disagreements
from relaynb.chapters import beyond_multi_hop as beyond
from relaynb.chapters import multi_hop
from relaynb.claims import gain
from relaynb.contest import Link
from relaynb.montecarlo import monte_carlo
from relaynb.results import Results


def verdicts(folder):
    with open(BOOK / "reference" / folder / "claims.csv", encoding="utf-8") as file:
        rows = csv.DictReader(file)
        return {r["claim"]: r["verdict"] for r in rows if r["figure"] not in ("3", "10")}


def test_no_verdict_on_16_qam_rests_on_random_pilots():
    assert verdicts("multi_hop_corner") == verdicts("multi_hop") != {}


def test_the_headline_gain_survives_corner_pilots_but_shrinks():
    stored = Results.stored("beyond_multi_hop", "gain")
    corner, random = (
        gain(stored[f"refined{kind}", "ser"], stored[f"ALS{kind}", "ser"], 0.01)
        for kind in (", corner pilots", "")
    )
    assert corner.low > 0 and corner.high < random.low


@pytest.mark.parametrize(
    ("folder", "figure", "curve", "receiver", "snr_db"),
    [
        (
            "multi_hop_corner",
            4,
            "ALS, K = 1, gain set per frame",
            multi_hop.paratuck_als,
            0,
        ),
        ("beyond_multi_hop", "gain", "ALS, corner pilots", multi_hop.paratuck_als, 1.5),
        ("beyond_multi_hop", "gain", "refined, corner pilots", beyond.refined, 1.5),
    ],
)
def test_the_stored_controls_are_what_the_code_gives(
    folder, figure, curve, receiver, snr_db
):
    def point(results):
        wanted = curve, "ser", snr_db
        return Results(p for p in results if (p.curve, p.metric, p.x) == wanted)

    def differs(pilot):
        link = Link(multi_hop.System(pilot=pilot), multi_hop.simulate, multi_hop.scores)
        found = monte_carlo(link.trial({curve: receiver}), [snr_db], 600, workers=1)
        return bool(disagreements(point(found), point(Results.stored(folder, figure))))

    assert not differs("corner")
    assert receiver is beyond.refined or differs("random")  # only ALS shows the pilot
