"""`relaynb.compare`: naming the receivers, scoring them, and the figure."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from relaynb import _catalog, settings
from relaynb._api import captures
from relaynb._api.simulation import Link, make_link, numbers_per_frame
from relaynb._doubts import InputError
from relaynb.frames import Receiver, apply
from relaynb.looks import REFINED, Look
from relaynb.plain import IMPLEMENTATIONS
from relaynb.results import Results

if TYPE_CHECKING:  # slow to import, and `import relaynb` should be quick
    from matplotlib.figure import Figure

    from relaynb.montecarlo import Score


def compare(
    chapter: str,
    receivers: Iterable[str | Receiver] | Mapping[str, str | Receiver],
    snr_db: Sequence[float],
    trials: int = 1000,
    *,
    seed: int = 0,
    precision: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    implementation: str = "fast",
    width: str = "page",
    **parameters: Any,
) -> tuple[Results, "Figure"]:
    """Score receivers on the same frames; return the points and their figure.

    Each receiver is a built-in name or a function; a dict gives the curves other names.
    A function's parameters name the arrays that it wants from the capture, and `rng` if
    it needs one. It returns a dict of estimates, with the frames on the first axis.
    `parameters` are those of `simulate`, `implementation` is that of `receive`, `width`
    that of `plots.plot`, and the other options are those of `monte_carlo`.
    """
    from relaynb.montecarlo import monte_carlo

    module, grid = _catalog.chapter(chapter), settings.grid("snr_db", snr_db)
    link = make_link(module, parameters)
    settings.choice("width", width, ["page", "column"])
    settings.choice("implementation", implementation, IMPLEMENTATIONS)
    named = _named(receivers)
    functions = {
        name: r if callable(r) else _catalog.receiver(chapter, r, implementation)
        for name, r in named.items()
    }
    trial = partial(_trial, link, module.scores, functions)
    # A mistake shows here, not in a worker.
    list(trial(np.random.default_rng(0), 7, grid[0]))
    results = monte_carlo(
        trial,
        grid,
        trials,
        seed=seed,
        batch=min(1000, captures.batch_size(numbers_per_frame(link, grid[0]))),
        workers=workers,
        precision=precision,
        scheduler=scheduler,
    )
    known = module.LOOKS | {"refined": REFINED}
    looks = {  # a name that the user gave stays plain text
        name: known[r] if name == r else replace(known[r], label=name.replace("$", r"\$"))
        for name, r in named.items()
        if isinstance(r, str) and r in known
    }
    return results, _figure(results, module.SNR_LABEL, looks, width)


def _named(receivers: Any) -> dict[str, str | Receiver]:
    """Each curve's receiver, from a dict, a list, or a single name or function."""
    if isinstance(receivers, Mapping):
        pairs = list(receivers.items())
    else:
        listed = (
            [receivers] if isinstance(receivers, str) or callable(receivers) else receivers
        )
        pairs = [
            (r if isinstance(r, str) else getattr(r, "__name__", ""), r) for r in listed
        ]
    named = {str(name): receiver for name, receiver in pairs}
    settings.require(bool(pairs), "name at least one receiver")
    settings.require(
        len(named) == len(pairs) and "" not in named,
        'each receiver needs a name of its own; pass a dict, as in {"mine": function}',
    )
    return named


def _trial(
    link: Link,
    scores: Callable[..., Iterable["Score"]],
    receivers: Mapping[str, Receiver],
    rng: np.random.Generator,
    frames: int,
    snr_db: float,
) -> Iterator["Score"]:
    """Each receiver has its own copy of the frames and the rng, so none affects another."""
    capture, truth = link(rng, frames, snr_db)
    start = rng.integers(2**63)
    for curve, receiver in receivers.items():
        copy = {name: np.array(array) for name, array in capture.items()}
        estimate = apply(receiver, copy, np.random.default_rng(start))
        if not isinstance(estimate, Mapping):
            raise InputError(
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
            raise InputError(f"to be scored, {curve} must also return {missing}") from None
        settings.require(bool(found), f"{curve} must return some of {', '.join(truth)}")
        yield from found


def _figure(
    results: Results, xlabel: str, looks: Mapping[str, Look], width: str
) -> "Figure":
    """One panel for each metric."""
    from relaynb.plots import Panel, plot

    panels = []
    for metric in dict.fromkeys(point.metric for point in results):
        label = _axis_label(metric)
        signed = any(p.value < 0 for p in results if p.metric == metric)
        panels.append(Panel(metric, label, "linear" if signed else "log"))
    return plot(results, panels, xlabel, looks=looks, width=width)


def _axis_label(metric: str) -> str:
    """The metric nmse_rd_mean reads "mean NMSE of H_rd", with the channel typeset."""
    score, *rest = metric.split("_")
    statistic = [word for word in rest if word in ("mean", "median")]
    channel = [rf"of $\mathbf{{H}}_\mathrm{{{w}}}$" for w in rest if w not in statistic]
    return " ".join([*statistic, score.upper(), *channel])
