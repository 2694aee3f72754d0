"""Store the points of the multi-hop figures that use 16-QAM, with corner pilots.

The multi-hop report judges its claims again on these points.

python -m tools.corner_pilots
"""

import shutil

import relaynb
from relaynb._io import locations
from tools.export import ROOT
from tools.reference import SEED

STORED = locations.BOOK / "reference" / "multi_hop_corner"
FIGURES = [4, 5, 6, 7, 8, 9, 11]

if __name__ == "__main__":
    folder = ROOT / "_build" / "corner_pilots"
    results = relaynb.run(
        "multi_hop", folder, profile="paper", seed=SEED, figures=FIGURES, pilot="corner"
    )
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    for path in results.glob("fig*.csv"):
        shutil.copy(path, STORED)
