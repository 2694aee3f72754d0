"""Channel estimation and semi-blind tensor receivers for wireless relay networks."""

from relaynb._api import compare, receive, simulate
from relaynb._runner import run

__all__ = ["compare", "receive", "run", "simulate"]
