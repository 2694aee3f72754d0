import re
from math import inf

import pytest

from relaynb._io.claim_rows import claims_markdown
from relaynb.claims import (
    LIMITS,
    Finding,
    above,
    all_of,
    below,
    between,
    cross_checked,
    depends,
    gain,
    in_words,
    margin_db,
    margins,
    reads_as,
)
from relaynb.results import Estimate, NotMeasured, Point, Results


def line(name, shift):
    """A decade every 10 dB, known to within a factor of 1 dB."""
    rates = {x: 10 ** ((shift - x) / 10) for x in (0, 7, 19, 30)}
    return Results(
        Point(name, "ber", x, v, v / 10**0.1, v * 10**0.1, 100) for x, v in rates.items()
    )


RESULTS = line("good", 0) + line("bad", 4) + line("hopeless", 25)


def test_gains_and_margins_of_straight_lines():
    expected = pytest.approx(dict(value=4, low=4 - 2**0.5, high=4 + 2**0.5))
    assert vars(gain(RESULTS["good"], RESULTS["bad"], 1e-2)) == expected
    assert vars(margin_db(RESULTS["good"], RESULTS["bad"], 7)) == expected
    assert vars(margins(RESULTS, "ber", "bad", "lead")["good", "lead"].at(19)) == expected


def test_a_level_that_is_never_reached_gives_a_one_sided_gain():
    lead = gain(RESULTS["good"], RESULTS["hopeless"], 1e-2)
    assert (lead.low, lead.high, str(lead)) == (pytest.approx(9), inf, "over 9.0")
    assert above(lead, 5, "{}").verdict == "holds"
    neither = gain(RESULTS["good"], RESULTS["bad"], 1e-9)
    assert above(neither, 0, "{}").verdict == "inconclusive"


@pytest.mark.parametrize(
    ("judge", "limits", "verdict"),
    [
        (above, [0.5], "holds"),
        (above, [2.5], "inconclusive"),
        (above, [3.5], "fails"),
        (below, [3.5], "holds"),
        (below, [0.5], "fails"),
        (between, [0, 4], "holds"),
        (between, [0, 2.5], "inconclusive"),
        (between, [-1, 0.5], "fails"),
    ],
)
def test_a_verdict_needs_the_whole_interval(judge, limits, verdict):
    finding = judge(Estimate(2, 1, 3), *limits, "gains {} dB")
    assert finding.verdict == verdict
    assert finding.evidence.startswith("gains 2.0 [1.0, 3.0] dB")


@pytest.mark.parametrize(
    ("parts", "together", "as_sides"),
    [
        ("holds holds", "holds", "holds"),
        ("holds fails", "fails", "depends"),
        ("fails fails", "fails", "fails"),
        ("holds inconclusive", "inconclusive", "inconclusive"),
    ],
)
def test_combining_findings(parts, together, as_sides):
    findings = [Finding(verdict, "") for verdict in parts.split()]
    assert all_of(*findings).verdict == together
    assert depends(dict(zip("ab", findings))).verdict == as_sides


def test_what_was_not_measured_is_not_guessed():
    with pytest.raises(NotMeasured):
        RESULTS["good"].at(8)
    with pytest.raises(NotMeasured):
        RESULTS["absent"]


@pytest.mark.parametrize(
    ("mean", "median", "verdict"),
    [
        ("holds", "holds", "holds"),
        ("fails", "inconclusive", "fails"),
        ("holds", "fails", "holds"),
        ("inconclusive", "fails", "inconclusive"),
    ],
)
def test_the_mean_decides_and_the_median_stands_beside_it(mean, median, verdict):
    finding = cross_checked(Finding(mean, "1 dB"), Finding(median, "2 dB"))
    assert finding.verdict == verdict and "In the median" in finding.evidence


def test_a_verdict_names_the_choice_that_decides_it():
    holds, fails = Finding("holds", ""), Finding("fails", "")
    inner = depends({"With": holds, "Without": fails}, on="the pilot")
    assert all_of(holds, inner).choice == "the pilot"
    assert depends({"Near": inner, "Far": holds}, on="the distance").choice == "the pilot"


def test_the_same_gap_reads_differently_under_other_words():
    verdicts = [reads_as(Estimate(1.5, 1.2, 1.8), words, "").verdict for words in LIMITS]
    assert verdicts == ["fails", "fails", "holds", "holds", "holds", "fails"]


@pytest.mark.parametrize(
    ("gap", "words"),
    [
        (Estimate(3.24, 3, 4), "3.2 dB less"),
        (Estimate(-11.3, -12, -11), "11.3 dB more"),
        (Estimate(4e-17, -1, 1), "under 0.1 dB less"),
        (Estimate(inf, 9, inf), "over 9.0 dB less"),
        (Estimate(inf, 0.01, inf), "over 0.0 dB less"),
    ],
)
def test_a_gap_in_a_sentence_has_no_sign(gap, words):
    assert in_words(gap, "less", "more") == words


def test_only_a_failure_against_our_own_baseline_is_not_reproduced():
    row = dict(claim="<b>a</b>", figure="3", verdict="fails", evidence="e")
    ours = row | {"baseline": "reconstructed"}
    text = claims_markdown([row, ours, ours | {"verdict": "holds"}])
    assert re.findall(r"\*\*(.+)\*\*", text) == ["fails", "not reproduced", "holds"]
    assert "<b>a" not in text


def test_nested_sides_give_each_verdict_once():
    inner = cross_checked(Finding("holds", "it gains 2 dB"), Finding("holds", "3 dB"))
    outer = depends({"With pilots": inner, "Without": Finding("fails", "it loses 1 dB")})
    assert outer.evidence == (
        "With pilots: in the mean, the claim holds: it gains 2 dB. In the median, the "
        "claim holds: 3 dB. Without, the claim fails: it loses 1 dB"
    )
