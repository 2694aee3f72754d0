"""Processor time, measured in one way throughout the book."""

from collections.abc import Callable
from time import process_time

from relaynb._threads import one_thread


def cpu_seconds(work: Callable[[], object], budget: float = 0.2) -> float:
    """The shortest processor time of up to five runs on one thread.

    Parameters
    ----------
    work : callable
        A function without arguments.
    budget : float
        No run starts after this many seconds have been spent.

    Returns
    -------
    float
        The time in seconds.
    """
    times: list[float] = []
    with one_thread():
        while not times or (len(times) < 5 and sum(times) < budget):
            start = process_time()
            work()
            times.append(process_time() - start)
    return min(times)
