"""Channel estimation and semi-blind tensor receivers for wireless relay networks."""

from relaynb._api.comparison import compare
from relaynb._api.reception import receive
from relaynb._api.simulation import simulate
from relaynb._doubts import InputError, InputWarning
from relaynb._run.runner import run
from relaynb.contest import genie

__all__ = ["InputError", "InputWarning", "compare", "genie", "receive", "run", "simulate"]
