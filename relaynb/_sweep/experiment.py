"""Running a comparison: a small probe for mistakes, and then the Monte Carlo engine."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from relaynb import settings
from relaynb._capture import captures
from relaynb._errors import InputError, warn
from relaynb._sweep.cases import Case
from relaynb._sweep.fingerprint import Fingerprint
from relaynb._sweep.methods import Entry
from relaynb._sweep.workers import open_pool
from relaynb._threads import one_thread
from relaynb.contest import Entrant
from relaynb.frames import Array, Arrays
from relaynb.montecarlo import Score, Trial, monte_carlo
from relaynb.results import Point, Results

_PROBE_FRAMES = 7  # unlike any other size, so that a swapped axis shows


@dataclass(frozen=True)
class Options:
    snr_db: list[float]
    trials: int
    seed: int
    precision: float | None
    batch: int
    workers: int | None
    scheduler: str | None
    folder: str | os.PathLike[str] | None


@dataclass(frozen=True)
class _Probe:
    """An entrant's metrics, the arrays that it computed, and those that seem misnamed."""

    metrics: list[str]
    seen: list[Array]
    misnamed: dict[str, list[str]]


def run(
    cases: list[Case],
    entries: Mapping[str, Entry],
    metrics: Iterable[str] | str | None,
    options: Options,
) -> list[Results]:
    """The points of each case, against the SNR."""
    entrants = {name: entry.entrant for name, entry in entries.items()}
    # Before anything runs, since running may change a function's state.
    saved = options.folder is not None and _Saved(options.folder, entrants, cases)
    probes = [
        {name: _probe(case, name, e, options.snr_db[0]) for name, e in entrants.items()}
        for case in cases
    ]
    _report_misnamed(probes)
    wanted = _chosen_metrics(metrics, probes)
    if name := _differs_on_workers(cases, entries, probes, options):
        warn(
            f"{name} gives other estimates on a worker than here, so this process does all "
            "the work. Workers import your modules afresh, and miss a variable set here "
            "or an edit that was not reloaded; pass such values with functools.partial"
        )
        options = replace(options, workers=1, scheduler=None)
    # Run apart, an edit to one receiver spares the others' work. `precision` ties them.
    apart = saved and options.precision is None
    found = []
    for case, probed in zip(cases, probes):
        names = [name for name in entrants if {*wanted} & {*probed[name].metrics}]
        size = case.link._numbers(options.snr_db[0], case.channels)
        points: list[Point] = []
        for group in [[name] for name in names] if apart else filter(None, [names]):
            trial = case.link.trial({name: entrants[name] for name in group}, case.channels)
            seen = {name: probed[name].seen for name in group}
            points += monte_carlo(
                trial if apart else partial(_only, wanted, trial),
                options.snr_db,
                options.trials,
                seed=options.seed,
                batch=min(options.batch, captures.batch_size(size)),
                workers=options.workers,
                precision=options.precision,
                scheduler=options.scheduler,
                _checkpoints=saved.place(case, seen, apart or wanted) if saved else None,
                _where=case.where,
            )
        found.append(Results(p for m in wanted for p in points if p.metric == m))
    settings.require(any(found), "no receiver gave a finite estimate in any frame")
    return found


class _Saved:
    """Where batches are kept: a folder for each version of the receivers and settings."""

    def __init__(
        self, folder: Any, entrants: Mapping[str, Entrant], cases: list[Case]
    ) -> None:
        self._root = Path(folder, "batches")
        try:
            self._root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot keep batches in {folder} ({error.strerror}); choose another folder"
            ) from None
        self._entrants = {name: _digest(name, e) for name, e in entrants.items()}
        self._cases = {
            case.where: _digest("the channel model", (case.link, case.channels))
            for case in cases
        }

    def place(self, case: Case, seen: Mapping[str, Any], metrics: object) -> Path:
        """What the probe has `seen` reveals changes that the code hides, as in a file."""
        code = [self._entrants[name] for name in seen]
        key = Fingerprint((code, seen, self._cases[case.where], metrics))
        return self._root / key.digest[:24]


def _digest(name: str, thing: object) -> str:
    found = Fingerprint(thing)
    if found.obstacle:
        warn(
            f"{name} holds {found.obstacle}, whose changes cannot be seen, so its work "
            "will not be resumed; let it hold only arrays, numbers and functions"
        )
    return found.digest


