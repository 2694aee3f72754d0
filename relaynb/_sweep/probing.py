"""What `compare` learns from a few frames of each method, before the long run starts."""

from collections.abc import Collection
from functools import partial

import numpy as np

from relaynb import settings
from relaynb._errors import InputError, warn
from relaynb._sweep.engine import checked_values
from relaynb._sweep.experiment import PROBE_FRAMES, Experiment
from relaynb._sweep.workers import open_pool
from relaynb.contest import Baseline

# The metrics that are measured only on request, each with why it may be missing.
COSTS = {
    "iterations": "none of these methods counts iterations; a function does so by "
    "returning an array iterations of shape (frames,), and the plain forms do not",
    "seconds": "only receivers are timed, and each of these methods is a Baseline",
}


def probe_all(experiments: list[Experiment], snr_db: float) -> None:
    """Fill in each experiment's probes. An error names the method and the settings."""
    misnamed: dict[tuple[str, str], list[str]] = {}
    for experiment in experiments:
        for name, method in experiment.methods.items():
            try:
                probe = experiment.probes[name] = experiment.probe(name, snr_db)
                for score in probe.scores:
                    checked_values(score, PROBE_FRAMES)
            except InputError as error:
                if not experiment.where and name in str(error):
                    raise
                raise type(error)(f"{name}{experiment.where}: {error}") from None
            except (ValueError, IndexError) as error:
                error.add_note(
                    f"{name} was given a batch of {PROBE_FRAMES} frames on the first axis. "
                    "If it is written for one frame, wrap it in relaynb.single_frame."
                )
                raise
            curves = {score.curve for score in probe.scores}
            settings.require(
                curves == {name} or isinstance(method, Baseline),
                "scores must pass its argument curve on to each score, as in "
                f'Rate(curve, "ber", values), but it gave {curves} for {name}',
            )
            misnamed |= {(name, key): alike for key, alike in probe.misnamed.items()}
    for (name, key), alike in misnamed.items():
        warn(f"{name}'s {key} is not scored; if it is {' or '.join(alike)}, name it so")


def chosen_metrics(words: list[str] | None, experiments: list[Experiment]) -> list[str]:
    """A word that is no metric's name stands for all that start with it, as "nmse" does."""
    own: dict[str, dict[str, None]] = {}
    for experiment in experiments:
        for name, probe in experiment.probes.items():
            own.setdefault(name, {}).update(dict.fromkeys(probe.metrics))
    known = list(dict.fromkeys(metric for each in own.values() for metric in each))
    if words is None:
        return known
    wanted = []
    for word in words:
        if word.lower() in COSTS.keys() - known:
            raise InputError(COSTS[word.lower()])
        family = [m for m in known if m.lower().startswith(f"{word.lower()}_")]
        exact = word.lower() in map(str.lower, known) or not family
        wanted += [settings.choice("metric", word, known)] if exact else family
    settings.require(bool(wanted), f"metrics is empty; choose from {', '.join(known)}")
    for name, each in own.items():
        if not each.keys() & wanted:
            warn(f"{name} is left out, since its only metrics are {', '.join(each)}")
    return list(dict.fromkeys(wanted))


def differs_on_workers(
    experiments: list[Experiment], built_in: Collection[str], snr_db: float
) -> str:
    """The first method for which a worker does not repeat the probe, if there is one."""
    jobs = [
        (experiment, name)
        for experiment in experiments
        for name in experiment.methods
        if name not in built_in or experiment.channels.function  # the user's code may run
    ]
    if not jobs:
        return ""
    plan, repeats = experiments[0].plan, partial(_repeats, jobs, snr_db)
    with open_pool(plan.workers, plan.scheduler) as pool:
        if pool.size == 1 and plan.scheduler is None:
            return ""
        agreed = list(pool.map(repeats, range(len(jobs))))
    for number, (experiment, name) in enumerate(jobs):
        # A function with random numbers of its own does not repeat here either.
        if not agreed[number] and repeats(number):
            return f"{name}{experiment.where}"
    return ""


def _repeats(jobs: list[tuple[Experiment, str]], snr_db: float, number: int) -> bool:
    """Whether a probe comes out as before, up to another machine's rounding."""
    experiment, name = jobs[number]
    before, again = experiment.probes[name].arrays, experiment.probe(name, snr_db).arrays
    return len(again) == len(before) and all(
        np.allclose(a, b, rtol=1e-6, atol=1e-12, equal_nan=True)
        for a, b in zip(again, before)
    )
