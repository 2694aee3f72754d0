"""Where the package, the book and the book's stored results are."""

from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# A wheel carries the book inside the package; a checkout has it next to the package.
BOOK = PACKAGE / "_book" if (PACKAGE / "_book").is_dir() else PACKAGE.parent / "book"


def figure_stem(figure: int | str) -> str:
    """The name of a figure's files: "fig03" for a paper's, and its own name for ours."""
    return f"fig{figure:02d}" if isinstance(figure, int) else figure
