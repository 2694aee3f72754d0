"""Drawing code for the book's diagrams, kept out of the reader's way."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Patch

from relaynb._figures.style import new_figure
from relaynb.frames import Array
from relaynb.plots import COLORS, style

_ROLES = {"received": COLORS[7], "known": COLORS[0], "unknown": COLORS[4]}


def network(
    nodes: Mapping[str, tuple[float, float]],
    links: Sequence[tuple[str, str, str, int]],
    phases: Sequence[str] = (),
    axes: Axes | None = None,
) -> None:
    """Draw the nodes of a network as boxes, and its links as arrows.

    Parameters
    ----------
    nodes : dict
        The position (x, y) of each node in inches, by its name.
    links : sequence of tuple
        The transmitter, the receiver, the label and the phase of each link. Phases count
        from 0, and each has its own colour and line style.
    phases : sequence of str
        The names of the phases, for the legend.
    axes : Axes, optional
        The default is a new figure.
    """
    x, y = np.array(list(nodes.values())).T
    dashes = ["-", "--", ":", "-."]
    with style():
        if axes is None:
            axes = new_figure((np.ptp(x) + 1.8, np.ptp(y) + 1.4)).add_subplot()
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
    """Draw scatter plots of soft symbols, with the alphabet as rings.

    Parameters
    ----------
    clouds : dict of ndarray
        The soft symbols of each panel, by its title.
    alphabet : ndarray, shape (points,)
    """
    reach = 1.8 * abs(alphabet).max()
    ring: dict[str, Any] = dict(ms=min(8, 45 / len(alphabet) ** 0.5), mfc="none", mew=0.6)
    with style():
        figure = new_figure((2.3 * len(clouds) + 0.4, 2.6))
        for place, (title, soft) in enumerate(clouds.items(), 1):
            axes = figure.add_subplot(1, len(clouds), place, aspect="equal", title=title)
            axes.plot(alphabet.real, alphabet.imag, "o", color="0.1", zorder=3, **ring)
            axes.plot(soft.real.ravel(), soft.imag.ravel(), ".", ms=2.5, mew=0, alpha=0.7)
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="real part")
        figure.axes[0].set_ylabel("imaginary part")


def blocks(
    *parts: str | tuple[str, Sequence[str]], title: str = "", roles: str = ""
) -> None:
    """Draw an equation, with its arrays as blocks. Blocks of one name share a colour.

    Parameters
    ----------
    *parts : str or tuple
        A sign such as "=", or an array as its name and the sizes of its axes. A column has
        one size, a matrix two, and a tensor three (down, across and deep). The size ""
        makes an axis thin, so that a vector can point in any direction.
    title : str
    roles : str
        One of the words "received", "known" and "unknown" for each array, in order. The
        arrays are then coloured by their roles, which a legend explains.
    """
    arrays = [part[0] for part in parts if not isinstance(part, str)]
    names = list(dict.fromkeys(arrays))
    colors = {name: COLORS[number % 6] for number, name in enumerate(names)}
    if roles:
        colors = {n: _ROLES[role] for n, role in zip(arrays, roles.split(), strict=True)}
    with style():
        figure = new_figure((1, 1))
        axes, left = figure.add_subplot(aspect="equal", title=title), 0.0
        for part in parts:
            if isinstance(part, str):
                axes.text(left + 0.2, 0, part, ha="center", va="center", size=13)
                left += 0.4
            else:
                left = _block(axes, left, *part, colors[part[0]])
        axes.set(xlim=(0, left), ylim=(-0.7, 1.05))
        axes.axis("off")
        if used := [role for role in _ROLES if role in roles.split()]:
            patches = [Patch(fc=(_ROLES[role], 0.35), ec="0.25") for role in used]
            figure.legend(patches, used, loc="outside lower center", ncols=3)
        figure.set_size_inches(left + 0.1, 1.85 + 0.25 * (bool(title) + bool(roles)))


def _block(axes: Axes, left: float, name: str, sizes: Sequence[str], color: str) -> float:
    """Draw one block to the right of `left`, in inches, and return where it ends."""
    down, across, deep = (*sizes, "", "")[:3]
    height, breadth = (0.85 if down else 0.13), (0.7 if across else 0.13)
    slant = 0.3 if deep else 0.0
    x0 = left + (0.35 if down else 0.12)
    x1, y0, y1 = x0 + breadth, -height / 2, height / 2
    faces = {
        0.35: [(x0, y0), (x1, y0), (x1, y1), (x0, y1)],
        0.2: [(x0, y1), (x1, y1), (x1 + slant, y1 + slant), (x0 + slant, y1 + slant)],
        0.55: [(x1, y0), (x1 + slant, y0 + slant), (x1 + slant, y1 + slant), (x1, y1)],
    }
    for shade, corners in faces.items():
        axes.fill(*zip(*corners), fc=(color, shade), ec="0.25", lw=0.8)
    axes.text((x0 + x1) / 2 + slant, y1 + slant + 0.06, name, ha="center", va="bottom")
    axes.text(x0 - 0.04, 0, down, ha="right", va="center", size=9)
    axes.text((x0 + x1) / 2, y0 - 0.05, across, ha="center", va="top", size=9)
    axes.text(x1 + slant / 2 + 0.04, y0 + slant / 2, deep, ha="left", va="top", size=9)
    return x1 + slant + 0.12
