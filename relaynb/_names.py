"""Parameters as people type them: in any letter case, and with their values as text."""

import numbers
import typing
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from relaynb import settings


def respelt(
    what: str, pairs: Iterable[tuple[str, Any]], names: Iterable[str]
) -> dict[str, Any]:
    """The pairs as a dict, whose keys are spelt as in `names`."""
    found, names = {}, list(names)
    for name, value in pairs:
        name = settings.choice(what, name, names)
        settings.require(name not in found, f"{name} is set twice; keep one")
        found[name] = value
    return found


def from_text(name: str, value: Any, annotation: Any, default: Any) -> Any:
    """A value that came as text, in its annotated type or else in that of its default."""
    if isinstance(annotation, str):  # under `from __future__ import annotations`
        with suppress(Exception):
            annotation = eval(annotation, dict(vars(typing)))
    if isinstance(value, float) and annotation in (int, int | None) and value.is_integer():
        return int(value)  # as from numpy.linspace
    if not isinstance(value, str):
        return value
    for kind in (annotation, type(default)):
        parts = {*typing.get_args(kind)} - {type(None), ...} or {kind}
        # An unannotated default of 1 does not rule out a value of 0.5.
        if parts in ({bool}, {str}, {float}) or (parts == {int} and kind is annotation):
            return settings.coerce(name, value, kind)
    if isinstance(default, tuple | list | np.ndarray):
        items = [_literal(item) for item in settings.items(value)]
        return np.array(items) if isinstance(default, np.ndarray) else type(default)(items)
    if isinstance(default, numbers.Real):
        settings.number(name, value)
    return _literal(value)


def _literal(text: str) -> Any:
    """A number, a flag or None if the text reads as one, and otherwise the text."""
    with suppress(ValueError):
        return int(number) if (number := float(text)).is_integer() else number
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
