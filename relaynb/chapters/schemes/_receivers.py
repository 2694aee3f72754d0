"""The receivers of each scheme, and the scores that all schemes share."""

from collections.abc import Iterator

from relaynb import settings
from relaynb.chapters import (
    beyond_multi_hop,
    beyond_multi_relay,
    beyond_two_hop,
    multi_hop,
    multi_relay,
    two_hop,
)
from relaynb.chapters.schemes._system import VARIANTS
from relaynb.frames import Array, Arrays, Receiver
from relaynb.metrics import bit_error_rate, nmse
from relaynb.montecarlo import Median, Rate, Score


def receivers(scheme: str) -> dict[str, Receiver]:
    """The paper's receiver for this scheme, and ours.

    Parameters
    ----------
    scheme : str
        One of `VARIANTS`.

    Returns
    -------
    dict of callable
        "paper" and "refined".
    """
    if settings.choice("scheme", scheme, VARIANTS, exact=True).startswith("multi-hop"):
        return {"paper": multi_hop.paratuck_als, "refined": beyond_multi_hop.refined}
    if scheme.startswith("multi-relay"):
        return {"paper": multi_relay.c_svd, "refined": _multi_relay_unaided}
    if "no direct link" in scheme:
        return {"paper": two_hop.paratuck2_als, "refined": beyond_two_hop.refined}
    return {"paper": two_hop.cpp_als, "refined": beyond_two_hop.refined}


def _multi_relay_unaided(
    X_sr1d: Array,
    X_sr2d: Array,
    X_sr1r2d: Array,
    C: Array,
    W: Array,
    T: Array,
    pilot: Array,
    alphabet: Array,
) -> Arrays:
    """The refined receiver, without the true channel entries `h11` that C-SVD is given."""
    return beyond_multi_relay.refined(X_sr1d, X_sr2d, X_sr1r2d, C, W, T, pilot, alphabet)


def scores(curve: str, estimate: Arrays, truth: Arrays, capture: Arrays) -> Iterator[Score]:
    """The BER of the data, and the NMSE of the end-to-end channel.

    Parameters
    ----------
    curve : str
    estimate, truth, capture : dict of ndarray
        A batch of frames.

    Yields
    ------
    Score
        `ber` and `nmse_median`.
    """
    pilots = 1 if "pilot" in capture else 2
    soft, sent = (S.reshape(len(S), -1)[:, pilots:] for S in (estimate["S"], truth["S"]))
    yield Rate(curve, "ber", bit_error_rate(soft, sent, capture["alphabet"]))
    if "H_r1d" in estimate:
        H = estimate["H_r1d"] @ estimate["H_sr1"] + estimate["H_r2d"] @ estimate["H_sr2"]
    else:
        H = estimate["H_rd"] @ estimate["H_g" if "H_g" in estimate else "H_sr"]
    yield Median(curve, "nmse_median", nmse(H, truth["H"]))
