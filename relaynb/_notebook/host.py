"""A notebook's side of `relaynb run`: what it is handed, and the files that it leaves."""

import json
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from relaynb._io.csv_rows import write_rows
from relaynb._notebook import catalog
from relaynb.results import Results


class Host:
    """Outside such a run, as in JupyterLab, it is handed nothing and writes nothing."""

    def __init__(self) -> None:
        self._run = json.loads(os.environ.get(catalog.RUN_VARIABLE, "{}"))
        self.folder: str | None = self._run.get("out")
        self.scheduler: str | None = self._run.get("scheduler")
        place = self._run.get("checkpoints")
        self.checkpoints = None if place is None else Path(place)

    def __bool__(self) -> bool:
        return bool(self._run)

    def channels(self) -> Any:
        """A function given to `relaynb.run`, which cannot be a notebook's parameter."""
        if "channels" not in self._run:
            return None
        theirs = self._run["imports"].split(os.pathsep)
        sys.path += [path for path in theirs if path not in sys.path]
        return pickle.loads(Path(self._run["channels"]).read_bytes())

    def note(self, message: str) -> None:
        if self.folder is not None:
            with open(Path(self.folder, catalog.NOTES), "a", encoding="utf-8") as file:
                print(message, file=file)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence]) -> None:
        if self.folder is not None:
            write_rows(Path(self.folder, f"{name}.csv"), header, rows)

    def claims(
        self, notebook: str, header: Sequence[str], rows: Iterable[Sequence]
    ) -> None:
        """`make refresh` names the stored results, whose verdicts a report rewrites."""
        if "stored" in self._run:
            write_rows(Path(self._run["stored"], notebook, "claims.csv"), header, rows)
        else:
            self.table("claims", header, rows)

    def points(self, stem: str, results: Results) -> None:
        if self.folder is not None:
            results.write_csv(Path(self.folder, f"{stem}.csv"))

    def figure(self, stem: str, draw: Callable[..., Figure], caption: str) -> None:
        """Keep the figure at both widths, and its caption. The page's is left open."""
        page = draw()
        if self.folder is None:
            return
        folder = Path(self.folder)
        page.savefig(folder / f"{stem}.png", dpi=200)
        page.set_layout_engine("none")  # laying it out again would double the work
        column = draw(width="column")
        for drawing, name in [(page, f"{stem}.pdf"), (column, f"{stem}-column.pdf")]:
            drawing.savefig(folder / name, metadata={"CreationDate": None})
        plt.close(column)
        (folder / f"{stem}.txt").write_text(caption.strip() + "\n", encoding="utf-8")
