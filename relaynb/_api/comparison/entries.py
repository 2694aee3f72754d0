"""Who takes part in a comparison, and under which names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from relaynb import _catalog, settings
from relaynb.contest import Baseline, Entrant, _Genie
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
    _catalog.check_exported(chapter, *[f"beyond_{chapter}"] * ours)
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
        key = settings.choice("receiver", given, _catalog.entrant_names(chapter))
        look = (_catalog.chapter(chapter).LOOKS | {"refined": REFINED})[key]
        entrant = _catalog.entrant(chapter, key, implementation)
        return key if name is None else name, Entry(entrant, look, name not in (None, key))
    settings.require(
        callable(given) or isinstance(given, Baseline),
        f"a receiver is a name or a function, not {type(given).__name__}",
    )
    name = getattr(given, "__name__", "") if name is None else name
    return f"{name} (genie)" if name and _sees_truth(given) else name, Entry(given)


def _sees_truth(entrant: Entrant) -> bool:
    """Only the book's own baselines are known to use the truth just for sending frames."""
    if not isinstance(entrant, Baseline):
        return isinstance(entrant, _Genie)
    run = getattr(entrant.run, "func", entrant.run)
    return not getattr(run, "__module__", "").startswith("relaynb.")
