"""The stages of the refined receiver and its benchmarks, as methods for a comparison."""

from functools import partial

from numpy.random import Generator

from relaynb import settings
from relaynb.chapters.two_hop import _refined
from relaynb.contest import Baseline, Batch
from relaynb.frames import Arrays

_STAGES = (
    *("closed form", "+ alphabet", "+ other starts", "+ mixture", "+ restarts"),
    *("+ trust", "+ EM"),
)
_BENCHMARKS = "perfect channel knowledge", "all but the rotation", "second hop known"


def stopped_after(stage: str, whiten: bool = True) -> Baseline:
    """The receiver `refined`, stopped after one of its stages.

    All stages in one comparison share a single run of the receiver.

    Parameters
    ----------
    stage : str
        In order: "closed form", "+ alphabet", "+ other starts", "+ mixture",
        "+ restarts", "+ trust" (link weighting and posterior averaging) or "+ EM".
    whiten : bool
        Whether to whiten the noise before the search.

    Returns
    -------
    Baseline
        It estimates only the symbols, and it does not read the truth.
    """
    return Baseline(partial(_stage, settings.choice("stage", stage, _STAGES), whiten))


def benchmark(name: str) -> Baseline:
    """A genie-aided receiver, which is given part of the truth.

    Parameters
    ----------
    name : {"perfect channel knowledge", "all but the rotation", "second hop known"}
        The last is the bound (I) of book/beyond_two_hop.ipynb.

    Returns
    -------
    Baseline
        It estimates only the symbols.
    """
    return Baseline(partial(_benchmark, settings.choice("benchmark", name, _BENCHMARKS)))


def _all_stages(batch: Batch, rng: Generator, whiten: bool) -> dict[str, Arrays]:
    capture, system = batch.capture, batch.system
    _refined._check(capture["C"], system.M_R, system.M_D, system.N, "Y_sd" in capture)
    return dict(_refined.stages(capture, whiten))


def _stage(stage: str, whiten: bool, curve: str, batch: Batch, rng: Generator) -> Arrays:
    return {"S": batch.once(_all_stages, whiten)[stage]["S"]}


def _benchmark(name: str, curve: str, batch: Batch, rng: Generator) -> Arrays:
    bound = name == "second hop known" and batch.channels.modelled
    alpha = batch.system.alpha if bound else None
    found = _refined.benchmarks(batch.capture, batch.truth, alpha)
    settings.require(
        name in found,
        "the bound needs the model's channels, an orthogonal code, and at most 4^7 "
        "possible sequences of BPSK or 4-PSK per stream",
    )
    return {"S": found[name]}
