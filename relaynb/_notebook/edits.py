"""Which methods a reader's edits to a chapter's page reach."""

from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

from relaynb._pages import is_edited
from relaynb.contest import Baseline


def edited_names(packaged: ModuleType, namespace: Mapping[str, Any]) -> set[str]:
    """The names of a `_page` module that mean something else in a running notebook."""
    return {
        name
        for name, original in vars(packaged).items()
        if not name.startswith("__") and is_edited(original, namespace.get(name, original))
    }


def names_used(method: Any, namespace: Mapping[str, Any]) -> set[str]:
    """The names that a method uses, directly or through the chapter's other functions."""
    names: set[str] = set()
    seen, waiting = set(), [method]
    while waiting:
        thing = waiting.pop()
        if isinstance(thing, Baseline):
            waiting.append(thing.run)
        elif isinstance(thing, partial):
            waiting += [thing.func, *thing.args, *thing.keywords.values()]
        elif isinstance(thing, FunctionType) and thing not in seen:
            seen.add(thing)
            waiting += [cell.cell_contents for cell in thing.__closure__ or ()]
            names |= {name for name, value in namespace.items() if value is thing}
            if thing.__module__.startswith(("__main__", "relaynb.chapters.")):
                for name in _names_in(thing.__code__):
                    names.add(name)
                    waiting += [thing.__globals__.get(name), namespace.get(name)]
        elif callable(thing) and not isinstance(thing, type):
            names |= {name for name, value in namespace.items() if value is thing}
    return names


def _names_in(code: CodeType) -> Iterator[str]:
    """Global names and attributes alike, since a baseline calls `page.NAME`."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
