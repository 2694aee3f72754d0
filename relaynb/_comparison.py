"""The parts of `relaynb.compare`: naming the receivers, scoring them, and the figure."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from relaynb import _catalog, settings
from relaynb.frames import Receiver, apply
from relaynb.montecarlo import Score
from relaynb.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from relaynb._api import Link


def named(chapter: str, receivers: Any) -> dict[str, Receiver]:
    """Each curve's function, from a dict, a list, or a single name or function."""
    if isinstance(receivers, Mapping):
        pairs = list(receivers.items())
    else:
        listed = (
            [receivers] if isinstance(receivers, str) or callable(receivers) else receivers
        )
        pairs = [
            (r if isinstance(r, str) else getattr(r, "__name__", ""), r) for r in listed
        ]
    functions = {
        str(name): receiver if callable(receiver) else _catalog.receiver(chapter, receiver)
        for name, receiver in pairs
    }
    settings.require(bool(pairs), "name at least one receiver")
    settings.require(
        len(functions) == len(pairs) and "" not in functions,
        'each receiver needs a name of its own; pass a dict, as in {"mine": function}',
    )
    return functions


def trial(
    link: "Link",
    scores: Callable[..., Iterable[Score]],
    receivers: Mapping[str, Receiver],
    rng: np.random.Generator,
    frames: int,
    snr_db: float,
) -> Iterator[Score]:
    """Each receiver has its own copy of the frames and the rng, so none affects another."""
    capture, truth = link(rng, frames, snr_db)
    start = rng.integers(2**63)
    for curve, receiver in receivers.items():
        copy = {name: np.array(array) for name, array in capture.items()}
        estimate = apply(receiver, copy, np.random.default_rng(start))
        if not isinstance(estimate, Mapping):
            raise ValueError(
                f"{curve} must return a dict, with keys among {', '.join(truth)}"
            )
        estimate = {name: np.asarray(value) for name, value in estimate.items()}
        for name in filter(truth.__contains__, estimate):
            settings.require(
                estimate[name].shape == truth[name].shape,
                f"{curve} returned {name} of shape {estimate[name].shape} for {frames} "
                f"frames, but it should be {truth[name].shape}",
            )
        try:
            found = list(scores(curve, estimate, truth, capture))
        except KeyError as missing:
            raise ValueError(f"to be scored, {curve} must also return {missing}") from None
        settings.require(bool(found), f"{curve} must return some of {', '.join(truth)}")
        yield from found


def figure(
    results: Results, xlabel: str, chapter: str, parameters: Mapping[str, Any]
) -> "Figure":
    """One panel for each metric."""
    from relaynb.plots import Panel, plot

    panels = []
    for metric in dict.fromkeys(point.metric for point in results):
        label = re.sub(
            r"\b(ber|ser|bler|n?mse)\b", lambda m: m[0].upper(), metric.replace("_", " ")
        )
        signed = any(p.value < 0 for p in results if p.metric == metric)
        panels.append(Panel(metric, label, "linear" if signed else "log"))
    note = ", ".join(f"{name} = {value}" for name, value in parameters.items())
    return plot(results, panels, xlabel, chapter, note)
