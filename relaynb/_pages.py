"""The functions of a chapter's page, as packaged or as a running notebook defines them."""

import ast
import inspect
import textwrap
from collections.abc import Mapping
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any


class Page:
    """The functions and classes of a `_page` module, as attributes.

    Those that `namespace` defines under the same name take their place. A paper's model
    and its baselines reach the page only through this object, so that they use a
    reader's edits.
    """

    def __init__(
        self, module: ModuleType, namespace: Mapping[str, Any] | None = None
    ) -> None:
        for name, value in vars(module).items():
            if getattr(value, "__module__", None) == module.__name__:
                setattr(self, name, (namespace or {}).get(name, value))

    # Pages with the same functions are equal, so that `Batch.once` shares their work.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Page) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self)))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the page defines no function {name}")


def is_edited(original: Any, current: Any) -> bool:
    """Whether a notebook's object differs from the packaged one of the same name."""
    if current is original:
        return False
    if isinstance(original, type) and isinstance(current, type):
        return False  # the settings, which the fast forms are given too
    if not isinstance(original, FunctionType):
        return repr(current) != repr(original)
    try:
        sources = (inspect.getsource(f.__code__) for f in (original, current))
        return not same_code(*map(textwrap.dedent, sources))
    except (AttributeError, OSError):  # what cannot be read may have been edited
        return True


@lru_cache(maxsize=256)
def same_code(first: str, second: str) -> bool:
    """Whatever their layout, comments and docstrings, which a formatter may change."""

    def bare(source: str) -> str:
        tree = ast.parse(source)
        for node in ast.walk(tree):
            if isinstance(body := getattr(node, "body", None), list):
                body[:] = [
                    line
                    for line in body
                    if not (isinstance(line, ast.Expr) and type(line.value) is ast.Constant)
                ]
        return ast.dump(tree)

    try:
        return bare(first) == bare(second)
    except SyntaxError:
        return False
