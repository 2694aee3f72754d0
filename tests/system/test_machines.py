"""What must be right for the book to install and build on a machine unlike this one."""

import ast
import os
import re
import runpy
import subprocess
import sys
from importlib.metadata import packages_distributions

import pytest

import make
from relaynb import InputError
from relaynb import _threads as threads
from relaynb._notebook import catalog
from relaynb._sweep.workers import open_pool
from tools import browser

PROJECT = make.project()
EXTRAS = PROJECT["optional-dependencies"]
# Ours, and one that only a command's help asks for.
UNDECLARED = {"relaynb", "tools", "tests", "make", "csiread"}


def names(requirements):
    return {
        re.match(r"[\w.-]+", line)[0].lower().replace("_", "-") for line in requirements
    }


def imported(path):
    notebook = path.suffix == ".ipynb"
    for source in catalog.code_cells(path.stem) if notebook else [path.read_bytes()]:
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.fixture(scope="module")
def providers():
    return packages_distributions()


@pytest.mark.parametrize(
    ("pattern", "parts"),
    [
        ("make.py", ""),
        ("tools/site.py", "book"),
        ("tools/browser.py", "pdf"),
        ("tools/pdf.py", "pdf"),
        ("book/[!.]*.ipynb", "package"),
        ("relaynb/**/*.py", "package dask"),
        ("tools/**/*.py", "package book pdf"),
        ("tests/**/*.py", "package book dask test"),
    ],
)
def test_what_is_imported_is_declared(pattern, parts, providers):
    lists = EXTRAS | {"package": PROJECT["dependencies"]}
    declared = names(line for part in parts.split() for line in lists[part])
    modules = {module for path in make.ROOT.glob(pattern) for module in imported(path)}
    foreign = modules - sys.stdlib_module_names - UNDECLARED
    assert modules
    assert [m for m in foreign if not names(providers.get(m, [m])) & declared] == []


def test_every_requirement_has_a_lower_bound_and_a_pin():
    lines = PROJECT["dependencies"] + [line for extra in EXTRAS.values() for line in extra]
    assert [line for line in lines if not re.match(r"[\w.-]+>=\d", line)] == []
    pins = (make.ROOT / "requirements.txt").read_text("utf-8").splitlines()
    assert names(lines) <= names(line for line in pins if "==" in line)


def test_the_makefile_offers_every_target():
    lists = re.findall(r"(?m)^\w+ := (.*)", (make.ROOT / "Makefile").read_text("utf-8"))
    assert sorted(" ".join(lists).split()) == sorted(make.TARGETS)


@pytest.fixture
def installs(tmp_path, monkeypatch):
    """The arguments of each call of pip, into an environment that is only pretended."""
    calls = []
    (tmp_path / "pyvenv.cfg").write_text("version = 3.11.7\n")
    monkeypatch.setattr(make, "VENV", tmp_path)
    monkeypatch.setattr(make, "create", lambda venv: None)
    monkeypatch.setattr(make, "run", lambda *_, **__: None)
    monkeypatch.setattr(make, "pip", lambda venv, *arguments: calls.append(list(arguments)))
    return calls


def test_a_target_installs_what_it_lacks_and_no_more(installs):
    for target in ("install", "html", "html", "book"):
        make.make(target, [])
    pins = ["-c", "requirements.txt"]
    assert installs == [[*pins, "-e", "."], [*pins, *EXTRAS["book"]]]
    os.utime(make.VENV / ".ready-book", (0, 0))  # older than pyproject.toml
    make.make("html", [])
    assert len(installs) == 3


def test_a_python_that_is_newer_than_the_pins_goes_without_them(installs):
    (make.VENV / "pyvenv.cfg").write_text("version = 3.99.0\n")
    make.make("install", [])
    assert installs == [["-e", "."]]


def test_a_fault_of_types_fails_although_the_tests_pass(installs, monkeypatch):
    start, failing = subprocess.Popen, [sys.executable, "-c", "raise SystemExit(1)"]
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: start(failing))
    with pytest.raises(SystemExit, match="mypy"):
        make.make("quick", [])


@pytest.mark.parametrize(
    ("system", "variable", "place"),
    [
        ("win32", "PROGRAMFILES", "Google/Chrome/Application/chrome.exe"),
        ("win32", "PROGRAMFILES(X86)", "Microsoft/Edge/Application/msedge.exe"),
        ("win32", "LOCALAPPDATA", "Chromium/Application/chrome.exe"),
        ("darwin", "HOME", "Applications/Google Chrome.app/Contents/MacOS/Google Chrome"),
        ("darwin", "HOME", "Applications/Microsoft Edge.app/Contents/MacOS/Microsoft Edge"),
    ],
)
@pytest.mark.skipif(sys.platform != "linux", reason="a real browser would be found first")
def test_a_browser_is_found_in_its_usual_place(
    system, variable, place, tmp_path, monkeypatch
):
    monkeypatch.delenv("CHROMIUM", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv(variable, str(tmp_path))
    assert browser.find(system) is None
    (tmp_path / place).parent.mkdir(parents=True)
    (tmp_path / place).touch()
    assert browser.find(system) == str(tmp_path / place)
    monkeypatch.setenv("CHROMIUM", sys.executable)
    assert browser.find(system) == sys.executable


@pytest.mark.parametrize(
    ("system", "given", "expected"),
    [("darwin", None, "1"), ("darwin", "4", "4"), ("linux", None, None)],
)
def test_accelerate_is_limited_unless_the_user_chose(system, given, expected, monkeypatch):
    variables = {"VECLIB_MAXIMUM_THREADS": given} if given else {}
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(sys, "platform", system)
    runpy.run_path(threads.__file__)
    monkeypatch.undo()
    assert variables.get("VECLIB_MAXIMUM_THREADS") == expected


def test_the_environment_gives_the_default_number_of_workers(monkeypatch):
    monkeypatch.setenv("RELAYNB_WORKERS", "5")
    with open_pool(None, None) as default, open_pool(3, None) as chosen:
        assert (default.size, chosen.size) == (5, 3)
    monkeypatch.setenv("RELAYNB_WORKERS", "0")
    with pytest.raises(InputError, match="RELAYNB_WORKERS"), open_pool(None, None):
        pass
