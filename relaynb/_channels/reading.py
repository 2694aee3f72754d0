"""Reading channels from a file or an array, with warnings about likely mistakes."""

import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relaynb._channels import axes as _axes
from relaynb._channels import choice, gaps, layouts, tones
from relaynb._channels.axes import ORDER, USUAL, Names, counted
from relaynb._errors import InputError
from relaynb._io import files, formats
from relaynb._io.nodes import Numbers, Refusal, Shape
from relaynb.frames import Array

# In a file that we wrote, this variable records that the user has named the axes of H.
_NAMED = "axes_named"


@dataclass(frozen=True)
class Reading:
    """H is (snapshot, subcarrier, rx, tx), on the source's scale, with zeros in gaps."""

    H: Array
    summary: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Source:
    """The name and shape under which the user knows an array, for use in messages."""

    path: str | None
    name: str
    shape: Shape
    real: bool  # whether its type is real, so that one of its axes may be named complex
    chosen: bool = False

    def __str__(self) -> str:
        return f"{self.name} in {self.path}" if self.path else self.name

    def advice(self, options: Sequence[Names]) -> str:
        first, *others = (",".join(names) for names in options)
        if self.path is None:
            text = f'try Channels.load(H, axes="{first}")'
            return text + "".join(f', or axes="{other}"' for other in others)
        array = f" --array {_quoted(self.name)}" if self.chosen else ""
        text = f"try relaynb channels {_quoted(self.path)}{array} --axes {first}"
        return f"{text} --out NEW.npz" + "".join(f", or --axes {other}" for other in others)


def _quoted(word: str) -> str:
    """The word, quoted for this system's shell. cmd.exe does not accept single quotes."""
    return subprocess.list2cmdline([word]) if sys.platform == "win32" else shlex.quote(word)


def read(
    source: Any,
    array: str | None = None,
    axes: str | Sequence[str] | None = None,
    leave_out: str = "",
) -> Reading:
    """The channels of a file or an array. The caller raises the warnings."""
    given = None if axes is None else _axes.parsed(axes)
    if not isinstance(source, str | os.PathLike):
        numbers = _in_memory(source, array)
        origin = _Source(None, "the array", numbers.shape, numbers.dtype.kind != "c")
        try:
            H, names, padding = _arranged(origin, numbers, given, matlab=False)
        except Refusal as error:
            raise InputError(str(error)) from None
        return _examined(origin, H, names, given is not None, padding, leave_out)

    path = os.fspath(source)
    with files.opened(path) as variables:
        key, node = choice.chosen(variables, array)
        most = files.MOST_NUMBERS * (2 if "complex" in (given or ()) else 1)
        numbers = files.checked({key: node}, most)[key]
        real = numbers.dtype.kind != "c"
        origin = _Source(path, files.printable(key), numbers.shape, real, array is not None)
        if given is None and key == "H" and _NAMED in variables:
            given = ORDER
        H, names, padding = _arranged(origin, numbers, given, formats.is_matlab(path))
    return _examined(origin, H, names, given is not None, padding, leave_out)


def write(path: Path, H: Array, named: bool) -> None:
    """Save H. If the user's axes would cause a warning, mark them as confirmed."""
    questioned = named and layouts.of_usual(layouts.AxisStatistics(H.real, H.imag))
    files.write_arrays(path, {"H": H} | ({_NAMED: np.array(1)} if questioned else {}))


def _in_memory(source: Any, array: str | None) -> Numbers:
    if array is not None:
        raise InputError("array= selects an array in a file, but the source is not a file")
    try:
        values = np.asarray(source)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"channels cannot be made into one array: {error}") from None
    if values.dtype.kind not in "biufc" or not values.ndim:
        raise InputError(
            'channels must be "model", a function, the name of a file, an array of numbers '
            f"or a Channels, not this {type(source).__name__}"
        )

    def fill(out: Array) -> None:
        out[...] = values
        if np.ma.is_masked(source):
            out[source.mask] = np.nan

    return Numbers(values.shape, values.dtype, fill)


def _arranged(
    source: _Source, numbers: Numbers, given: Names | None, matlab: bool
) -> tuple[Array, Names, int]:
    """H, the name of each of the source's axes, and how many NaN were padding."""
    name, shape = source.name, source.shape
    if 0 in shape or not shape:
        raise Refusal(f"{name} has shape {shape}, and so holds no channels")
    if given is None and len(shape) not in USUAL:
        raise Refusal(
            f"{name} has shape {shape}, so its axes need names; "
            + source.advice(layouts.guesses(shape, source.real))
        )
    names = (
        USUAL[len(shape)] if given is None else _axes.matched(given, name, shape, matlab)
    )
    if "complex" in names and not source.real:
        raise Refusal(f"{name} is complex already, so none of its axes can be complex")
    H = _axes.arranged(numbers, names)
    padding = gaps.clear_padding(H, name)
    if not H.any():
        raise Refusal(f"{name} holds only {'NaN or ' if padding else ''}zeros")
    return H, names, padding


