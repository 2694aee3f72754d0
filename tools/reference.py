"""Store the `paper` profile's CSV files, which the notebooks compare themselves with.

python -m tools.reference [NAME]...
"""

import shutil
import sys

import relaynb
from relaynb import _catalog
from tools.export import ROOT

# Not the notebooks' default, so that they are checked against other frames.
SEED = 1


def store(name: str) -> None:
    results = relaynb.run(name, ROOT / "_build" / "reference", profile="paper", seed=SEED)
    stored = _catalog.BOOK / "reference" / name
    shutil.rmtree(stored, ignore_errors=True)
    stored.mkdir(parents=True)
    for path in results.glob("*.csv"):
        shutil.copy(path, stored)


if __name__ == "__main__":
    for name in sys.argv[1:] or _catalog.runnable():
        store(name)
