"""The committed notebooks, and the files that are made from them."""

import ast
import dataclasses
import re

import nbformat
import pytest

from relaynb import Model
from relaynb._io import locations
from relaynb._io.claim_rows import claim_markdown
from relaynb._io.locations import figure_stem
from relaynb._notebook import catalog
from relaynb.chapters import PAPERS
from relaynb.frames import inputs
from tests.system import lean
from tools import export, ledger

NOTEBOOKS = catalog.notebooks()
AUDITED = [name for name in catalog.runnable() if catalog.audit_cells(name)]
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
        assert row["verdict"] != "depends" or "depends on" in row["evidence"]


@pytest.mark.parametrize("name", catalog.runnable())
def test_every_stored_figure_agrees_with_its_reference(name):
    checked = re.findall(r"(?m)^(\w+) (agrees|differs|has no stored)", stored_text(name))
    assert checked and {outcome for _, outcome in checked} == {"agrees"}
    papers = {figure_stem(key) for key in catalog.figures(name) if isinstance(key, int)}
    assert papers <= {stem for stem, _ in checked}


@pytest.mark.parametrize("name", AUDITED)
def test_a_verdict_is_printed_in_its_report_and_not_in_the_lesson(name):
    for row in ledger.claims(name):
        assert claim_markdown(row) in stored_text(catalog.report_of(name))
    assert not any(".claim(" in cell.source for cell in code_cells(name))


@pytest.mark.parametrize("name", PAPERS)
def test_each_of_the_papers_figures_has_a_short_visible_cell(name):
    visible = [cell.source for cell in code_cells(name) if not cell.metadata.get("tags")]
    for figure in (key for key in catalog.figures(name) if isinstance(key, int)):
        measured, drawn = (
            re.compile(rf"book\.(figure|{step})\(\s*{figure},")
            for step in ("measure", "draw")
        )
        source = next(source for source in visible if drawn.search(source))
        assert measured.search(source)
        assert len([line for line in source.splitlines() if line]) <= 18, figure


@pytest.mark.parametrize("name", catalog.runnable())
def test_no_other_cell_changes_what_the_figures_look_up(name):
    """A `Book` reads the parameters and the exported functions whenever a figure runs."""
    own = catalog.tagged(name, "parameters") + catalog.tagged(name, "export")
    reserved = set().union(*(lean.names(source)[0] for source in own))
    for source in (cell.source for cell in code_cells(name) if cell.source not in own):
        assert not reserved & lean.names(source)[0]


@pytest.mark.parametrize("name", PAPERS)
def test_equations_are_numbered_in_reading_order(name):
    cells = nbformat.read(catalog.notebook_path(name), as_version=4).cells
    text = " ".join(cell.source for cell in cells if cell.cell_type == "markdown")
    numbers = re.findall(r"\\tag\{(\w+)", text)
    assert numbers == [str(number + 1) for number in range(len(numbers))]


@pytest.mark.parametrize("name", catalog.runnable())
def test_the_shared_parameters_are_there(name):
    assert catalog.parameters(name).keys() >= SHARED


@pytest.mark.parametrize("name", PAPERS)
def test_the_notebook_and_simulate_have_the_same_defaults(name):
    System = type(Model.load(name).system)
    fields = {field.name for field in dataclasses.fields(System)}
    defaults = {n: p.default for n, p in catalog.parameters(name).items() if n in fields}
    assert defaults and System(**defaults) == System()