def _examined(
    source: _Source, H: Array, names: Names, named: bool, padding: int, leave_out: str
) -> Reading:
    H[:, tones.parsed(leave_out, H.shape[1])] = 0
    if not H.any():
        raise InputError(f"without the subcarriers {leave_out}, {source} holds only zeros")
    summary = [f"Read {source}, of shape {source.shape}, as {_axes.in_words(H.shape)}."]
    warnings = _about_values(source, H, named) or _about_axes(source, H, names, named)
    if not warnings:  # no subcarrier is removed from an array that may be misread
        warnings += _about_tones(source, H, summary)
    warnings += _about_gaps(source, H, summary)
    if padding:
        warnings.append(
            f"{source} holds {padding} NaN, which fill whole snapshots, antennas or "
            "subcarriers; they are treated as padding and skipped, like zeros"
        )
    return Reading(H, " ".join(summary), tuple(warnings))


def _about_values(source: _Source, H: Array, named: bool) -> list[str]:
    """Warnings about values that do not look like complex channel gains."""
    if H.imag.any():
        if not _polar(H):
            return []
        return [
            f"the pairs of {source} look like magnitudes and phases, not real and "
            "imaginary parts; save magnitude * exp(1j * phase) in their place, after "
            "converting any decibels or degrees"
        ]

    values = gaps.sample(H).ravel()
    x = values.real[values != 0]
    centred = x - x.mean() if len(x) else x
    # Decibels lie well away from zero, or else have a long tail of fades below their mean.
    skewed = len(x) > 100 and (centred**3).mean() < -0.7 * centred.std() ** 3
    if H.real.min() >= 0:
        cause = "they look like magnitudes or decibels; save the complex gains instead"
    elif len(x) > 8 and (abs(x.mean()) > x.std() or (skewed and x.mean() < -x.std() / 4)):
        cause = (
            "with negative values, they look like decibels; save the complex gains instead"
        )
    elif (
        source.real
        and not named
        and (pairs := layouts.as_pairs(H.real.reshape(source.shape)))
    ):
        cause = f"if an axis holds real and imaginary parts, {source.advice(pairs)}"
    else:
        cause = "the imaginary part may be lost; save the complex gains"
        if source.real:
            cause += ", or, if one axis holds the two parts, call that axis complex"
    return [f"{source} has only real numbers, so its channels have no phase: {cause}"]


def _polar(H: Array) -> bool:
    """Whether the imaginary parts look like phases and the real parts like magnitudes."""
    low, high, least, most = H.imag.min(), H.imag.max(), H.real.min(), H.real.max()
    return any(
        0.955 * half < min(-low, high)
        and max(-low, high) < 1.00001 * half
        and (least >= 0 or most <= 0 or (half < 4 and least < -4 * half))
        for half in (np.pi, 180)
    )


def _about_axes(source: _Source, H: Array, names: Names, named: bool) -> list[str]:
    if named:
        misreading = layouts.of_named(H, names)
    else:
        stored = H.reshape(source.shape)
        misreading = layouts.of_usual(layouts.AxisStatistics(stored.real, stored.imag))
    if misreading is None:
        return []
    return [
        f"{source} was read as {_axes.in_words(H.shape)}, but {misreading.reason}; "
        + source.advice(misreading.axes)
    ]


def _about_tones(source: _Source, H: Array, summary: list[str]) -> list[str]:
    """Warnings about subcarriers. Sets constant ones to zero, and extends the summary."""
    found, warnings = tones.survey(H), []
    H[:, found.constant] = 0
    if (unused := found.zero | found.constant).any():
        summary.append(f"Unused subcarriers are left out: {tones.named(unused)}.")
    if found.constant.any():
        warnings.append(
            f"the subcarriers {tones.named(found.constant)} of {source} (counting from 0) "
            "hold a constant, as guard tones do, and are left out; set them to zero, as "
            "relaynb channels --out does, to confirm that"
        )
    if found.outliers.any():
        outliers = tones.named(found.outliers)
        warnings.append(
            f"the subcarriers {outliers} of {source} (counting from 0) are far stronger or "
            "weaker than the rest; if they are guard or pilot tones, set them to zero, as "
            f"relaynb channels --leave-out {outliers} does; if this axis is delay, "
            "take its FFT"
        )
    if found.in_fft_order:
        warnings.append(
            f"the guard band of {source} lies in the middle, so its subcarriers seem to be "
            "in FFT order; apply fftshift, since taps need them in order of frequency"
        )
    return warnings


def _about_gaps(source: _Source, H: Array, summary: list[str]) -> list[str]:
    """Warnings about unused antennas. Adds any empty snapshots to the summary."""
    found = gaps.find(H)
    if found.empty:
        summary.append(
            f"Skipped for holding only zeros: {counted(found.empty, 'snapshot')}."
        )
    silent = [
        f"{side} antenna {antenna} in {count}"
        for side, counts in (("rx", found.rx), ("tx", found.tx))
        for antenna, count in counts.items()
    ]
    if not silent:
        return []
    listed = ", ".join(silent[:6]) + (", and others in some" if len(silent) > 6 else "")
    return [
        f"{source} has only zeros on {listed} of its {counted(len(H), 'snapshot')} "
        "(counting antennas from 0), as when a packet has fewer streams; a link that "
        "needs such an antenna skips those snapshots"
    ]
