"""Print the book, with the notebooks' stored outputs, to _build/relaynb.pdf."""

import shutil

from tools import site
from tools.export import ROOT

if __name__ == "__main__":
    if site.chromium() is None:
        raise SystemExit("The PDF needs Chromium or Chrome: install one, or set $CHROMIUM.")
    pages = site.build(ROOT / "_build" / "pdf", "singlehtml")
    # The single page links to its styles and images as if it lay in the top folder.
    whole = pages / "whole.html"
    shutil.copy(pages / "book" / "index.html", whole)
    target = ROOT / "_build" / "relaynb.pdf"
    with site.browser_page() as page:
        site.visit(page, whole.as_uri())
        # Paper cannot unfold a solution.
        page.evaluate(
            "for (d of document.querySelectorAll('.tag_solution details')) d.open = 1"
        )
        page.pdf(
            path=target,
            format="A4",
            margin={"top": "16mm", "bottom": "18mm", "left": "14mm", "right": "14mm"},
            scale=0.8,
            display_header_footer=True,
            header_template="<span></span>",
            footer_template='<p class=pageNumber style="font-size:9px;margin:auto"></p>',
            outline=True,
            tagged=True,
        )
    print(f"Wrote {target.relative_to(ROOT)}")
