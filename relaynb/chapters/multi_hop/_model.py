"""The multi-hop chapter as a `Model`."""

from dataclasses import replace
from functools import partial
from typing import Any

from relaynb import plain
from relaynb._pages import Page
from relaynb.chapters.multi_hop import _baselines
from relaynb.chapters.multi_hop._diagnostics import DIAGNOSTICS
from relaynb.chapters.multi_hop._fast import ls_kr, paratuck_als
from relaynb.chapters.multi_hop._refined import refined
from relaynb.chapters.multi_hop._scores import scores
from relaynb.contest import Baseline
from relaynb.looks import REFINED, Look
from relaynb.model import Method, Model

FIGURES: dict[int | str, str] = {
    "plain": "A first experiment with the receivers of this page",
    3: "Symbol error rate compared with the two-hop receiver and zero forcing",
    4: "The effect of the number of relays",
    5: "The effect of the destination's antennas",
    6: "The effect of the source's antennas",
    7: "Channel estimation with a known row and with relay pilots",
    8: "Estimation of the global channel for several numbers of relays",
    9: "Estimation of the last hop for several numbers of relays",
    10: "Estimation of the effective channel compared with the two-hop receiver",
    11: "Channel estimation compared with the Cramér-Rao bounds",
    "pilot": "The effect of the pilots' energy",
    "chain": "The chain that the parameters describe",
}
# Those of the second notebook, on the refined receiver.
BEYOND_FIGURES = {
    "gain": "The refined receiver compared with PARATUCK-ALS and the simple baseline",
    "ablation": "The contribution of each step",
    "alphabets": "Other constellations",
    "short_frames": "The effect of the frame length",
    "short_code": "A code with fewer blocks than paths",
    "bound": "Channel estimation compared with the bounds for K relays",
    "efficiency": "The channel error relative to each frame's own bound",
}
SNR_LABEL = r"SNR, $P_t\,/\,((K+1)\,\sigma^2)$ (dB)"


def build(page: Page) -> Model:
    model = Model(
        page.System(),
        page.simulate,
        scores,
        page.noise_var,
        name="multi_hop",
        snr_label=SNR_LABEL,
        labels={
            "K": "relays, $K$",
            "M_S": "source antennas, $M_S$",
            "M_R": "relay antennas, $M_R$",
            "M_D": "destination antennas, $M_D$",
            "P": "blocks per frame, $P$",
            "N": "symbol periods per block, $N$",
            "path_loss": "path-loss exponent",
            **{
                f"nmse_{H}": rf"NMSE of $\mathbf{{H}}^{{({name})}}$"
                for H, name in {"rd": "RD", "g": "G", "eff": r"\mathrm{eff}"}.items()
            },
        },
        axes={
            "Y": "M_D N P",
            "G0": "P M_S",
            "GK": "P M_R",
            "pilots": "M_S",
            "H_rd_row": "M_R",
            "alphabet": "points",
        },
        roles={"Y": "received", "pilots": "pilot"},
        diagnostics=DIAGNOSTICS,
        methods={
            "ls-kr": Method(ls_kr, Look("LS-KR", pen=3), page.plain_ls_kr),
            "paratuck-als": Method(
                paratuck_als, Look("PARATUCK-ALS", pen=2), page.plain_paratuck_als
            ),
            "refined": Method(refined, REFINED),
        },
    )
    return replace(model, methods={**model.methods, **_compared(page, model)})


def _compared(page: Page, model: Model) -> dict[str, Method]:
    """The baselines and the bounds. Some of them run one of the model's receivers."""

    def bound(case: str, label: str) -> Method:
        return Method(
            Baseline(partial(_baselines.bound, page, case)), Look(label, bound=True)
        )

    def around(run: Any, receiver: str, look: Look) -> Method:
        fast, slow = (
            Baseline(partial(run, model.method(receiver, form)))
            for form in plain.IMPLEMENTATIONS
        )
        return Method(fast, look, slow)

    two_hop = partial(_baselines.two_hop_als, page)
    whitened = partial(_baselines.whitened_zf, page)
    return {
        "perfect-csi": Method(
            Baseline(_baselines.perfect_csi), Look("ZF, true channels", bound=True)
        ),
        "whitened-zf": Method(Baseline(whitened), Look("whitened ZF", bound=True)),
        "whitened-zf-pilot-phase": Method(
            Baseline(partial(whitened, pilot_phase=True)),
            Look("whitened ZF, phase from the pilot", bound=True),
        ),
        "decision-directed": Method(
            _baselines.decision_directed,
            Look("decision-directed ALS", pen=7),
            partial(_baselines.plain_decision_directed, page),
            baseline=True,
        ),
        "crb": bound("known symbols", "CRB, known symbols"),
        "crb-unknown-symbols": bound("unknown symbols", "CRB, unknown symbols"),
        "crb-paper": bound("paper", "the paper's CRB"),
        "two-hop": Method(Baseline(two_hop), Look("two-hop ALS, Vandermonde codes", pen=6)),
        "two-hop-dft": Method(
            Baseline(partial(two_hop, dft=True)), Look("two-hop ALS, DFT codes", pen=9)
        ),
        "ls-kr-relay-pilots": around(
            partial(_baselines.relay_pilots, page),
            "ls-kr",
            Look("LS-KR, relay pilots", pen=4),
        ),
        "ls-kr-true-scales": around(
            _baselines.true_scales, "ls-kr", Look("LS-KR, fitted scales", pen=5)
        ),
        "paratuck-als-true-scales": around(
            _baselines.als_true_scales,
            "paratuck-als",
            Look("PARATUCK-ALS, fitted scales", pen=0),
        ),
    }
