"""The benchmark's baseline: the pages' plain receivers, spared their needless work.

A plain receiver takes one frame, so it repeats what is the same for all frames. It writes
least squares with a pseudo-inverse, and reaches numpy through tensorly, whose checks cost
more than products this small. A careful user would do none of that. Rather than keep a
third copy of each receiver, we run the page's own code with some calls replaced.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np

from relaynb import tensor
from relaynb._notebook import catalog
from relaynb.frames import Array, Arrays
from relaynb.plain import one_frame
from relaynb.timing import cpu_seconds

# The calls of each chapter whose arguments may be the same in all frames. Within a
# chapter, none of them may call another.
_HOISTED = {
    "two_hop": ["pinv"],
    "multi_hop": ["pinv", "khatri_rao"],
    "multi_relay": ["pinv", "effective_code"],
    "two_path": ["pinv", "circulant", "np.kron"],
}
_lstsq = np.linalg.lstsq


def _unfold(X: Array, mode: int) -> Array:
    axes = [mode, *range(mode), *range(mode + 1, X.ndim)]
    return X.transpose(axes).reshape(X.shape[mode], -1, order="F")


def _tall_unfold(X: Array, mode: int) -> Array:
    axes = [*range(mode + 1, X.ndim), *range(mode + 1)]
    return X.transpose(axes).reshape(-1, X.shape[mode], order="F")


def _mode_product(X: Array, matrix: Array, mode: int) -> Array:
    return (X.swapaxes(mode, -1) @ matrix.T).swapaxes(mode, -1)


def _of_many(pair: Callable[[Array, Array], Array], *factors: Array) -> Array:
    return reduce(pair, factors)


def _cp_to_tensor(*factors: Array) -> Array:
    terms = factors[0]
    for factor in factors[1:]:
        terms = terms[..., None, :] * factor
    return terms.sum(-1)


# What `relaynb.tensor` offers, straight in numpy.
_DIRECT: dict[str, Callable[..., Array]] = {
    "khatri_rao": partial(_of_many, tensor._khatri_rao_pair),
    "kronecker": partial(_of_many, tensor._kronecker_pair),
    "mode_product": _mode_product,
    "unfold": _unfold,
    "tall_unfold": _tall_unfold,
    "cp_to_tensor": _cp_to_tensor,
}


@dataclass
class _Solver:
    """Stands for pinv(matrix) in a product, and solves the normal equations instead."""

    matrix: Array

    def __matmul__(self, right: Array) -> Array:
        adjoint = self.matrix.conj().T
        try:
            return np.linalg.solve(adjoint @ self.matrix, adjoint @ right)
        except np.linalg.LinAlgError:
            return _lstsq(self.matrix, right)[0]


class _Replay:
    """Hands out the results of the calls that all frames share, and makes the others.

    Every pass over the frames makes the same calls in the same order. So once one pass has
    filled `plan`, the timed ones find a result by its place, and compute no key.
    """

    def __init__(self) -> None:
        self.keys: set[int] = set()
        self.common: set[int] = set()
        self.shared: dict[int, Array] = {}
        self.plan: list[Array | None] = []
        self.ahead = iter(self.plan)

    def note(self, function: Callable[..., Array], *arrays: Array) -> Array:
        key = _key(function, arrays)
        self.keys.add(key)
        self.shared[key] = function(*arrays)
        return self.shared[key]

    def end_frame(self, first: bool) -> None:
        """Keep only the results that every frame so far has asked for."""
        self.common = self.keys if first else self.common & self.keys
        self.shared, self.keys = {key: self.shared[key] for key in self.common}, set()

    def record(self, function: Callable[..., Array], *arrays: Array) -> Any:
        self.plan.append(self.shared.get(_key(function, arrays)))
        return self.replay(function, *arrays)

    def replay(self, function: Callable[..., Array], *arrays: Array) -> Any:
        if (result := next(self.ahead)) is not None:
            return result
        inverts = getattr(function, "__name__", "") == "pinv"
        return _Solver(*arrays) if inverts else function(*arrays)


def baseline_seconds(chapter: str, name: str, capture: Arrays, frames: int) -> float:
    """Processor time a frame, on the first frames of the capture: at least two."""
    module = catalog.module(chapter)
    plain, calls = module.PLAIN[name], _Replay()
    wanted = inspect.signature(plain).parameters
    # The gain of a cross-relation capture is found once, and is 1 for simulated frames.
    given = [one_frame(capture, module.AXES, i) | {"gain": 1.0} for i in range(frames)]
    arguments = [{key: each[key] for key in wanted if key in each} for each in given]

    def estimates() -> Iterator[Arrays]:
        calls.ahead = iter(calls.plan)
        random = {"rng": np.random.default_rng(0)} if "rng" in wanted else {}
        return (plain(**each, **random) for each in arguments)

    expected = list(islice(estimates(), 3))
    direct = {name: call for name, call in _DIRECT.items() if hasattr(module, name)}
    with ExitStack() as stack:
        for call, replacement in direct.items():
            stack.enter_context(patch.object(module, call, replacement))
        with _replaced(chapter, calls.note):
            for number, _ in enumerate(islice(estimates(), 3)):
                calls.end_frame(first=number == 0)
        with patch("numpy.linalg.lstsq", lambda matrix, right: [_Solver(matrix) @ right]):
            with _replaced(chapter, calls.record):
                list(estimates())
            with _replaced(chapter, calls.replay):
                for theirs, ours in zip(expected, estimates()):
                    for key in theirs:
                        np.testing.assert_allclose(ours[key], theirs[key], 1e-5, 1e-7)
                return cpu_seconds(lambda: list(estimates()), budget=0.5) / frames


def _key(function: Callable[..., Array], arrays: tuple[Array, ...]) -> int:
    return hash((function, *((array.shape, array.tobytes()) for array in arrays)))


@contextmanager
def _replaced(chapter: str, wrapper: Callable[..., Any]) -> Iterator[None]:
    """Send the chapter's calls of `_HOISTED` through wrapper(function, *arrays)."""
    with ExitStack() as stack:
        for call in _HOISTED.get(chapter, []):
            target = f"relaynb.chapters.{chapter}.{call}"
            stack.enter_context(patch(target, partial(wrapper, resolve_name(target))))
        yield
