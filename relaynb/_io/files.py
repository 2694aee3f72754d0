"""Arrays in files. Headers are read first, and nothing is ever unpickled."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from relaynb._errors import InputError
from relaynb._io import formats, mat_writer
from relaynb._io.atomic import replacing
from relaynb._io.nodes import Node, Numbers, Refusal, Variables, leaves, paired
from relaynb.frames import Arrays

FORMAT_VERSION = 1
# Of the arrays read from one file, or simulated at once: 4 GB as complex doubles.
MOST_NUMBERS = 250_000_000
ARRAY_SUFFIXES = (".npz", ".mat")
# Advice for a variable that is not a numeric array.
_ADVICE = {
    "a sparse matrix": "; save full() of it",
    "pickled objects": (
        "; if you trust the file, load it with allow_pickle=True, and save each array "
        "under its own name, or equal ones as numpy.stack of them"
    ),
}


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Variables]:
    """The file's variables. Any error in the block becomes an InputError about the file."""
    reader = formats.reader(os.fspath(path))
    try:
        with reader(os.fspath(path)) as variables:
            yield paired(variables)
    except Refusal as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; split it up") from None
    except Exception as error:  # for a damaged file, the libraries raise errors of any kind
        cause = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path} is truncated or damaged ({cause}); copy or save it again"
        ) from None


def read_arrays(path: str | os.PathLike[str], names: Iterable[str]) -> Arrays:
    """Those of the named arrays that the file holds, in whatever letter case.

    If the first name is only found inside a struct or group, the others are looked for
    there too, and then in the levels around it.
    """
    names = list(names)
    with opened(path) as variables:
        found: dict[str, tuple[str, Node]] = {}
        for prefix, level in _levels(variables, names[0]) if names else ():
            for name, key in spelt([n for n in names if n not in found], level).items():
                found[name] = prefix + key, level[key]()
        arrays = checked(dict(found.values()))
        return {name: arrays[key].read() for name, (key, _) in found.items()}


def contents(path: str | os.PathLike[str], most: int = 20) -> str:
    """What a file holds, for a message: "Y (3, 4), run.notes (text)", or "nothing"."""
    with opened(path) as variables:
        return listed(everything(variables), most)


def everything(variables: Variables) -> dict[str, Numbers | str]:
    """Every array and every other variable, by its dotted path."""
    return dict(leaf for name, node in variables.items() for leaf in leaves(name, node()))


def listed(items: Mapping[str, Numbers | str], most: int = 20) -> str:
    """Names with their shapes. If there are too many, the largest arrays are listed."""

    def size(name: str) -> int:
        return prod(item.shape) if isinstance(item := items[name], Numbers) else 0

    kept = set(sorted(items, key=size, reverse=True)[:most])
    words = [
        f"{printable(name)} {item.shape if isinstance(item, Numbers) else f'({item})'}"
        for name, item in items.items()
        if name in kept
    ]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(words) + more or "nothing"


def printable(name: str) -> str:
    """A name from a file, safe to show on one line of a terminal."""
    return name if name.isprintable() else ascii(name)


def checked(found: Mapping[str, Node], most: int | None = None) -> dict[str, Numbers]:
    """The same nodes, if all are numeric arrays and together within the size limit."""
    arrays, numbers = {}, 0
    for name, node in found.items():
        if not isinstance(node, Numbers):
            parts = listed(dict(leaves(name, node)))
            what = node if isinstance(node, str) else f"a struct or cell of {parts}"
            raise Refusal(
                f"{name} must be a plain numeric array, but is {what}"
                + _ADVICE.get(what, "")
            )
        if (numbers := numbers + prod(node.shape)) > (most or MOST_NUMBERS):
            raise Refusal(
                f"{name}, of shape {node.shape}, takes the file over the limit of "
                f"{MOST_NUMBERS:,} numbers; split it over several files"
            )
        arrays[name] = node
    return arrays


def spelt(names: Iterable[str], keys: Collection[str]) -> dict[str, str]:
    """The key that matches each name: exactly if possible, or else ignoring the case."""
    found = {}
    for name in names:
        alike = [key for key in keys if str(key).lower() == name.lower()]
        if name not in alike and len(alike) > 1:
            raise Refusal(
                f"{' and '.join(alike)} could each be {name}; rename one to {name}"
            )
        if alike:
            found[name] = name if name in alike else alike[0]
    return found


def check_output(
    path: Path, *inputs: str | os.PathLike[str], suffixes: Sequence[str] = ARRAY_SUFFIXES
) -> None:
    """Reject an output path that cannot or must not be written, before any work is done."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        endings = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"the output must be a file ending in {endings}, not {path}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {path.parent}: {error.strerror}"
        ) from None
    if path.exists() and any(os.path.exists(i) and path.samefile(i) for i in inputs):
        raise InputError(f"{path} is also the input; choose another name for the output")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write to {path.parent}; choose another folder")


def write_arrays(path: Path, arrays: Arrays) -> None:
    """Write the whole file, with its format version, or leave `path` as it was."""
    arrays = {
        n: np.asarray(a) for n, a in {**arrays, "format_version": FORMAT_VERSION}.items()
    }
    with replacing(path) as scratch:
        if path.suffix.lower() == ".mat":
            mat_writer.save(scratch, arrays)
        else:
            with open(scratch, "wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]


def _levels(variables: Variables, name: str) -> list[tuple[str, Variables]]:
    """The struct that holds `name` and those around it, from the inside out."""

    def search(
        prefix: str, level: Variables, around: list[tuple[str, Variables]]
    ) -> Iterator[list[tuple[str, Variables]]]:
        chain = [(prefix, level), *around]
        if spelt([name], level):
            yield chain
            return
        for key, look in level.items():
            if isinstance(node := look(), dict):
                fields = {field: partial(node.__getitem__, field) for field in node}
                yield from search(f"{prefix}{key}.", fields, chain)

    chains = list(search("", variables, []))
    if len(chains) > 1:
        places = " and ".join(printable(chain[0][0][:-1]) for chain in chains[:5])
        raise Refusal(
            f"{places} each hold an array {name}; save one of them alone, as with "
            "save('one.mat', '-struct', 'NAME')"
        )
    return chains[0] if chains else [("", variables)]
