"""Executing a notebook through papermill, in this very Python."""

import json
import logging
import os
import signal
import site
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from relaynb._io.locations import PACKAGE
from relaynb._notebook import kernel_extension
from relaynb._notebook.catalog import RUN_VARIABLE
from relaynb._threads import ONE_THREAD


def execute(
    notebook: Path | nbformat.NotebookNode,
    parameters: Mapping[str, Any],
    run: Mapping[str, Any],
    folder: Path,
    begun: Callable[[nbformat.NotebookNode], object] | None = None,
) -> nbformat.NotebookNode:
    """The executed notebook. The kernel works in `folder`, and its Study reads `run`.

    `begun` is handed the notebook that papermill fills, so as to have it after a failure
    too. The kernel extension then marks its outputs.
    """
    environment = {**os.environ, **_our_path(), RUN_VARIABLE: json.dumps(dict(run))}
    environment.pop("MPLBACKEND", None)  # figures belong inside the notebook
    # Worked examples run before a Study limits the threads, and would crawl on busy cores.
    environment |= ONE_THREAD
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    if begun:
        command.append(f"--ext={kernel_extension.__name__}")

    def started(notebook: nbformat.NotebookNode) -> None:
        # papermill would keep a whole copy here, with the outputs of the book.
        notebook.metadata.papermill.pop("input_path", None)
        if begun:
            begun(notebook)

    class ThisPython(AsyncKernelManager):
        """The user's own "python3" kernel may belong to another environment."""

        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=command, language="python")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # Two runs could pick the same TCP port. A socket's path has a short limit.
            if os.name == "posix" and len(sockets.encode()) < 80:
                self.transport, self.ip = "ipc", f"{sockets}/kernel"
            options.update(env=environment, cwd=str(folder))
            # What cells print goes into the notebook; the rest is the kernel's chatter.
            options.update(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            await super().start_kernel(**options)
            kernels.append(self.provisioner.process)  # type: ignore[union-attr]

    title = "cells"
    if isinstance(notebook, Path):
        title, notebook = notebook.stem, nbformat.read(notebook, as_version=4)
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # we report what it raises
    with tempfile.TemporaryDirectory(prefix="relaynb-") as sockets, _ctrl_c() as kernels:
        return papermill.execute_notebook(
            notebook,
            None,
            dict(parameters),
            progress_bar=sys.stderr.isatty() and {"desc": title},
            kernel_manager_class=ThisPython,
            on_notebook_start=started,
        )


def _our_path() -> dict[str, str]:
    """Makes the kernel and its workers import this very relaynb, not an installed copy."""
    root = PACKAGE.parent.resolve()
    sites = [*site.getsitepackages(), site.getusersitepackages()]
    if root in [Path(folder).resolve() for folder in sites]:
        return {}  # found anyway, and must not come before the standard library
    folders = filter(None, [str(root), os.environ.get("PYTHONPATH")])
    return {"PYTHONPATH": os.pathsep.join(folders)}


@contextmanager
def _ctrl_c() -> Iterator[list[Any]]:
    """Ctrl-C kills the processes in the list, and is raised once papermill has tidied up.

    Raised inside papermill's event loop, it would be swallowed or spill tracebacks.
    """
    processes: list[Any] = []
    pressed = threading.Event()

    def stop(*_: object) -> None:
        pressed.set()
        if not processes:
            raise KeyboardInterrupt
        processes[0].kill()

    usual = signal.getsignal(signal.SIGINT)
    ours = callable(usual) and threading.current_thread() is threading.main_thread()
    if ours:
        signal.signal(signal.SIGINT, stop)
    try:
        yield processes
    finally:
        if ours:
            signal.signal(signal.SIGINT, usual)
        if pressed.is_set():
            raise KeyboardInterrupt from None
