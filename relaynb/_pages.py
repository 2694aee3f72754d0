"""The functions of a chapter's page, as packaged or as a running notebook defines them."""

from collections.abc import Mapping
from types import ModuleType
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
