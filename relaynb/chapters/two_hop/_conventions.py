"""The names of the curves and the settings in the two-hop figures."""

from relaynb._figures.conventions import Conventions
from relaynb.looks import Look

CONVENTIONS = Conventions(
    curves={
        "BALS, equal airtime": "bals",
        "LS-SVD, equal airtime": "ls-svd",
        "SPP-ALS, informed start": "spp-als-informed",
        "CPP-ALS, informed start": "cpp-als-informed",
        "SPP-ALS, random start": Look("SPP-ALS", 3, "random initialisation"),
        "CPP-ALS, random start": Look("CPP-ALS", 0, "random initialisation"),
        "PARATUCK2-ALS, random start": Look("PARATUCK2-ALS", 6),
    },
    settings={"alpha": "α = {} dB"},
    paper={"modulation": "4-psk"},
    file_names={
        "floor": [(r"(\w+-ALS): (\w+)", r"\1, random start: \2")],
    },
)
