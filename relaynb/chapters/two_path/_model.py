"""The two-path chapter as a `Model`."""

from functools import partial
from typing import Any

from relaynb._pages import Page
from relaynb.chapters.two_path import _baselines
from relaynb.chapters.two_path._detection import AXES, detected, ls_variants, with_detector
from relaynb.chapters.two_path._diagnostics import DIAGNOSTICS
from relaynb.chapters.two_path._fast import ls
from relaynb.chapters.two_path._refined import refined
from relaynb.chapters.two_path._scores import scores
from relaynb.contest import Baseline
from relaynb.looks import REFINED, Look
from relaynb.model import Method, Model

FIGURES: dict[int | str, str] = {
    "plain": "A first experiment with the plain receiver",
    2: "Channel estimation error with Zadoff-Chu and random sequences",
    "floors": "The error floor against the SNR at the relays",
    3: "Bit error rate of FB-SIC",
    4: "Bit error rate of iterative SIC",
}
# Those of the second notebook, on the refined receiver.
BEYOND_FIGURES = {
    "estimator": "The gain in channel estimation",
    "smoother": "The gain in uncoded bit error rate",
    "equal_knowledge": "The gain in coded bit error rate",
    "wrong_lengths": "The refined estimator with wrong path lengths",
}
SNR_LABEL = r"SNR at the destination, $\beta_{SD}$ (dB)"


def build(page: Page) -> Model:
    return Model(
        page.System(),
        page.simulate,
        scores,
        page.noise_var,
        name="two_path",
        snr_label=SNR_LABEL,
        labels={
            "K": "length of the base sequence, $K$",
            "N": "symbols per block, $N$",
            "M": "blocks per frame, $M$",
            "L_rr": "taps from relay to relay, $L_{rr}$",
            "E_s": "power of the source, $E_s$",
            "E_r1": "power of relay 1, $E_{r_1}$",
            "E_r2": "power of relay 2, $E_{r_2}$",
            "beta_sr_db": r"SNR at the relays, $\beta_{SR}$ (dB)",
            "ber": "uncoded BER",
            "ber_hard": "coded BER, hard decisions",
            "ber_soft": "coded BER, soft decisions",
            "mse_odd": r"MSE of $\mathbf{h}_\mathrm{odd}$",
            "mse_even": r"MSE of $\mathbf{h}_\mathrm{even}$",
        },
        axes=AXES,
        roles={"y_odd": "received", "y_even": "received", "lengths": "whole"},
        methods=_estimators(page) | _detectors(page) | _bounds(page),
        diagnostics=DIAGNOSTICS,
    )


def _estimators(page: Page) -> dict[str, Method]:
    fast, slow = ls_variants(ls), ls_variants(page.plain_ls)
    looks = {
        "ls-lengths": Look("LS, lengths known", pen=5),
        "ls-apart": Look("LS, groups apart", pen=6),
        "ls-apart-lengths": Look("LS, groups apart", pen=6, variant="lengths known"),
    }
    return {
        "ls": Method(ls, Look("LS", pen=0), page.plain_ls),
        "refined": Method(refined, REFINED),
        **{n: Method(fast[n], look, slow[n], baseline=True) for n, look in looks.items()},
    }


def _detectors(page: Page) -> dict[str, Method]:
    """A detector uses the LS estimates of the paths, unless its name says otherwise.

    `smoother` uses the estimates of `refined`, and `perfect-csi` is iterative SIC.
    """
    after = partial(with_detector, page=vars(page))

    def both(estimator: str | None, detector: str, look: Look) -> Method:
        return Method(
            after(estimator, detector),
            look,
            after(estimator, detector, implementation="plain"),
        )

    found = {}
    for name, look in {
        "fb-sic": Look("FB-SIC", pen=8),
        "iterative-sic": Look("iterative SIC", pen=9),
    }.items():
        perfect = Look(f"{look.label}, perfect CSI", bound=True, of=look.label)
        found[name] = both("ls", name, look)
        found[f"{name}-lengths"] = both("ls-lengths", name, look.at("lengths known"))
        found[f"{name}-perfect-csi"] = both(None, name, perfect)
    return found | {
        "perfect-csi": both(None, "iterative-sic", Look("perfect CSI", bound=True)),
        "smoother": Method(after("refined", "smoother"), Look("refined, smoother", pen=1)),
        "smoother-perfect-csi": Method(
            after(None, "smoother"), Look("smoother, perfect CSI", bound=True)
        ),
    }


def _bounds(page: Page) -> dict[str, Method]:
    """`crb` is (25), the bound for 4 K unknown taps and the sum of the two groups.

    The bound for separate groups and known lengths is `crb-refined`.
    """

    def bound(label: str, run: Any, *arguments: Any) -> Method:
        return Method(Baseline(partial(run, page, *arguments)), Look(label, bound=True))

    return {
        "matched-filter": bound(
            "matched filter bound", detected, None, _baselines.matched_filter, ["ber"]
        ),
        "crb": bound("CRLB, summed groups", _baselines.terms_of_25, [26, 27]),
        "floor-26": bound("relay noise only", _baselines.terms_of_25, [26]),
        "bound-27": bound("destination noise only", _baselines.terms_of_25, [27]),
        "crb-refined": bound("CRLB, lengths known", _baselines.crb_refined),
    }
