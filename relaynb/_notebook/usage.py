"""Which of a notebook's parameters reach each figure, and at which settings it ran."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from relaynb._results.records import plain

FILE = "usage.json"


class Usage:
    """By a figure's stem: `parameters`, a list of names, and `settings`, their values."""

    def __init__(self, folder: str | None) -> None:
        self._folder = folder
        self.figures: dict[str, dict[str, Any]] = {}

    def add(self, stem: str, parameters: Iterable[str], values: Mapping[str, Any]) -> None:
        entry = self.figures.setdefault(stem, {"parameters": [], "settings": {}})
        entry["parameters"] = sorted({*entry["parameters"], *parameters})
        for name, value in values.items():
            seen = entry["settings"].setdefault(name, [])
            if (saved := plain(value)) not in seen:
                seen.append(saved)
        if self._folder is not None:
            Path(self._folder, FILE).write_text(json.dumps(self.figures), encoding="utf-8")

    def reaching(self, stem: str, parameters: Iterable[str]) -> list[str]:
        """Those that reach the figure; all of them, if it has drawn nothing to tell by."""
        entry = self.figures.get(stem)
        return [name for name in parameters if not entry or name in entry["parameters"]]
