"""Builds and tests the book on any system, with nothing but Python 3.11 or later.

    python make.py TARGET [NOTEBOOK]...

A target first installs what it needs into .venv. The Makefile only calls this file.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(f"relaynb needs Python 3.11 or later, and this is {sys.version.split()[0]}.")

import tomllib

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
# The pins of requirements.txt install on these. A newer Python gets the newest versions.
PINNED_PYTHONS = ["3.11", "3.12", "3.13"]

TARGETS = {
    "install": "make .venv, with the relaynb command in it",
    "html": "build _build/html from the notebooks' stored outputs",
    "book": "execute the notebooks that have changed, and build _build/html",
    "pdf": "print the book, with its stored outputs, to _build/relaynb.pdf",
    "quick": "lint, types and the unit tests",
    "test": "lint, types, all tests, and every notebook under nbval",
    "smoke": "the unit tests, those of files, and one short `relaynb run`",
    "lowest": "the same, with the lowest versions that pyproject.toml allows",
    "modules": "format notebooks, and export their code to relaynb/chapters/NAME/_page.py",
    "refresh": "do that, then execute them and store their outputs",
    "reference": "store the results of the `paper` profile",
    "benchmark": "time the receivers",
    "clean": "delete _build, and with it the executed notebooks",
}
EVERYTHING = ("package", "book", "dask", "pdf", "test")
UNIT_TESTS = ["tests/helpers", "tests/chapters"]
# With the short run, these call every library that the package depends on.
LIBRARY_TESTS = ["tests/system/test_files.py", "tests/system/test_released.py"]
SHORT_RUN = "run two_hop --figures 3 -p trials 20 --workers 2 --out _build/smoke"
# glibc returns a large array's memory to the system, and the next one faults it in again.
# Keeping it, in huge pages, saves a tenth of a simulation. Other C libraries ignore this.
KEEP_MEMORY = (
    f"glibc.malloc.mmap_threshold={2**25}:glibc.malloc.trim_threshold={2**28}:"
    f"glibc.malloc.top_pad={2**24}:glibc.malloc.hugetlb=1"
)


def main() -> None:
    listing = "\n".join(f"  {name:10} {text}" for name, text in TARGETS.items())
    parser = argparse.ArgumentParser(
        description=f"targets:\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("target", choices=TARGETS, metavar="TARGET")
    parser.add_argument(
        "notebooks",
        nargs="*",
        default=[],
        metavar="NOTEBOOK",
        help="for modules, refresh and reference (default: all)",
    )
    options = parser.parse_args()
    if options.notebooks and options.target not in ("modules", "refresh", "reference"):
        parser.error(f"{options.target} takes no notebooks; give one target at a time")
    if options.target != "benchmark":  # which times what a user's own program gets
        os.environ.setdefault("GLIBC_TUNABLES", KEEP_MEMORY)
    try:
        make(options.target, options.notebooks)
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
    except KeyboardInterrupt:
        sys.exit(130)


def make(target: str, notebooks: list[str]) -> None:
    if target == "clean":
        shutil.rmtree(ROOT / "_build", ignore_errors=True)
    elif target == "install":
        install("package")
        print(f"The command is {python(Path(VENV.name)).with_name('relaynb')}")
    elif target == "html":
        install("package", "book")
        run("tools.site")
    elif target == "book":
        install("package", "book")
        run("tools.book")
    elif target == "pdf":
        install("package", "book", "pdf")
        run("tools.pdf")
    elif target == "lowest":
        lowest()
    else:
        install(*EVERYTHING)
        if target in ("quick", "test"):
            check(
                [*UNIT_TESTS, "relaynb"]
                if target == "quick"
                else ["tests", "book", "relaynb"]
            )
        elif target == "smoke":
            smoke(VENV)
        elif target == "modules":
            run("tools.refresh", "--export-only", *notebooks)
        elif target == "benchmark":
            run("tools.benchmark")
        else:
            run(f"tools.{target}", *notebooks)
            run("tools.ledger")


def check(paths: list[str]) -> None:
    run("ruff", "check")
    run("ruff", "format", "--check")
    # mypy uses one core, so it works beside the tests.
    command = [str(python(VENV)), "-m", "mypy"]
    with subprocess.Popen(command, cwd=ROOT) as types:
        pytest(VENV, paths)
    if types.returncode:
        sys.exit("The tests passed, but mypy did not: its report is above theirs.")


def pytest(venv: Path, paths: list[str]) -> None:
    """A file at a time on each core, in the order that tests/conftest.py gives them."""
    # The tests start many Pythons, and none should compile the package again.
    run("compileall", "-q", "relaynb", venv=venv)
    spread = ["-n", "auto", "--maxprocesses=8", "--dist=loadfile", "--no-loadscope-reorder"]
    alone = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "OMP")}
    run("pytest", "-ra", *spread, *paths, venv=venv, RELAYNB_WORKERS="1", **alone)


def smoke(venv: Path) -> None:
    shutil.rmtree(ROOT / "_build" / "smoke", ignore_errors=True)
    run("relaynb", *SHORT_RUN.split(), venv=venv)
    pytest(venv, UNIT_TESTS + LIBRARY_TESTS)


def lowest() -> None:
    """Each dependency at its lower bound. What those need, and pytest, may be new."""
    venv, wanted = ROOT / "_build" / "lowest", project()
    pins = [re.sub(r">=([\d.]+).*", r"==\1", line) for line in wanted["dependencies"]]
    tests = wanted["optional-dependencies"]["test"]
    runners = ("cloudpickle", "hypothesis", "nbval", "psutil", "pytest")
    pins += [line for line in tests if line.startswith(runners)]
    if not fresh(stamp := venv / ".ready"):
        shutil.rmtree(venv, ignore_errors=True)
        pip(venv, *pins, "-e", ".")
        # The tests' cross-check asks for a newer numpy than it needs.
        run(
            "pip", "install", "-q", "--no-deps", "-c", "requirements.txt", "komm", venv=venv
        )
        stamp.touch()
    smoke(venv)


def install(*parts: str) -> None:
    """Put these extras into .venv, unless they are there. "package" is relaynb itself."""
    stamps = {part: VENV / f".ready-{part}" for part in parts}
    missing = [part for part in parts if not fresh(stamps[part])]
    if not missing or fresh(VENV / ".ready"):
        return
    extras = project()["optional-dependencies"] | {"package": ["-e", "."]}
    create(VENV)
    found = re.search(r"version\w* = (\d+\.\d+)", (VENV / "pyvenv.cfg").read_text("utf-8"))
    pins = ["-c", "requirements.txt"] if found and found[1] in PINNED_PYTHONS else []
    pip(VENV, *pins, *(line for part in missing for line in extras[part]))
    for part in missing:
        stamps[part].touch()
    if parts == EVERYTHING:
        (VENV / ".ready").touch()


def fresh(stamp: Path) -> bool:
    lists = [ROOT / "pyproject.toml", ROOT / "requirements.txt"]
    return stamp.exists() and all(stamp.stat().st_mtime >= p.stat().st_mtime for p in lists)


def project() -> dict:
    return tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def create(venv: Path) -> None:
    """An attempt that failed halfway leaves a Python without pip, and is repeated."""
    if not shutil.which("pip", path=python(venv).parent):
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)


def pip(venv: Path, *arguments: str) -> None:
    print(f"Installing into {venv.relative_to(ROOT)}, which may take a minute.", flush=True)
    create(venv)
    run("pip", "install", "--quiet", *arguments, venv=venv)


def python(venv: Path) -> Path:
    return venv / "Scripts" / "python.exe" if os.name == "nt" else venv / "bin" / "python"


def run(module: str, *arguments: str, venv: Path = VENV, **variables: str) -> None:
    command = [str(python(venv)), "-m", module, *arguments]
    process = subprocess.Popen(command, cwd=ROOT, env=os.environ | variables)
    try:
        process.wait()
    finally:
        process.wait()  # Ctrl-C has reached it too, and it must end its own processes
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)


if __name__ == "__main__":
    main()
