"""The committed notebooks, and the files that are made from them."""

import ast
import dataclasses
import re

import nbformat
import pytest

from relaynb import Model
from relaynb._io import locations
from relaynb._io.markdown import escape
from relaynb._notebook import catalog
from relaynb.chapters import PAPERS
from relaynb.frames import inputs
from tools import export, ledger

NOTEBOOKS = catalog.notebooks()
SHARED = {"profile", "trials", "precision", "seed", "figures", "workers", "channels"}


def code_cells(name):
    notebook = nbformat.read(catalog.notebook_path(name), as_version=4)
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def stored_text(name):
    outputs = [output for cell in code_cells(name) for output in cell.outputs]
    return "\n".join(
        o.get("text") or o.get("data", {}).get("text/markdown", "") for o in outputs
    )


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_exported_module_is_current(name):
    path = catalog.page_path(name)
    stored = path.read_text(encoding="utf-8") if path.exists() else None
    assert stored == export.module_text(name), "run `make refresh`"


def test_every_exported_module_has_a_notebook():
    modules = {path.parent.name for path in locations.PACKAGE.glob("chapters/*/_page.py")}
    assert modules <= set(NOTEBOOKS)


def test_the_ledger_is_current():
    assert ledger.PATH.read_text(encoding="utf-8") == ledger.text(), "run `make refresh`"


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_outputs_are_stored_and_clean(name):
    """nbval would pass a notebook that has never run."""
    cells = code_cells(name)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(o.output_type == "error" or o.get("name") == "stderr" for o in outputs)
    assert not re.search(r"(?<![\w.)\]])/[a-z]+/\w+", stored_text(name)), "a local path"


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_imports_nothing_private(name):
    for cell in code_cells(name):
        for node in ast.walk(ast.parse(cell.source)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", ""), *(alias.name for alias in node.names)]
                assert not re.search(r"\b_", ".".join(names)), ast.unparse(node)


@pytest.mark.parametrize("name", PAPERS)
def test_each_receiver_has_a_plain_form_on_the_page_and_a_pen_of_its_own(name):
    methods = Model.load(name).methods
    folded = {"hide-input", "remove-input"}
    visible = [
        c.source for c in code_cells(name) if not folded & {*c.metadata.get("tags", ())}
    ]
    receivers = {key: methods[key] for key in Model.load(name).receivers}
    for method in (receivers[key] for key in receivers if key != "refined"):
        assert inputs(method.plain) == inputs(method.fast)
        assert any(f"def {method.plain.__name__}(" in source for source in visible)
    pens = [method.look.pen for method in receivers.values()]
    assert None not in pens and len(set(pens)) == len(pens)


@pytest.mark.parametrize("name", catalog.runnable())
def test_every_claim_has_a_sentence_of_evidence(name):
    for row in ledger.claims(name):
        assert row["evidence"].endswith(".") and row["evidence"] != row["details"]
        assert not re.search(r"\[|\de-\d|by -\d|\b(nan|inf)\b", row["evidence"])
        assert row["where"] or name not in PAPERS


@pytest.mark.parametrize("name", catalog.runnable())
def test_every_stored_figure_agrees_with_its_reference(name):
    figures = [p.stem for p in (locations.BOOK / "reference" / name).glob("*.csv")]
    figures = [stem for stem in figures if not stem.startswith(("claims", "table"))]
    agreeing = re.findall(r"(\w+) agrees with the reference", stored_text(name))
    assert figures and sorted(agreeing) == sorted(figures)
    assert "no stored reference" not in stored_text(name)


@pytest.mark.parametrize("name", catalog.runnable())
def test_no_verdict_flips_between_the_stored_seed_and_the_notebooks(name):
    for row in ledger.claims(name):
        pattern = re.escape(f"| {escape(row['claim'])} |") + r"[^|]+\| \**([\w ]+)\** \|"
        (shown,) = re.findall(pattern, stored_text(name))
        shown = shown.replace("not reproduced", "fails")
        assert {shown, row["verdict"]} != {"holds", "fails"}, row["claim"]


@pytest.mark.parametrize("name", catalog.runnable())
def test_the_shared_parameters_are_there(name):
    assert catalog.parameters(name).keys() >= SHARED


@pytest.mark.parametrize("name", PAPERS)
def test_the_notebook_and_simulate_have_the_same_defaults(name):
    System = type(Model.load(name).system)
    fields = {field.name for field in dataclasses.fields(System)}
    defaults = {n: p.default for n, p in catalog.parameters(name).items() if n in fields}
    assert defaults and System(**defaults) == System()
