"""The names of the curves and the settings in the cross-relation figures."""

from collections.abc import Mapping
from typing import Any

from relaynb._figures.conventions import Conventions
from relaynb.looks import Look

# In these figures the curves cover both pairs of outputs, and their names give the scheme.
_BOTH_PAIRS = (3, 4, 5, 6, "relay_errors", "training", "best")
_UNUSED_BY_FAMILY = {
    "random": ("multipath_taps", "pulse_end"),
    "random-rc": ("multipath_taps",),
    "multipath": ("taps",),
}
# The cases of the second notebook's main figure, with their names in its file.
_GAIN_CASES = {
    "default settings": "Scheme II",
    "16-QAM": "Scheme II, 16-QAM",
    "Scheme I on random-rc": "Scheme I, random-rc",
}


class _Conventions(Conventions):
    def caption(self, figure: Any, settings: Mapping[str, Any]) -> str:
        """The caption leaves out the settings that have no effect on the figure."""
        unused = [name for name in ("P_e", "training_errors") if not settings.get(name)]
        unused += _UNUSED_BY_FAMILY.get(settings.get("family", ""), ())
        unused += ["scheme", "pair"] if figure in _BOTH_PAIRS else []
        return super().caption(
            figure, {n: v for n, v in settings.items() if n not in unused}
        )


CONVENTIONS = _Conventions(
    curves={
        "training only": "training-only",
        "ideal training": "ideal-training",
        "bound": "crb",
        "blind": Look("blind", 0),
        "tuned semi-blind": Look("tuned semi-blind", 5),
        "refined per phase": Look("refined per phase", 1),
        "decision-directed per phase": Look("decision-directed per phase", 7),
    },
    settings={
        "training_rows": "{} training rows",
        "taps": "{} random gains",
        "multipath_taps": "{} taps per multipath subchannel",
        "pulse_end": "a pulse that ends at {} symbol periods",
        "family": "{} channels",
        "protocol": {1: "Protocol I", 2: "Protocol II"},
        "scheme": {1: "Scheme I", 2: "Scheme II"},
        "pair": {1: "the first pair", 2: "the second pair"},
        "training_errors": {True: "relay errors in the training too"},
    },
    paper={"modulation": "bpsk", "taps": 26},
    paper_by_figure={3: {"protocol": 1}} | {n: {"protocol": 2} for n in (4, 5, 6)},
    file_names={
        "plain": [(r"semi-blind: (\w+)", r"plain: \1")],
        "scale": [(r"SNR (\d+ dB: \w+)", r"as printed, \1")],
        "training": [
            (r"(.+), SNR (\d+) dB: nmse_mean", r"\1: nmse_at_\2_db"),
        ],
        "relay_errors": [
            (r"(Scheme I+), Protocol II: (\w+)", r"\1, correct training: \2"),
            (r"semi-blind, (.+)", r"(12), \1"),
        ],
        "ablation": [
            (r"semi-blind: (\w+)", r"(12): \1"),
            (r"reweighted: (\w+)", r"+ rescaled: \1"),
            (r"with linear estimates: (\w+)", r"+ rounds, without the alphabet: \1"),
            (r"with soft decisions: (\w+)", r"+ soft decisions: \1"),
        ],
        "gain": [
            (rf"{method}, {case}: (?P<metric>\w+)", rf"{name}: {released}: \g<metric>")
            for method, name in [("semi-blind", "(12)"), (r"([\w-]+)", r"\1")]
            for case, released in _GAIN_CASES.items()
        ],
    },
)
