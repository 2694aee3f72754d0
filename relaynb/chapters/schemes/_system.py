"""The settings that the schemes share, their variants, and the resources of a frame."""

from dataclasses import dataclass

from relaynb import settings


@dataclass(frozen=True)
class System:
    """The settings that all schemes share.

    Parameters
    ----------
    M_D, uses : int
        The antennas of the destination, and the channel uses per frame.
    bits : {2, 4}
        The bits per symbol of two-hop's long code. The other variants match its rate.
    alpha, source_share : float
        How much weaker the direct link is than a hop, in dB, and the source's fraction of
        the energy.
    rho, offset, doppler : float
        The antenna correlation, and the carrier frequency offset and the Doppler frequency
        in cycles per frame. The papers' models have none of these.
    """

    M_D: int = 2
    uses: int = 128
    bits: int = 2
    alpha: float = 10
    source_share: float = 0.5
    rho: float = 0
    offset: float = 0
    doppler: float = 0

    def __post_init__(self) -> None:
        settings.coerce_fields(self)
        settings.whole("M_D", self.M_D)
        settings.fraction("source_share", self.source_share)
        for met, message in [
            (self.uses in range(32, 8193, 16), "uses must be 32, 48, 64, ... up to 8192"),
            (self.M_D <= 256, f"M_D must be at most 256, not {self.M_D}"),
            (self.bits in (2, 4), f"bits must be 2 or 4, not {self.bits}"),
            (abs(self.alpha) <= 300, "alpha must be within -300 to 300 dB"),
            (0 <= self.rho <= 1, f"rho must lie from 0 to 1, not {self.rho:g}"),
            (abs(self.offset) <= self.uses / 2, "offset must be within +-uses / 2"),
            (0 <= self.doppler <= self.uses / 2, "doppler must lie from 0 to uses / 2"),
        ]:
            settings.require(met, message)


SCHEMES = (
    "two-hop",
    "two-hop, no direct link",
    "two-hop, short code",
    "multi-hop",
    "multi-relay",
)
VARIANTS = (
    *SCHEMES,
    "two-hop, short code, no direct link",
    "multi-hop, short code",
    "multi-relay, short code",
)


@dataclass(frozen=True)
class Budget:
    """The resources of one frame of a scheme.

    Parameters
    ----------
    N, P, pilots, bits : int
        The rows of S, the source's code length, the pilots, and the data bits.
    modulation : str
    uses, energy, gain : dict
        By node, in the order of transmission: its channel uses, its mean energy in units of
        E_b, and the amplitude by which it scales its coded signal.
    """

    N: int
    P: int
    pilots: int
    modulation: str
    bits: int
    uses: dict[str, int]
    energy: dict[str, float]
    gain: dict[str, float]
