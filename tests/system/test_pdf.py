"""The PDF, printed from a small book that has the real one's settings."""

import os
import re
import shutil

import nbformat
import pytest
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from pypdf import PdfReader

from tools import browser, pdf
from tools.export import ROOT

pytestmark = pytest.mark.skipif(
    browser.find() is None and not os.environ.get("CI"),
    reason="the PDF needs Chromium: install it, or set $CHROMIUM",
)

FILLER = "Some words.\n\n" * 45  # more than a page
PAGES = {
    "index": "# Front\n\nSee [the end](beta.ipynb#claims) and [the file](references.bib).",
    "alpha": f"# Alpha\n\n[Do them](#exercises).\n\n{FILLER}## Exercises\n\n{FILLER}",
    "gamma": "# Gamma\n\nThe end.",
}
PARTS = {"First part": ["alpha", "beta"], "Second part": ["gamma"]}
CLAIMS = "<details><summary>Limits</summary><ul><li>folded evidence</li></ul></details>"


def beta():
    claims = new_output("display_data", {"text/markdown": CLAIMS})
    cells = [
        new_markdown_cell(f"# Beta\n\n{FILLER}## Claims"),
        new_code_cell("drawing_code", metadata={"tags": ["hide-input"]}, outputs=[claims]),
        new_markdown_cell(f"{FILLER}## Exercises\n\n[These](#exercises)."),
        new_code_cell("worked_answer", metadata={"tags": ["hide-cell", "solution"]}),
    ]
    language = {"name": "python", "pygments_lexer": "ipython3"}
    return new_notebook(cells=cells, metadata={"language_info": language})


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    source, folder = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("pdf")
    shutil.copytree(ROOT / "book" / "_static", source / "book" / "_static")
    for name in ("_config.yml", "book/references.bib"):
        shutil.copy(ROOT / name, source / name)
    for name, text in PAGES.items():
        (source / "book" / f"{name}.md").write_text(text)
    nbformat.write(beta(), source / "book" / "beta.ipynb")
    parts = [
        {"caption": caption, "chapters": [{"file": f"book/{name}"} for name in names]}
        for caption, names in PARTS.items()
    ]
    toc = {"format": "jb-book", "root": "book/index", "parts": parts}
    (source / "_toc.yml").write_text(yaml.safe_dump(toc))
    pdf.write(folder / "book.pdf", folder, source)
    return PdfReader(folder / "book.pdf")


@pytest.fixture(scope="module")
def texts(book):
    return [page.extract_text() for page in book.pages]


@pytest.fixture(scope="module")
def headings(texts):
    """Each heading after the contents, with the page on which its words are printed."""
    pattern = r"(?m)^(Front|Alpha|Beta|Gamma|Claims|Exercises)$"
    pages = list(enumerate(texts, 1))[1:]
    return [(title, n) for n, text in pages for title in re.findall(pattern, text)]


def test_the_contents_give_the_page_of_each_heading(book, headings):
    contents = book.pages[0].extract_text(extraction_mode="layout")
    listed = [(t, int(n)) for t, n in re.findall(r"([A-Z][a-z]+) +(\d+)", contents)]
    assert len({page for _, page in headings}) == 7
    assert sorted(listed, key=lambda line: line[1]) == headings


def test_the_bookmarks_mirror_the_chapters(book, headings):
    def walk(items, depth=0):
        for item in items:
            if isinstance(item, list):
                yield from walk(item, depth + 1)
            else:
                yield depth, item.title, book.get_destination_page_number(item) + 1

    marks = list(walk(book.outline))
    assert ["-" * depth + title for depth, title, _ in marks] == [
        *["Contents", "Front", "First part", "-Alpha", "--Exercises"],
        *["-Beta", "--Claims", "--Exercises", "Second part", "-Gamma"],
    ]
    assert [(t, page) for _, t, page in marks[1:] if t not in PARTS] == headings


def test_solutions_and_evidence_are_unfolded_but_drawing_code_is_not(texts):
    whole = " ".join(texts)
    assert "worked_answer" in whole and "folded evidence" in whole
    assert "drawing_code" not in whole


def test_links_stay_in_their_chapter_and_name_no_local_file(book, headings):
    links = [a.get_object() for page in book.pages[1:] for a in page.get("/Annots", [])]
    places = [book.named_destinations[link["/Dest"]] for link in links]
    pages = [book.get_destination_page_number(place) + 1 for place in places]
    exercises = [page for title, page in headings if title == "Exercises"]
    assert pages == [dict(headings)["Claims"], *exercises]
