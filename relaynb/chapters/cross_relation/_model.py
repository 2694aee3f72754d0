"""The cross-relation chapter as a `Model`."""

from functools import partial

from relaynb._pages import Page
from relaynb.chapters.cross_relation import _baselines
from relaynb.chapters.cross_relation._bounds import ideal_training
from relaynb.chapters.cross_relation._diagnostics import DIAGNOSTICS
from relaynb.chapters.cross_relation._fast import semi_blind, training_only
from relaynb.chapters.cross_relation._refined import refined
from relaynb.chapters.cross_relation._scores import scores
from relaynb.contest import Baseline
from relaynb.looks import REFINED, Look
from relaynb.model import Method, Model

FIGURES: dict[int | str, str] = {
    "plain": "The plain and the fast form",
    "scale": "Channel error against the gain of the capture",
    "table3": "Least singular values of the augmented matrix",
    3: "Channel error under Protocol I",
    4: "Channel error under Protocol II",
    5: "Scheme I with errors at the relay",
    6: "Scheme II with errors at the relay",
    "relay_errors": "Relay errors in other settings",
    "training": "How much training is saved",
}
# Those of the second notebook, on the refined receiver.
BEYOND_FIGURES = {
    "ablation": "Where the gain comes from",
    "gain": "The refined receiver between the paper's and the bound",
    "best": "Against the paper's receiver at its best",
    "relay_errors": "Refining each phase on its own",
}
SNR_LABEL = "SNR of one sample (dB)"


def build(page: Page) -> Model:
    return Model(
        page.System(),
        page.simulate,
        scores,
        page.noise_var,
        name="cross_relation",
        snr_label=SNR_LABEL,
        labels={
            "training_rows": "training rows, $M - L$",
            "P_e": "error probability at the relay, $P_e$",
            "nmse_h1": r"NMSE of $\mathbf{h}_1$",
            "nmse_h2": r"NMSE of $\mathbf{h}_2$",
        },
        details=["nmse_h1", "nmse_h2"],
        axes={
            "y1": "samples",
            "y2": "samples",
            "training": "M",
            "order": "",
            "alphabet": "points",
            "noise_var": "",
        },
        roles={"y1": "received", "y2": "received", "order": "whole", "noise_var": "real"},
        methods={
            "semi-blind": Method(
                semi_blind, Look("semi-blind", pen=3), page.plain_semi_blind
            ),
            "refined": Method(refined, REFINED),
            # Both kinds of training alone get the semi-blind receiver's M symbols.
            "training-only": Method(
                partial(training_only, strict=False),
                Look("training alone", pen=4),
                baseline=True,
            ),
            "ideal-training": Method(
                Baseline(ideal_training),
                Look("ideal training alone", bound=True, of="training alone"),
            ),
            "crb": Method(
                Baseline(partial(_baselines.crb, page)),
                Look("bound with known symbols", bound=True),
            ),
        },
        diagnostics=DIAGNOSTICS,
    )
