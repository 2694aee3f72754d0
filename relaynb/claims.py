"""Verdicts on claims, computed from 95% intervals."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from itertools import starmap
from math import inf, isfinite

from relaynb.results import Curve, Estimate, Point, Results
from relaynb.settings import choice

# What the papers' words are taken to mean throughout the book: the range, in dB, of a gap
# in SNR or in error power. We chose the limits; the papers give none.
LIMITS = {
    "agrees": (-0.3, 0.3),  # a formula with a simulation
    "the same": (-1.0, 1.0),  # indistinguishable, independent of, reaches a bound
    "very close": (-2.0, 2.0),  # almost the same, similar, almost parallel
    "close": (-4.0, 4.0),  # comparable, approaches
    "better": (0.0, inf),  # also slightly better, a small gain
    "much better": (6.0, inf),  # significantly, tremendously
}
_VERBS = {"inconclusive": "is undecided", "depends": "depends on a further choice"}


@dataclass(frozen=True)
class Finding:
    """A verdict (holds, fails, depends or inconclusive) and the numbers behind it.

    `evidence` has every interval and limit, and `sentence` the gist.
    """

    verdict: str
    evidence: str
    sentence: str = ""

    def saying(self, sentence: str) -> "Finding":
        """The same finding, with one sentence that gives a reader its evidence."""
        return replace(self, sentence=sentence)


def in_words(estimate: Estimate, positive: str, negative: str, unit: str = "dB") -> str:
    """A signed gap for a sentence: "3.2 dB less" or "0.4 dB more", never "-0.4 dB less"."""
    if isfinite(value := estimate.value):
        prefix = ""
    elif estimate.low > 0 or estimate.high < 0:
        prefix, value = "over ", estimate.low if estimate.low > 0 else estimate.high
    else:
        return f"an unmeasured amount {positive} or {negative}"
    size = "under 0.1" if abs(value) < 0.05 and not prefix else f"{prefix}{abs(value):.1f}"
    return " ".join(filter(None, [size, unit, positive if value >= 0 else negative]))


def gain(better: Curve, worse: Curve, level: float) -> Estimate:
    """How much earlier on the x axis the first curve falls to `level`."""
    return worse.crossing(level) - better.crossing(level)


def margin_db(lower: Curve, higher: Curve, x: float) -> Estimate:
    """How many dB the first curve lies below the second at x."""
    return higher.at(x).db() - lower.at(x).db()


def margins(results: Results, metric: str, baseline: str, name: str) -> Results:
    """`margin_db` of every other curve under the baseline, as a new metric `name`."""

    def db(point: Point) -> Estimate:
        return Estimate(point.value, point.low, point.high).db()

    points = [p for p in results if p.metric == metric and p.value > 0]
    level = {p.x: db(p) for p in points if p.curve == baseline}
    return Results(
        replace(p, metric=name, **asdict(level[p.x] - db(p)))
        for p in points
        if p.curve != baseline and p.x in level
    )


def between(estimate: Estimate, low: float, high: float, text: str) -> Finding:
    """Holds if the whole interval lies between low and high, and fails if none of it does.

    `text` describes the estimate, which takes the place of "{}" in it.
    """
    if estimate.low >= low and estimate.high <= high and low != estimate.high:
        verdict = "holds"
    elif estimate.high <= low or estimate.low > high:
        verdict = "fails"
    else:
        verdict = "inconclusive"
    needed = (
        f"more than {low:g}"
        if high == inf
        else f"at most {high:g}"
        if low == -inf
        else f"{low:g} to {high:g}"
    )
    return Finding(
        verdict, f"{text.replace('{}', str(estimate))} (the claim asks for {needed})"
    )


def above(estimate: Estimate, threshold: float, text: str) -> Finding:
    """Holds if the whole interval lies over the threshold."""
    return between(estimate, threshold, inf, text)


def below(estimate: Estimate, threshold: float, text: str) -> Finding:
    """Holds if none of the interval lies over the threshold."""
    return between(estimate, -inf, threshold, text)


def reads_as(estimate: Estimate, words: str, text: str) -> Finding:
    """Holds if a gap in dB is what one of the phrases in LIMITS stands for."""
    return between(estimate, *LIMITS[choice("phrase", words, LIMITS)], text)


def cross_checked(mean: Finding, median: Finding) -> Finding:
    """The verdict on the paper's mean, or "depends" if the steadier median differs."""
    agreed = median.verdict in (mean.verdict, "inconclusive")
    evidence = depends({"In the mean": mean, "In the median": median}).evidence
    return Finding(mean.verdict if agreed else "depends", evidence)


def all_of(*findings: Finding) -> Finding:
    """Holds if every part does, and fails if any does."""
    verdicts = {finding.verdict for finding in findings}
    order = ("fails", "inconclusive", "depends", "holds")
    verdict = next((v for v in order if v in verdicts), "inconclusive")
    return Finding(verdict, "; ".join(finding.evidence for finding in findings))


def depends(sides: Mapping[str, Finding]) -> Finding:
    """One claim under several readings of a setting that the paper leaves open.

    It depends if it holds under one and fails under another. Each key starts a sentence,
    as "With free training" does.
    """
    verdicts = {finding.verdict for finding in sides.values()}
    if {"holds", "fails"} <= verdicts or "depends" in verdicts:
        verdict = "depends"
    else:
        verdict = verdicts.pop() if len(verdicts) == 1 else "inconclusive"
    return Finding(verdict, ". ".join(starmap(_side, sides.items())))


def _side(opening: str, finding: Finding) -> str:
    """Evidence that already opens with a verdict of its own gets no second one."""
    if re.match(r"[^:]*, the claim (holds|fails|is undecided|depends)", finding.evidence):
        return f"{opening}: {finding.evidence[0].lower()}{finding.evidence[1:]}"
    verb = _VERBS.get(finding.verdict, finding.verdict)
    return f"{opening}, the claim {verb}: {finding.evidence}"
