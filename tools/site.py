"""Build the book's pages without executing anything.

python -m tools.site

This is also the Sphinx extension that gives the notebooks the outputs of `tools.book`.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).resolve().parent.parent


def build(
    folder: Path, builder: str = "html", source: Path = ROOT, executed: Path | None = None
) -> Path:
    """Build into `folder`, and return where the pages are.

    The outputs are those stored in the notebooks, or else those in the folder `executed`.
    """
    config = yaml.safe_load((source / "_config.yml").read_bytes())
    config["execute"]["execute_notebooks"] = "off"
    if executed is not None:
        config["sphinx"]["extra_extensions"].append("tools.site")
        config["sphinx"]["config"]["executed_outputs"] = str(executed)
    with tempfile.TemporaryDirectory() as scratch:
        (settings := Path(scratch, "_config.yml")).write_text(
            yaml.safe_dump(config), "utf-8"
        )
        command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
        command += ["build", str(source), "--all", "-W", "--keep-going", "-q"]
        command += [
            f"--builder={builder}",
            f"--config={settings}",
            f"--path-output={folder}",
        ]
        environment = os.environ | {"PYTHONUTF8": "1"}
        subprocess.run(
            command, check=True, stdout=subprocess.DEVNULL, cwd=ROOT, env=environment
        )
    return folder / "_build" / builder


def notebooks(source: Path = ROOT) -> list[str]:
    """The names of the notebooks in the table of contents, so never a stray copy."""
    toc = yaml.safe_load((source / "_toc.yml").read_bytes())
    files = [toc["root"], *(c["file"] for part in toc["parts"] for c in part["chapters"])]
    paths = [(source / file).with_suffix(".ipynb") for file in files]
    return [f.removeprefix("book/") for f, path in zip(files, paths) if path.exists()]


def setup(app: Any) -> None:
    app.add_config_value("executed_outputs", "", "env")
    app.connect("source-read", _with_executed_outputs)


def _with_executed_outputs(app: Any, page: str, source: list[str]) -> None:
    if Path(app.env.doc2path(page)).suffix == ".ipynb":
        notebook = json.loads(source[0])
        kept = json.loads(
            Path(
                app.config.executed_outputs, f"{page.removeprefix('book/')}.json"
            ).read_bytes()
        )
        cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
        for cell, result in zip(cells, kept["cells"], strict=True):
            cell.update(result)
        source[0] = json.dumps(notebook)


def main(executed: Path | None = None) -> None:
    try:
        pages = build(ROOT, executed=executed)
    except subprocess.CalledProcessError:
        raise SystemExit("The book has the faults listed above.") from None
    print(f"Wrote {(pages / 'index.html').relative_to(ROOT)}")


if __name__ == "__main__":
    main()
