"""`make book` on a tiny book: what it executes, what it keeps, and what it refuses."""

import os
import shutil
import subprocess
import sys

import nbformat
import psutil
import pytest
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from relaynb._io import locations
from relaynb._notebook import catalog, record
from tests.system.running import alive, wait_for
from tools import book, site

METADATA = {
    "kernelspec": {"name": "python3", "display_name": "", "language": "python"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
USER = 'print("answer", 6 * int(open("reference/a/read.csv").read()))'


def notebook(code, text="Words.", tags=()):
    stale = new_output("stream", text="stored output")
    cell = new_code_cell(code, outputs=[stale], metadata={"tags": list(tags)})
    cells = [new_markdown_cell(f"# Title\n\n{text}"), cell]
    return nbformat.writes(new_notebook(cells=cells, metadata=METADATA))


def write_book(root, notebooks, files=()):
    first, *rest = [f"book/{name}" for name in [*notebooks, "last"]]
    parts = [{"caption": "Part", "chapters": [{"file": file} for file in rest]}]
    toc = yaml.safe_dump({"format": "jb-book", "root": first, "parts": parts})
    texts = {f"book/{name}.ipynb": text for name, text in notebooks.items()}
    texts |= {"_toc.yml": toc, "book/last.md": "# Last", **dict(files)}
    for name, text in texts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    shutil.copytree(site.ROOT / "book" / "_static", root / "book" / "_static")
    for name in ("_config.yml", "book/references.bib"):
        shutil.copy(site.ROOT / name, root / name)


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(locations, "BOOK", tmp_path / "book")
    monkeypatch.setenv("RELAYNB_WORKERS", "1")
    return tmp_path


@pytest.fixture
def executed(root, monkeypatch):
    """Updates a book of two notebooks, without a kernel, and says which ones that ran."""
    write_book(
        root, {"a": notebook("1"), "b": notebook("2")}, {"book/reference/a/x.csv": "7"}
    )

    def update(meanwhile=lambda: None):
        def execute(path, *_):
            names.append(path.stem)
            meanwhile()
            return new_notebook()

        names = []
        monkeypatch.setattr(book, "execute", execute)
        book.update(root)
        return names

    assert update() == ["a", "b"]
    return update


@pytest.mark.parametrize(
    ("file", "text", "expected"),
    [
        ("book/reference/a/x.csv", "8", ["a", "b"]),
        ("book/reference/a/new.csv", "", ["a", "b"]),
        ("book/b.ipynb", notebook("3"), ["b"]),
        ("_build/executed/b.json", "{", ["b"]),
        ("book/b.ipynb", notebook("2", "Other words.", ["hide-input"]), []),
        ("book/new.md", "", []),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_what_a_change_executes_again(root, executed, file, text, expected):
    (root / file).write_text(text, "utf-8")
    assert executed() == expected
    assert executed() == []


def test_an_edit_to_the_package_executes_every_notebook(executed, monkeypatch):
    monkeypatch.setattr(record, "code_digest", lambda: "edited")
    assert executed() == ["a", "b"]


def test_outputs_of_code_that_is_edited_during_the_run_are_not_kept(root, executed):
    path = root / "book" / "b.ipynb"
    path.write_text(notebook("3"))
    with pytest.raises(SystemExit, match="Failed: b"):
        executed(lambda: path.write_text(notebook("4")))
    path.write_text(notebook("3"))
    assert executed() == ["b"]


def test_the_page_has_the_new_words_and_the_executed_outputs(root, monkeypatch):
    write_book(root, {"user": notebook(USER)}, {"book/reference/a/read.csv": "7"})
    before = (path := root / "book" / "user.ipynb").read_text("utf-8")
    book.update(root)
    assert path.read_text("utf-8") == before
    monkeypatch.setattr(book, "_execute", lambda *_: pytest.fail("executed again"))
    path.write_text(before.replace("Words.", "Corrected."), "utf-8")
    pages = site.build(root, source=root, executed=book.update(root))
    page = (pages / "book" / "user.html").read_text("utf-8")
    assert "Corrected." in page and "answer 42" in page and "stored output" not in page


def test_an_export_cell_must_match_its_module(root, monkeypatch):
    monkeypatch.setattr(catalog, "page_path", lambda name: root / "_page.py")
    module = {"_page.py": '"""A header."""\n\nx = (1, 2)  # two\n'}
    write_book(root, {"a": notebook("x=1,3", tags=["export"])}, module)
    with pytest.raises(SystemExit, match="export cells of a differ"):
        book.update(root)
    (root / "book" / "a.ipynb").write_text(notebook("x=1,2", tags=["export"]))
    assert catalog.is_exported("a")


def test_errors_and_warnings_fail_and_are_not_kept(root, capsys):
    notebooks = {"raises": "1 / 0", "warns": "import warnings; warnings.warn('careful')"}
    write_book(root, {name: notebook(code) for name, code in notebooks.items()})
    with pytest.raises(SystemExit) as stop:
        book.update(root)
    assert stop.value.code == "Failed: raises, warns"
    assert not list((root / "_build" / "executed").iterdir())
    report = capsys.readouterr().err
    assert "ZeroDivisionError" in report and "careful" in report


def test_no_process_of_the_pool_outlives_a_build_that_is_killed(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import os, pathlib, time\n"
        "def job(name): pathlib.Path(f'{os.getpid()}.pid').touch(); time.sleep(150)"
    )
    script = "import slow; from tools import jobs; jobs.run(slow.job, 'ab')"
    variables = os.environ | dict(RELAYNB_WORKERS="2", PYTHONPATH=str(site.ROOT))
    build = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, env=variables)
    try:
        wait_for(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        jobs = [psutil.Process(int(path.stem)) for path in tmp_path.glob("*.pid")]
    finally:
        build.kill()
        build.wait()
    wait_for(lambda: not any(map(alive, jobs)))


def test_every_notebook_of_the_book_is_in_its_contents():
    assert sorted(site.notebooks()) == catalog.notebooks()
