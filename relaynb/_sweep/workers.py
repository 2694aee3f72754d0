"""Where batches run: joblib processes here, or the workers of a Dask scheduler."""

import os
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pickle import PickleBuffer
from types import ModuleType
from typing import Any

import joblib
import numpy as np
import scipy
from joblib.externals.loky.process_executor import TerminatedWorkerError
from tqdm import tqdm

from relaynb import settings
from relaynb._errors import KILLED, BrokenOff, InputError
from relaynb._sweep.digest import code_digest

# As it was on import: a Dask worker may outlive an upgrade or an edit.
_BUILD = {"relaynb": code_digest(), "numpy": np.__version__, "scipy": scipy.__version__}
_LARGE_BYTES = 2**18
_CONNECT_SECONDS = 10
_LOADED: dict[str, tuple[Any, int]] = {}  # each module's spec, and how often it changed


@dataclass(frozen=True)
class WorkerPool:
    """`map(function, tasks)` yields results in order, and reads the tasks lazily."""

    size: int
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def default_workers() -> int:
    """The environment variable RELAYNB_WORKERS, or else one worker for each core."""
    chosen = os.environ.get("RELAYNB_WORKERS") or joblib.cpu_count()
    return settings.whole("RELAYNB_WORKERS", chosen)


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[WorkerPool]:
    if scheduler is None:
        size = default_workers() if workers is None else settings.whole("workers", workers)
        try:
            yield WorkerPool(size, partial(_on_cores, size))
        except TerminatedWorkerError:
            raise BrokenOff(f"a worker {KILLED}") from None
        return

    with connect(scheduler) as client:
        from distributed import KilledWorker

        size = max(sum(client.nthreads().values()), 1)
        shared = lru_cache(maxsize=1)(partial(_shared, client))

        def on_dask(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
            pending: deque[Any] = deque()
            for task in tasks:
                work = shared(function)
                pending.append(client.submit(_on_worker, _BUILD, work, task, pure=False))
                if len(pending) > 4 * size:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

        try:
            yield WorkerPool(size, on_dask)
        except KilledWorker:
            raise BrokenOff(f"a worker {KILLED}") from None
        except CancelledError:
            raise BrokenOff("the connection to the Dask scheduler was lost") from None


def _on_cores(
    size: int, function: Callable[[Any], Any], tasks: Iterable[Any]
) -> Iterator[Any]:
    if size == 1:
        return (function(task) for task in tasks)
    parallel = joblib.Parallel(
        size,
        return_as="generator",
        batch_size=1,
        initializer=_end_with,
        initargs=(os.getpid(), _reloads(), tuple(sys.path), os.getcwd()),
    )
    return parallel(map(joblib.delayed(function), tasks))


def _reloads() -> int:
    """How often modules were reloaded here. Workers that hold an older one must go."""
    for name, module in list(sys.modules.items()):
        if type(module) is ModuleType:
            spec, (old, count) = vars(module).get("__spec__"), _LOADED.get(name, (None, -1))
            _LOADED[name] = spec, max(0, count + (spec is not old))
    return sum(count for _, count in _LOADED.values())


def _end_with(parent: int, *_imports: object) -> None:
    """Make this worker exit when its parent does, even if that is killed outright.

    The other arguments say what the parent would import. joblib starts new workers
    whenever they change.
    """

    def watch() -> None:
        _outlive(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _outlive(parent: int) -> None:
    if sys.platform == "win32":  # where an orphan keeps the id of its dead parent
        import _winapi

        with suppress(OSError):  # it has gone already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)


def _shared(client: Any, function: Callable[[Any], Any]) -> Any:
    """A small function as it is; a large one as a future, which a worker fetches once.

    Unlike scattered data, a task's result can wait for the first worker, and is made again
    if the last that had it is lost.
    """
    from distributed.protocol.pickle import dumps

    arrays: list[PickleBuffer] = []
    rest = dumps(function, protocol=5, buffer_callback=arrays.append)
    if len(rest) + sum(memoryview(array).nbytes for array in arrays) < _LARGE_BYTES:
        return function
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_held, function, pure=False)


def _held(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return function


def _on_worker(build: dict[str, str], function: Callable[[Any], Any], task: Any) -> Any:
    fix = "install the same version everywhere, and restart the workers"
    settings.require(
        isinstance(build, dict) and build["relaynb"] == _BUILD["relaynb"],
        f"a Dask worker has other relaynb code than this run; {fix}",
    )
    for name, theirs in _BUILD.items():
        settings.require(
            build[name] == theirs,
            f"a Dask worker has {name} {theirs}, but this run has {build[name]}; {fix}",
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
