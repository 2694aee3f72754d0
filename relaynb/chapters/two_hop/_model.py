"""The two-hop chapter as a `Model`."""

from functools import partial
from typing import Any

from relaynb._pages import Page
from relaynb.chapters.two_hop import _baselines
from relaynb.chapters.two_hop._diagnostics import DIAGNOSTICS
from relaynb.chapters.two_hop._fast import cpp_als, parafac_svd, paratuck2_als, spp_als
from relaynb.chapters.two_hop._refined import refined
from relaynb.chapters.two_hop._scores import scores
from relaynb.contest import Baseline
from relaynb.frames import Receiver
from relaynb.looks import REFINED, Look
from relaynb.model import Method, Model

FIGURES: dict[int | str, str] = {
    "plain": "A first experiment with the receivers of this page",
    "floor": "The error floor, and an initialisation that removes it",
    2: "Convergence from a random initialisation and from the direct link",
    3: "The effect of the code length",
    4: "The effect of the destination's antennas",
    5: "The effect of the frame length on SPP-ALS",
    6: "Channel estimation compared with training-based receivers",
    7: "Bit error rate compared with training-based receivers",
}
# Those of the second notebook, on the refined receiver.
BEYOND_FIGURES = {
    "both_links": "The receivers with both links",
    "relay_link": "The receivers with the relay link alone",
    "ablation": "The contribution of each step",
    "other_links": "Other alphabets, frame lengths and direct links",
    "limits": "A direct link that is stronger than the relay link",
}
SNR_LABEL = "symbol energy $E_S$ over unit noise (dB)"


def build(page: Page) -> Model:
    return Model(
        page.System(),
        page.simulate,
        scores,
        page.noise_var,
        name="two_hop",
        snr_label=SNR_LABEL,
        labels={
            "M_S": "source antennas, $M_S$",
            "M_R": "relay antennas, $M_R$",
            "M_D": "destination antennas, $M_D$",
            "P": "code length, $P$",
            "N": "blocks per frame, $N$",
            "alpha": r"$\alpha$ (dB)",
            "nmse_sd": r"NMSE of $\mathbf{H}_\mathrm{sd}$",
        },
        details=["nmse_sd"],
        axes={
            "Y_srd": "M_D P N",
            "Y_sd": "M_D P N",
            "C": "P M_S",
            "G": "N M_R",
            "pilots": "M_S",
            "alphabet": "points",
        },
        roles={"Y_srd": "received", "Y_sd": "received", "pilots": "pilot"},
        methods=_methods(page),
        diagnostics=DIAGNOSTICS,
    )


def _methods(page: Page) -> dict[str, Method]:
    spp, cpp = Look("SPP-ALS", pen=3), Look("CPP-ALS", pen=0)
    bals, ls_svd = Look("BALS", pen=4), Look("LS-SVD", pen=9)
    directed = Look("decision-directed CPP-ALS", pen=7)

    def trained(run: Any, free: bool, look: Look) -> Method:
        return Method(
            Baseline(partial(run, page, free)), look.at("free training") if free else look
        )

    def informed(fast: Receiver, receiver: Receiver, look: Look) -> Method:
        plain = partial(_baselines.plain_informed, page, receiver)
        return Method(
            partial(fast, informed=True),
            look.at("informed initialisation"),
            plain,
            baseline=True,
        )

    return {
        "parafac-svd": Method(
            parafac_svd, Look("PARAFAC-SVD", pen=5), page.plain_parafac_svd
        ),
        "paratuck2-als": Method(
            paratuck2_als, Look("PARATUCK2-ALS", pen=6), page.plain_paratuck2_als
        ),
        "spp-als": Method(spp_als, spp, page.plain_spp_als),
        "cpp-als": Method(cpp_als, cpp, page.plain_cpp_als),
        "refined": Method(refined, REFINED),
        "decision-directed": Method(
            _baselines.decision_directed,
            directed,
            partial(_baselines.plain_decision_directed, page),
            baseline=True,
        ),
        "decision-directed-enhanced": Method(
            _baselines.enhanced_decision_directed,
            Look("enhanced decision-directed", pen=2),
            baseline=True,
        ),
        "bals": trained(_baselines.bals, False, bals),
        "ls-svd": trained(_baselines.ls_svd, False, ls_svd),
        "bals-free-training": trained(_baselines.bals, True, bals),
        "ls-svd-free-training": trained(_baselines.ls_svd, True, ls_svd),
        "perfect-csi": Method(
            Baseline(_baselines.perfect_csi), Look("perfect channel knowledge", bound=True)
        ),
        "spp-als-informed": informed(spp_als, page.plain_spp_als, spp),
        "cpp-als-informed": informed(cpp_als, page.plain_cpp_als, cpp),
    }
