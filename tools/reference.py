"""Store the `paper` profile's CSV files, which the notebooks compare themselves with.

python -m tools.reference [NAME]...
"""

import shutil
import sys

import relaynb
from relaynb._io import locations
from relaynb._io.atomic import replacing
from relaynb._notebook import catalog
from relaynb.chapters import PAPERS
from tools import jobs
from tools.export import ROOT

# Not the notebooks' default, so that they are checked against other frames.
SEED = 1


def store(name: str) -> None:
    out = ROOT / "_build" / "reference"
    # `run` would keep an earlier run's figure that is longer, or that has been dropped.
    shutil.rmtree(out / name, ignore_errors=True)
    results = relaynb.run(name, out, profile="paper", seed=SEED)
    stored = locations.BOOK / "reference" / name
    stored.mkdir(parents=True, exist_ok=True)
    # File by file, as a notebook that is running may read them.
    for path in results.glob("*.csv"):
        with replacing(stored / path.name) as scratch:
            shutil.copy(path, scratch)
    for path in stored.glob("*.csv"):
        if not (results / path.name).exists():
            path.unlink()


if __name__ == "__main__":
    names = sys.argv[1:] or catalog.runnable()
    # The papers' chapters go first, since the other notebooks quote their stored results.
    for papers in (True, False):
        chosen = [name for name in names if (name in PAPERS) == papers]
        jobs.run(store, chosen)
