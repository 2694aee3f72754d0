"""Logs what a Python process imports, reads, lists, looks for and writes.

`tools.inputs` puts this folder on PYTHONPATH, so Python runs this file as it starts: in a
notebook's kernel, and in every worker and further kernel that the notebook starts. Each
process has its own log, with a line of JSON for each use. Lines are written at once, as
workers may be killed.
"""

import importlib.machinery
import importlib.util
import json
import os
import pathlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from types import CodeType, FrameType
from typing import Any

_LISTINGS = ("os.listdir", "os.scandir")
_SEEN: set[tuple[str, str]] = set()


def _note(use: str, path: Any) -> None:
    with suppress(TypeError, ValueError, FileNotFoundError):  # as for a file descriptor
        entry = use, os.path.abspath(os.fsdecode(path))
        if entry not in _SEEN:
            _SEEN.add(entry)
            os.write(_LOG, json.dumps(entry).encode() + b"\n")


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        path, _, flags = arguments
        if flags & (os.O_WRONLY | os.O_RDWR) and flags & (os.O_CREAT | os.O_TRUNC):
            _note("wrote", path)
        elif next(_callers(), ("",))[0].startswith("importlib."):
            _note("imported", _source(path))
        elif not str(path).endswith(".ipynb"):
            _note("read", path)
        elif not _checking_exports():
            # The package heeds only a notebook's code, and not its text or its outputs.
            ours = any(module.startswith("relaynb.") for module, _ in _callers())
            _note("ran" if ours else "read", path)
    elif event == "import" and arguments[1]:  # a compiled extension
        _note("imported", arguments[1])
    elif event == "os.rename":
        _note("wrote", arguments[1])
    elif event in _LISTINGS and not (_by_a_library() or _checking_exports()):
        _note("listed", arguments[0] or ".")


def _callers() -> Iterator[tuple[str, CodeType]]:
    """The modules and functions that led to this event, the latest first."""
    frame: FrameType | None = sys._getframe()
    while frame:
        if frame.f_globals is not globals():
            module = str(frame.f_globals.get("__name__"))
            yield module.replace("_frozen_importlib", "importlib._bootstrap"), frame.f_code
        frame = frame.f_back


def _by_a_library() -> bool:
    """Libraries list every folder on the path, in search of modules and plugins."""
    for module, code in _callers():
        if (package := module.partition(".")[0]) == "importlib":
            return True
        if package not in sys.stdlib_module_names:
            return "site-packages" in code.co_filename
    return False


def _source(path: Any) -> Any:
    try:
        return importlib.util.source_from_cache(path)
    except (TypeError, ValueError):
        return path


def _checking_exports() -> bool:
    """That check has only one outcome in a build, which has made it beforehand."""
    check = "relaynb._notebook.catalog", "check_exported"
    return any((module, code.co_name) == check for module, code in _callers())


def _noting(test: Callable[..., bool]) -> Callable[..., bool]:
    """Asking whether a file exists raises no audit event."""

    @wraps(test)
    def noted(path: Any, *arguments: Any, **options: Any) -> bool:
        _note("sought", path)
        return test(path, *arguments, **options)

    return noted


def _run_the_one_that_we_hide() -> None:
    others = [folder for folder in sys.path if folder != os.path.dirname(__file__)]
    spec = importlib.machinery.PathFinder.find_spec("sitecustomize", others)
    if spec and spec.loader:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


if os.path.isdir(_FOLDER := os.environ.get("RELAYNB_WATCH", "")):
    _LOG = os.open(
        os.path.join(_FOLDER, str(os.getpid())), os.O_WRONLY | os.O_CREAT | os.O_APPEND
    )
    sys.addaudithook(_audit)
    for _owner, _names in [
        (pathlib.Path, ["exists", "is_file", "is_dir"]),
        (os.path, ["exists", "isfile", "isdir"]),
    ]:
        for _name in _names:
            setattr(_owner, _name, _noting(getattr(_owner, _name)))
_run_the_one_that_we_hide()
