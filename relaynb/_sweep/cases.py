"""The settings that a comparison runs at: one case for each value of `over`."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._errors import InputError
from relaynb._names import respelt
from relaynb._simulation import checked, configured, settings_of
from relaynb._sweep import methods
from relaynb.channels import Channels
from relaynb.contest import Entrant
from relaynb.model import Model


@dataclass(frozen=True)
class Case:
    """`value` is the varied parameter's, as a number or text, and `x` its place on an axis.

    If a dict has named the values, `value` is the name, and `setting` what it stands for.
    `keywords` go to the methods that take them, and `where` names the case in a message.
    """

    model: Model
    channels: Channels
    keywords: dict[str, Any]
    value: float | str = 0
    x: float = 0
    where: str = ""
    setting: float | str = 0

    @property
    def label(self) -> str:
        return self.value if isinstance(self.value, str) else f"{self.value:.12g}"


def read(
    model: Model,
    compared: list[Entrant],
    parameters: Mapping[str, Any],
    over: Mapping[str, Any] | None,
    snr_db: float,
) -> tuple[str | None, list[Case]]:
    """The varied parameter, if there is one, and the cases.

    A parameter is a setting of the model, `channels`, or else a keyword of some method.
    """
    own = [*settings_of(model), "channels"]
    options = {
        name: parameter
        for method in compared
        for name, parameter in methods.keywords(method, model.axes).items()
        if name.lower() not in map(str.lower, own)  # a setting may come in any letter case
    }

    def case_at(given: dict[str, Any]) -> Case:
        link, channels = configured(model, {n: given[n] for n in given if n in own})
        link = checked(link, channels, snr_db)
        for name in given.keys() & link.axes.keys() - {*own}:
            raise InputError(f"{name} is an array of the model, and cannot be set")
        return Case(link, channels, methods.typed(options, given))

    fixed = respelt("parameter", parameters.items(), [*own, *options])
    if over is None:
        return None, [case_at(fixed)]
    name, pairs = _varied(over, [*own, *options])
    settings.require(name not in fixed, f"{name} is both set and varied by over; keep one")
    if name != "channels":  # a file is read once
        fixed["channels"] = Channels.load(fixed.get("channels", "model"))
    cases = []
    for key, value in pairs:
        try:
            case = case_at(fixed | {name: value})
        except InputError as error:
            raise InputError(f"with {name} = {_shown(key or value)}: {error}") from None
        if name != "channels":
            value = getattr(case.model.system, name) if name in own else case.keywords[name]
        case = replace(
            case, value=_shown(value if key is None else key), setting=_shown(value)
        )
        cases.append(replace(case, where=f" with {name} = {case.label}"))
    settings.require(
        len({case.label for case in cases}) == len(cases),
        f"over has a value of {name} twice; keep one, or name each in a dict",
    )
    # Values that are not all numbers stand at 1, 2, 3 and so on.
    counted = any(isinstance(case.value, str) for case in cases)
    return name, [
        replace(case, x=float(place if counted else case.value))
        for place, case in enumerate(cases, 1)
    ]


def _varied(over: Any, known: list[str]) -> tuple[str, list[tuple[Any, Any]]]:
    """The parameter of `over`, and each of its values after its name or None."""
    settings.require(
        isinstance(over, Mapping) and len(over) == 1,
        'over takes one parameter and its values, as in {"N": [4, 8, 16]}',
    )
    ((name, given),) = over.items()
    settings.require(name != "snr_db", "give the SNRs as snr_db, and not in over")
    name = settings.choice("parameter", name, known)
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [(None, value) for value in _values(name, given)]
    settings.require(bool(pairs), f"over needs at least one value of {name}")
    return name, pairs


def _values(name: str, given: Any) -> list[Any]:
    """A value that is itself a list stays whole, as a row of an array or in "4,3 5,4"."""
    if isinstance(given, np.ndarray) and given.ndim > 1:
        settings.require(
            name != "channels", "over takes a list of channels; put the array in a list"
        )
        return list(given.tolist()) if min(given.shape) > 1 else settings.items(given)
    if isinstance(given, str):
        words = re.sub(r"\s*([,:])\s*", r"\1", given.strip("[]() ")).split()
        if len(words) > 1 and "," in given:
            return settings.items(words)
    return settings.items(given)


def _shown(value: Any) -> float | str:
    if isinstance(value, tuple | list):
        if len(value) == 1:
            return _shown(value[0])
        return f"({', '.join(map(str, value))})"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if math.isfinite(value):
            return int(value) if isinstance(value, numbers.Integral) else float(value)
    elif hasattr(value, "shape"):
        return f"an array of {value.shape}"
    return str(getattr(value, "__name__", value))
