"""The methods of a comparison: their names, and the keywords that they take."""

import inspect
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from relaynb import settings
from relaynb._errors import warn
from relaynb._names import from_text
from relaynb._simulation import is_built_in, settings_of
from relaynb.contest import Baseline, Entrant, _Genie, genie
from relaynb.frames import Arrays, Receiver, inputs
from relaynb.looks import Look
from relaynb.model import Model

Receivers = str | Entrant | Iterable[str | Entrant] | Mapping[str, str | Entrant]
_T = TypeVar("_T")
# Parameters that relaynb fills in itself.
_SUPPLIED = ("rng", "noise_var", "truth", "return_iterations")


@dataclass(frozen=True)
class Choice:
    """A method to compare. It has a `look` only if it was taken from the model by name."""

    method: Entrant
    look: Look | None = None


def read(model: Model, receivers: Receivers, implementation: str) -> dict[str, Choice]:
    """The methods by the names of their curves, from a dict, a list or a single one."""
    pairs: list[tuple[Any, Any]]
    if isinstance(receivers, Mapping):
        pairs = [(str(name), given) for name, given in receivers.items()]
    elif isinstance(receivers, Iterable) and not isinstance(receivers, str):
        pairs = [(None, given) for given in receivers]
    else:
        pairs = [(None, receivers)]
    return by_name([_choice(model, name, given, implementation) for name, given in pairs])


def by_name(pairs: list[tuple[str, _T]]) -> dict[str, _T]:
    """The methods as a dict, unless one has no name or two have the same."""
    settings.require(bool(pairs), "name at least one receiver")
    named = dict(pairs)
    settings.require(
        len(named) == len(pairs) and "" not in named,
        'each receiver needs a name of its own; pass a dict, as in {"mine": function}',
    )
    return named


def keywords(method: Entrant, arrays: Collection[str]) -> dict[str, inspect.Parameter]:
    """The parameters of a method that a user may set: all that are not its `arrays`."""
    return {
        name: parameter
        for name, parameter in _parameters(method).items()
        if name not in (*arrays, *_SUPPLIED)
    }


def typed(
    options: Mapping[str, inspect.Parameter], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The given values of these keywords, each in the type of its parameter."""
    return {
        name: from_text(name, value, options[name].annotation, options[name].default)
        for name, value in given.items()
        if name in options
    }


def bound(name: str, method: Entrant, values: Mapping[str, Any]) -> Any:
    """The method with those of these keywords that it has, in a form that `apply` takes."""
    own = {key: values[key] for key in _parameters(method) if key in values}
    if isinstance(method, Baseline):
        return Baseline(partial(method.run, **own)) if own else method
    if isinstance(method, _Genie):
        return genie(_with_all_inputs(name, partial(method.receiver, **own)))
    return _with_all_inputs(name, partial(method, **own) if own else method)


def warn_of_defaults(name: str, method: Entrant, model: Model) -> None:
    """Point out a parameter that is named like a setting, but is not given its value."""
    known = {*settings_of(model), "snr_db", *([] if model.noise_var else ["noise_var"])}
    parameters = {} if isinstance(method, Baseline) else _parameters(method)
    for key in sorted(parameters.keys() & known - model.axes.keys()):
        if parameters[key].default is not parameters[key].empty:
            warn(
                f"{name} keeps its default of {key}, because a receiver is given only the "
                f"capture; let simulate put {key} there, or set it with functools.partial"
            )


def _parameters(method: Entrant) -> dict[str, inspect.Parameter]:
    """Those that can be passed by name, and that `functools.partial` has not set."""
    if isinstance(method, Baseline):  # which is given three arguments
        function: Any = partial(method.run, None, None, None)  # type: ignore[arg-type]
    else:
        function = method.receiver if isinstance(method, _Genie) else method
    return {
        name: parameter
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        and not (isinstance(function, partial) and name in function.keywords)
    }


def _choice(
    model: Model, name: str | None, given: Any, implementation: str
) -> tuple[str, Choice]:
    if isinstance(given, str):
        method = model.method(given, implementation)
        key = settings.choice("receiver", given, model.methods)
        name, look = key if name is None else name, model.methods[key].look
        if look is not None and name != key:
            look = replace(look, label="", variant="")
        choice = Choice(method, look)
    else:
        settings.require(
            callable(given) or isinstance(given, Baseline),
            f"a receiver is a name or a function, not {type(given).__name__}",
        )
        if isinstance(given, partial) and isinstance(given.func, _Genie):
            given = genie(partial(given.func.receiver, *given.args, **given.keywords))
        name, choice = (
            getattr(given, "__name__", "") if name is None else name,
            Choice(given),
        )
    return f"{name} (genie)" if name and _sees_truth(choice) else name, choice


def _sees_truth(choice: Choice) -> bool:
    """A baseline is presumed to, unless it is the book's own or its model labels it."""
    if isinstance(choice.method, Baseline):
        return choice.look is None and not is_built_in(choice.method.run)
    return isinstance(choice.method, _Genie)


def _with_all_inputs(name: str, receiver: Receiver) -> Receiver:
    """The receiver, in a form that also asks for the arrays that it takes only by keyword.

    `partial(f, steps=3)` makes every parameter after `steps` keyword-only, and they would
    be mistaken for options.
    """
    inner, fixed = receiver, {"rng"}
    while isinstance(inner, partial):
        fixed, inner = {*fixed, *inner.keywords}, inner.func
    hidden = []
    for p in inspect.signature(receiver).parameters.values():
        if p.kind is not p.KEYWORD_ONLY or p.name in fixed:
            continue
        if p.default is p.empty or p.name in inputs(inner):
            hidden.append(p.name)
        elif p.name == "noise_var":
            warn(
                f"{name} keeps its default of noise_var, since a parameter after * is an "
                "option; to be given the link's, move it before the * or drop its default"
            )
    return _WithInputs(receiver, tuple(hidden)) if hidden else receiver


@dataclass(frozen=True)
class _WithInputs:
    """A receiver whose signature shows the `hidden` parameters as ordinary ones."""

    receiver: Receiver
    hidden: tuple[str, ...]

    @property
    def __signature__(self) -> inspect.Signature:
        names = {*inputs(self.receiver), *self.hidden, "rng"}
        asked = [
            p.replace(kind=p.POSITIONAL_OR_KEYWORD)
            for p in inspect.signature(self.receiver).parameters.values()
            if p.name in names
        ]
        return inspect.Signature(sorted(asked, key=lambda p: p.default is not p.empty))

    def __call__(self, **arrays: Any) -> Arrays:
        return self.receiver(**arrays)
