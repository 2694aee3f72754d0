"""Validation of the settings of a multi-hop link."""

from typing import Any

import numpy as np

from relaynb import settings
from relaynb.chapters.multi_hop._fast import check_sizes
from relaynb.modulation import constellation


def check_system(system: Any) -> None:
    """Convert the fields of a `System` to their types, and reject invalid settings.

    Parameters
    ----------
    system : System
    """
    settings.coerce_fields(system)
    for name in ("K", "M_S", "M_D", "P"):
        settings.whole(name, getattr(system, name))
    settings.require(
        len(system.M_R) in (1, system.K) and min(system.M_R) >= 1,
        "M_R must be one positive number of antennas, or one for each of the "
        f"K = {system.K} relays, not {list(system.M_R)}",
    )
    _check_limits(system)
    constellation(system.modulation)
    settings.require(0 <= system.path_loss <= 10, "path_loss must be from 0 to 10")
    settings.choice("relay_power", system.relay_power, ["frame", "average", "unlimited"])
    settings.choice("pilot", system.pilot, ["random", "corner"])
    settings.require(
        system.relay_power != "unlimited" or system.K * np.log10(system.hop_gain) <= 60,
        "relays of unlimited power would amplify by over 600 dB; lower K or path_loss",
    )
    check_sizes(system.M_S, system.M_R[-1], system.M_D, system.P, system.N)


def _check_limits(system: Any) -> None:
    settings.require(system.K <= 256, f"K must be at most 256, not {system.K}")
    M_S, *_, M_R, M_D = antennas = system.antennas
    N, P, widest = system.N, system.P, max(antennas)
    for product, size in {
        "N P times the antennas of all nodes": N * P * sum(antennas),
        "M_S M_R M_D max(N, P)": M_S * M_R * M_D * max(N, P),
        "the square of M_R max(M_S, M_D)": (M_R * max(M_S, M_D)) ** 2,
        "P times the square of the largest number of antennas": P * widest**2,
    }.items():
        settings.require(
            size <= 2**24,
            f"a frame is too large: {product} is {size:,}, and the limit is {2**24:,}",
        )
