"""After editing notebooks: format them, export their code, and store fresh outputs.

python -m tools.refresh [--export-only] [NAME]...
"""

import argparse
import base64
import re
import subprocess
import sys

import nbformat

from relaynb._io import locations
from relaynb._io.atomic import replacing
from relaynb._notebook import catalog
from relaynb._notebook.kernel import execute
from relaynb.chapters import PAPERS
from tools import batches, jobs
from tools.export import ROOT, module_text

_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def export(name: str) -> None:
    path = catalog.notebook_path(name)
    subprocess.run([sys.executable, "-m", "ruff", "format", "-q", path], check=True)
    if (text := module_text(name)) is not None:
        catalog.page_path(name).write_text(text, encoding="utf-8", newline="\n")


def list_papers() -> None:
    """List the registered papers, and their reports, in the table of contents."""
    path = ROOT / "_toc.yml"
    text, known = path.read_text("utf-8"), catalog.notebooks()
    reports = [name for name in map(catalog.report_of, PAPERS) if name in known]
    parts = {"The papers": PAPERS, "Replication reports": ["ledger", *reports]}
    for caption, names in parts.items():
        files = "".join(f"      - file: book/{name}\n" for name in names)
        part = rf"(caption: {caption}\n +chapters:\n)(?: +- file: .*\n)+"
        text = re.sub(part, rf"\1{files}", text)
    path.write_text(text, "utf-8", newline="\n")


def store_outputs(name: str) -> None:
    path = catalog.notebook_path(name)
    with batches.kept(ROOT, name) as run:
        stored = {"stored": str(locations.BOOK / "reference")}
        notebook = execute(path, {}, run | stored, path.parent)
    notebook.metadata = nbformat.from_dict(_METADATA)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = nbformat.from_dict(_cell_metadata(cell.metadata.get("tags", [])))
        if cell.cell_type == "code":
            cell.outputs = _joined(cell.outputs)
        if "readme" in cell.metadata.get("tags", ()):
            picture = base64.b64decode(cell.outputs[0].data["image/png"])
            (locations.BOOK / "readme.png").write_bytes(picture)
    with replacing(path) as scratch:  # a notebook that is running may read this one
        scratch.write_text(nbformat.writes(notebook) + "\n", "utf-8", newline="\n")


def _joined(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """Printed text in one piece, wherever the kernel happened to flush it."""
    joined: list[nbformat.NotebookNode] = []
    for output in outputs:
        if "name" in output and joined and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _cell_metadata(tags: list[str]) -> dict[str, object]:
    """No timestamps; and what the book folds, JupyterLab folds too."""
    if "solution" in tags:
        return {
            "tags": sorted({*tags, "hide-cell"}),
            "jupyter": {"source_hidden": True, "outputs_hidden": True},
            "mystnb": {
                "code_prompt_show": "Show a solution",
                "code_prompt_hide": "Hide it",
            },
        }
    if "hide-cell" in tags:
        return {"tags": tags, "jupyter": {"source_hidden": True, "outputs_hidden": True}}
    if {"hide-input", "remove-input"} & set(tags):
        return {"tags": tags, "jupyter": {"source_hidden": True}}
    return {"tags": tags} if tags else {}


def main() -> None:
    parser = argparse.ArgumentParser(description="Format, export and execute notebooks.")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument("--export-only", action="store_true", help="execute nothing")
    options = parser.parse_args()
    known = catalog.notebooks()
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"book/ has no notebook {unknown[0]}; choose from {', '.join(known)}")
    names = options.names or known
    for name in names:
        export(name)
    list_papers()
    if not options.export_only:
        # The front page quotes the verdicts that the reports store.
        jobs.run(store_outputs, [name for name in names if name != "index"])
        jobs.run(store_outputs, [name for name in names if name == "index"])


if __name__ == "__main__":
    main()
