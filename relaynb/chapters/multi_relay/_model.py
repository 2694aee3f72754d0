"""The multi-relay chapter as a `Model`."""

from dataclasses import replace
from functools import partial
from typing import Any

from relaynb._pages import Page
from relaynb.chapters.multi_relay import _baselines
from relaynb.chapters.multi_relay._diagnostics import DIAGNOSTICS
from relaynb.chapters.multi_relay._fast import CHANNELS, c_als, c_svd
from relaynb.chapters.multi_relay._refined import refined
from relaynb.chapters.multi_relay._scores import scores
from relaynb.contest import Baseline
from relaynb.looks import REFINED, Look
from relaynb.model import Method, Model

FIGURES: dict[int | str, str] = {
    "plain": "A first experiment with the plain receivers",
    "pilot": "The effect of the pilot's energy",
    4: "Symbol error rate compared with a training-based receiver",
    5: "Estimation error of the effective channel",
    6: "Estimation error of the individual channels",
    7: "Iterations until convergence",
    8: "Computational cost",
    9: "Throughput with three phases and with two",
    10: "Symbol error rate with three phases and with two",
}
# Those of the second notebook, on the refined receiver.
BEYOND_FIGURES = {
    "symbols": "Symbol error rate of the refined receiver",
    "channels": "Estimation error of the effective channel",
    "phases": "Three phases compared with two",
    "length": "The effect of the frame length",
}
SNR_LABEL = "$E_S / N_0$ (dB)"


def build(page: Page) -> Model:
    hops = {f"nmse{H[1:]}": rf"NMSE of $\mathbf{{H}}_\mathrm{{{H[2:]}}}$" for H in CHANNELS}
    model = Model(
        page.System(),
        page.simulate,
        scores,
        page.noise_var,
        name="multi_relay",
        snr_label=SNR_LABEL,
        labels={
            "N": "symbols per stream, $N$",
            "R": "streams, $R$",
            "M_S": "source antennas, $M_S$",
            "M_R1": "receive antennas of relay 1, $M_{R_1}$",
            "M_S1": "transmit antennas of relay 1, $M_{S_1}$",
            "M_R2": "receive antennas of relay 2, $M_{R_2}$",
            "M_S2": "transmit antennas of relay 2, $M_{S_2}$",
            "M_D": "destination antennas, $M_D$",
            "P": "code length at the source, $P$",
            "J": "code length at relay 1, $J$",
            "K": "code length at relay 2, $K$",
            "rho": r"correlation of neighbouring antennas, $\rho$",
            "gamma": r"path-loss exponent, $\gamma$",
            **hops,
        },
        details=list(hops),
        axes={
            "X_sr1d": "M_D J N P",
            "X_sr2d": "M_D K N P",
            "X_sr1r2d": "M_D K J N P",
            "C": "M_S R P",
            "W": "M_S1 M_R1 J",
            "T": "M_S2 M_R2 K",
            "pilot": "",
            "h11": "5",
            "alphabet": "points",
        },
        roles=dict.fromkeys(["X_sr1d", "X_sr2d", "X_sr1r2d"], "received")
        | {"pilot": "pilot"},
        diagnostics=DIAGNOSTICS,
        methods={
            "c-svd": Method(c_svd, Look("C-SVD", 7), page.plain_c_svd),
            "c-als": Method(c_als, Look("C-ALS", 4), page.plain_c_als),
            "refined": Method(refined, REFINED),
        },
    )
    return replace(model, methods={**model.methods, **_compared(page, model)})


def _compared(page: Page, model: Model) -> dict[str, Method]:
    """The baselines and the bounds. Some of them run the model's C-SVD or filter."""

    def around_c_svd(run: Any, look: Look) -> Method:
        plain = partial(run, receiver=model.method("c-svd", "plain"))
        return Method(Baseline(run), look, Baseline(plain))

    def after_filter(run: Any, look: Look) -> Method:
        plain = partial(_baselines.plain_filter, page, dict(model.axes))
        fast = partial(run, _baselines.fast_filter)
        return Method(Baseline(fast), look, Baseline(partial(run, plain)))

    nested = partial(_baselines.nested_tucker, page)
    return {
        "comb-als": Method(
            Baseline(partial(_baselines.comb_als, page)), Look("Comb-ALS", 5)
        ),
        "nested-tucker": Method(
            Baseline(nested), Look("Nested-Tucker ALS, random codes", 3)
        ),
        "perfect-csi": after_filter(
            _baselines.perfect_csi, Look("ZF, perfect channels", bound=True)
        ),
        "perfect-csi-weighted": after_filter(
            _baselines.weighted_csi,
            Look("weighted ZF, perfect channels", bound=True),
        ),
        "nested-tucker-dft": Method(
            Baseline(partial(nested, dft=True)), Look("Nested-Tucker ALS, DFT codes", 0)
        ),
        "two-phase": around_c_svd(
            partial(_baselines.two_phase, page), Look("C-SVD, two phases", 2)
        ),
        "c-als-ls": Method(
            partial(c_als, average=False),
            Look("C-ALS, joint least squares", 6),
            partial(page.plain_c_als, average=False),
            baseline=True,
        ),
        "c-svd-one-step": after_filter(
            _baselines.one_step, Look("C-SVD, one power step", 8)
        ),
        "c-svd-ideal-scale": around_c_svd(
            _baselines.ideal_scale, Look("C-SVD, ideal scaling", 9)
        ),
        "c-svd-one-link": around_c_svd(_baselines.one_link, Look("C-SVD, one link", 2)),
        "c-svd-search": around_c_svd(
            _baselines.scale_search, Look("C-SVD with the scale search", 2)
        ),
        "decision-directed": Method(
            _baselines.decision_directed,
            Look("decision-directed C-SVD", 0),
            partial(_baselines.plain_decision_directed, page),
            baseline=True,
        ),
    }
