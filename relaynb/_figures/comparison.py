"""The figure of a comparison. The results' settings say how to draw it, in any format."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

from matplotlib.figure import Figure

from relaynb._figures.styles import full_label, looks_from, symbol
from relaynb._results.sheets import ticks
from relaynb._sweep.cases import Case
from relaynb.looks import Look
from relaynb.model import Model
from relaynb.plots import Panel, plot
from relaynb.results import Point, Results

# For each curve, the name of its method and the look that the model gives that method.
Looks = Mapping[str, tuple[str, Look | None]]

_LETTERS_ACROSS = 36  # that fit under a panel; longer names of ticks are slanted
_ACRONYMS = ("ber", "bler", "fer", "mse", "nmse", "per", "ser")
_LABELS = {"iterations": "iterations per frame", "seconds": "processor time per frame (s)"}


def x_axis(model: Model, varied: str | None, cases: list[Case]) -> dict[str, Any]:
    """The axis of the varied parameter, or else that of the SNR."""
    if varied is None:
        return {"xlabel": model.snr_label, "xscale": "linear", "xticks": []}
    usual = f"{symbol(varied[:-3])} (dB)" if varied.endswith("_db") else symbol(varied)
    named = any(isinstance(case.value, str) for case in cases)
    xs = sorted(case.x for case in cases)
    # The axis is logarithmic where the values grow by factors, as 4, 8 and 16 do.
    steep = len(xs) > 2 and xs[0] > 0 and all(b >= 1.8 * a for a, b in zip(xs, xs[1:]))
    return {
        "xlabel": model.labels.get(varied, usual),
        "xscale": "log" if steep and not named else "linear",
        "xticks": [(case.x, case.label) for case in cases if named],
    }


def panels(model: Model, points: Sequence[Point], every_metric: bool) -> dict[str, Any]:
    """The details are folded, unless they were asked for or a curve has nothing else."""
    metrics = dict.fromkeys(point.metric for point in points)
    details = [metric for metric in metrics if _split(metric)[0] in model.details]
    seen = {point.curve for point in points if point.metric not in details}
    needed = {point.metric for point in points if point.curve not in seen}
    return {
        "ylabels": {metric: ylabel(model.labels, metric) for metric in metrics},
        "folded": [] if every_metric else [m for m in details if m not in needed],
    }


def legend(looks: Looks) -> dict[str, Any]:
    """A bound has the pen of the method that it bounds, if that is drawn."""
    known = {curve: look for curve, (_, look) in looks.items() if look is not None}
    pens = {look.label: look.pen for look in known.values() if look.label}
    return {
        "labels": {c: text for c, text in _labels(looks).items() if "$" not in text},
        "bounds": [curve for curve, look in known.items() if look.bound],
        "pens": {
            curve: pen
            for curve, look in known.items()
            if (pen := pens.get(look.of) if look.bound else look.pen) is not None
        },
    }


def draw(results: Results, looks: Looks, width: str) -> Figure:
    """One panel for each metric that is not folded."""
    settings, shown = results.settings, []
    for metric, label in settings["ylabels"].items():
        signed = any(p.value < 0 for p in results if p.metric == metric)
        if metric not in settings["folded"]:
            scale = "linear" if signed else "log"
            shown.append(Panel(metric, label, scale, xscale=settings["xscale"]))
    styled = looks_from(settings, looks)
    for curve, (_, look) in looks.items():
        if look is not None and "$" in look.label:  # a saved label is plain text
            styled[curve] = replace(styled[curve], label=full_label(look))
    figure = plot(results, shown, settings["xlabel"], looks=styled, width=width)
    xs = [(point.x, 1) for point in results if isfinite(point.x)]
    for axes in figure.axes:  # the whole grid, even where few points could be placed
        axes.update_datalim(xs, updatey=False)
        axes.autoscale_view(scaley=False)
        if names := ticks(settings):
            axes.set_xticks(list(names), list(names.values()), parse_math=False)
            if len(names) * max(map(len, names.values())) > _LETTERS_ACROSS:
                for name in axes.get_xticklabels():
                    name.set(rotation=30, ha="right", rotation_mode="anchor")
    return figure


def _labels(looks: Looks) -> dict[str, str]:
    """A method keeps its name if another curve's name is the same as its label."""
    names = [name for name, _ in looks.values()]
    return {
        curve: curve.replace(name, full_label(look), 1)
        for curve, (name, look) in looks.items()
        if look is not None and look.label and full_label(look) not in names
    }


def _split(metric: str) -> tuple[str, str]:
    """The quantity and the statistic: "nmse_mean" gives "nmse" and "mean"."""
    found = re.fullmatch(r"(.+)_(mean|median)", metric)
    return (found[1], found[2]) if found else (metric, "")


def ylabel(own: Mapping[str, str], metric: str) -> str:
    """Without a label among the model's `own`, "nmse_G_mean" reads "mean NMSE of G"."""
    labels, (quantity, statistic) = {**_LABELS, **own}, _split(metric)
    first, *rest = quantity.replace("$", r"\$").split("_")
    if first.lower() in _ACRONYMS:
        first = first.upper() + (" of" if rest not in ([], ["db"]) else "")
    if rest[-1:] == ["db"]:
        rest[-1] = "(dB)"
    usual = labels.get(quantity, " ".join([first, *rest]))
    return labels.get(metric, f"{statistic} {usual}".strip())
