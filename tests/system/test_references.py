"""The chapters cite their papers as book/references.bib does."""

import re

import nbformat
import pytest
from pybtex.database import parse_file

from relaynb._io import locations
from relaynb._notebook import catalog
from relaynb.chapters import PAPERS
from tests.released import SIMULATIONS

ENTRIES = parse_file(locations.BOOK / "references.bib").entries

CITED = [chapter for chapter in PAPERS if any(k.endswith(f"_{chapter}") for k in ENTRIES)]


def key_of(chapter):
    (key,) = [key for key in ENTRIES if key.endswith(f"_{chapter}")]
    return key


def words(text):
    """Without case, BibTeX's braces, or Markdown's quote marks and line breaks."""
    return " ".join(re.sub(r"[{}]|^>", "", text, flags=re.MULTILINE).lower().split())


def test_every_released_paper_is_cited():
    assert set(CITED) >= set(SIMULATIONS)


@pytest.mark.parametrize("chapter", CITED)
def test_a_chapter_opens_with_its_citation(chapter):
    entry = ENTRIES[key_of(chapter)]
    notebook = nbformat.read(catalog.notebook_path(chapter), as_version=4)
    opening = words(notebook.cells[0].source)

    expected = [entry.fields["title"], *(p.last_names[-1] for p in entry.persons["author"])]
    expected += [entry.fields[name] for name in ("year", "doi") if name in entry.fields]
    assert [text for text in expected if words(text) not in opening] == []


@pytest.mark.parametrize("chapter", CITED)
def test_the_page_gives_each_chapter_its_key(chapter):
    page = (locations.BOOK / "references.md").read_text(encoding="utf-8")
    assert re.search(rf"\({chapter}\.ipynb\).*`{key_of(chapter)}`", page)
