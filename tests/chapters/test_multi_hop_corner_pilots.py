"""The stored control runs with corner pilots, against the pages' words and today's code."""

import nbformat
import pytest

from relaynb._io.locations import BOOK
from relaynb._notebook.regression import disagreements
from relaynb.chapters import beyond_multi_hop as beyond
from relaynb.chapters import multi_hop
from relaynb.claims import gain
from relaynb.contest import Link
from relaynb.montecarlo import monte_carlo
from relaynb.results import Results


def test_no_verdict_on_16_qam_is_reversed_by_corner_pilots():
    cells = nbformat.read(BOOK / "reports" / "multi_hop.ipynb", 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    shown = (output.get("data", {}).get("text/markdown", "") for output in outputs)
    (table,) = [text for text in shown if "| With corner pilots |" in text]
    pairs = [
        {word.strip() for word in row.split("|")[3:5]} for row in table.splitlines()[2:]
    ]
    assert len(pairs) > 10 and {"holds", "fails"} not in pairs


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
