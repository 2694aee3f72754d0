"""The manual's recipes work as they are printed, and the API is documented."""

import importlib
import inspect
import os
import pkgutil
import re
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import relaynb
from relaynb.chapters import PAPERS
from tests.released import SIMULATIONS
from tools.export import ROOT

PUBLIC = [
    name
    for _, name, _ in pkgutil.walk_packages(relaynb.__path__, "relaynb.")
    if "._" not in name
]


def python_blocks(page, heading):
    text = (ROOT / "book" / page).read_text("utf-8")
    section = text.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"(?s)```python\n(.*?)```", section)


def test_the_example_of_a_users_model():
    names = {"__name__": "__main__"}
    for block in python_blocks("reference.md", "Your own model"):
        exec(block, names)
    plt.close("all")
    # The regularisation that minimises the MSE is the noise variance, which is about 3.
    assert names["results"]["ridge"].value.argmin() == 1
    assert names["estimate"]["H"].shape == names["truth"]["H"].shape


def test_the_recipe_for_a_further_paper(tmp_path):
    def python(*arguments):
        variables = os.environ | {"PYTHONPATH": str(tmp_path), "RELAYNB_WORKERS": "1"}
        command = [sys.executable, "-m", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    for name in ("relaynb", "book", "tools", "tests"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("pyproject.toml", "_toc.yml"):
        shutil.copy(ROOT / name, tmp_path)
    blocks = python_blocks("contributing.md", "Adding a paper")
    # Under another name, since a reader may have followed the recipe in this checkout.
    page, parameters, figure, *files = (
        b.replace("direct_link", "by_recipe") for b in blocks
    )
    cells = [
        new_markdown_cell("# A direct link"),
        new_code_cell(page, metadata={"tags": ["export"]}),
        new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        new_code_cell(figure),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, tmp_path / "book" / "by_recipe.ipynb")
    chapters = tmp_path / "relaynb" / "chapters"
    (chapters / "by_recipe").mkdir()
    for name, text in zip(["__init__.py", "_model.py"], files, strict=True):
        (chapters / "by_recipe" / name).write_text(text, "utf-8")
    with open(chapters / "__init__.py", "a") as file:
        file.write('PAPERS += ("by_recipe",)\n')

    python("tools.refresh", "--export-only", "by_recipe")
    python("tools.reference", "by_recipe")
    python("tools.refresh", "by_recipe")
    python("tools.ledger")
    assert "- file: book/by_recipe\n" in (tmp_path / "_toc.yml").read_text()
    shared = [f"tests/system/test_{n}.py" for n in ("captures", "compare", "notebooks")]
    report = python("pytest", "-q", "-k", "by_recipe", *shared)
    assert int(re.search(r"(\d+) passed", report)[1]) > 10


def test_the_api_page_lists_every_helper_module():
    page = (ROOT / "book" / "helpers.md").read_text("utf-8")
    listed = re.findall(r"automodule:: (\S+)", page)
    helpers = [name for name in PUBLIC if name.split(".")[1] not in ("chapters", "batched")]
    assert sorted(listed) == sorted(["relaynb", *helpers])


def public_callables(module):
    """Our functions and classes that a module offers, and the methods of those classes."""
    for name, value in vars(module).items():
        home = getattr(value, "__module__", None) or ""
        ours = home == module.__name__ or home.startswith("relaynb.chapters.")
        if name.startswith("_") or not (ours or name in getattr(module, "__all__", ())):
            continue
        if inspect.isfunction(value):
            yield value
        elif inspect.isclass(value) and not issubclass(value, Exception):
            members = (getattr(value, n) for n in vars(value) if not n.startswith("_"))
            yield from (value, *filter(inspect.isroutine, members))


# A new paper's page may leave its docstrings until it is released.
UNRELEASED = {f"relaynb.chapters.{name}" for name in PAPERS if name not in SIMULATIONS}


@pytest.mark.parametrize("name", ["relaynb", *sorted({*PUBLIC} - UNRELEASED)])
def test_every_public_parameter_is_in_its_docstring(name):
    missing = {}
    for function in public_callables(importlib.import_module(name)):
        text = (inspect.getdoc(function) or "").partition("Parameters\n---")[2]
        heads = re.findall(r"(?m)^(\S.*?)(?: : .*)?$", text)
        named = {*re.findall(r"\w+", " ".join(heads)), "self"}
        if absent := inspect.signature(function).parameters.keys() - named:
            missing[function.__qualname__] = absent
    assert missing == {}
