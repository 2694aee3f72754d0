"""Typesetting each formula once. matplotlib would repeat that for every figure."""

from functools import lru_cache
from typing import Any


class _Remembering:
    """Stands in for one of matplotlib's parsers of mathematics."""

    def __init__(self, parser: Any) -> None:
        self._parse = lru_cache(1024)(parser.parse)

    def parse(self, text: str, dpi: float = 72, prop: Any = None, **options: Any) -> Any:
        return self._parse(text, dpi, prop and prop.copy(), **options)


_PARSERS: dict[type, _Remembering] = {}


def share_formulas(renderer: Any) -> None:
    """Give a renderer the parser of the first of its kind. A PDF's is one level down."""
    owners: list[Any] = [renderer, getattr(renderer, "_text2path", None)]
    for owner in owners:
        if parser := getattr(owner, "__dict__", {}).get("mathtext_parser"):
            if type(owner) not in _PARSERS:
                _PARSERS[type(owner)] = _Remembering(parser)
            owner.mathtext_parser = _PARSERS[type(owner)]
