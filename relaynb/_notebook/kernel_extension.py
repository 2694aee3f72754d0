"""An IPython extension for a run's kernel, which marks the outputs that the runner needs.

papermill passes on only the name of an error's class, which does not say whose fault it is.
"""

import atexit
import gc
import warnings
from typing import Any

from relaynb import _errors
from relaynb._errors import InputError, InputWarning

DOUBT, BAD_INPUT, PASSING = "doubt", "bad input", "passing"
_KEY = "relaynb"


def load_ipython_extension(shell: Any) -> None:
    usual = warnings.showwarning

    def tell(kind: str, message: object) -> None:
        text = f"warning: {message}" if kind == DOUBT else str(message)
        shell.display_pub.publish({"text/plain": text}, {_KEY: {kind: str(message)}})

    def after_cell(result: Any) -> None:
        error = result.error_in_exec
        if isinstance(error, InputError):
            tell(BAD_INPUT, error)
        elif isinstance(error, MemoryError):
            tell(BAD_INPUT, _errors.NO_MEMORY)
        elif error is not None and _errors.is_transient(error):
            tell(PASSING, error)

    def show(message: Warning | str, category: type[Warning], *a: Any, **k: Any) -> None:
        if issubclass(category, InputWarning):
            tell(DOUBT, message)
        else:
            usual(message, category, *a, **k)

    shell.events.register("post_run_cell", after_cell)
    warnings.showwarning = show
    # Otherwise the runner waits while the ending kernel collects its garbage.
    atexit.register(gc.freeze)


def told(notebook: Any, kind: str) -> list[str]:
    """The messages of this kind in an executed notebook."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    marks = [output.get("metadata", {}).get(_KEY, {}) for output in outputs]
    return [mark[kind] for mark in marks if kind in mark]