def _probe(case: Case, name: str, entrant: Entrant, snr_db: float) -> _Probe:
    """A mistake shows here, at once, and not in a worker after an hour."""
    seen: list[Array] = []
    misnamed: dict[str, list[str]] = {}

    def watched(curve: str, found: Arrays, truth: Arrays, capture: Arrays) -> Any:
        seen.extend(found[name] for name in truth if name in found)
        misnamed.update(_misnamed(found, truth))
        return case.link.scores(curve, found, truth, capture)

    trial = replace(case.link, scores=watched).trial({name: entrant}, case.channels)
    try:
        with one_thread():
            scores = list(trial(np.random.default_rng(0), _PROBE_FRAMES, snr_db))
    except InputError as error:
        if not case.where and name in str(error):
            raise
        raise type(error)(f"{name}{case.where}: {error}") from None
    return _Probe([s.metric for s in scores], seen + [s.values for s in scores], misnamed)


def _misnamed(found: Arrays, truth: Arrays) -> Iterator[tuple[str, list[str]]]:
    """Each unknown key, with the missing ones whose arrays have its shape, if any have."""
    missing = [name for name in truth if name not in found]
    for key, array in found.items():
        alike = [name for name in missing if truth[name].shape == array.shape]
        if alike and key not in truth:
            yield key, alike


def _report_misnamed(probes: list[dict[str, _Probe]]) -> None:
    """Once each, however many cases there are."""
    keys = {
        (name, key): alike
        for probed in probes
        for name, probe in probed.items()
        for key, alike in probe.misnamed.items()
    }
    for (name, key), alike in keys.items():
        warn(f"{name}'s {key} is not scored; if it is {' or '.join(alike)}, name it so")


def _differs_on_workers(
    cases: list[Case],
    entries: Mapping[str, Entry],
    probes: list[dict[str, _Probe]],
    options: Options,
) -> str:
    """The first entrant for which a worker does not repeat the probe, if there is one."""
    jobs = [
        (case, name, entry.entrant, probed[name])
        for case, probed in zip(cases, probes)
        for name, entry in entries.items()
        if entry.look is None or case.channels._drawn  # the user's own code may take part
    ]
    if not jobs:
        return ""
    repeats = partial(_repeats, jobs, options.snr_db[0])
    with open_pool(options.workers, options.scheduler) as pool:
        if pool.size == 1 and options.scheduler is None:
            return ""
        agreed = list(pool.map(repeats, range(len(jobs))))
    for number, (case, name, *_) in enumerate(jobs):
        # A function with random numbers of its own does not repeat here either.
        if not agreed[number] and repeats(number):
            return f"{name}{case.where}"
    return ""


def _repeats(
    jobs: list[tuple[Case, str, Entrant, _Probe]], snr_db: float, number: int
) -> bool:
    """Whether a probe comes out as before, up to another machine's rounding."""
    case, name, entrant, before = jobs[number]
    again = _probe(case, name, entrant, snr_db)
    return len(again.seen) == len(before.seen) and all(
        np.allclose(a, b, rtol=1e-6, atol=1e-12, equal_nan=True)
        for a, b in zip(again.seen, before.seen)
    )


def _chosen_metrics(metrics: Any, probes: list[dict[str, _Probe]]) -> list[str]:
    """A name that is no metric's stands for all that start with it, as "nmse" does."""
    own: dict[str, dict[str, None]] = {}
    for probed in probes:
        for name, probe in probed.items():
            own.setdefault(name, {}).update(dict.fromkeys(probe.metrics))
    known = list(dict.fromkeys(metric for each in own.values() for metric in each))
    if metrics is None:
        return known
    wanted = []
    for word in settings.items(metrics if isinstance(metrics, str) else list(metrics)):
        family = [m for m in known if m.startswith(f"{str(word).lower()}_")]
        exact = str(word).lower() in known or not family
        wanted += [settings.choice("metric", word, known)] if exact else family
    settings.require(bool(wanted), f"metrics is empty; choose from {', '.join(known)}")
    for name, each in own.items():
        if not each.keys() & wanted:
            warn(f"{name} is left out, since its only metrics are {', '.join(each)}")
    return list(dict.fromkeys(wanted))


def _only(metrics: list[str], trial: Trial, *arguments: Any) -> Iterator[Score]:
    return (score for score in trial(*arguments) if score.metric in metrics)
