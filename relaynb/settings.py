"""Settings as people type them, turned into the values that code expects.

The argument `name` is the name of the setting, for the `InputError` about a bad value.
"""

import dataclasses
import difflib
import math
import numbers
import os
import re
import types
import typing
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from relaynb._errors import InputError, warn

_LONGEST_RANGE = 10_000


def number(name: str, value: Any) -> float:
    """Read a real number.

    Parameters
    ----------
    name : str
    value : object
        Such as 3, "1e4" or "inf".

    Returns
    -------
    float
    """
    try:
        if not isinstance(value, bool | complex) and not math.isnan(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a number, not {value!r}")


def whole(name: str, value: Any, least: int | None = 1) -> int:
    """Read a whole number.

    Parameters
    ----------
    name : str
    value : object
        Such as 4, 4.0 or "1e4".
    least : int, optional
        The smallest value that is allowed.

    Returns
    -------
    int
    """
    real = number(name, value)
    if not real.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    exact = isinstance(value, numbers.Integral) or str(value).isdecimal()
    result = int(value if exact else real)
    if least is not None and result < least:
        raise InputError(f"{name} must be at least {least}, not {result}")
    return result


def fraction(name: str, value: Any) -> float:
    """Read a number that lies strictly between 0 and 1.

    Parameters
    ----------
    name : str
    value : object

    Returns
    -------
    float
    """
    if not 0 < (result := number(name, value)) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.1, not {value!r}")
    return result


def items(value: Any) -> list[Any]:
    """Read a list.

    Parameters
    ----------
    value : object
        A sequence, a single value, or text such as "[0, 5]", "0,5" or "0 5". An item may be
        a range in MATLAB's form, "0:2:20" or "0:20", which includes its end.

    Returns
    -------
    list
        Items that came as text are still text.
    """
    if isinstance(value, str):
        text = ":".join(part.strip() for part in value.strip().strip("[]()").split(":"))
        value = [part.strip("'\"") for part in re.split(r"[,;\s]+", text) if part]
    elif isinstance(value, np.ndarray):
        return value.ravel().tolist()
    listed = value if isinstance(value, list | tuple | range) else [value]
    return [member for item in listed for member in _members(item)]


def _members(item: Any) -> list[Any]:
    """The numbers of a range, as text; anything else stands for itself."""
    try:
        ends = [float(part) for part in item.split(":")] if isinstance(item, str) else []
    except ValueError:
        return [item]
    if len(ends) < 2:
        return [item]
    form = "a range is start:step:stop, as in 0:2:20"
    require(len(ends) <= 3, f"{item} has too many parts; {form}")
    require(
        all(map(math.isfinite, ends)), f"the range {item} must be finite; try 0:2:20,inf"
    )
    start, *middle, stop = (Fraction(repr(end)) for end in ends)  # so 3 x 0.1 is 0.3
    step = middle[0] if middle else 1
    require(
        step != 0 and (stop - start) / step >= 0, f"{item} never reaches its end; {form}"
    )
    steps, rest = divmod(stop - start, step)
    require(steps < _LONGEST_RANGE, f"the range {item} has over {_LONGEST_RANGE:,} values")
    require(steps > 0 or not rest, f"the first step of {item} passes its end; {form}")
    if middle and rest and stop and (step - start) % stop == 0 < (step - start) / stop:
        warn(f"{item} has steps of {float(step):g}, which may be meant as its end; {form}")
    return [repr(float(start + n * step)).removesuffix(".0") for n in range(steps + 1)]


def grid(name: str, value: Any) -> list[float]:
    """Read at least one number, as a sorted list without repeats.

    Parameters
    ----------
    name : str
    value : object
        Anything that `items` takes.

    Returns
    -------
    list of float

    Examples
    --------
    >>> grid("snr_db", "0:5:10,inf")
    [0.0, 5.0, 10.0, inf]
    """
    if not (values := items(value)):
        raise InputError(f"{name} needs at least one value, as in 0,5,10")
    return sorted({number(name, item) for item in values})


def counts(name: str, value: Any) -> list[int]:
    """Read at least one positive whole number, as a sorted list without repeats.

    Parameters
    ----------
    name : str
    value : object
        Anything that `items` takes.

    Returns
    -------
    list of int
    """
    return [whole(name, item) for item in grid(name, items(value))]


def choice(name: str, value: Any, options: Iterable[str], *, exact: bool = False) -> str:
    """Read one of several options. The error for any other value suggests the nearest.

    Parameters
    ----------
    name : str
    value : object
    options : iterable of str
    exact : bool
        By default, letter case is ignored unless it tells two options apart. Set this if
        your code continues with `value` and not with the result.

    Returns
    -------
    str
        The option, in its own spelling.
    """
    options = list(options)
    if not isinstance(value, str | numbers.Number | None):  # arguments in the wrong order
        kind = type(value).__name__
        raise InputError(f"{name} must be a name, not a {kind}: {', '.join(options)}")
    if value in options:
        return value
    alike = {option for option in options if option.lower() == str(value).lower()}
    if len(alike) == 1 and isinstance(value, str) and not exact:
        return alike.pop()
    folded = {option.lower(): option for option in options}
    near = difflib.get_close_matches(str(value).lower(), folded, n=1, cutoff=0.5)
    hint = f"did you mean {folded[near[0]]}? " if near else ""
    raise InputError(f"unknown {name} {value!r}; {hint}choose from {', '.join(options)}")


def require(condition: bool, message: str) -> None:
    """Raise an `InputError` unless a condition holds.

    Parameters
    ----------
    condition : bool
    message : str
    """
    if not condition:
        raise InputError(message)


def coerce(name: str, value: Any, kind: Any) -> Any:
    """Convert a value to a type.

    Parameters
    ----------
    name : str
    value : object
    kind : type
        One of int, float, bool and str; a list or tuple of one of them; or such a type or
        None.

    Returns
    -------
    object
    """
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        if value is None or str(value).lower() in ("none", "null"):
            return None
        return coerce(name, value, arguments[0])
    if origin in (list, tuple):
        return origin(coerce(name, item, arguments[0]) for item in items(value))
    if kind is bool:
        word = choice(name, str(value).lower(), ["true", "false", "yes", "no", "1", "0"])
        return word in ("true", "yes", "1")
    if kind is str:
        if not isinstance(value, str | os.PathLike | numbers.Real):
            raise InputError(f"{name} must be text, not {value!r}")
        return str(value)
    return whole(name, value, least=None) if kind is int else number(name, value)


def coerce_fields(instance: Any) -> None:
    """Give each field of a frozen dataclass its declared type, in `__post_init__`.

    In a class called `System`, a name such as "Corner" or "16-QAM" is put in lower case, if
    that is how its field's default is written.

    Parameters
    ----------
    instance : dataclass instance
    """
    for field in dataclasses.fields(instance):
        value = coerce(field.name, getattr(instance, field.name), field.type)
        if type(instance).__name__ == "System" and _is_name(value, field.default):
            value = value.lower()
        object.__setattr__(instance, field.name, value)


def _is_name(value: Any, default: Any) -> bool:
    words = (isinstance(t, str) and re.fullmatch(r"[\w -]+", t) for t in (value, default))
    return all(words) and default == default.lower()
