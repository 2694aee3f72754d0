"""The settings that a comparison runs at: one case for each value of `over`."""

import dataclasses
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._errors import InputError
from relaynb._notebook import catalog
from relaynb._simulation import read_parameters
from relaynb.channels import Channels
from relaynb.contest import Link


@dataclass(frozen=True)
class Case:
    """`value` is the varied parameter's, as a number or text, and `x` its place on an axis.

    If a dict has named the values, `value` is the name, and `setting` what it stands for.
    `source` says where the channels come from, and `where` names the case in a message.
    """

    link: Link
    channels: Channels
    source: str
    value: float | str = 0
    x: float = 0
    where: str = ""
    setting: float | str = 0

    @property
    def label(self) -> str:
        return self.value if isinstance(self.value, str) else f"{self.value:.12g}"


def read(
    chapter: str, parameters: Mapping[str, Any], over: Mapping[str, Any] | None
) -> tuple[str | None, list[Case]]:
    """The varied parameter, if there is one, and the cases."""
    if over is None:
        return None, [_case(chapter, parameters)]
    settings.require(
        isinstance(over, Mapping) and len(over) == 1,
        'over takes one parameter and its values, as in {"N": [4, 8, 16]}',
    )
    ((name, given),) = over.items()
    settings.require(name != "snr_db", "give the SNRs as snr_db, and not in over")
    fields = [field.name for field in dataclasses.fields(catalog.chapter(chapter).System)]
    name = settings.choice("parameter", name, [*fields, "channels"])
    settings.require(
        name.lower() not in {other.lower() for other in parameters},
        f"{name} is both set and varied by over; keep one",
    )
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [(None, value) for value in _values(name, given)]
    settings.require(bool(pairs), f"over needs at least one value of {name}")

    fixed, cases = dict(parameters), []
    if name != "channels":  # a file is read once
        spelt = next((key for key in fixed if key.lower() == "channels"), "channels")
        fixed[spelt] = Channels.load(fixed.get(spelt, "model"))
    for key, value in pairs:
        try:
            case = _case(chapter, fixed | {name: value})
        except InputError as error:
            raise InputError(f"with {name} = {_shown(key or value)}: {error}") from None
        if name != "channels":
            value = getattr(case.link.system, name)
        case = dataclasses.replace(
            case, value=_shown(value if key is None else key), setting=_shown(value)
        )
        cases.append(dataclasses.replace(case, where=f" with {name} = {case.label}"))
    settings.require(
        len({case.label for case in cases}) == len(cases),
        f"over has a value of {name} twice; keep one, or name each in a dict",
    )
    # Values that are not all numbers stand at 1, 2, 3 and so on.
    counted = any(isinstance(case.value, str) for case in cases)
    return name, [
        dataclasses.replace(case, x=float(place if counted else case.value))
        for place, case in enumerate(cases, 1)
    ]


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


def _case(chapter: str, parameters: Mapping[str, Any]) -> Case:
    code = catalog.chapter(chapter)
    system, channels = read_parameters(code, parameters)
    link = Link(system, code.simulate, code.scores, code.noise_var)
    source = channels._drawn.name if channels._drawn else str(channels)
    return Case(link, channels, "model" if channels.modelled else source)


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
