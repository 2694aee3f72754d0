"""`make book` on a tiny book: what it executes, what it keeps, and what it refuses."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import nbformat
import psutil
import pytest
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from relaynb._notebook import catalog
from tests.system.running import alive, wait_for
from tools import book, inputs, pool, site

METADATA = {
    "kernelspec": {"name": "python3", "display_name": "", "language": "python"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
USER = """\
import pathlib, subprocess, sys, tempfile
import early, library
from relaynb._notebook import catalog

def later():
    import late
later()
subprocess.run([sys.executable, "-c", "import in_worker"], check=True)
for source in pathlib.Path("../relaynb").rglob("*.py"):  # as a fingerprint does
    source.read_bytes()
catalog.check_exported(), catalog.tagged("called")
pathlib.Path("reference/absent.csv").exists()
list(pathlib.Path("reference/listed").glob("*.csv"))
pathlib.Path("../scratch.txt").write_text("mine")
pathlib.Path("../scratch.txt").read_text()
print("answer", 6 * int(pathlib.Path("reference/read.csv").read_text()))"""
CATALOG = """\
import pathlib
def check_exported():
    return [tagged(path.stem) for path in pathlib.Path().glob("*.ipynb")]
def tagged(name):
    return pathlib.Path(f"{name}.ipynb").read_text()"""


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


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A book whose two notebooks have run side by side."""
    root = tmp_path_factory.mktemp("build") / "project"
    modules = ["early", "late", "in_worker", "unused"]
    empty = [*(f"book/{name}.py" for name in modules), "../site/library.py"]
    empty += ["relaynb/__init__.py", "relaynb/unused.py"]
    empty += ["book/reference/unread.csv", "book/reference/listed/a.csv"]
    files = dict.fromkeys(empty, "") | {"book/reference/read.csv": "7"}
    files |= {"relaynb/catalog.py": CATALOG, "book/called.ipynb": notebook("1")}
    search = f"import sys; sys.path[:0] = [{str(root)!r}, {str(root.parent / 'site')!r}]\n"
    write_book(root, {"user": notebook(search + USER), "other": notebook("2")}, files)
    before = {path: path.read_bytes() for path in root.glob("book/*.ipynb")}
    with pool.environment(RELAYNB_WORKERS="2"):
        book.update(root)
    assert before == {path: path.read_bytes() for path in root.glob("book/*.ipynb")}
    return root


@contextmanager
def edited(path, text):
    """With None, the file is deleted. Afterwards it is as before, date and all."""
    before = (path.read_bytes(), path.stat()) if path.exists() else None
    path.unlink() if text is None else path.write_text(text, "utf-8")
    try:
        yield
    finally:
        if before is None:
            path.unlink()
        else:
            path.write_bytes(before[0])
            os.utime(path, ns=(before[1].st_atime_ns, before[1].st_mtime_ns))


def stale(root):
    return [name for name in site.notebooks(root) if book.reason_to_run(root, name)]


