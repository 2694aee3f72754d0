"""Validation of the settings of a multi-relay network."""

from typing import Any

from relaynb import settings
from relaynb.chapters.multi_relay._fast import check_length
from relaynb.modulation import constellation


def check_system(system: Any) -> None:
    """Convert the fields of a `System` to their types, and reject invalid settings.

    Parameters
    ----------
    system : System
    """
    z = system
    settings.coerce_fields(z)
    for name in ("N", "R", "M_S", "M_R1", "M_S1", "M_R2", "M_S2", "M_D"):
        settings.whole(name, getattr(z, name))
    settings.require(z.N * z.R >= 2, "N R must be >= 2, since one symbol is the pilot")
    settings.require(0 <= z.rho <= 1, f"rho must be from 0 to 1, not {z.rho:g}")
    settings.require(0 <= z.gamma <= 10, "gamma must be from 0 to 10")
    settings.choice("pilot", z.pilot, ["random", "corner"])
    constellation(z.modulation)
    check_length("C", z.M_S, z.R, z.P)
    check_length("W", z.M_S1, z.M_R1, z.J)
    check_length("T", z.M_S2, z.M_R2, z.K)
    for name in ("M_D", "P", "J", "K"):
        size = getattr(z, name)
        settings.require(size <= 1024, f"{name} must be at most 1024, not {size}")
    slots = z.P * max(z.J, z.K)  # the columns of Z in the paper's (36) and (38)
    settings.require(slots <= 4096, f"P J and P K must be at most 4096, not {slots}")
    antennas = z.M_S + z.M_R1 + z.M_R2 + z.J * (z.M_S1 + z.M_R2 + z.M_D)
    samples = z.N * z.P * (antennas + z.K * (z.J + 1) * (z.M_S2 + z.M_D))
    settings.require(
        samples <= 2**24,
        f"a frame would have {samples:,} samples at all antennas together, and the limit "
        f"is {2**24:,}; lower N, M_D or the code lengths P, J and K",
    )
