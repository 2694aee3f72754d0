"""An IPython extension for a run's kernel, which marks the outputs that the runner needs.

papermill passes on only the name of an error's class, which does not say whose fault it is.
"""

import atexit
import gc
import warnings
from typing import Any

from relaynb import _errors
from relaynb._errors import InputError, InputWarning

WARNING, BAD_INPUT, TRANSIENT = "warning", "bad input", "transient"
_KEY = "relaynb"


def load_ipython_extension(shell: Any) -> None:
    usual = warnings.showwarning

    def publish(kind: str, message: object) -> None:
        text = f"warning: {message}" if kind == WARNING else str(message)
        shell.display_pub.publish({"text/plain": text}, {_KEY: {kind: str(message)}})

    def after_cell(result: Any) -> None:
        error = result.error_in_exec
        if isinstance(error, InputError):
            publish(BAD_INPUT, error)
        elif isinstance(error, MemoryError):
            publish(BAD_INPUT, _errors.NO_MEMORY)
        elif error is not None and _errors.is_transient(error):
            publish(TRANSIENT, error)

    def show(message: Warning | str, category: type[Warning], *a: Any, **k: Any) -> None:
        if issubclass(category, InputWarning):
            publish(WARNING, message)
        else:
            usual(message, category, *a, **k)

    shell.events.register("post_run_cell", after_cell)
    warnings.showwarning = show
    # Otherwise the runner waits while the ending kernel collects its garbage.
    atexit.register(gc.freeze)


def messages(notebook: Any, kind: str) -> list[str]:
    """The messages of this kind in an executed notebook."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    marks = [output.get("metadata", {}).get(_KEY, {}) for output in outputs]
    return [mark[kind] for mark in marks if kind in mark]
