"""Imports run one way: entry points, chapters, sweep and capture, helpers."""

import ast
import graphlib
from pathlib import Path

import relaynb

PACKAGE = Path(relaynb.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in PACKAGE.rglob("*.py")
}
LAYERS = [
    # `monte_carlo`, `Link` and `Model` are the public side of the sweep.
    "_sweep _capture _simulation montecarlo contest model _figures.comparison "
    "_figures.conventions",
    "chapters",
    "__init__ __main__ _cli _notebook batched book study",
]


def imported(module):
    """Our modules that this one imports: at the top, in functions or for types."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = getattr(node, "module", None)
            for alias in node.names:
                top, _, name = (f"{base}.{alias.name}" if base else alias.name).partition(
                    "."
                )
                if top == "relaynb":
                    yield name if name in MODULES else name.rpartition(".")[0] or "__init__"


def layer(module):
    if module == "chapters":  # it only lists the papers
        return 0
    names = {module, module.split(".")[0]}
    return next((n for n, tops in enumerate(LAYERS, 1) if names & {*tops.split()}), 0)


def test_there_is_no_circle():
    """A page alone imports from its own package, because its notebook must."""
    graph = {m: set(imported(m)) - {m.removesuffix("._page")} for m in MODULES}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("linalg") < order.index("chapters.two_hop")


def test_only_the_notebook_package_knows_of_notebook_files():
    def mentions(module):
        tree = ast.parse(MODULES[module].read_text("utf-8"))
        texts = [n.value for n in ast.walk(tree) if isinstance(n, ast.Constant)]
        return any(str(text).endswith(".ipynb") for text in texts)

    assert {module.split(".")[0] for module in MODULES if mentions(module)} == {"_notebook"}


def test_no_module_imports_from_a_layer_above_it():
    pairs = [(module, other) for module in MODULES for other in imported(module)]
    assert pairs and [(a, b) for a, b in pairs if layer(a) < layer(b)] == []
