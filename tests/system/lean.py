"""Notebooks without the worked examples and solutions that no parameter can reach.

Those do the same in every run, and nbval executes them.
"""

import symtable
from unittest import mock

import nbformat

import relaynb
from relaynb._run import kernel


def names(source):
    """The global names that a cell binds, and the others that it reads."""
    top = symtable.symtable(source, "cell", "exec")
    bound = {s.get_name() for s in top.get_symbols() if s.is_local()}
    read, tables = set(), [top]
    for table in tables:
        tables += table.get_children()
        read |= {s.get_name() for s in table.get_symbols() if s.is_global()}
    return bound, read - bound


def cells(notebook):
    """The code cells from the parameters to the exercises, and what else those need."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    found = [(*names(cell.source), set(cell.metadata.get("tags", ()))) for cell in code]
    first = next(n for n, (*_, tags) in enumerate(found) if "parameters" in tags)
    reached, kept = set(), set()
    for number, (bound, read, tags) in enumerate(found):
        if number >= first and ("solution" not in tags or read & reached):
            reached |= bound - {"rng"}
            kept.add(number)
        elif "export" in tags:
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

    def on_fewer_cells(path, *arguments):
        notebook = nbformat.read(path, 4)
        notebook.cells = cells(notebook)
        nbformat.write(notebook, out / path.name)
        return execute(out / path.name, *arguments)

    with mock.patch.object(kernel, "execute", on_fewer_cells):
        return relaynb.run(name, out, workers=1, **parameters)
