"""How a paper's figures name their curves and settings, and how those names are drawn.

A curve's name consists of parts that are separated by commas, such as "CPP-ALS, P = 2".
Its style follows from that name alone, so stored points are drawn as fresh ones are.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from relaynb._figures.comparison import ylabel
from relaynb._figures.styles import full_label, symbol
from relaynb.looks import Look
from relaynb.model import Model
from relaynb.plots import Panel
from relaynb.results import Point, Results

_GREEK = {"α": r"\alpha", "β": r"\beta", "γ": r"\gamma", "ρ": r"\rho"}
# A caption lists the paper's default settings only if there are at most this many.
_MOST_LISTED = 3


@dataclass(frozen=True)
class Conventions:
    """What `relaynb.book` needs to know about one paper, besides its model.

    Parameters
    ----------
    curves : dict
        Names of curves, each with the key of its method or with a `Look`. A method that is
        not listed here is called by its label.
    settings : dict
        The words for a setting: a template such as "α = {} dB", or a dict by value. The
        default is "NAME = VALUE".
    paper : dict
        The default settings that the paper states.
    paper_by_figure : dict
        The further settings that it states for each figure.
    file_names : dict
        By figure, pairs of a regular expression and its replacement. The first that matches
        all of "CURVE: METRIC" gives the names that the figure's file was released with.
    model_only : str
        The settings that have no effect when `channels` replaces the paper's fading model.
    adapt : callable
        Takes the model and the settings that an experiment is about to change, and returns
        the model with any other settings that must follow them.
    """

    curves: Mapping[str, str | Look] = field(default_factory=dict)
    settings: Mapping[str, str | Mapping[Any, str]] = field(default_factory=dict)
    paper: Mapping[str, Any] = field(default_factory=dict)
    paper_by_figure: Mapping[Any, Mapping[str, Any]] = field(default_factory=dict)
    file_names: Mapping[Any, Sequence[tuple[str, str]]] = field(default_factory=dict)
    model_only: str = ""
    adapt: Callable[[Model, Mapping[str, Any]], Model] = lambda model, changes: model

    def curve(self, model: Model, key: str) -> str:
        """The name of the curve of one of the model's methods."""
        look = model.methods[key].look
        usual = key if look is None else full_label(look)
        return next((name for name, own in self.curves.items() if own == key), usual)

    def setting(self, name: str, value: Any) -> str:
        """A setting in words, as in "P = 2"."""
        values = value if isinstance(value, tuple | list) else [value]
        text = ", ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in values)
        if name == "modulation" and name not in self.settings:
            return text.upper()
        words = self.settings.get(name, f"{name} = {{}}")
        if isinstance(words, Mapping):
            return words.get(value, f"{name} = {text}")
        return words.replace("{}", text)

    def in_file(self, figure: Any, point: Point) -> Point:
        """The point under the names that it has in the figure's file."""
        for pattern, replacement in self.file_names.get(figure, ()):
            if found := re.fullmatch(pattern, f"{point.curve}: {point.metric}"):
                curve, _, metric = found.expand(replacement).rpartition(": ")
                return replace(point, curve=curve, metric=metric)
        return point

    def caption(self, figure: Any, settings: Mapping[str, Any]) -> str:
        """Markdown that gives the settings, and says which of them are the paper's."""
        stated = self.paper_by_figure.get(figure, {})
        theirs = [n for n, v in {**self.paper, **stated}.items() if settings.get(n) == v]
        ours = [name for name in settings if name not in theirs]
        defaults = [name for name in theirs if name not in stated]
        unlisted = defaults if len(defaults) > _MOST_LISTED else []
        groups = {
            "The paper's settings": [name for name in theirs if name not in unlisted],
            "Our settings": ours,
        }
        sentences = [
            f"{head}: {', '.join(typeset(self.setting(n, settings[n])) for n in names)}."
            for head, names in groups.items()
            if names
        ]
        if unlisted:
            other = "other " if sentences else ""
            sentences.append(f"The {other}settings are the paper's defaults.")
        return " ".join(sentences)

    def looks(
        self, model: Model | None, curves: Sequence[str], omit: Sequence[str] = ()
    ) -> dict[str, Look]:
        """The method has the colour, and the rest of the name has the line style.

        Where the settings outnumber the methods, the settings have the colours. The parts
        in `omit` are left out, because the title of a panel gives them.
        """
        known = self._known_looks(model)
        found = {}
        for curve in curves:
            name = max((n for n in known if has_part(curve, n)), key=len, default="")
            rest = f", {curve}, "
            for part in filter(None, [name, *omit]):
                rest = rest.replace(f", {part}, ", ", ", 1)
            rest = typeset(rest[2:-2])
            if name:
                variant = ", ".join(filter(None, [known[name].variant, rest]))
                found[curve] = known[name].at(variant)
            else:
                found[curve] = Look(rest or typeset(curve))
        methods = {c: k for c, k in found.items() if k.pen is not None and not k.bound}
        labels = {look.label for look in methods.values()}
        variants = {look.variant for look in methods.values()}
        if "" not in variants and len(variants) > max(len(labels), 2):
            for curve, look in methods.items():
                named = len(labels) > 1 and not any(
                    has_part(curve, p) for p in omit if p in known
                )
                found[curve] = Look(look.variant, variant=look.label if named else "")
        return found

    def _known_looks(self, model: Model | None) -> dict[str, Look]:
        methods = {} if model is None else model.methods
        looks = {key: method.look for key, method in methods.items() if method.look}
        known = {look.label: look.at("") for look in reversed(looks.values())}
        known |= {full_label(look): look for look in looks.values()}
        for name, own in self.curves.items():
            known[name] = own if isinstance(own, Look) else looks[own]
        return known


def has_part(curve: str, part: str) -> bool:
    return f", {part}, " in f", {curve}, "


def typeset(text: str) -> str:
    """Text in which a symbol before " = ", such as M_D or α, is set as mathematics."""

    def math(found: re.Match[str]) -> str:
        letter, index = _GREEK.get(found[1], found[1]), found[2]
        return f"${letter}_{{{index}}}$" if index else f"${letter}$"

    symbols = rf"(?<!\w)([A-Z{''.join(_GREEK)}])(?:_(\w{{1,3}}))?(?= = )"
    return re.sub(symbols, math, text.replace("$", r"\$"))


def panel(model: Model | None, metric: str, results: Results) -> Panel:
    """Error powers are drawn in dB, counts and signed values linearly, the rest in logs."""
    label = ylabel({} if model is None else model.labels, metric)
    words = metric.split("_")
    signed = any(point.value < 0 for point in results if point.metric == metric)
    if signed or {"db", "iterations"} & {*words}:
        return Panel(metric, label, "linear")
    if {"mse", "nmse"} & {*words}:
        return Panel(metric, f"{label} (dB)", "db")
    return Panel(metric, label)


def setting_label(model: Model, name: str) -> str:
    return model.labels.get(name, symbol(name))
