"""The figure of a comparison, and the words on it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, count
from math import isfinite
from typing import Any

from matplotlib.figure import Figure

from relaynb._notebook import catalog
from relaynb._sweep.cases import Case
from relaynb._sweep.methods import Entry
from relaynb.looks import Look
from relaynb.plots import Panel, plot
from relaynb.results import Results

_GREEK = ("alpha", "gamma", "rho")
# The errors of single channels, of which multi_relay alone has ten.
_DETAIL = re.compile(r"nmse_(sd|sr\d|r1r2|r\dd|h\d)_")
_LETTERS_ACROSS = 36  # that fit under a panel; longer names of ticks are slanted
_DECODERS = {"hard": "hard decisions", "soft": "soft decisions"}


@dataclass(frozen=True)
class Picture:
    """`curves` gives each curve's entry, and its case if the legend must name that."""

    chapter: str
    results: Results
    curves: Mapping[str, tuple[Entry, Case | None]]
    varied: str | None
    cases: list[Case]
    on_axis: bool
    every_metric: bool

    def draw(self, width: str) -> Figure:
        """One panel for each metric that is not folded."""
        panels = []
        for metric, label in self._ylabels().items():
            if metric in self._folded():
                continue
            signed = any(p.value < 0 for p in self.results if p.metric == metric)
            panels.append(
                Panel(metric, label, "linear" if signed else "log", xscale=self._xscale())
            )
        figure = plot(
            self.results, panels, self._xlabel(), looks=self._looks(), width=width
        )
        xs = [(point.x, 1) for point in self.results if isfinite(point.x)]
        for axes in figure.axes:  # the whole grid, even where few points could be placed
            axes.update_datalim(xs, updatey=False)
            axes.autoscale_view(scaley=False)
            if ticks := self._ticks():
                axes.set_xticks(list(ticks), list(ticks.values()), parse_math=False)
                if len(ticks) * max(map(len, ticks.values())) > _LETTERS_ACROSS:
                    for name in axes.get_xticklabels():
                        name.set(rotation=30, ha="right", rotation_mode="anchor")
        return figure

    def words(self) -> dict[str, Any]:
        """What a saved file needs to draw the same figure."""
        return {
            "xlabel": self._xlabel(),
            "xscale": self._xscale(),
            "xticks": list(self._ticks().items()),
            "ylabels": self._ylabels(),
            "folded": self._folded(),
            "labels": {
                curve: curve.replace(name, entry.look.label, 1)
                for curve, name, entry in self._named()
                if entry.look and not entry.renamed and "$" not in entry.look.label
            },
            "bounds": [
                c for c, _, entry in self._named() if entry.look and entry.look.bound
            ],
        }

    def _named(self) -> list[tuple[str, str, Entry]]:
        """Each curve, with its name less the setting."""
        return [
            (
                curve,
                curve.removesuffix(f", {self.varied} = {case.label}" if case else ""),
                e,
            )
            for curve, (e, case) in self.curves.items()
        ]

    def _folded(self) -> list[str]:
        """The details, unless they were asked for or some curve has nothing else."""
        seen = {point.curve for point in self.results if not _DETAIL.match(point.metric)}
        needed = {point.metric for point in self.results if point.curve not in seen}
        details = [] if self.every_metric else filter(_DETAIL.match, self._ylabels())
        return [metric for metric in details if metric not in needed]

    def _looks(self) -> dict[str, Look]:
        """No two names share a pen, even if they are one receiver's."""
        entries = {name: entry for _, name, entry in self._named()}
        taken = {entry.look.pen for entry in entries.values() if entry.look}
        free = (pen for pen in chain((3, 0, 2, 7), count()) if pen not in taken)
        who: dict[str, Look] = {}
        for name, entry in entries.items():
            look = entry.look or Look("")
            if entry.renamed:
                look = replace(look, label=_as_text(name), variant="")
            elif look.variant:
                look = replace(look, label=f"{look.label}, {look.variant}", variant="")
            if not look.bound and look.pen in {
                None,
                *(other.pen for other in who.values()),
            }:
                look = replace(look, pen=next(free))
                taken.add(look.pen)
            who[name] = look
        return {
            curve: who[name].at(
                f"{self._symbol()} = {_as_text(case.label)}" if case else ""
            )
            for (curve, name, _), (_, case) in zip(self._named(), self.curves.values())
        }

    def _symbol(self) -> str:
        name = str(self.varied)
        if name in _GREEK:
            return rf"$\{name}$"
        if symbol := re.fullmatch(r"([A-Z])(?:_(\w+))?", name):
            return f"${symbol[1]}_{{{symbol[2]}}}$" if symbol[2] else f"${name}$"
        return name.replace("_", " ")

    def _xlabel(self) -> str:
        if not self.on_axis:
            return str(catalog.chapter(self.chapter).SNR_LABEL)
        declared = catalog.parameters(self.chapter).get(str(self.varied))
        words = re.split("[:;,]", declared.help)[0] if declared else ""
        if words.startswith("dB ") or str(self.varied).endswith("_db"):
            return f"{self._symbol().removesuffix(' db')} (dB)"
        explained = "$" in self._symbol() and 0 < len(words.split()) <= 5
        return f"{words}, {self._symbol()}" if explained else self._symbol()

    def _xscale(self) -> str:
        """Logarithmic where the values grow by factors, as 4, 8, 16 do."""
        xs = sorted(case.x for case in self.cases)
        numeric = self.on_axis and not any(isinstance(c.value, str) for c in self.cases)
        steep = len(xs) > 2 and xs[0] > 0 and all(b >= 1.8 * a for a, b in zip(xs, xs[1:]))
        return "log" if numeric and steep else "linear"

    def _ticks(self) -> dict[float, str]:
        """The names of values that are not numbers."""
        if self.on_axis and any(isinstance(case.value, str) for case in self.cases):
            return {case.x: case.label for case in self.cases}
        return {}

    def _ylabels(self) -> dict[str, str]:
        return {point.metric: _axis_label(point.metric) for point in self.results}


def _as_text(words: str) -> str:
    return words.replace("$", r"\$")


def _axis_label(metric: str) -> str:
    """The metric nmse_rd_mean reads "mean NMSE of H_rd", with the channel typeset."""
    score, *rest = metric.split("_")
    if score == "ber" and rest and rest[0] in _DECODERS:
        return f"coded BER, {_DECODERS[rest[0]]}"
    statistic = [word for word in rest if word in ("mean", "median")]
    channel = [f"of ${_channel(word)}$" for word in rest if word not in statistic]
    return " ".join([*statistic, score.upper(), *channel])


def _channel(word: str) -> str:
    taps = re.fullmatch(r"h(\d)|(odd|even)", word)
    return rf"\mathbf{{{'h' if taps else 'H'}}}_\mathrm{{{word.removeprefix('h')}}}"
