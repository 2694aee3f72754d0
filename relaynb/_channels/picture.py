"""The picture of `relaynb channels --out`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from relaynb._channels.statistics import Statistics
from relaynb._figures import style
from relaynb._io.atomic import replacing
from relaynb.frames import Array


def save(path: Path, statistics: Statistics, title: str) -> None:
    panels = [_fading]
    if statistics.correlations:
        panels.append(_correlation)
    if len(statistics.band) > 1:
        panels.append(_band)
    if statistics.profile is not None:
        panels.append(_profile)
    rows, columns = 1 + (len(panels) > 2), min(len(panels), 2)
    with style.settings():
        figure = style.new_figure((0.6 + 3.2 * columns, 0.4 + 2.5 * rows))
        try:
            for number, panel in enumerate(panels, start=1):
                panel(figure.add_subplot(rows, columns, number), statistics)
            figure.suptitle(title, fontsize="medium")
            with replacing(path) as scratch:
                figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=200)
        finally:
            plt.close(figure)


def _db(power: Array) -> Array:
    """Zeros leave a gap in the curve."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _fading(axes: Axes, statistics: Statistics) -> None:
    levels = np.logspace(-3, 1, 161)
    share = np.searchsorted(statistics.fading, levels) / len(statistics.fading)
    axes.semilogy(_db(levels), np.where(share, share, np.nan), label="this file")
    axes.semilogy(_db(levels), -np.expm1(-levels), "k--", linewidth=0.9, label="Rayleigh")
    axes.set(title="Fading", xlabel="power relative to the mean (dB)", ylim=(5e-4, 1.3))
    axes.set(ylabel="cumulative probability")
    axes.legend(loc="lower right")


def _correlation(axes: Axes, statistics: Statistics) -> None:
    looks = dict(zip(["rx", "tx", "subcarrier", "snapshot"], zip(style.COLORS, "os^x")))
    for name, values in statistics.correlations.items():
        color, marker = looks[name]
        axes.plot(values, color=color, marker=marker, ms=4, mfc="none", label=name)
    axes.set(title="Correlation", xlabel="separation along the axis", ylabel="magnitude")
    axes.set_ylim(-0.03, 1.25)
    axes.set_yticks(np.linspace(0, 1, 6))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(
        ncols=4,
        loc="upper center",
        handlelength=1,
        handletextpad=0.4,
        columnspacing=0.9,
        borderaxespad=0,
    )


def _band(axes: Axes, statistics: Statistics) -> None:
    axes.plot(_db(statistics.band), marker=".", markersize=3)
    axes.set(title="Power over the band", xlabel="subcarrier", ylabel="mean power (dB)")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -3), max(high, 3))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _profile(axes: Axes, statistics: Statistics) -> None:
    assert statistics.delays is not None and statistics.profile is not None
    axes.plot(statistics.delays, _db(statistics.profile))
    reach = 2 * abs(statistics.delays[statistics.profile > 1e-2]).max() + 4
    reach = min(reach, statistics.delays.max())
    axes.set(title=f"Delay profile: RMS spread {statistics.delay_spread:.2f} taps")
    axes.set(xlabel="delay from the mean (taps)", ylabel="power (dB)")
    axes.set(xlim=(-reach, reach), ylim=(-45, 3))
