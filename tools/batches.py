"""The Monte Carlo batches of a notebook at its defaults, kept for `make test`.

`make book` and `make refresh` compute the very numbers that nbval needs. So they leave them
in _build/batches, under the hash that `relaynb run` calls the `experiment`: that of the
package, the notebook's code and the libraries' versions.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from relaynb._notebook import catalog, record
from relaynb._notebook.parameters import resolve


@contextmanager
def kept(root: Path, name: str, *, reuse: bool) -> Iterator[dict[str, str]]:
    """What to hand the notebook's Study, so that it keeps its batches.

    A build must not `reuse` any, or it would not see which code they take.
    """
    if root / "book" != catalog.BOOK or name not in catalog.runnable():
        yield {}
        return
    home, experiment = root / "_build" / "batches" / name, _experiment(name)
    with tempfile.TemporaryDirectory() as scratch:
        if reuse and (home / experiment).is_dir():
            shutil.copytree(home / experiment, scratch, dirs_exist_ok=True)
        yield {"checkpoints": scratch}
        if _experiment(name) == experiment:  # or an edit may have reached some batches
            shutil.rmtree(home, ignore_errors=True)
            shutil.copytree(scratch, home / experiment)


def _experiment(name: str) -> str:
    return str(record.begin(name, resolve(name, {}))["experiment"])
