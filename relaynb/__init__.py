"""Channel estimation and semi-blind tensor receivers for wireless relay networks."""

from relaynb._api import receive, simulate
from relaynb._runner import run

__all__ = ["receive", "run", "simulate"]
