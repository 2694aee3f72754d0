"""Channel estimation and semi-blind tensor receivers for wireless relay networks."""

from relaynb._capture.reception import receive
from relaynb._errors import InputError, InputWarning
from relaynb._notebook.runner import run
from relaynb._simulation import simulate
from relaynb._sweep.comparison import compare
from relaynb.contest import genie
from relaynb.model import Model, single_frame

__all__ = [
    "InputError",
    "InputWarning",
    "Model",
    "compare",
    "genie",
    "receive",
    "run",
    "simulate",
    "single_frame",
]


def __getattr__(name: str) -> str:
    """`__version__` is looked up on demand, which keeps the import quick."""
    if name != "__version__":
        raise AttributeError(f"module 'relaynb' has no attribute {name!r}")
    from importlib.metadata import version

    return version("relaynb")
