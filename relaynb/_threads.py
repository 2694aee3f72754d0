"""One BLAS thread: more would be slower on small matrices, and could change rounding."""

import os
import sys
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

# threadpoolctl cannot limit Apple's Accelerate, which reads this variable instead. That
# reaches the kernels and workers that we start, but may come too late for this process.
if sys.platform == "darwin":
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")

# The same limit, for the environment of a process that is about to start.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "OMP")}


def one_thread() -> AbstractContextManager[object]:
    """Sets the limit at once. A `with` block lifts it again at its end."""
    return _controller().limit(limits=1)


@cache
def _controller() -> ThreadpoolController:
    # scipy has a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()
