"""Verdicts on claims, computed from 95% intervals."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from itertools import starmap
from math import inf, isfinite

from relaynb.results import Curve, Estimate, Point, Results
from relaynb.settings import choice

#: What the papers' words are taken to mean throughout the book: the range, in dB, of a
#: gap in SNR or in error power. We chose the limits; the papers give none.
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
    """The verdict on a claim, and the numbers behind it.

    Parameters
    ----------
    verdict : {"holds", "fails", "depends", "inconclusive"}
    evidence : str
        Every interval and limit.
    sentence : str
        A summary of the evidence for a reader.
    choice : str
        What decides the claim, if its verdict is "depends".
    """

    verdict: str
    evidence: str
    sentence: str = ""
    choice: str = ""

    def saying(self, sentence: str) -> "Finding":
        """The same finding, with one sentence that gives a reader its evidence.

        Parameters
        ----------
        sentence : str

        Returns
        -------
        Finding
        """
        return replace(self, sentence=sentence)


def in_words(estimate: Estimate, positive: str, negative: str, unit: str = "dB") -> str:
    """A signed gap in words: "3.2 dB less" or "0.4 dB more", and never "-0.4 dB less".

    Parameters
    ----------
    estimate : Estimate
    positive, negative : str
        The word for each sign.
    unit : str

    Returns
    -------
    str
    """
    if isfinite(value := estimate.value):
        prefix = ""
    elif estimate.low > 0 or estimate.high < 0:
        prefix, value = "over ", estimate.low if estimate.low > 0 else estimate.high
    else:
        return f"an unmeasured amount {positive} or {negative}"
    size = "under 0.1" if abs(value) < 0.05 and not prefix else f"{prefix}{abs(value):.1f}"
    return " ".join(filter(None, [size, unit, positive if value >= 0 else negative]))


def gain(better: Curve, worse: Curve, level: float) -> Estimate:
    """The distance along the x axis by which one curve reaches a level before another.

    Parameters
    ----------
    better, worse : Curve
    level : float
        Such as a BER of 0.01.

    Returns
    -------
    Estimate
        Against an SNR axis, this is the SNR gain in dB.
    """
    return worse.crossing(level) - better.crossing(level)


def margin_db(lower: Curve, higher: Curve, x: float) -> Estimate:
    """The number of dB by which one curve lies below another.

    Parameters
    ----------
    lower, higher : Curve
    x : float
        A point of both curves.

    Returns
    -------
    Estimate
    """
    return higher.at(x).db() - lower.at(x).db()


def margins(results: Results, metric: str, baseline: str, name: str) -> Results:
    """The `margin_db` by which each other curve lies below a baseline, at every x.

    Parameters
    ----------
    results : Results
    metric, baseline : str
        The metric to compare, and the name of the baseline's curve.
    name : str
        The name of the new metric.

    Returns
    -------
    Results
    """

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
    """Judge the claim that a quantity lies between two limits.

    The claim holds if the whole confidence interval does, and fails if none of it does.

    Parameters
    ----------
    estimate : Estimate
    low, high : float
    text : str
        A description, in which the estimate takes the place of "{}".

    Returns
    -------
    Finding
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
    """Judge the claim that a quantity lies above a threshold, as `between` does.

    Parameters
    ----------
    estimate : Estimate
    threshold : float
    text : str

    Returns
    -------
    Finding
    """
    return between(estimate, threshold, inf, text)


def below(estimate: Estimate, threshold: float, text: str) -> Finding:
    """Judge the claim that a quantity is at most a threshold, as `between` does.

    Parameters
    ----------
    estimate : Estimate
    threshold : float
    text : str

    Returns
    -------
    Finding
    """
    return between(estimate, -inf, threshold, text)


def reads_as(estimate: Estimate, words: str, text: str) -> Finding:
    """Judge the claim that a gap in dB deserves a phrase, as `between` does.

    Parameters
    ----------
    estimate : Estimate
    words : str
        A key of `LIMITS`, such as "very close".
    text : str

    Returns
    -------
    Finding
    """
    return between(estimate, *LIMITS[choice("phrase", words, LIMITS)], text)


def cross_checked(mean: Finding, median: Finding) -> Finding:
    """The verdict on the paper's mean, with that on the median beside it as evidence.

    Parameters
    ----------
    mean, median : Finding
        The same claim, judged on each statistic.

    Returns
    -------
    Finding
    """
    evidence = depends({"In the mean": mean, "In the median": median}).evidence
    return replace(mean, evidence=evidence, sentence="")


def all_of(*findings: Finding) -> Finding:
    """Judge a claim of several parts. It holds if every part does, and fails if any does.

    Parameters
    ----------
    *findings : Finding

    Returns
    -------
    Finding
    """
    verdicts = {finding.verdict for finding in findings}
    order = ("fails", "inconclusive", "depends", "holds")
    verdict = next((v for v in order if v in verdicts), "inconclusive")
    choices = dict.fromkeys(f.choice for f in findings if f.verdict == "depends")
    evidence = "; ".join(finding.evidence for finding in findings)
    return Finding(verdict, evidence, choice=" and ".join(filter(None, choices)))


def depends(sides: Mapping[str, Finding], on: str = "") -> Finding:
    """Judge a claim under several readings of a setting that the paper leaves open.

    The verdict is "depends" if the claim holds under one reading and fails under another.

    Parameters
    ----------
    sides : dict of Finding
        Each key starts a sentence, as "With free training" does.
    on : str
        The open choice, such as "the length of the training".

    Returns
    -------
    Finding
    """
    verdicts = {finding.verdict for finding in sides.values()}
    if {"holds", "fails"} <= verdicts or "depends" in verdicts:
        verdict = "depends"
    else:
        verdict = next(iter(verdicts)) if len(verdicts) == 1 else "inconclusive"
    if not {"holds", "fails"} <= verdicts:  # a choice within one side decides it
        on = all_of(*sides.values()).choice
    return Finding(verdict, ". ".join(starmap(_side, sides.items())), choice=on)


def _side(opening: str, finding: Finding) -> str:
    """Evidence that already opens with a verdict of its own gets no second one."""
    if re.match(r"[^:]*, the claim (holds|fails|is undecided|depends)", finding.evidence):
        return f"{opening}: {finding.evidence[0].lower()}{finding.evidence[1:]}"
    verb = _VERBS.get(finding.verdict, finding.verdict)
    return f"{opening}, the claim {verb}: {finding.evidence}"
