"""Notebooks without the worked examples and solutions that no parameter can reach.

Those do the same in every run, and nbval executes them. It also renders every picture, so
here the figures are built at both widths, but their files stay empty.
"""

import re
import symtable
from unittest import mock

import nbformat

import relaynb
from relaynb._notebook import kernel

NO_RENDERING = """\
import pathlib
import matplotlib.pyplot as plt
from relaynb._figures.style import BookFigure
BookFigure.savefig = lambda figure, path, **_: pathlib.Path(path).touch()
plt.show = lambda: plt.close("all")"""


def names(source):
    """The global names that a cell binds, and the others that it reads."""
    top = symtable.symtable(source, "cell", "exec")
    bound = {s.get_name() for s in top.get_symbols() if s.is_local()}
    read, tables = set(), [top]
    for table in tables:
        tables += table.get_children()
        read |= {s.get_name() for s in table.get_symbols() if s.is_global()}
    return bound, read - bound


def cells(notebook, also=()):
    """The code cells that the parameters reach, the exported ones, and what those need.

    Cells that hold one of the texts in `also` are kept too.
    """
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    found = [(*names(cell.source), set(cell.metadata.get("tags", ()))) for cell in code]
    reached, kept = set(), set()
    for number, (bound, read, tags) in enumerate(found):
        # A `Book` or a `Report` reads the parameters from the notebook's globals.
        looks_up = re.search(r"(Book|Report)\(", code[number].source)
        if "parameters" in tags or looks_up or read & reached:
            reached |= bound - {"rng"}
            kept.add(number)
        elif "export" in tags or any(text in code[number].source for text in also):
            kept.add(number)
    needed = set()
    for number, (bound, read, _) in reversed(list(enumerate(found))):
        if number in kept or bound & needed:
            kept.add(number)
            needed = (needed - bound) | read
    return [code[number] for number in sorted(kept)]


def run(name, out, **parameters):
    """`relaynb.run`, on those cells."""
    execute = kernel.execute

    def on_fewer_cells(notebook, *arguments):
        notebook.cells = [nbformat.v4.new_code_cell(NO_RENDERING), *cells(notebook)]
        return execute(notebook, *arguments)

    with mock.patch.object(kernel, "execute", on_fewer_cells):
        return relaynb.run(name, out, workers=1, **parameters)
