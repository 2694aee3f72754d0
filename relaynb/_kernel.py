"""Executing a notebook through papermill, in this very Python."""

import json
import logging
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from relaynb._catalog import RUN_VARIABLE


def execute(
    notebook: Path, parameters: Mapping[str, Any], run: Mapping[str, str], folder: Path
) -> nbformat.NotebookNode:
    """The executed notebook. The kernel works in `folder`, and its Study reads `run`."""
    environment = {**os.environ, RUN_VARIABLE: json.dumps(dict(run))}
    environment.pop("MPLBACKEND", None)  # figures belong inside the notebook
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]

    class ThisPython(AsyncKernelManager):
        """The user's own "python3" kernel may belong to another environment."""

        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=[*command, "--log-level=ERROR"], language="python")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            options.update(env=environment, cwd=str(folder))
            await super().start_kernel(**options)

    logging.getLogger("papermill").setLevel(logging.ERROR)
    return papermill.execute_notebook(
        nbformat.read(notebook, as_version=4),
        None,
        dict(parameters),
        progress_bar=sys.stderr.isatty() and {"desc": notebook.stem},
        kernel_manager_class=ThisPython,
    )
