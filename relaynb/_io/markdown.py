"""Markdown tables."""

import re
from collections.abc import Iterable, Sequence


def escape(value: object) -> str:
    """A number to three digits, or text with all its markup characters escaped."""
    text = f"{value:.3g}" if isinstance(value, float) else " ".join(str(value).split())
    return re.sub(r"([\\`*_\[\]<>|$&~{}])", r"\\\1", text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose cells are Markdown already."""
    return "\n".join(
        f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]
    )
