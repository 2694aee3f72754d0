"""Validation of the settings of a two-path network, and of the inputs of its nodes."""

from math import gcd
from typing import Any

import numpy as np

from relaynb import settings
from relaynb.chapters.two_path._fast import check_lengths
from relaynb.frames import Array


def check_system(system: Any) -> None:
    """Convert the fields of a `System` to their types, and reject invalid settings.

    Parameters
    ----------
    system : System
    """
    settings.coerce_fields(system)
    for name in ("K", "root", "N", "M", "L_sd", "L_sr", "L_rr", "L_rd"):
        settings.whole(name, getattr(system, name))
    for name in ("E_s", "E_r1", "E_r2"):
        within = 1e-12 <= getattr(system, name) <= 1e12
        settings.require(within, f"the power {name} must be from 1e-12 to 1e12")
    settings.require(0 <= system.echo_db <= 300, "echo_db must be from 0 to 300 dB")
    settings.require(
        abs(system.beta_sr_db) <= 300 or system.beta_sr_db == np.inf,
        "beta_sr_db must be from -300 to 300 dB, or inf",
    )
    settings.choice("sequence", system.sequence, ["chu", "qpsk", "phases"])
    settings.require(
        gcd(system.root, system.K) == 1,
        f"the Zadoff-Chu sequence of root {system.root} and length K = {system.K} gives a "
        "singular training matrix; choose a root that has no common factor with K",
    )
    K, N, M = system.K, system.N, system.M
    for what, size, most in [
        ("K", K, 1024),
        ("a link's length", max(system.L_sd, system.L_sr, system.L_rr, system.L_rd), 256),
        ("K N", K * N, 2**24),
        ("a frame's length, (M + 1) (N + 17 K),", (M + 1) * (N + 17 * K), 2**22),
        ("the number of bits in M N symbols", system.coded_bits, 2**22),
    ]:
        settings.require(size <= most, f"{what} must be at most {most}, not {size}")
    check_lengths(system.lengths, K)


def check_source_input(system: Any, t: int, x: Array | None, u: Array | None) -> None:
    """Reject arguments that `source_sends` cannot use.

    Parameters
    ----------
    system, t, x, u
        As in `source_sends`.
    """
    settings.whole("the slot t", t)
    settings.require(
        (x is None) != (u is None), "give either the data x or the base sequence u"
    )
    given = np.asarray(x if u is None else u)
    size = given.shape[-1] if given.ndim else 0
    settings.require(
        size > 0 if u is None else size == system.K,
        f"x must be (..., N) and u (..., K = {system.K}), not of shape {given.shape}",
    )


def check_relay_input(system: Any, t: int, heard: Array, u: Array | None) -> None:
    """Reject arguments that `relay_sends` cannot use.

    Parameters
    ----------
    system, t, heard, u
        As in `relay_sends`.
    """
    K, shape = system.K, np.shape(heard)
    settings.whole("the slot t", t)
    if u is None:
        fits, wanted = bool(shape) and shape[-1] > K, f"(..., {K} + N)"
    else:
        check_source_input(system, t, None, u)
        fits, wanted = shape[-3:] == (2, 4, 2 * K), f"(..., 2, 4, {2 * K})"
    settings.require(fits, f"heard must be {wanted}, prefixes included, not {shape}")
