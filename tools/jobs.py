"""Running one job per notebook, with as many at a time as RELAYNB_WORKERS or the cores."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from unittest import mock

from papermill import PapermillExecutionError

from relaynb._notebook import catalog
from relaynb._sweep.workers import default_workers, open_pool


class Failure(Exception):
    """A job's own account of what went wrong, which needs no traceback."""


def run(job: Callable[[str], None], names: Sequence[str]) -> None:
    """Call `job(name)` for every name, and exit with a message if any of them failed."""
    if not names:
        return
    # The notebooks with sweeps go first, so that no core ends up waiting for another.
    sweeping = catalog.runnable()
    names = sorted(names, key=lambda name: (name not in sweeping, name != "schemes"))
    at_once, failed = min(default_workers(), len(names)), []
    attempt = partial(_attempt, job, default_workers() // at_once)
    with open_pool(at_once, None) as pool:
        for name, (seconds, error) in zip(names, pool.map(attempt, names), strict=True):
            if error is None:
                print(f"{name}: {seconds:.0f} s", flush=True)
            else:
                print(f"{name} failed:\n{error}", file=sys.stderr, flush=True)
                failed.append(name)
    if failed:
        raise SystemExit(f"Failed: {', '.join(sorted(failed))}")


def _attempt(
    job: Callable[[str], None], workers: int, name: str
) -> tuple[float, str | None]:
    start, error = time.monotonic(), None
    try:
        with mock.patch.dict(os.environ, RELAYNB_WORKERS=str(workers), TQDM_DISABLE="1"):
            job(name)
    except (Failure, PapermillExecutionError) as failure:
        error = str(failure)
    return time.monotonic() - start, error