@pytest.mark.parametrize(
    ("file", "text", "expected"),
    [
        ("book/early.py", "a = 1", ["user"]),
        ("book/late.py", "a = 1", ["user"]),
        ("book/in_worker.py", "a = 1", ["user"]),
        ("relaynb/catalog.py", "a = 1", ["user"]),
        ("../site/library.py", "a = 1", ["user"]),
        ("book/reference/read.csv", "8", ["user"]),
        ("book/reference/read.csv", None, ["user"]),
        ("book/reference/absent.csv", "", ["user"]),
        ("book/reference/listed/b.csv", "", ["user"]),
        ("book/called.ipynb", notebook("3"), ["user"]),
        ("book/other.ipynb", notebook("3"), ["other"]),
        ("book/other.ipynb", notebook("2", tags=["parameters"]), ["other"]),
        ("_build/executed/other.json", "{", ["other"]),
        ("book/early.py", "", []),  # a new date alone
        ("book/unused.py", "a = 1", []),
        ("relaynb/unused.py", "a = 1", []),
        ("relaynb/new.py", "a = 1", []),
        ("book/reference/unread.csv", "1", []),
        ("book/called.ipynb", notebook("1", "Other words."), []),
        ("book/other.ipynb", notebook("2", "Other words.", ["hide-input"]), []),
        ("scratch.txt", "yours", []),
        ("notes.txt", "", []),
        ("book/new.md", "", []),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_a_change_stales_exactly_the_notebooks_that_used_it(root, file, text, expected):
    assert stale(root) == []
    with edited(root / file, text):
        assert stale(root) == expected


def test_the_page_has_the_new_words_and_the_executed_outputs(root, monkeypatch):
    path = root / "book" / "user.ipynb"
    monkeypatch.setattr(book, "_execute", lambda *_: pytest.fail("executed again"))
    with edited(path, path.read_text("utf-8").replace("Words.", "Corrected.")):
        pages = site.build(root, source=root, executed=book.update(root))
    page = (pages / "book" / "user.html").read_text("utf-8")
    assert "Corrected." in page and "answer 42" in page and "stored output" not in page


def test_an_export_cell_must_match_its_module(tmp_path):
    module = {"relaynb/chapters/a.py": '"""A header."""\n\nx = (1, 2)  # two\n'}
    write_book(tmp_path, {"a": notebook("x=1,3", tags=["export"])}, module)
    with pytest.raises(SystemExit, match="export cells of a differ"):
        book.update(tmp_path)
    (tmp_path / "book" / "a.ipynb").write_text(notebook("x=1,2", tags=["export"]))
    assert book._exported(tmp_path, "a")


def test_errors_and_warnings_fail_and_are_not_kept(tmp_path, capsys):
    notebooks = {"raises": "1 / 0", "warns": "import warnings; warnings.warn('careful')"}
    write_book(tmp_path, {name: notebook(code) for name, code in notebooks.items()})
    with pool.environment(RELAYNB_WORKERS="1"), pytest.raises(SystemExit) as stop:
        book.update(tmp_path)
    assert stop.value.code == "Failed: raises, warns" and stale(tmp_path) == [*notebooks]
    report = capsys.readouterr().err
    assert "ZeroDivisionError" in report and "careful" in report


def test_a_file_that_is_edited_during_the_run_is_not_trusted(tmp_path):
    for name in ("steady", "moving"):
        (tmp_path / name).write_text("old")
    with inputs.recording(tmp_path) as used:
        script = "open('steady').read(), open('moving').read()"
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
        (tmp_path / "moving").write_text("new")
    assert inputs.first_changed(used, tmp_path) == str(tmp_path / "moving")


def test_the_real_package_makes_a_notebook_depend_only_on_the_chapter_that_it_uses():
    script = """if True:
        import relaynb, relaynb.study
        capture, _ = relaynb.simulate("two_hop", frames=1, snr_db=10)
        relaynb.receive("two_hop", "cpp-als", capture)
    """
    with inputs.recording(site.ROOT) as used:
        subprocess.run([sys.executable, "-c", script], cwd=site.ROOT, check=True)
    paths = {path for use, path, _ in used if use != "sought"}
    for name in ("chapters/two_hop.py", "batched/two_hop.py", "linalg.py"):
        assert str(site.ROOT / "relaynb" / name) in paths
    assert str(site.ROOT / "relaynb" / "batched" / "two_path.py") not in paths
    assert not any(path.endswith(".ipynb") for path in paths)


def test_no_process_of_the_pool_outlives_a_build_that_is_killed(tmp_path):
    (tmp_path / "jobs.py").write_text(
        "import os, pathlib, time\n"
        "def job(name): pathlib.Path(f'{os.getpid()}.pid').touch(); time.sleep(150)"
    )
    script = "import jobs; from tools import pool; pool.run(jobs.job, 'ab', pool.Path('t'))"
    with pool.environment(RELAYNB_WORKERS="2", PYTHONPATH=str(site.ROOT)):
        build = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path)
    try:
        wait_for(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        jobs = [psutil.Process(int(path.stem)) for path in tmp_path.glob("*.pid")]
    finally:
        build.kill()
        build.wait()
    wait_for(lambda: not any(map(alive, jobs)))


def test_the_longest_job_goes_first_and_shares_cores_only_if_it_would_outlast_the_rest():
    assert list(pool.plan({"a": 2, "b": 5, "c": 4}, 2).items()) == [
        ("b", 1),
        ("c", 1),
        ("a", 1),
    ]
    assert pool.plan({"a": 2, "b": 50}, 2) == {"b": 2, "a": 1}
    assert pool.plan({"a": 0.3}, 8) == {"a": 8}
    assert pool.plan({"a": 2, "b": 50}, 1) == {"b": 1, "a": 1}


def test_every_notebook_of_the_book_is_in_its_contents():
    assert sorted(site.notebooks()) == catalog.notebooks()
