"""A digest of a user's function and all that it can reach, the same in every process."""

import dataclasses
import dis
import hashlib
import importlib
import inspect
import site
import sys
import sysconfig
import types
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from relaynb._sweep.digest import code_digest

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
# Set by Python, and either unstable or no part of the behaviour.
_BOOKKEEPING = {"__builtins__", "__dict__", "__weakref__", "_abc_impl", "__firstlineno__"}
_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "__annotations__"}
_BOOKKEEPING |= {"__loader__", "__spec__", "__cached__", "__file__", "__path__", "__doc__"}
_BOOKKEEPING |= {"__slotnames__", "__warningregistry__"}


class Fingerprint:
    """The user's own code counts by its instructions and data, a library's by its version.

    `obstacle` names an object that could not be read; the digest is then a random one.
    `stand_ins` gives, by an object's id, what is to count in its place.
    """

    def __init__(self, thing: Any, stand_ins: Mapping[int, Any] | None = None) -> None:
        self.obstacle = ""
        self._stand_ins = stand_ins or {}
        self._hash = hashlib.sha256()
        self._files: set[Path] = set()
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each, so that no id is reused
        try:
            self._add(thing)
        except RecursionError:
            self._give_up("data that is nested too deeply")
        self.digest = self._hash.hexdigest()

    def _add(self, thing: Any) -> None:
        thing = self._stand_ins.get(id(thing), thing)
        self._hash.update(f"<{type(thing).__name__}".encode())
        if isinstance(thing, _PLAIN):
            self._hash.update(ascii(thing).encode())
        elif isinstance(thing, np.ndarray | np.generic) and thing.dtype != object:
            self._hash.update(f"{thing.dtype}{thing.shape}".encode())
            self._hash.update(np.ascontiguousarray(thing).ravel().view(np.uint8).data)
        elif id(thing) in self._seen:
            self._hash.update(str(self._seen[id(thing)][0]).encode())
        else:
            if not isinstance(thing, tuple | frozenset):  # Python shares these as it likes
                self._seen[id(thing)] = len(self._seen), thing
            for part in self._parts(thing):
                self._add(part)
        self._hash.update(b">")

    def _parts(self, thing: Any) -> Iterator[Any]:
        if type(thing) in (list, tuple):
            yield from thing
        elif type(thing) in (dict, types.MappingProxyType):
            yield from thing.items()
        elif isinstance(thing, set | frozenset):
            yield from sorted(thing, key=repr)
        elif isinstance(thing, types.CodeType):
            yield thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames
            yield thing.co_argcount, thing.co_kwonlyargcount, thing.co_exceptiontable
        elif isinstance(thing, types.FunctionType):
            yield from self._of_function(thing)
        elif isinstance(thing, types.ModuleType):
            yield self._library(thing.__name__) or _attributes(vars(thing))
        elif isinstance(thing, type):
            library = self._library(thing.__module__)
            yield thing.__qualname__, library or (thing.__bases__, _attributes(vars(thing)))
        elif isinstance(thing, partial):
            yield thing.func, thing.args, thing.keywords
        elif isinstance(thing, types.MethodType):
            yield thing.__func__, thing.__self__
        elif isinstance(thing, property):
            yield thing.fget
        elif callable(thing) and hasattr(thing, "__wrapped__") and not _is_ours(thing):
            yield thing.__wrapped__  # a cache, a compiler or a static method
        elif inspect.isroutine(thing):  # compiled
            yield getattr(thing, "__qualname__", ""), getattr(thing, "__self__", None)
            yield self._library(getattr(thing, "__module__", None))
        elif dataclasses.is_dataclass(thing) and _is_ours(thing):  # without their caches
            yield type(thing), [getattr(thing, f.name) for f in dataclasses.fields(thing)]
        else:
            yield from self._as_pickled(thing)

    def _of_function(self, function: types.FunctionType) -> Iterator[Any]:
        library = self._library(function.__globals__.get("__name__"))
        home = sys.modules.get(function.__module__)
        named = getattr(home, function.__qualname__, None) is function
        if library and named and self._library(function.__module__):
            yield library, function.__qualname__
            return
        yield function.__defaults__, function.__kwdefaults__
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                yield cell.cell_contents
        if library:
            yield library, function.__code__.co_qualname
            return
        yield function.__code__, _attributes(vars(function))
        for step in _lookups(function.__code__):
            if step.opname == "IMPORT_NAME":
                with suppress(ImportError, ValueError):
                    yield importlib.import_module(step.argval)
            else:
                yield function.__globals__.get(step.argval)

    def _as_pickled(self, thing: Any) -> Iterator[Any]:
        yield type(thing)
        if isinstance(thing, np.ufunc | types.MemberDescriptorType):
            yield thing.__name__
            return
        try:
            recipe = thing.__reduce_ex__(4)
        except Exception:  # whatever a foreign class raises
            self._give_up(f"a {type(thing).__name__}")
            return
        for part in [recipe] if isinstance(recipe, str) else recipe:
            yield list(part) if isinstance(part, Iterator) else part

    def _library(self, module: str | None) -> str:
        """An installed module's name and version. For the user's own it is empty."""
        if not module or module == "__main__":
            return ""
        top = module.partition(".")[0]
        if top == "relaynb":
            return f"{module} {_own_version()}"
        file = getattr(sys.modules.get(module), "__file__", None)
        if _is_installed(file) if file else top in sys.stdlib_module_names:
            return f"{module} {getattr(sys.modules.get(top), '__version__', '')}"
        # Workers import the file, which may have been edited since it was loaded here.
        if file and (path := Path(file)) not in self._files and path.is_file():
            self._files.add(path)
            self._hash.update(path.read_bytes())
        return ""

    def _give_up(self, obstacle: str) -> None:
        self.obstacle = obstacle
        self._hash.update(uuid.uuid4().bytes)


def _is_ours(thing: Any) -> bool:
    return type(thing).__module__.startswith("relaynb.")


def _attributes(namespace: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in namespace.items() if name not in _BOOKKEEPING]


@lru_cache(maxsize=1024)
def _lookups(code: types.CodeType) -> tuple[dis.Instruction, ...]:
    """The instructions that read a global name or import one, in inner functions too."""
    wanted = "LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME"
    found = tuple(step for step in dis.get_instructions(code) if step.opname in wanted)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            found += _lookups(constant)
    return found


@cache
def _own_version() -> str:
    import scipy

    tensorly = version("tensorly")  # importing it would take a third of a second
    return f"{code_digest()} {np.__version__} {scipy.__version__} {tensorly}"


@cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages()]
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts) or any(
        Path(file).is_relative_to(folder) for folder in folders if folder != sys.prefix
    )
