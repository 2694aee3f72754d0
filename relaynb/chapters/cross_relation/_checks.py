"""Validation of the settings of a cross-relation link."""

from typing import Any

from relaynb import settings
from relaynb.chapters.cross_relation._fast import check_sizes
from relaynb.modulation import constellation

FAMILIES = ("random", "random-rc", "multipath")


def check_system(system: Any) -> None:
    """Convert the fields of a `System` to their types, and reject invalid settings.

    Parameters
    ----------
    system : System
    """
    settings.coerce_fields(system)
    for name in ("N", "training_rows", "taps"):
        settings.whole(name, getattr(system, name))
    settings.whole("multipath_taps", system.multipath_taps, least=8)
    for name in ("protocol", "scheme", "pair"):
        settings.choice(name, str(getattr(system, name)), ["1", "2"])
    settings.require(system.pulse_end >= 1, "pulse_end must be at least 1 symbol period")
    settings.choice("family", system.family, FAMILIES)
    settings.require(0 <= system.P_e <= 1, f"P_e must be from 0 to 1, not {system.P_e:g}")
    constellation(system.modulation)
    check_sizes(system.N + system.L, system.M, system.L)
    taps = system.L + 1
    settings.require(taps <= 1024, f"a subchannel must have at most 1024 taps, not {taps}")
    most = min(2**24 // taps - system.L, 2**20)
    settings.require(
        most >= system.N, f"with {taps} taps, N must be at most {most}, not {system.N}"
    )
