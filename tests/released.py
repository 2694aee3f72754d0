"""What a release offered, in a form that a later one can be held to.

`python -m tests.released FOLDER` records the installed package. Run it once for each
release, into a new folder under tests/data/released/.
"""

import ast
import importlib
import inspect
import json
import sys
from pathlib import Path

import numpy as np

import relaynb
from relaynb import _catalog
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


def _defined(body):
    for node in body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        for target in targets:
            name = getattr(target, "id", getattr(target, "name", "_"))
            if not name.startswith("_"):
                yield name, node


def _names():
    def entry(value):
        error = inspect.isclass(value) and issubclass(value, Exception)
        own = inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)
        return arguments(value) if own and not error else None

    found = {f"relaynb:{name}": entry(getattr(relaynb, name)) for name in relaynb.__all__}
    package = Path(relaynb.__file__).parent
    for path in sorted([*package.glob("[!_]*.py"), *package.glob("[!_]*/[!_]*.py")]):
        dotted = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        module = importlib.import_module(dotted)
        for name, node in _defined(ast.parse(path.read_text("utf-8")).body):
            found[f"{dotted}:{name}"] = entry(value := getattr(module, name))
            for member, part in _defined(node.body if inspect.isclass(value) else []):
                if isinstance(part, ast.FunctionDef):
                    found[f"{dotted}:{name}.{member}"] = entry(getattr(value, member))
    return found


def _curves():
    return {
        f"{path.parent.name}/{path.name}": sorted(
            {f"{point.curve}: {point.metric}" for point in Results.read_csv(path)}
        )
        for path in sorted((_catalog.BOOK / "reference").glob("*/*.csv"))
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
    declared = {name: list(_catalog.parameters(name)) for name in _catalog.runnable()}
    _write(folder / "parameters.json", declared)
    frames = {k: v for chapter in SIMULATIONS for k, v in simulated(chapter).items()}
    np.savez_compressed(folder / "frames.npz", **frames)
