"""Print the book, with the notebooks' stored outputs, to _build/relaynb.pdf.

Chromium cannot refer to a page's number. So the book is printed twice: once to see where
each heading falls, and once with those numbers in its contents.
"""

import io
import shutil
from pathlib import Path

from playwright.sync_api import Page
from pypdf import PdfReader, PdfWriter
from pypdf.generic import Fit, IndirectObject

from tools import browser, site
from tools.site import ROOT

_PREPARE, _STYLE = Path(__file__).with_suffix(".js"), Path(__file__).with_suffix(".css")
_NUMBER_CONTENTS = """pages => {
    for (const line of document.querySelectorAll("#paper-contents a"))
        line.dataset.page = pages[line.hash.slice(1)];
}"""


def write(target: Path, folder: Path, source: Path = ROOT) -> None:
    """Build the book at `source` in `folder`, and print it to `target`."""
    pages = site.build(folder, "singlehtml", source)
    # The single page links to its styles and images as if it lay in the top folder.
    whole = pages / "whole.html"
    shutil.copy(pages / "book" / "index.html", whole)
    with browser.new_page() as page:
        browser.visit(page, whole.as_uri())
        page.add_style_tag(content=_STYLE.read_text(encoding="utf-8"))
        lines = page.evaluate(_PREPARE.read_text(encoding="utf-8"))
        numbers = _page_numbers(_print(page, tagged=False))
        for _ in range(3):  # Chromium may break a page differently after its first print
            page.evaluate(_NUMBER_CONTENTS, numbers)
            book = _print(page, tagged=True)
            numbers, printed = _page_numbers(book), numbers
            if numbers == printed:
                break
        else:
            raise RuntimeError("the page numbers move the text: widen their column")
    _with_bookmarks(book, lines).write(target)


def _print(page: Page, tagged: bool) -> PdfReader:
    """Tags help a screen reader, but take time that a draft need not spend."""
    pdf = page.pdf(
        format="A4",
        margin={"top": "16mm", "bottom": "18mm", "left": "14mm", "right": "14mm"},
        scale=0.8,
        display_header_footer=True,
        header_template="<span></span>",
        footer_template='<p class=pageNumber style="font-size:9px;margin:auto"></p>',
        tagged=tagged,
    )
    return PdfReader(io.BytesIO(pdf))


def _page_numbers(book: PdfReader) -> dict[str, int]:
    """The page, counted from 1, of every element that a link leads to."""
    return {
        name.removeprefix("/"): index + 1
        for name, place in book.named_destinations.items()
        if (index := book.get_destination_page_number(place)) is not None
    }


def _with_bookmarks(book: PdfReader, lines: list[dict[str, str]]) -> PdfWriter:
    """A bookmark for each line of the contents: parts hold chapters, and those sections."""
    writer, numbers = PdfWriter(book, incremental=True), _page_numbers(book)
    places = book.named_destinations
    writer.add_outline_item(title="Contents", page_number=0)
    latest: dict[str, IndirectObject] = {}
    for line in lines:
        level, anchor = line["level"], line["anchor"]
        latest[level] = writer.add_outline_item(
            title=line["title"],
            page_number=numbers[anchor] - 1,
            parent=latest.get({"part": "", "chapter": "part", "section": "chapter"}[level]),
            fit=Fit.xyz(top=places[f"/{anchor}"].top),
            is_open=level == "part",
        )
    writer.page_mode = "/UseOutlines"
    return writer


if __name__ == "__main__":
    if browser.find() is None:
        raise SystemExit(
            "The PDF needs Chromium, Chrome or Edge: install one, or set $CHROMIUM."
        )
    write(target := ROOT / "_build" / "relaynb.pdf", ROOT / "_build" / "pdf")
    print(f"Wrote {target.relative_to(ROOT)}")
