"""One job for each notebook: as many at a time as there are cores, the longest first.

RELAYNB_WORKERS sets the number of cores, so 1 means one job at a time.
"""

import json
import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing import get_context, parent_process
from pathlib import Path
from typing import NamedTuple

from relaynb._io.atomic import replacing
from relaynb._notebook import catalog
from relaynb._sweep.workers import default_workers

Job = Callable[[str], None]


class Failure(Exception):
    """A job's own account of what went wrong, which needs no traceback."""


class _Outcome(NamedTuple):
    name: str
    workers: int
    seconds: float
    error: str | None


def run(job: Job, names: Sequence[str], memory: Path) -> None:
    """Call `job(name)` for every name, and exit with a message if any of them failed.

    The file `memory` remembers what each job cost, to order the next run.
    """
    known = _remembered(memory)
    cores, failed = default_workers(), []
    workers = plan({name: known.get(name) or _guess(name) for name in names}, cores)
    for outcome in _until_ctrl_c(_outcomes(job, workers, min(cores, len(workers)))):
        if outcome.error is None:
            print(f"{outcome.name}: {outcome.seconds:.0f} s", flush=True)
            known[outcome.name] = outcome.seconds * outcome.workers
            memory.parent.mkdir(parents=True, exist_ok=True)
            with replacing(memory) as scratch:
                scratch.write_text(json.dumps(known), encoding="utf-8")
        else:
            print(f"{outcome.name} failed:\n{outcome.error}", file=sys.stderr, flush=True)
            failed.append(outcome.name)
    if failed:
        raise SystemExit(f"Failed: {', '.join(sorted(failed))}")


def times(root: Path, profile: str) -> Path:
    return root / "_build" / "times" / f"{profile}.json"


def plan(costs: Mapping[str, float], cores: int) -> dict[str, int]:
    """The jobs in their order, each with its number of workers.

    A job gets more than one if it would otherwise outlast all the rest.
    """
    total = sum(costs.values())
    order = sorted(costs, key=lambda name: -costs[name])
    return {name: math.ceil(cores * (costs[name] / total)) for name in order}


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    """Set variables for the processes that the block starts."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _remembered(memory: Path) -> dict[str, float]:
    try:
        return json.loads(memory.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def _guess(name: str) -> float:
    """Seconds, roughly: the time goes into the notebooks that have sweeps."""
    if name == "schemes":  # eight variants, in six figures
        return 80
    return 50 if name in catalog.CHAPTERS else 30 if name in catalog.runnable() else 8


def _until_ctrl_c(outcomes: Iterator[_Outcome]) -> Iterator[_Outcome]:
    try:
        yield from outcomes
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. What has finished is kept.") from None


def _outcomes(job: Job, workers: Mapping[str, int], at_once: int) -> Iterator[_Outcome]:
    if at_once <= 1:
        yield from (_attempt(job, *item) for item in workers.items())
        return
    # Nothing waits in the executor's queue, where it would still start after Ctrl-C.
    waiting = list(workers.items())
    running: set[Future[_Outcome]] = set()
    with (
        environment(TQDM_DISABLE="1"),  # several bars would share one line
        ProcessPoolExecutor(at_once, get_context("spawn"), _end_with_parent) as executor,
    ):
        while waiting or running:
            while waiting and len(running) < at_once:
                running.add(executor.submit(_attempt, job, *waiting.pop(0)))
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)


def _end_with_parent() -> None:
    """An executor's process would wait for ever if its parent were killed."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _attempt(job: Job, name: str, workers: int) -> _Outcome:
    start, error = time.monotonic(), None
    try:
        with environment(RELAYNB_WORKERS=str(workers)):
            job(name)
    except Failure as failure:
        error = str(failure)
    except Exception:
        error = traceback.format_exc()
    return _Outcome(name, workers, max(time.monotonic() - start, 0.001), error)
