"""The README's measured numbers, and the front page's, are those of the stored results."""

import csv
import re
from dataclasses import astuple

import pytest

from relaynb._io import locations
from relaynb.claims import gain, margin_db
from relaynb.results import Results
from tests.system.test_notebooks import stored_text
from tools.export import ROOT

README = (ROOT / "README.md").read_text("utf-8")
SHORT = "Protocol II, random, N = 150"
HOPS = "multi_hop", "gain", "ser", "refined, corner pilots"
RELAYS = "multi_relay", "symbols", "ser", "refined, corner pilot"
SCHEME = "refined: Scheme II", "decision-directed: Scheme II"
# In the README's order: the chapter, the figure, the metric, both curves, and x.
GAINS = [
    ("two_hop", "both_links", "ber", "refined", "CPP-ALS, informed start", None),
    ("two_hop", "both_links", "ber", "refined", "decision-directed CPP-ALS", None),
    (*HOPS, "ALS, corner pilots", None),
    (*HOPS, "decision-directed, corner pilots", None),
    (*RELAYS, "C-SVD, corner pilot", None),
    (*RELAYS, "decide and refit alone, corner pilot", None),
    ("cross_relation", "best", "nmse_mean", f"refined: {SHORT}", f"best (12): {SHORT}", 52),
    ("cross_relation", "gain", "nmse_mean", *SCHEME, 20),
    ("two_path", "estimator", "mse", "groups apart only", "LS", 20),
    ("two_path", "estimator", "mse", "groups apart only", "groups apart, no lengths", 20),
    ("multi_hop", "gain", "ser", "ALS, corner pilots", "ALS", None),
    ("multi_relay", "symbols", "ser", "C-SVD, corner pilot", "C-SVD", None),
]


def stored_gain(chapter, figure, metric, better, worse, x):
    results = Results.stored(f"beyond_{chapter}", figure)
    curves = results[better, metric], results[worse, metric]
    return gain(*curves, 1e-2) if x is None else margin_db(*curves, x)


def test_every_gain_in_the_readme():
    expected = [f"{stored_gain(*case).value:z.1f}" for case in GAINS]
    assert re.findall(r"(-?\d+\.\d) dB", README) == expected


@pytest.mark.parametrize("case", GAINS[:10])
def test_the_front_page_is_current(case):
    """nbval does not compare decimals."""
    shown = "{:z.1f} [{:z.1f}, {:z.1f}]".format(*astuple(stored_gain(*case)))
    assert shown in stored_text("index").replace("\\", "")


def test_the_published_table_is_met_as_the_readme_says():
    (limit,) = re.findall(r"within (\d+)%", README)
    with open(locations.BOOK / "reference/cross_relation/table3.csv") as file:
        errors = [float(r["value"]) / float(r["paper"]) - 1 for r in csv.DictReader(file)]
    assert len(errors) == 12 and max(map(abs, errors)) <= int(limit) / 100
