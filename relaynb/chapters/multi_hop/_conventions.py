"""The names of the curves and the settings in the multi-hop figures."""

from collections.abc import Mapping
from typing import Any

from relaynb._figures.conventions import Conventions
from relaynb.looks import REFINED, Look
from relaynb.model import Model

_ONE_RELAY = {"K": 1, "modulation": "4-qam"}
_PER_FRAME = [(r"(.+, K = \d+): (\w+)", r"\1, gain set per frame: \2")]
_CHANNEL_IN_CURVE = [(r"(.+): nmse_(rd|g)_(\w+)", r"H_\2, \1: nmse_\3")]
_RANDOM_PILOTS = [(r"(.+), random pilots: (\w+)", r"\1: \2")]
_RELAYS_IN_METRIC = [(r"(.+), K = (\d+): nmse_(rd|g)_(\w+)", r"\1: H_\3_K\2_\4")]


def _antennas_for_any_chain(model: Model, changes: Mapping[str, Any]) -> Model:
    """If an experiment sets another K, the last entry of M_R serves for all its relays."""
    if changes.get("K", model.system.K) == model.system.K:
        return model
    return model.changed(M_R=model.system.M_R[-1:])


CONVENTIONS = Conventions(
    adapt=_antennas_for_any_chain,
    curves={
        "ALS": "paratuck-als",
        "decision-directed": "decision-directed",
        "two-hop, own codes": "two-hop",
        "two-hop, DFT codes": "two-hop-dft",
        "two-hop, true start": Look("two-hop ALS, initialised with the true symbols", 4),
        "LS-KR, scales fitted to the truth": "ls-kr-true-scales",
        "ALS, scales fitted to the truth": "paratuck-als-true-scales",
        "bound": "crb-paper",
        "whitened ZF, turn from the pilot": "whitened-zf-pilot-phase",
        "+ whitening": Look("+ whitening", 4),
        "+ scale from the alphabet": Look("+ scale from all symbols", 5),
        "+ refit = refined": Look("+ channel refit (refined)", REFINED.pen),
    },
    settings={
        "path_loss": "path-loss exponent {}",
        "pilot": "{} pilots",
        "relay_power": {
            "frame": "gain set per frame",
            "average": "fixed gain",
            "unlimited": "unlimited relay power",
        },
    },
    paper=dict(M_S=2, M_R=(2,), M_D=2, P=8, N=100, modulation="16-qam", path_loss=4),
    paper_by_figure={
        3: _ONE_RELAY,
        5: {"K": 4},
        6: {"K": 3},
        7: {"K": 3},
        10: _ONE_RELAY,
        11: {"K": 1},
    },
    file_names={
        4: _PER_FRAME,
        7: _CHANNEL_IN_CURVE,
        8: _PER_FRAME,
        9: _PER_FRAME,
        11: _CHANNEL_IN_CURVE,
        "pilot": [(r"(ZF, true channels): ser", r"\1, random pilots: ser")],
        "gain": _RANDOM_PILOTS,
        "short_frames": _RANDOM_PILOTS,
        "ablation": [
            (r"(.+), K = (\d+), corner pilots: ser", r"\1: ser_K\2_corner"),
            (r"(.+), K = (\d+), random pilots: ser", r"\1: ser_K\2"),
            (r"(.+), K = (\d+): ser", r"\1: ser_K\2_corner"),
        ],
        "alphabets": [
            (r"(.+), 4-QAM: ser", r"\1, 4-qam: ser"),
            (r"(.+), 64-QAM: ser", r"\1, 64-qam, corner pilots: ser"),
            (r"(.+), 64-QAM, random pilots: ser", r"\1, 64-qam: ser"),
        ],
        "bound": _RELAYS_IN_METRIC,
        "efficiency": _RELAYS_IN_METRIC,
    },
)
