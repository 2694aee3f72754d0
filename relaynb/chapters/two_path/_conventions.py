"""The names of the curves and the settings in the two-path figures."""

import re

from relaynb._figures.conventions import Conventions
from relaynb.looks import REFINED, Look

_DETECTORS = ("FB-SIC", "iterative SIC")
_LS, _APART = Look("LS", pen=0), Look("groups apart", pen=6)
# In the paper's figures, the colour shows how the paths were estimated.
_TRAINING = {
    "Zadoff-Chu": Look("LS, Zadoff-Chu", pen=0),
    "random QPSK": Look("LS, random QPSK", pen=3),
    "random phases": Look("LS, random phases", pen=4),
    "perfect CSI": Look("perfect CSI", bound=True),
}
# The title of a panel and the caption name these cases, so the legend leaves them out.
_CASES = [
    f", {knowledge}, {links}"
    for knowledge in ("no lengths", "lengths known")
    for links in ("fading links", "unit energy")
]
_LOOKS = {
    **{
        f"{method}, {training}": look
        for method in ("LS", *_DETECTORS)
        for training, look in _TRAINING.items()
    },
    **{name: Look(name, pen=pen) for name, pen in zip(_DETECTORS, (8, 9), strict=True)},
    "LS": _LS,
    "LS, Zadoff-Chu, groups apart": Look("groups apart, Zadoff-Chu", pen=6),
    **{
        name: Look(name, bound=True)
        for name in ("CRLB, summed groups", "relay noise only", "destination noise only")
    },
    # In the second notebook, the colour shows the estimator.
    "CRLB, lengths known": Look("CRLB, separate groups", bound=True),
    "LS, lengths known": Look("LS, lengths known", pen=0),
    "groups apart": _APART,
    "right lengths": Look("refined, right lengths", pen=1),
    "no lengths": Look("refined, no lengths", pen=2),
    "all K taps": Look("refined, $K$ taps for every path", pen=3),
    "one tap short": Look("refined, one tap too few", pen=4),
    "refined, no lengths": REFINED,
    "refined, lengths known": REFINED,
    "refined, no shared hop": Look("refined, no shared hop", pen=2),
    **{
        f"{look.label}, {detector}{case}": look.at(detector)
        for look in (_LS, _APART, REFINED)
        for detector in ("iterative SIC", "smoother")
        for case in ["", *_CASES]
    },
    "LS, lengths known, iterative SIC": _LS.at("iterative SIC"),
}

_BIT_ERRORS = {
    f"{detector}, {new}": f"{detector}, {old}"
    for detector in _DETECTORS
    for new, old in [("Zadoff-Chu", "Chu"), ("perfect CSI", "perfect")]
}
_BOUNDS = {"relay noise only": "(26)", "destination noise only": "(27)"}
# By figure, the start of a curve's name on the page and in the figure's released file.
_RELEASED: dict[int | str, dict[str, str]] = {
    "plain": {"CRLB, summed groups": "(25)", **{n: f"{n}, Chu" for n in _DETECTORS}},
    2: {
        "LS, Zadoff-Chu, groups apart": "Chu, groups apart (ours)",
        "LS, Zadoff-Chu": "Chu",
        "LS, random QPSK": "random QPSK",
        "LS, random phases": "random phases",
        "CRLB, summed groups": "(25), the CRLB",
        **_BOUNDS,
    },
    "floors": {"LS, Zadoff-Chu": "Chu", **_BOUNDS},
    3: _BIT_ERRORS,
    4: _BIT_ERRORS,
    "wrong_lengths": {"CRLB, lengths known": "CRLB"},
    "estimator": {
        "LS, lengths known": "lengths only",
        "refined, no lengths": "groups apart only",
        "refined, no shared hop": "groups apart and lengths",
        "refined, lengths known": "refined",
        "CRLB, lengths known": "CRLB",
    },
    "smoother": {"LS, lengths known, iterative SIC": "LS with lengths, iterative SIC"},
}

CONVENTIONS = Conventions(
    # The report draws the curves under their released names.
    curves=_LOOKS
    | {old: _LOOKS[new] for names in _RELEASED.values() for new, old in names.items()},
    settings={
        "sequence": {"chu": "Zadoff-Chu", "qpsk": "random QPSK", "phases": "random phases"},
        "unit_energy": {False: "fading links", True: "unit energy"},
        "beta_sr_db": "β_SR = {} dB",
        "echo_db": "each tap {} dB weaker than the one before",
    },
    paper={
        **dict(K=4, root=1, N=64, M=50, modulation="4-qam", sequence="chu"),
        **dict(L_sd=2, L_sr=2, L_rr=2, L_rd=2, echo_db=10),
        **dict(E_s=1, E_r1=1, E_r2=1, beta_sr_db=25),
    },
    file_names={
        figure: [(rf"{re.escape(new)}([,:] .*)", rf"{old}\1") for new, old in names.items()]
        for figure, names in _RELEASED.items()
    },
    model_only="echo_db",
)
