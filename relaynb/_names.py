"""Parameters as people type them: in any letter case, and with their values as text."""

import numbers
import typing
from collections.abc import Iterable
from typing import Any

from relaynb import settings
from relaynb._errors import InputError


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
    """A value that came as text, in its annotated type or else in that of its default.

    Text for which neither gives a type becomes a number if it reads as one.
    """
    if not isinstance(value, str):
        return value
    for kind in (annotation, type(default)):
        parts = {*typing.get_args(kind)} - {type(None), ...} or {kind}
        # An unannotated default of 1 does not rule out a value of 0.5.
        if parts in ({bool}, {str}, {float}) or (parts == {int} and kind is annotation):
            return settings.coerce(name, value, kind)
    try:
        number = settings.number(name, value)
    except InputError:
        if isinstance(default, numbers.Number):
            raise
        return value
    return int(number) if number.is_integer() else number
