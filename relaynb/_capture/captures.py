"""Reading a user's capture, and running a receiver on it in batches of bounded size."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._capture.shapes import arrange
from relaynb._chunks import chunks
from relaynb._errors import InputError
from relaynb._frame_axes import axes_in_use
from relaynb._io.files import spelt
from relaynb._sweep.plan import Plan
from relaynb._threads import one_thread
from relaynb.frames import Array, Arrays, Receiver, apply

# The checks examine about this many numbers, however large the capture is.
_FEW_NUMBERS = 2**15


def batch_size(numbers_per_frame: int) -> int:
    """The number of frames that a receiver processes in one call."""
    return max(1, Plan.most_numbers // numbers_per_frame)


class MissingArray(InputError):
    """A required array is absent. The caller adds a list of the arrays that are present."""


@dataclass(frozen=True)
class Form:
    """A model's axes and roles, and what its `simulate` output shows about the arrays.

    The arrays in `types` reach the receiver in those types, and the arrays in `per_frame`
    always have a frame axis. `literal` is passed on to `shapes.arrange`.
    """

    axes: Mapping[str, str]
    roles: Mapping[str, str]
    types: Mapping[str, np.dtype[Any]] = field(default_factory=dict)
    per_frame: Collection[str] = ()
    literal: bool = False

    @property
    def received(self) -> list[str]:
        return [name for name, role in self.roles.items() if role == "received"]


@dataclass(frozen=True)
class Capture:
    """The arrays that a receiver reads, with the model's axes and the user's types.

    The arrays in `framed`, which include the received signals, have the frames first.
    """

    form: Form
    arrays: Arrays
    framed: frozenset[str]
    sizes: dict[str, int]  # "frames" is 0 for a single frame without a frame axis
    stored: Arrays  # the arrays as the user supplied them
    frames_last: bool

    @property
    def frames(self) -> int:
        return self.sizes["frames"] or 1

    @property
    def signals(self) -> list[str]:
        return [name for name in self.arrays if name in self.form.received]

    @property
    def numbers_per_frame(self) -> int:
        return sum(self.arrays[name][0].size for name in self.framed)

    @property
    def sample_size(self) -> int:
        size = self.numbers_per_frame
        return min(256, max(24, _FEW_NUMBERS // size), batch_size(size))

    @cached_property
    def empty(self) -> Array:
        """The frames in which a received array is all zeros."""
        empty = np.zeros(self.frames, bool)
        for name in self.signals:
            empty |= _all_zero(self.arrays[name])
            if empty.all():
                raise InputError(f"{name} is all zeros, so no frame contains a signal")
        return empty

    def batch(self, frames: Array | slice) -> Arrays:
        """The arrays of these frames, in the types that the receiver expects."""
        arrays = {n: a[frames] if n in self.framed else a for n, a in self.arrays.items()}
        types, roles = self.form.types, self.form.roles
        return {
            name: _like(a, types[name])
            if name in types
            else _typed(name, a, roles.get(name))
            for name, a in arrays.items()
        }

    def sample(self) -> Array:
        """The non-zero frames that the checks examine: a fixed random selection."""
        live = np.flatnonzero(~self.empty)
        return np.random.default_rng(0).choice(
            live, min(len(live), self.sample_size), False
        )

    def changed(self, arrays: Arrays) -> "Capture":
        """The same capture, with some arrays replaced by others of the same shapes."""
        return replace(self, arrays=self.arrays | arrays)

    def one_each(self, name: str) -> "Capture":
        """The same capture, with a shared vector read as one number for each frame."""
        return replace(
            self.changed({name: self.arrays[name][:, None]}),
            framed=self.framed | {name},
            sizes=self.sizes | {self.form.axes[name]: 1},
        )

    def from_other_end(self) -> "Capture":
        """The same arrays, read with the opposite of `frames_last`."""
        return _arranged(self.stored, self.form, not self.frames_last)


def read(
    capture: Mapping[str, Any], needs: Mapping[str, bool], form: Form, frames_last: bool
) -> Capture:
    """The named arrays of a user's capture. `needs` says which of them are required."""
    return _arranged(_wanted(capture, needs, form.axes), form, frames_last)


def estimate(
    receiver: Receiver,
    capture: Capture,
    misfit: Callable[[Arrays, Arrays], Array] | None,
    seed: int,
) -> Arrays:
    """The estimate, its `misfit` if wanted, and `dead`, which marks the frames of NaN."""
    frames, dead = capture.frames, capture.empty.copy()
    # A valid frame replaces each empty one, so that the others keep their random numbers.
    source = np.where(dead, dead.argmin(), np.arange(frames))

    result: Arrays = {}
    for number, part in enumerate(chunks(frames, batch_size(capture.numbers_per_frame))):
        batch = capture.batch(source[part] if dead[part].any() else part)
        # With the random numbers of `simulate`, an initialisation could equal the truth.
        rng = np.random.default_rng([seed, 1, number])
        # A frame whose estimate is not finite is marked as dead.
        with one_thread(), np.errstate(all="ignore"), axes_in_use(capture.form.axes):
            found = _checked(apply(receiver, batch, rng), len(source[part]))
            for value in found.values():
                dead[part] |= _any_in_frame(~np.isfinite(value))
            if misfit is not None:
                found["misfit"] = _in_chunks(misfit, capture, batch, found)
        for name, value in found.items():
            if name not in result:
                result[name] = np.empty((frames, *value.shape[1:]), value.dtype)
            kind = np.result_type(result[name], value)  # a chunk may happen to be real
            result[name] = result[name].astype(kind, copy=False)
            result[name][part] = value
    for value in result.values():
        value[dead] = np.nan if value.dtype.kind in "fc" else 0
    return result | {"dead": dead}


