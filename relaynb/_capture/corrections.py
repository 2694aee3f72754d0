"""Common mistakes in saving a capture, and the corrections that undo them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

from relaynb._capture.captures import Capture
from relaynb.frames import Array, Arrays


@dataclass(frozen=True)
class Correction:
    """A change to a capture. `frames(n)` returns up to n corrected frames.

    `words` completes the sentence "The residual falls to 1% ...". The correction may
    improve the fit of a valid capture by up to `slack`, as a natural logarithm.
    """

    words: str
    frames: Callable[[int], Arrays]
    slack: float = 0.1


def likely(capture: Capture, codes: Sequence[str]) -> Iterator[Correction]:
    """The corrections that the sizes allow. Their `frames` may raise a ValueError."""
    yield Correction(
        other_end(capture.frames_last), lambda n: _some(capture.from_other_end(), n)
    )
    yield from conjugations(capture, codes)
    yield from _swapped_axes(capture, codes)
    yield from _swapped_names(capture, codes)


def other_end(frames_last: bool) -> str:
    where, how = ("first", "leave out") if frames_last else ("last", "pass")
    return (
        f"if the frames are on the {where} axis: {how} --frames-last "
        f"(in Python, frames_last={not frames_last})"
    )


def conjugations(capture: Capture, codes: Sequence[str]) -> Iterator[Correction]:
    def conjugated(names: Sequence[str], count: int) -> Arrays:
        batch = _some(capture, count)
        return batch | {name: batch[name].conj() for name in names}

    few = _some(capture, 8)
    names = [name for name in codes if name in few and is_complex(few[name])]
    for size in range(1, len(names) + 1):
        for chosen in combinations(names, size):
            words = (
                f"with {listed(chosen)} conjugated (in MATLAB, the operator ' conjugates "
                "as well as transposes, while .' only transposes)"
            )
            if size == len(names):  # these two mistakes give the same residual
                words += (
                    f", and equally with {listed(capture.signals)} conjugated (as when "
                    "I and Q are swapped); correct whichever is wrong"
                )
            yield Correction(words, partial(conjugated, chosen))


def is_complex(array: Array) -> bool:
    """Whether the imaginary parts are more than rounding errors."""
    return bool(abs(array.imag).max() > 1e-6 * abs(array.real).max())


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _swapped_axes(capture: Capture, codes: Sequence[str]) -> Iterator[Correction]:
    """Swaps of two axes of equal length, in all received arrays or in a single array."""
    swaps: dict[tuple[str, str], Arrays] = {}
    for name in [*capture.signals, *(code for code in codes if code in capture.arrays)]:
        array = capture.arrays[name]
        labels = ["frames"] * (name in capture.framed) + capture.form.axes[name].split()
        for i, k in combinations(range(array.ndim), 2):
            if array.shape[i] == array.shape[k] > 1:
                swaps.setdefault((labels[i], labels[k]), {})[name] = array.swapaxes(i, k)
    for (one, other), arrays in swaps.items():
        received = [name for name in arrays if name in capture.signals]
        for names in [received] * (len(received) > 1) + [[name] for name in arrays]:
            yield Correction(
                f"with the axes {one} and {other} of {listed(names)} swapped; "
                f"a frame of {names[0]} must be "
                f"({', '.join(capture.form.axes[names[0]].split())})",
                partial(_some, capture.changed({name: arrays[name] for name in names})),
            )


def _swapped_names(capture: Capture, codes: Sequence[str]) -> Iterator[Correction]:
    arrays = capture.arrays
    for names in (capture.signals, [code for code in codes if code in arrays]):
        for a, b in combinations(names, 2):
            alike = (a in capture.framed) == (b in capture.framed)
            if alike and arrays[a].shape == arrays[b].shape:
                exchanged = capture.changed({a: arrays[b], b: arrays[a]})
                # A strong link always fits better under the model with more unknowns.
                yield Correction(
                    f"with {a} and {b} exchanged", partial(_some, exchanged), 0.4
                )


def _some(capture: Capture, count: int) -> Arrays:
    return capture.batch(capture.sample()[:count])
