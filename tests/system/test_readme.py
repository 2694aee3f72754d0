"""The README's measured numbers, and the front page's, are those of the stored results."""

import csv
import re

import pytest

from relaynb._io import locations
from relaynb.claims import gain, margin_db
from relaynb.results import Results
from tests.system.test_notebooks import stored_text
from tools.export import ROOT

README = (ROOT / "README.md").read_text("utf-8")
MULTIPATH, RANDOM = "Protocol II, multipath", "Protocol II, random"
# In the README's order: the chapter, the figure, the metric, both curves, and x.
GAINS = [
    ("two_hop", "both_links", "ber", "refined", "CPP-ALS, informed start", None),
    ("two_hop", "both_links", "ber", "refined", "CPP-ALS", None),
    ("multi_hop", "gain", "ser", "refined, corner pilots", "ALS, corner pilots", None),
    ("multi_hop", "gain", "ser", "refined", "ALS", None),
    ("multi_relay", "symbols", "ser", "refined, corner pilot", "C-SVD, corner pilot", None),
    ("multi_relay", "symbols", "ser", "refined", "C-SVD", None),
    (
        "cross_relation",
        "best",
        "nmse_mean",
        f"refined: {MULTIPATH}",
        f"best (12): {MULTIPATH}",
        52,
    ),
    ("cross_relation", "best", "nmse_mean", f"refined: {RANDOM}", f"(12): {RANDOM}", 26),
    ("two_path", "estimator", "mse", "groups apart only", "LS", 20),
    ("two_path", "estimator", "mse", "refined", "LS", 20),
    ("multi_hop", "gain", "ser", "ALS, corner pilots", "ALS", None),
    ("multi_relay", "symbols", "ser", "C-SVD, corner pilot", "C-SVD", None),
]


def stored_gain(chapter, figure, metric, better, worse, x):
    results = Results.stored(f"beyond_{chapter}", figure)
    curves = results[better, metric], results[worse, metric]
    return gain(*curves, 1e-2) if x is None else margin_db(*curves, x)


def test_every_gain_in_the_readme():
    expected = [f"{stored_gain(*case).value:.1f}" for case in GAINS]
    assert re.findall(r"([\d.]+) dB", README) == expected


@pytest.mark.parametrize("case", GAINS[:10])
def test_the_front_page_is_current(case):
    """nbval does not compare decimals."""
    assert str(stored_gain(*case)) in stored_text("index").replace("\\", "")


def test_the_published_table_is_met_as_the_readme_says():
    (limit,) = re.findall(r"within (\d+)%", README)
    with open(locations.BOOK / "reference/cross_relation/table3.csv") as file:
        errors = [float(r["value"]) / float(r["paper"]) - 1 for r in csv.DictReader(file)]
    assert len(errors) == 12 and max(map(abs, errors)) <= int(limit) / 100
