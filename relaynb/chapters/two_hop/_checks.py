"""Validation of the settings of a two-hop link."""

from typing import Any

from relaynb import settings
from relaynb.chapters.two_hop._fast import check_sizes
from relaynb.modulation import constellation


def check_system(system: Any) -> None:
    """Convert the fields of a `System` to their types, and reject invalid settings.

    Parameters
    ----------
    system : System
    """
    settings.coerce_fields(system)
    for name in ("M_S", "M_R", "M_D", "P"):
        settings.whole(name, getattr(system, name))
    settings.require(abs(system.alpha) <= 300, "alpha must be from -300 to 300 dB")
    constellation(system.modulation)
    M_S, M_R, M_D, P, N = system.M_S, system.M_R, system.M_D, system.P, system.N
    check_sizes(M_S, M_R, P, N)
    for term, size in {
        "N P (M_S + M_R + M_D)": N * P * (M_S + M_R + M_D),
        "N M_S M_R M_D": N * M_S * M_R * M_D,
        "the square of M_R max(M_S, M_D)": (M_R * max(M_S, M_D)) ** 2,
    }.items():
        settings.require(
            size <= 2**24,
            f"a frame is too large: {term} is {size:,}, and the limit is {2**24:,}",
        )
