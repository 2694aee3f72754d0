"""The helpers' page, which the build fills from their docstrings."""

import importlib
import inspect

from relaynb._notebook import catalog
from tools import docstrings

SOURCE = '''"""Sums |x|^2."""
# In dB.
LIMIT = 3
_HIDDEN = 4
def total(x: list[int], *, axis: int = -1, _quick: bool = False) -> int:
    """Takes a *batch* of
    `x_i`, as in "$x$"."""
def _private(): ...
class Box:
    """A box."""
    size: int = 2
    @property
    def area(self):
        """Its area."""
'''


def test_a_module_becomes_markdown(tmp_path):
    (tmp_path / "sums.py").write_text(SOURCE)
    page = docstrings.filled("<!-- modules -->\n\n<!-- docstrings -->", tmp_path)
    assert r"| Sums \|x\|^2. | [`total`](#api-sums-total), [`Box`]" in page
    for code in ("# In dB.\nLIMIT = 3", "total(x, *, axis=-1)", "Box(size=2)", "Box.area"):
        assert f"```python\n{code}\n```" in page
    assert r'Takes a \*batch\* of `x_i`, as in `"$x$"`.' in page
    assert "_HIDDEN" not in page and "_private" not in page


def test_every_public_helper_is_on_the_page_and_has_a_docstring():
    page = docstrings.filled((catalog.BOOK / "helpers.md").read_text("utf-8"))
    seen = set()
    for path in docstrings.PACKAGE.glob("[!_]*.py"):
        module = importlib.import_module(f"relaynb.{path.stem}")
        for name, value in vars(module).items():
            own = inspect.isfunction(value) or inspect.isclass(value)
            if own and value.__module__ == module.__name__ and not name.startswith("_"):
                assert value.__doc__ and f"(api-{path.stem}-{name.lower()})=" in page, name
                seen.add(name)
    assert {"genie", "khatri_rao", "rician", "Results"} <= seen and "<!--" not in page
