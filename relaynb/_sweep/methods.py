"""Who takes part in a comparison, and under which names."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from relaynb import settings
from relaynb._errors import warn
from relaynb._notebook import catalog
from relaynb.contest import Baseline, Entrant, _Genie, genie
from relaynb.frames import Arrays, Receiver, inputs
from relaynb.looks import REFINED, Look

Receivers = str | Entrant | Iterable[str | Entrant] | Mapping[str, str | Entrant]


@dataclass(frozen=True)
class Entry:
    """`look` is the book's for a built-in name. `renamed` says that the user chose one."""

    entrant: Entrant
    look: Look | None = None
    renamed: bool = True


def read(chapter: str, receivers: Receivers, implementation: str) -> dict[str, Entry]:
    """Each curve's entry, from a dict, a list, or a single name or function."""
    pairs: list[tuple[Any, Any]]
    if isinstance(receivers, Mapping):
        pairs = [(str(name), given) for name, given in receivers.items()]
    elif isinstance(receivers, Iterable) and not isinstance(receivers, str):
        pairs = [(None, given) for given in receivers]
    else:
        pairs = [(None, receivers)]
    settings.require(bool(pairs), "name at least one receiver")
    ours = any(isinstance(r, str) and r.lower() == "refined" for _, r in pairs)
    catalog.check_exported(chapter, *[f"beyond_{chapter}"] * ours)
    named = dict(_entry(chapter, name, given, implementation) for name, given in pairs)
    settings.require(
        len(named) == len(pairs) and "" not in named,
        'each receiver needs a name of its own; pass a dict, as in {"mine": function}',
    )
    return named


def _entry(
    chapter: str, name: str | None, given: Any, implementation: str
) -> tuple[str, Entry]:
    if isinstance(given, str):
        key = settings.choice("receiver", given, catalog.entrant_names(chapter))
        look = (catalog.chapter(chapter).LOOKS | {"refined": REFINED})[key]
        entrant = catalog.entrant(chapter, key, implementation)
        return key if name is None else name, Entry(entrant, look, name not in (None, key))
    settings.require(
        callable(given) or isinstance(given, Baseline),
        f"a receiver is a name or a function, not {type(given).__name__}",
    )
    name = getattr(given, "__name__", "") if name is None else name
    if not isinstance(given, Baseline):
        given = _with_all_inputs(name, given)
    return f"{name} (genie)" if name and _sees_truth(given) else name, Entry(given)


def _with_all_inputs(name: str, receiver: Receiver) -> Receiver:
    """The receiver, in a form that also asks for the arrays that it takes only by keyword.

    `partial(f, steps=3)` makes every parameter after `steps` keyword-only, and they would
    pass for options.
    """
    if isinstance(receiver, _Genie):
        return genie(_with_all_inputs(name, receiver.receiver))
    inner, fixed = receiver, {"rng"}
    if isinstance(receiver, partial):
        inner, fixed = receiver.func, {"rng", *receiver.keywords}
        if isinstance(inner, _Genie):
            bound = partial(inner.receiver, *receiver.args, **receiver.keywords)
            return _with_all_inputs(name, genie(bound))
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
    return _Asking(receiver, tuple(hidden)) if hidden else receiver


@dataclass(frozen=True)
class _Asking:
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


def _sees_truth(entrant: Entrant) -> bool:
    """Only the book's own baselines are known to use the truth just for sending frames."""
    if not isinstance(entrant, Baseline):
        return isinstance(entrant, _Genie)
    run = getattr(entrant.run, "func", entrant.run)
    return not getattr(run, "__module__", "").startswith("relaynb.")
