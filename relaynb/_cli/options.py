"""What the options of several commands share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from relaynb.channels import Channels
from relaynb.chapters import PAPERS

# A command's `add_argument`.
Add = Callable[..., Any]

MODEL_HELP = f"{', '.join(PAPERS)}; or FILE.py, which sets model = relaynb.Model(...)"
PARAMETER: dict[str, Any] = dict(
    nargs=2,
    action="append",
    default=[],
    dest="parameters",
    metavar=("NAME", "VALUE"),
    help="set a parameter; may be repeated",
)


def last_of_each(pairs: Iterable[Sequence[Any]], names: Iterable[str]) -> dict[str, Any]:
    """Parameters, with the letter case of `names`. A repeated name keeps its last value."""
    known = {name.lower(): name for name in names}
    return {known.get(name.lower(), name): value for name, value in pairs}


def announced(source: str) -> Channels:
    """Load the channels of `-p channels`, and print how they were read."""
    channels = Channels.load(source)
    if not channels.modelled:
        print(channels, flush=True)
    return channels
