"""The names of the curves and the settings in the two-hop figures."""

from relaynb._figures.conventions import Conventions
from relaynb.looks import REFINED, Look

CONVENTIONS = Conventions(
    curves={
        "BALS, equal airtime": "bals",
        "LS-SVD, equal airtime": "ls-svd",
        "SPP-ALS, informed start": "spp-als-informed",
        "CPP-ALS, informed start": "cpp-als-informed",
        "SPP-ALS, random start": Look("SPP-ALS", 3, "random initialisation"),
        "CPP-ALS, random start": Look("CPP-ALS", 0, "random initialisation"),
        "PARATUCK2-ALS, random start": Look("PARATUCK2-ALS", 6),
        # The stages and the benchmarks of the second notebook, under their released names.
        "closed form": Look("closed form (B)"),
        "+ alphabet": Look("+ scale from the constellation"),
        "+ other starts": Look("+ several initialisations"),
        "+ EM": REFINED,
        "second hop known": Look("bound: second hop known", bound=True),
        "all but the rotation": Look("all known but the rotation", bound=True),
    },
    settings={"alpha": "α = {} dB"},
    paper={"modulation": "4-psk"},
    file_names={
        "floor": [(r"(\w+-ALS): (\w+)", r"\1, random start: \2")],
        "ablation": [
            (r"(.+), both links: ber", r"\1: ber"),
            (r"(.+), relay link alone: ber", r"\1: relay_ber"),
        ],
        "other_links": [(r"(.+), (16-QAM|N = \d+|α = 0 dB): ber", r"\1: ber, \2")],
    },
)