def _checked(found: Any, frames: int) -> Arrays:
    """The receiver's result, after checking that its arrays have a frame axis."""
    settings.require(
        isinstance(found, Mapping), "the receiver must return a dict of arrays"
    )
    arrays = {name: np.asarray(value) for name, value in found.items()}
    for name, array in arrays.items():
        settings.require(
            array.dtype.kind in "biufc", f"the receiver's {name} must hold numbers"
        )
        settings.require(
            array.shape[:1] == (frames,),
            f"the receiver returned {name} of shape {array.shape} for {frames} frames; put "
            "the frames on the first axis, or wrap the function in relaynb.single_frame",
        )
    return arrays


def _in_chunks(
    misfit: Callable[[Arrays, Arrays], Array],
    capture: Capture,
    batch: Arrays,
    found: Arrays,
) -> Array:
    """The misfit of a batch, from chunks that fit in the processor's cache."""
    frames, parts = len(batch[capture.signals[0]]), []
    for part in chunks(frames, 1 + _FEW_NUMBERS // capture.numbers_per_frame):
        received = batch | {name: batch[name][part] for name in capture.framed}
        parts.append(misfit(received, {name: value[part] for name, value in found.items()}))
    return np.concatenate(parts)


def _arranged(stored: Arrays, form: Form, frames_last: bool) -> Capture:
    layout = arrange(stored, form.axes, form.received, frames_last, form.literal)
    arrays, frames = dict(layout.arrays), layout.sizes["frames"] or 1
    lacking = (arrays.keys() & {*form.received, *form.per_frame}) - layout.framed
    for name in lacking:
        arrays[name] = np.broadcast_to(arrays[name], (frames, *arrays[name].shape))
    return Capture(form, arrays, layout.framed | lacking, layout.sizes, stored, frames_last)


def _wanted(
    capture: Mapping[str, Any], needs: Mapping[str, bool], axes: Mapping[str, str]
) -> Arrays:
    """The arrays that the receiver reads. An optional one may be absent, None or empty."""
    if not isinstance(capture, Mapping):
        kind = type(capture).__name__
        raise InputError(f"a capture must be a dict of arrays by name, not a {kind}")
    arrays, keys = {}, spelt(needs, capture)
    for name, required in needs.items():
        value = capture[keys[name]] if name in keys else None
        try:
            array = np.asarray([] if value is None else value)
        except ValueError:
            raise InputError(f"the rows of {name} differ in length") from None
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} must hold numbers, not text or objects")
        if not np.isfinite(array).all():
            place = np.argwhere(~np.isfinite(array))[0].tolist()
            raise InputError(
                f"{name} holds NaN or Inf, first at {place} (counting from 0); "
                "remove that frame, or fill it with zeros so that it is skipped"
            )
        if array.size:
            arrays[name] = array
        elif required:
            every = ", ".join(name for name in needs if needs[name])
            raise MissingArray(
                f"the array {name} ({', '.join(axes[name].split()) or 'one number'}) is "
                f"{'missing' if value is None else 'empty'}; this receiver needs {every}"
            )
    return arrays


def _typed(name: str, array: Array, what: str | None) -> Array:
    """Read-only, in double precision and C order: storage must not affect the result."""
    kind = {"whole": int, "real": float}.get(what or "", complex)
    if kind is complex:
        if what == "pilot" and not array.all():
            raise InputError(f"{name} holds a zero, but a zero pilot cannot fix the scale")
        if not (array.flat[0] or array.any()):
            raise InputError(f"{name} is all zeros; save the values that were used")
        view = np.asarray(array, complex, order="C").view()
        view.flags.writeable = False
        return view
    with np.errstate(invalid="ignore"):
        real: Array = np.array(array.real, kind, order="C")
    if (real != array).any() or (real < 0).any():
        raise InputError(f"{name} must hold {what} numbers that are not negative")
    return real


def _like(array: Array, dtype: np.dtype[Any]) -> Array:
    """A copy in this type, unless that would change a value."""
    converted = (array if dtype.kind == "c" else array.real).astype(dtype)
    return converted if np.array_equal(converted, array) else np.array(array)


def _all_zero(signal: Array) -> Array:
    """Which frames are all zeros. Only frames whose first entry is zero are read fully."""
    empty = signal.T[(0,) * (signal.ndim - 1)] == 0
    empty[empty] = ~_any_in_frame(signal[empty])
    return empty


def _any_in_frame(array: Array) -> Array:
    return np.asarray(array.any(axis=tuple(range(1, array.ndim))))
