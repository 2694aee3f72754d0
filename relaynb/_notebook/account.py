"""Which of the settings that a reader gave reached the figures, and how we say so."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relaynb._io.locations import figure_stem
from relaynb._io.markdown import escape, table
from relaynb._notebook import usage
from relaynb._notebook.parameters import EFFORT, changed_defaults, in_words
from relaynb._results.records import plain

# These reach every figure.
_SHARED = ("profile", "trials", "precision", "seed")


class Account:
    """Takes the notebook's report of what it used out of the folder that it wrote."""

    def __init__(self, chapter: str, values: Mapping[str, Any], staging: Path) -> None:
        self._chapter, self._values = chapter, values
        self._defaults = changed_defaults(chapter, values)
        path = staging / usage.FILE
        self._figures = json.loads(path.read_text("utf-8")) if path.exists() else {}
        path.unlink(missing_ok=True)

        used = {*EFFORT, *_SHARED}.union(*(f["parameters"] for f in self._figures.values()))
        chosen = map(figure_stem, values["figures"])
        drawn = {stem for stem in chosen if (staging / f"{stem}.csv").exists()}
        # A figure that has not reported may have used anything.
        known = self._figures and drawn <= self._figures.keys()
        self._ignored = [name for name in self._defaults if known and name not in used]

    def entries(self) -> dict[str, Any]:
        """For run.json. An ignored parameter has its default among the `settings`."""
        given = plain(self._values)
        return {
            "settings": given | plain({n: self._defaults[n] for n in self._ignored}),
            "ignored": {name: given[name] for name in self._ignored},
            "figures": {
                stem: {
                    "parameters": {
                        name: value
                        for name, value in given.items()
                        if name in (*_SHARED, *figure["parameters"])
                    },
                    "settings": figure["settings"],
                }
                for stem, figure in self._figures.items()
            },
        }

    def warnings(self) -> list[str]:
        return [
            f"{name} = {in_words(self._values[name])} has no effect on the chosen figures "
            f"of {self._chapter}{self._instead(name)}. Leave it out, or choose a figure "
            f"that uses it; see relaynb list {self._chapter}"
            for name in self._ignored
        ]

    def preface(self) -> str | None:
        """Markdown for the top of the executed notebook, unless it ran as in the book."""
        rows = [
            [
                escape(name),
                escape(in_words(self._values[name]))
                + " (no chosen figure uses it)" * (name in self._ignored),
                "all" if name == "figures" else escape(in_words(default)),
            ]
            for name, default in self._defaults.items()
            if name != "workers"
        ]
        if not rows:
            return None
        return (
            "**This notebook ran at other settings than the book's.** Its text, with its "
            "conclusions, describes the defaults. Its figures, computed numbers and "
            "verdicts come from this run, and may not bear that text out.\n\n"
            + table(["Parameter", "This run", "Default"], rows)
        )

    def _instead(self, name: str) -> str:
        """As in ": fig03 ran at K = 1; fig04, fig08 ran at K = 1 and 2"."""
        setting = "snr_db" if name.endswith("_snr_db") else name
        stems: dict[str, list[str]] = {}
        for stem, figure in self._figures.items():
            if values := figure["settings"].get(setting):
                stems.setdefault(" and ".join(map(in_words, values)), []).append(stem)
        parts = [f"{', '.join(s)} ran at {setting} = {text}" for text, s in stems.items()]
        return f": {'; '.join(parts)}" if parts else ""
