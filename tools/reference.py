"""Store the CSV files of the long run, which the reports draw and the notebooks check.

python -m tools.reference [--figures 3,4] [--profile book] [NAME]...
"""

import argparse
import shutil
from functools import partial

import relaynb
from relaynb._io import locations
from relaynb._io.atomic import replacing
from relaynb._notebook import catalog
from relaynb.chapters import PAPERS
from tools import jobs
from tools.export import ROOT

# Not the notebooks' default, so that they are checked against other frames.
SEED = 1


def store(profile: str, figures: str | None, name: str) -> None:
    out = ROOT / "_build" / "reference"
    # `run` would keep an earlier run's figure that is longer, or that has been dropped.
    shutil.rmtree(out / name, ignore_errors=True)
    results = relaynb.run(name, out, profile=profile, seed=SEED, figures=figures)
    stored = locations.BOOK / "reference" / name
    stored.mkdir(parents=True, exist_ok=True)
    # File by file, as a notebook that is running may read them.
    for path in results.glob("*.csv"):
        if figures is None or path.name != "claims.csv":
            with replacing(stored / path.name) as scratch:
                shutil.copy(path, scratch)
    for path in stored.glob("*.csv"):
        if figures is None and not (results / path.name).exists():
            path.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description="Store the results of the long run.")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument("--figures", help="replace only these figures")
    parser.add_argument("--profile", default="paper", help="book gives a quick draft")
    options = parser.parse_args()
    names = options.names or catalog.runnable()
    # The papers' chapters go first, since the other notebooks quote their stored results.
    for papers in (True, False):
        chosen = [name for name in names if (name in PAPERS) == papers]
        jobs.run(partial(store, options.profile, options.figures), chosen)


if __name__ == "__main__":
    main()
