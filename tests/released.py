"""What a release offered, in a form that a later one can be held to.

`python -m tests.released FOLDER` records the installed package. Run it once for each
release, into a new folder under tests/data/released/.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np

import relaynb
from relaynb import Model
from relaynb._cli import _parser
from relaynb._io import locations
from relaynb._notebook import catalog
from relaynb.results import Results

RELEASES = sorted((Path(__file__).parent / "data" / "released").glob("*"))
# Small, and with sizes that differ.
SIMULATIONS = {
    "two_hop": dict(M_S=2, M_R=3, M_D=4, P=5, N=6),
    "multi_hop": dict(K=2, M_S=2, M_R=(4, 3), M_D=5, P=7, N=6),
    "multi_relay": dict(N=3, M_D=2, M_R2=1, P=5, rho=0.3, gamma=2),
    "cross_relation": dict(N=40, taps=4, training_rows=5, protocol=1, P_e=0.1),
    "two_path": dict(K=5, sequence="qpsk"),
}
# Sizes at which every baseline of the chapter can run.
COMPARISONS = {
    "two_hop": dict(M_D=3, P=6),
    "multi_hop": dict(M_D=3, N=12),
    "multi_relay": dict(N=3, M_D=3, M_S1=2, M_S2=2, J=4, K=4, modulation="16-qam"),
    "cross_relation": dict(N=40, taps=4, training_rows=5),
    "two_path": dict(N=8, M=4),
}
_CHAPTER_PACKAGES = ("relaynb.batched", "relaynb.chapters")


def arguments(function):
    """Each parameter as "name KIND", with "=default" if it has a default."""

    def default(value):
        plain = value is None or isinstance(value, int | float | str | tuple)
        return (
            "" if value is inspect.Parameter.empty else f"={value!r}" if plain else "=..."
        )

    return [
        f"{name} {parameter.kind.name}{default(parameter.default)}"
        for name, parameter in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def simulated(chapter):
    capture, truth = relaynb.simulate(chapter, 2, 7, seed=5, **SIMULATIONS[chapter])
    return {f"{chapter}.{name}": array for name, array in (capture | truth).items()}


def compared(chapter, names, implementation):
    """The points of `compare`, as rows. The batch is limited by the size of a frame."""
    sizes = COMPARISONS[chapter] | dict(seed=5, workers=1, implementation=implementation)
    results = relaynb.compare(chapter, names, 7, 5, batch=3, **sizes)[0]
    if implementation == "fast" and chapter == "two_hop":
        results += relaynb.compare(chapter, "parafac-svd", 0, 1000, N=64, workers=1)[0]
    return [list(astuple(point)) for point in results]


def flags():
    """The options of each command."""
    (commands,) = [action.choices for action in _parser()._actions if action.choices]
    return {
        name: sorted(flag for action in parser._actions for flag in action.option_strings)
        for name, parser in {"": _parser(), **commands}.items()
    }


def _offered(module):
    """What a module defines, and what it takes from another module of a chapter."""
    tree = ast.parse(Path(module.__file__).read_text("utf-8"))
    imported = {
        (alias.asname or alias.name): getattr(node, "module", "")
        for node in tree.body
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    for name, value in vars(module).items():
        source = imported.get(name, module.__name__)
        own = source == module.__name__ or source.startswith(_CHAPTER_PACKAGES)
        if own and not name.startswith("_"):
            yield name, value


def _names():
    def entry(value):
        error = inspect.isclass(value) and issubclass(value, Exception)
        own = inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)
        return arguments(value) if own and not error else None

    found = {f"relaynb:{name}": entry(getattr(relaynb, name)) for name in relaynb.__all__}
    for _, dotted, _ in pkgutil.walk_packages(relaynb.__path__, "relaynb."):
        if "._" in dotted:
            continue
        for name, value in _offered(importlib.import_module(dotted)):
            found[f"{dotted}:{name}"] = entry(value)
            for member in vars(value) if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    found[f"{dotted}:{name}.{member}"] = entry(getattr(value, member))
    return found


def _curves():
    return {
        f"{path.parent.name}/{path.name}": sorted(
            {f"{point.curve}: {point.metric}" for point in Results.read_csv(path)}
        )
        for path in sorted((locations.BOOK / "reference").glob("*/*.csv"))
        if path.read_text("utf-8-sig").startswith("curve,metric,")
    }


def _write(path, entries):
    lines = (
        f"{json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in entries.items()
    )
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    _write(folder / "names.json", _names())
    _write(folder / "curves.json", _curves())
    declared = {name: list(catalog.parameters(name)) for name in catalog.runnable()}
    _write(folder / "parameters.json", declared)
    _write(folder / "flags.json", flags())
    points = {
        f"{chapter} {form}": compared(chapter, list(Model.load(chapter).methods), form)
        for chapter in COMPARISONS
        for form in ("fast", "plain")
    }
    _write(folder / "points.json", points)
    frames = {k: v for chapter in SIMULATIONS for k, v in simulated(chapter).items()}
    np.savez_compressed(folder / "frames.npz", **frames)
