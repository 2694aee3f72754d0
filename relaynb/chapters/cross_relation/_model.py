"""The cross-relation chapter as a `Model`."""

from functools import partial

from relaynb import plain
from relaynb._pages import Page, is_edited
from relaynb.chapters.cross_relation import _baselines, _page
from relaynb.chapters.cross_relation._bounds import ideal_training
from relaynb.chapters.cross_relation._decision_directed import (
    decision_directed,
    plain_decision_directed,
)
from relaynb.chapters.cross_relation._diagnostics import DIAGNOSTICS
from relaynb.chapters.cross_relation._fast import semi_blind, training_only
from relaynb.chapters.cross_relation._refined import refined
from relaynb.chapters.cross_relation._scores import scores
from relaynb.contest import Baseline
from relaynb.frames import Receiver
from relaynb.looks import REFINED, Look
from relaynb.model import Method, Model

FIGURES: dict[int | str, str] = {
    "plain": "A first experiment with the estimator of this page",
    "scale": "The effect of the scale of the received signals",
    "table3": "The least singular values of the augmented matrix",
    3: "Channel estimation error under Protocol I",
    4: "Channel estimation error under Protocol II",
    5: "Scheme I with errors at the relay",
    6: "Scheme II with errors at the relay",
    "relay_errors": "The choice of a scheme when the relay makes errors",
    "training": "The effect of the training length",
}
# Those of the second notebook, on the refined receiver.
BEYOND_FIGURES = {
    "ablation": "The contribution of each step",
    "gain": "Decision-directed receivers compared with the bound",
    "best": "Comparison with the paper's estimator at its best",
    "relay_errors": "Decision-directed estimation in each phase separately",
}
AXES = {
    "y1": "samples",
    "y2": "samples",
    "training": "M",
    "order": "",
    "alphabet": "points",
    "noise_var": "",
}
SNR_LABEL = "SNR per sample (dB)"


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
        axes=AXES,
        roles={"y1": "received", "y2": "received", "order": "whole", "noise_var": "real"},
        methods={
            "semi-blind": Method(
                _fast_form(page), Look("semi-blind", pen=3), page.plain_semi_blind
            ),
            "refined": Method(refined, REFINED),
            "decision-directed": Method(
                decision_directed,
                Look("decision-directed", pen=7),
                partial(plain_decision_directed, page),
                baseline=True,
            ),
            "scheme-1": _scheme(page, 1, Look("Scheme I", pen=5)),
            "scheme-2": _scheme(page, 2, Look("Scheme II", pen=3)),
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


def _fast_form(page: Page) -> Receiver:
    """`semi_blind`, which does not impose the batch's gains on an edited plain form."""
    edited = is_edited(_page.plain_semi_blind, page.plain_semi_blind)
    return partial(semi_blind) if edited else semi_blind


def _scheme(page: Page, scheme: int, look: Look) -> Method:
    """The semi-blind estimator on both pairs of a scheme, as in the paper's figures."""
    run = partial(_baselines.scheme_scores, _baselines.SchemePairs(page, scheme))
    forms = plain.receivers(
        "plain", {"": _fast_form(page)}, {"": page.plain_semi_blind}, AXES
    )
    return Method(
        Baseline(partial(run, semi_blind)), look, Baseline(partial(run, forms[""]))
    )
