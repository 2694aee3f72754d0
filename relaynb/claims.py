"""Verdicts on claims, computed from 95% intervals."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from math import inf

from relaynb.results import Curve, Estimate, Point, Results


@dataclass(frozen=True)
class Finding:
    """A verdict (holds, fails, depends or inconclusive) and the numbers behind it."""

    verdict: str
    evidence: str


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
        f"over {low:g}"
        if high == inf
        else f"at most {high:g}"
        if low == -inf
        else f"{low:g} to {high:g}"
    )
    return Finding(verdict, f"{text.replace('{}', str(estimate))} (needs {needed})")


def above(estimate: Estimate, threshold: float, text: str) -> Finding:
    """Holds if the whole interval lies over the threshold."""
    return between(estimate, threshold, inf, text)


def below(estimate: Estimate, threshold: float, text: str) -> Finding:
    """Holds if none of the interval lies over the threshold."""
    return between(estimate, -inf, threshold, text)


def all_of(*findings: Finding) -> Finding:
    """Holds if every part does, and fails if any does."""
    verdicts = {finding.verdict for finding in findings}
    order = ("fails", "inconclusive", "depends", "holds")
    verdict = next((v for v in order if v in verdicts), "inconclusive")
    return Finding(verdict, "; ".join(finding.evidence for finding in findings))


def depends(sides: Mapping[str, Finding]) -> Finding:
    """One claim under several readings of a setting that the paper leaves open.

    It depends if it holds under one and fails under another.
    """
    verdicts = {finding.verdict for finding in sides.values()}
    if {"holds", "fails"} <= verdicts or "depends" in verdicts:
        verdict = "depends"
    else:
        verdict = verdicts.pop() if len(verdicts) == 1 else "inconclusive"
    parts = [f"{side}: {f.verdict}, {f.evidence}" for side, f in sides.items()]
    return Finding(verdict, ". ".join(parts))
