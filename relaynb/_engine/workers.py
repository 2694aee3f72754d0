"""Where batches run: joblib processes here, or the workers of a Dask scheduler."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import joblib
from tqdm import tqdm

from relaynb import settings
from relaynb._doubts import InputError
from relaynb._engine.digest import code_digest

# As it was on import: a Dask worker may outlive an upgrade or an edit.
_CODE = code_digest()
_CONNECT_SECONDS = 10
_LOADED: dict[str, tuple[Any, int]] = {}  # each module's spec, and how often it changed


@dataclass(frozen=True)
class Pool:
    """`map(function, tasks)` yields results in order, and reads the tasks lazily."""

    size: int
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def default_workers() -> int:
    """The environment variable RELAYNB_WORKERS, or else one worker for each core."""
    chosen = os.environ.get("RELAYNB_WORKERS") or joblib.cpu_count()
    return settings.whole("RELAYNB_WORKERS", chosen)


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    if scheduler is None:
        size = default_workers() if workers is None else settings.whole("workers", workers)

        def on_cores(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
            parallel = joblib.Parallel(
                size,
                return_as="generator",
                batch_size=1,
                initializer=_end_with,
                initargs=(os.getpid(), _reloads()),
            )
            return parallel(map(joblib.delayed(function), tasks))

        yield Pool(size, on_cores)
        return

    with connect(scheduler) as client:
        size = max(sum(client.nthreads().values()), 1)

        def on_dask(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
            pending: deque[Any] = deque()
            for task in tasks:
                pending.append(client.submit(_on_worker, _CODE, function, task, pure=False))
                if len(pending) > 4 * size:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

        yield Pool(size, on_dask)


def _reloads() -> int:
    """How often modules were reloaded here. Workers that hold an older one must go."""
    for name, module in list(sys.modules.items()):
        if type(module) is ModuleType:
            spec, (old, count) = vars(module).get("__spec__"), _LOADED.get(name, (None, -1))
            _LOADED[name] = spec, max(0, count + (spec is not old))
    return sum(count for _, count in _LOADED.values())


def _end_with(parent: int, _reloads: int = 0) -> None:
    """Make this worker exit when its parent does, even if that is killed outright.

    joblib starts new workers whenever these arguments change.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_worker(code: str, function: Callable[[Any], Any], task: Any) -> Any:
    settings.require(
        code == _CODE,
        "a Dask worker has other relaynb code than this run; "
        "install the same version everywhere, and restart the workers",
    )
    return function(task)


def connect(scheduler: str) -> Any:
    """A Dask client, to be used in a `with` block."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {scheduler}; start one, or check the address"
        ) from None


def progress_bar(total: int) -> tqdm:
    """A bar that shows only if somebody is watching, so stored outputs never hold one."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if kernel := getattr(shell, "kernel", None):
        # JupyterLab offers its kernel a keyboard; nbval, papermill and the book do not.
        watched = kernel.get_parent().get("content", {}).get("allow_stdin", False)
    else:
        watched = sys.stderr.isatty()
    return tqdm(total=total, unit="batch", leave=False, delay=1, disable=not watched)
