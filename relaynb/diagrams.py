"""Drawing code for the book's diagrams, kept out of the reader's way."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from relaynb.frames import Array
from relaynb.plots import COLORS, style


def network(
    nodes: Mapping[str, tuple[float, float]],
    links: Sequence[tuple[str, str, str, int]],
    phases: Sequence[str] = (),
    axes: Axes | None = None,
) -> None:
    """Boxes at (x, y), in inches, joined by arrows (from, to, label, phase).

    Phases count from 0, each in its own colour and dash; `phases` names them.
    """
    x, y = np.array(list(nodes.values())).T
    dashes = ["-", "--", ":", "-."]
    with style():
        if axes is None:
            axes = plt.figure(figsize=(np.ptp(x) + 1.8, np.ptp(y) + 1.4)).add_subplot()
        axes.set(xlim=(x.min() - 0.8, x.max() + 0.8), ylim=(y.min() - 0.5, y.max() + 0.5))
        axes.axis("off")
        frame = {"boxstyle": "round,pad=0.5", "fc": "0.95", "ec": "0.3"}
        boxes = {
            name: axes.text(*place, name, ha="center", va="center", bbox=frame)
            for name, place in nodes.items()
        }
        for start, end, label, phase in links:
            color = COLORS[phase]
            arrow = FancyArrowPatch(nodes[start], nodes[end], arrowstyle="-|>", zorder=3.5)
            arrow.set(color=color, ls=dashes[phase % 4], lw=1.4, mutation_scale=14)
            for set_end, name in ((arrow.set_patchA, start), (arrow.set_patchB, end)):
                set_end(boxes[name].get_bbox_patch())  # type: ignore[arg-type]
            axes.add_patch(arrow)
            middle = np.add(nodes[start], nodes[end]) / 2
            text = axes.text(
                middle[0], middle[1], label, ha="center", va="center", zorder=4
            )
            text.set_bbox({"fc": "white", "ec": "none", "pad": 1.5})
        for phase, name in enumerate(phases):
            axes.plot([], [], color=COLORS[phase], ls=dashes[phase % 4], label=name)
        if phases:
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=len(phases))


def constellations(clouds: Mapping[str, Array], alphabet: Array) -> None:
    """One scatter plot of soft symbols for each title, with the alphabet as crosses."""
    reach = 1.8 * abs(alphabet).max()
    with style():
        figure = plt.figure(figsize=(2.3 * len(clouds) + 0.4, 2.6))
        for place, (title, soft) in enumerate(clouds.items(), 1):
            axes = figure.add_subplot(1, len(clouds), place, aspect="equal", title=title)
            axes.plot(soft.real.ravel(), soft.imag.ravel(), ".", ms=2, alpha=0.5)
            axes.plot(alphabet.real, alphabet.imag, "+", color="black")
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="real part")
        figure.axes[0].set_ylabel("imaginary part")
