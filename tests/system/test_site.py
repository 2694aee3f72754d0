"""The built book, in headless Chromium."""

import os
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest

from relaynb._io import locations
from relaynb._notebook import catalog
from tools import browser, site

pytestmark = pytest.mark.skipif(
    browser.find() is None and not os.environ.get("CI"),
    reason="the browser checks need Chromium: install it, or set $CHROMIUM",
)

PAGES = catalog.notebooks() + sorted(path.stem for path in locations.BOOK.glob("[!.]*.md"))
RAW_MARKUP = r"\$|\\[a-zA-Z_\[]|\*\*|`|\]\(|\| ?---|:::|<IPython"
PROSE = """() => {
    const article = document.querySelector("article").cloneNode(true);
    // On the API page, a signature and the name of a parameter may hold two asterisks.
    const CODE = "div.highlight, code, mjx-container, dt.sig, .field-list strong";
    article.querySelectorAll(CODE).forEach(e => e.remove());
    return article.textContent;
}"""
OVERFLOWING = """[...document.querySelectorAll("article div.math")]
    .filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.textContent)"""


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def html(tmp_path_factory):
    return site.build(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def address(html):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=html))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}/"
    server.shutdown()


@pytest.fixture(scope="module")
def watched(address):
    """A page that blocks any request outside the book, and its list of faults."""
    faults = []

    def note(request):
        if not request.url.startswith((address, "data:", "blob:")):
            faults.append(f"asked for {request.url}")

    # No other host can be reached. Routing the requests would switch off the cache.
    with browser.new_page(
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    ) as page:
        page.on("request", note)
        page.on("response", lambda r: r.status >= 400 and faults.append(f"missing {r.url}"))
        yield page, faults


@pytest.fixture
def page(watched):
    page, faults = watched
    faults.clear()
    page.set_viewport_size({"width": 1280, "height": 800})
    yield page
    assert not faults


@pytest.mark.parametrize("name", PAGES)
def test_a_page_renders(name, page, address, html):
    browser.visit(page, f"{address}book/{name}.html")

    assert page.locator("mjx-container").count() >= page.locator("article .math").count()
    assert page.locator("mjx-merror").all_text_contents() == []
    # An unknown macro is no error to MathJax, only red text.
    assert page.locator("mtext[mathcolor=red]").all_text_contents() == []
    assert re.findall(f".{{0,30}}(?:{RAW_MARKUP}).{{0,30}}", page.evaluate(PROSE)) == []

    assert page.evaluate(OVERFLOWING) == []

    assert (
        page.evaluate("[...document.images].filter(i => !i.naturalWidth).map(i => i.src)")
        == []
    )
    for link in set(page.evaluate("[...document.links].map(a => a.href)")):
        if link.startswith(address):
            parts = urlsplit(link)
            target = html / unquote(parts.path[1:])
            assert target.is_file(), link
            assert not parts.fragment or f'id="{parts.fragment}"' in target.read_text(
                "utf-8"
            )

    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390", timeout=5000)


def test_search_finds_khatri_rao(page, address):
    page.goto(f"{address}search.html?q=Khatri-Rao")
    page.wait_for_selector("#search-results a[href*=primer]")
