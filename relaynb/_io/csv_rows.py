"""CSV files in which text stays text, even in a spreadsheet."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from relaynb._io.atomic import replacing

# A spreadsheet treats text that starts with one of these as a formula, unless it is quoted.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")


def write_rows(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    with (
        replacing(Path(path)) as scratch,
        open(scratch, "w", encoding="utf-8", newline="") as file,
    ):
        file.write(_line(header))
        file.writelines(_line([_cell(value) for value in row]) for row in rows)


def unquote(text: str) -> str:
    """The text that `write_rows` was given."""
    return text.removeprefix("'")


def _line(cells: Sequence[object]) -> str:
    """csv quotes a carriage return only if its own lines end in one."""
    csv.writer(line := io.StringIO()).writerow(cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: object) -> object:
    if isinstance(value, str) and value.startswith(_RISKY):
        return "'" + value
    return f"{value:.10g}" if isinstance(value, float) else value
