"""The names of the curves and the settings in the comparison of the schemes.

On the page, a curve is called "SCHEME, METHOD, CODE", which a case may follow. In a file,
the curve is one of `VARIANTS` with that case, and the method follows the metric.
"""

from relaynb._figures.conventions import Conventions
from relaynb.chapters.schemes import FIGURES
from relaynb.looks import Look

# A scheme has the colour of its paper's receiver.
_PENS = {"two-hop": 0, "two-hop, no direct link": 5, "multi-hop": 2, "multi-relay": 7}
_METHODS = ("paper", "refined", "corrected")
_FILE_NAMES = [
    (
        r"([\w-]+)(, no direct link)?, (\w+)(?:, long code|(, short code))(.*): (\w+)",
        r"\1\4\2\5: \6, \3",
    )
]

CONVENTIONS = Conventions(
    curves={
        f"{scheme}, {method}": Look(scheme, pen)
        for scheme, pen in _PENS.items()
        for method in _METHODS
    },
    settings={
        "uses": "{} channel uses per frame",
        "bits": {2: "about 0.5 bit per channel use", 4: "about 1 bit per channel use"},
        "alpha": "α = {} dB",
        "source_share": "a share of {} of the energy for the source",
        "rho": "ρ = {}",
        "offset": {0: "no frequency offset"},
        "doppler": {0: "block fading"},
    },
    file_names=dict.fromkeys(FIGURES, _FILE_NAMES),
)
