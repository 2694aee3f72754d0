"""Several methods on one link. `compare` and the book's figures both run through this."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from relaynb._errors import warn
from relaynb._simulation import frame_size
from relaynb._sweep import engine
from relaynb._sweep.fingerprint import Fingerprint
from relaynb._sweep.plan import Plan
from relaynb._threads import one_thread
from relaynb.channels import Channels
from relaynb.contest import Entrant, Link
from relaynb.frames import Array, Arrays
from relaynb.montecarlo import Score, Trial
from relaynb.results import Results

PROBE_FRAMES = 7  # unlike any other size, so that a swapped axis shows


@dataclass(frozen=True)
class Probe:
    """What a method gave on a few frames.

    `arrays` are its estimates and scores. `misnamed` lists, for each returned array that
    the truth lacks, the missing arrays of that shape.
    """

    scores: list[Score]
    arrays: list[Array]
    misnamed: dict[str, list[str]]

    @property
    def metrics(self) -> list[str]:
        return [score.metric for score in self.scores]


class Experiment:
    """`costs` are those of `Link.trial`, and `where` names the settings in a message."""

    def __init__(
        self,
        link: Link,
        channels: Channels,
        methods: Mapping[str, Entrant],
        plan: Plan,
        costs: Collection[str] = (),
        where: str = "",
    ) -> None:
        self._trial = partial(link.trial, channels=channels, costs=costs)
        self.link, self.channels, self.methods = link, channels, methods
        self.plan, self.costs, self.where = plan, costs, where
        self.probes: dict[str, Probe] = {}
        # These are taken before anything runs, which may change the state of a function.
        self._common = self._digest("the model", self._trial({}))
        self._digests = {name: self._digest(name, m) for name, m in methods.items()}

    def probe(self, name: str, snr_db: float) -> Probe:
        """Run one method on a few frames, so that a mistake shows at once."""
        arrays: list[Array] = []
        misnamed: dict[str, list[str]] = {}

        def scored(curve: str, found: Arrays, truth: Arrays, capture: Arrays) -> Any:
            arrays.extend(found[name] for name in truth if name in found)
            score = partial(self.link.scores, curve)
            for key, alike in _misnamed(found, truth):
                with suppress(KeyError):  # which shows that the scores do read it
                    fewer = {name: found[name] for name in found if name != key}
                    counts = {
                        len([*score(part, truth, capture)]) for part in (found, fewer)
                    }
                    misnamed.update({key: alike} if len(counts) == 1 else {})
            return score(found, truth, capture)

        link, method = replace(self.link, scores=scored), {name: self.methods[name]}
        trial = link.trial(method, self.channels, costs=self.costs)
        with one_thread():
            scores = list(trial(np.random.default_rng(0), PROBE_FRAMES, snr_db))
        arrays += [score.values for score in scores if score.metric != "seconds"]
        return Probe(scores, arrays, misnamed)

    def run(
        self,
        names: Sequence[str],
        snr_db: Sequence[float],
        metrics: Sequence[str] | None = None,
        **changes: Any,
    ) -> Results:
        """The points of these methods, on the same frames. `changes` apply to the plan."""
        trial = self._trial({name: self.methods[name] for name in names})
        if metrics is not None:
            trial = partial(_only, metrics, trial)
        size = frame_size(self.link, self.channels, snr_db[0])
        plan = replace(self.plan, **changes).for_frame_size(size)
        # A probe reveals changes that the code does not, as in a file that it reads.
        probed = [self.probes[name].arrays for name in names if name in self.probes]
        key = self._common, {name: self._digests[name] for name in names}, probed, metrics
        return engine.run(trial, snr_db, plan, key, self.where)

    def _digest(self, name: str, thing: object) -> str:
        if self.plan.folder is None:
            return ""
        found = Fingerprint(thing, self.plan.stand_ins)
        if found.obstacle:
            warn(
                f"{name} holds {found.obstacle}, whose changes cannot be seen, so its work "
                "will not be resumed; let it hold only arrays, numbers and functions"
            )
        return found.digest


def _misnamed(found: Arrays, truth: Arrays) -> Iterator[tuple[str, list[str]]]:
    missing = [name for name in truth if name not in found]
    for key, array in found.items():
        alike = [name for name in missing if np.shape(truth[name]) == array.shape]
        if alike and key not in (*truth, "iterations"):
            yield key, alike


def _only(metrics: Sequence[str], trial: Trial, *arguments: Any) -> Iterator[Score]:
    return (score for score in trial(*arguments) if score.metric in metrics)
