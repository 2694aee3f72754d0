"""The scheme comparison on measured Wi-Fi channels: its data file, and its stored results.

python -m tools.measured convert LOGS FILE.npz   (needs csiread)
python -m tools.measured store FILE.npz
"""

import argparse
import shutil
from pathlib import Path

import numpy as np

import relaynb
from relaynb._io import locations
from relaynb.channels import Channels
from relaynb.frames import Array
from relaynb.metrics import energy
from relaynb.results import Results
from tools.export import ROOT
from tools.reference import SEED

STORED = locations.BOOK / "reference" / "measured"
_WIDE = 1 << 11  # the rate flag of a 40 MHz packet
# The receive and transmit antennas of each curve, under its released name.
_LINKS = {"two antennas hear one": (2, 1), "one hears two": (1, 2)}


def middle_packet(log: Path) -> Array:
    """The channel (30, 3, 2) of the middle one of a log's 3 x 2, 40 MHz packets."""
    import csiread

    packets = csiread.Intel(str(log), nrxnum=3, ntxnum=3, if_report=False)
    packets.read()
    (fit,) = np.nonzero(
        (packets.Nrx == 3) & (packets.Ntx == 2) & (packets.rate & _WIDE > 0)
    )
    if not len(fit):
        raise SystemExit(f"{log} holds no 3 x 2 packet of 40 MHz.")
    return np.asarray(packets.get_scaled_csi()[fit[len(fit) // 2], :, :, :2])


def cleaned(H: Array) -> Array:
    """A packet's channel (30, rx, tx), without the radio's timing and gain."""
    tone = np.arange(30)[:, None, None] - 14.5
    H = H * np.where(tone > 0, -1j, 1)  # 802.11n rotates the upper half-band by 90°
    delay = np.angle(np.vdot(H[:-1], H[1:]))  # the mean phase step between tones
    H = H * np.exp(-1j * delay * tone)
    return H / np.sqrt(np.mean(abs(H) ** 2))


def convert(logs: Path, file: Path) -> None:
    paths = sorted(logs.glob("d??/d??_p??_l0[1256].dat"))
    paths = [path for path in paths if "d02" <= path.parent.name <= "d28"]
    if not paths:
        raise SystemExit(f"{logs} holds no logs; name the repository's folder 01_rawdata.")
    np.savez(file, H=np.array([cleaned(middle_packet(p)) for p in paths], np.complex64))
    print(f"Wrote {len(paths)} snapshots to {file}")


def fade_depths(source: Channels, seed: int) -> dict[str, float]:
    """The 2% quantile of the power of two kinds of link, in dB relative to its mean."""
    depths, rng = {}, np.random.default_rng(seed)
    for name, (receive, transmit) in _LINKS.items():
        power = energy(source.link(rng, 100_000, receive, transmit))
        depth = 10 * np.log10(np.quantile(power, 0.02) / power.mean())
        depths[name] = float(depth)
    return depths


def store(file: Path) -> None:
    settings = dict(channels=file, figures="equal_terms", profile="paper", seed=SEED)
    results = relaynb.run("schemes", ROOT / "_build" / "measured", **settings)  # type: ignore[arg-type]
    STORED.mkdir(exist_ok=True)
    shutil.copy(results / "equal_terms.csv", STORED)
    fades = Results()
    for link, depth in fade_depths(Channels.load(file), SEED).items():
        fades += Results.exact(link, "level_db", [0.02], [depth])
    fades.write_csv(STORED / "fades.csv")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("command", choices=["convert", "store"])
    parser.add_argument("paths", type=Path, nargs="+")
    options = parser.parse_args()
    if len(options.paths) != {"convert": 2, "store": 1}[options.command]:
        parser.error("wrong number of paths")
    {"convert": convert, "store": store}[options.command](*options.paths)  # type: ignore[operator]
