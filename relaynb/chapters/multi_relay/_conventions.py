"""The names of the curves and the settings in the multi-relay figures."""

from relaynb._figures.conventions import Conventions
from relaynb.looks import Look

_SQUARE_RELAYS = {"M_S1": 2, "M_S2": 2, "J": 4, "K": 4}
# The files of Figs. 9 and 10 have the correlation in the name of the metric.
_BY_CORRELATION = [
    (r"(three phases), \S+, ρ = (.*): throughput", r"\1: formula_rho_\2"),
    (r"(.*), ρ = (.*): throughput", r"\1: formula_rho_\2"),
    (r"(three phases), \S+, ρ = (.*): (\w+)", r"\1: \3_rho_\2"),
    (r"(.*), ρ = (.*): (\w+)", r"\1: \3_rho_\2"),
]
_CHANNEL_METRICS = {
    "nmse_mean": "mean",
    "nmse_median": "median",
    "nmse_sr1_median": "H_sr1",
    "nmse_r2d_median": "H_r2d",
}

CONVENTIONS = Conventions(
    curves={
        "C-SVD, ideal scale": "c-svd-ideal-scale",
        "C-ALS, true least squares": "c-als-ls",
        "Nested-Tucker, random codes": "nested-tucker",
        "Nested-Tucker, DFT codes": "nested-tucker-dft",
        "three phases": Look("three phases", 7),
        "two phases": Look("two phases", 2),
        "bound": "perfect-csi-weighted",
        "the paper's ZF": Look("ZF, perfect channels", bound=True),
        "decide and refit alone": Look("decision-directed C-SVD", 0),
        "search alone": "c-svd-search",
        "weights alone": Look("noise weighting alone", 3),
        "three phases, refined": Look("three phases, refined", 1),
        "three phases, search alone": Look("three phases, scale search alone", 2),
        "two phases, refined": Look("two phases, refined", 0),
    },
    settings={"pilot": "{} pilot", "rho": "ρ = {}", "gamma": "γ = {}"},
    paper=dict(N=10, R=2, M_S=2, M_R1=2, M_S1=1, M_R2=2, M_S2=1, M_D=4, P=4, J=2, K=2)
    | dict(modulation="64-qam", rho=0, gamma=0),
    paper_by_figure={
        5: _SQUARE_RELAYS,
        "channels": _SQUARE_RELAYS,
        9: {"gamma": 3},
        10: {"gamma": 3},
    },
    file_names={
        4: [
            (r"(C-SVD|C-ALS), [^,]+, random pilot: ser", r"\1: ser"),
            (r"(C-SVD|C-ALS), [^,]+, corner pilot: ser", r"\1, corner pilot: ser"),
            (r"(ZF, perfect channels), .*: ser", r"\1: ser"),
        ],
        "pilot": [(r"ZF, perfect channels: (\w+)", r"ZF: \1")],
        9: _BY_CORRELATION,
        10: _BY_CORRELATION,
        "symbols": [
            (r"decision-directed C-SVD, random pilot: ser", "decide and refit alone: ser"),
            (r"decision-directed C-SVD(.*)", r"decide and refit alone\1"),
            (r"(.*), random pilot: ser", r"\1: ser"),
        ],
        "channels": [(f"(.*): {own}", rf"\1: {n}") for own, n in _CHANNEL_METRICS.items()],
        "phases": [
            (r"two phases, refined(.*), path loss: ser", r"two phases, search\1: ser"),
            (r"two phases, refined(.*)", r"two phases, search\1"),
            (r"(.*), path loss: ser", r"\1: ser"),
        ],
    },
)
