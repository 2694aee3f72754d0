"""What the options of several commands share."""

from collections.abc import Callable
from typing import Any

from relaynb import _catalog
from relaynb.channels import Channels

# A command's `add_argument`.
Add = Callable[..., object]

PAPERS = ", ".join(_catalog.CHAPTERS)
PARAMETER: dict[str, Any] = dict(
    nargs=2,
    action="append",
    default=[],
    dest="parameters",
    metavar=("NAME", "VALUE"),
    help="set a parameter; may be repeated",
)


def announced(source: str) -> Channels:
    """The channels of `-p channels`, after saying how they were read."""
    channels = Channels.load(source)
    if not channels.modelled:
        print(channels, flush=True)
    return channels
