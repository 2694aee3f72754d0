"""`relaynb.compare`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relaynb import settings
from relaynb._errors import InputError, warn
from relaynb._results.records import plain
from relaynb._simulation import settings_of
from relaynb._sweep import cases, methods
from relaynb._sweep.cases import Case
from relaynb._sweep.methods import Choice, Receivers
from relaynb._sweep.plan import Plan
from relaynb.chapters import PAPERS
from relaynb.model import Model
from relaynb.plain import IMPLEMENTATIONS
from relaynb.results import Point, Results

if TYPE_CHECKING:  # slow to import, and `import relaynb` should be quick
    from matplotlib.figure import Figure


def compare(
    chapter: str | Model,
    receivers: Receivers,
    snr_db: Sequence[float] | float | str,
    trials: int = 1000,
    *,
    over: Mapping[str, Any] | None = None,
    metrics: Iterable[str] | str | None = None,
    seed: int = 0,
    precision: float | None = None,
    batch: int = 1000,
    workers: int | None = None,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    implementation: str = "fast",
    width: str = "page",
    **parameters: Any,
) -> tuple[Results, "Figure"]:
    """Score receivers on the same frames, and draw the result.

    Parameters
    ----------
    chapter : str or Model
        The name of a chapter, or a model.
    receivers : list or dict
        Functions, or names of the model's methods. A dict gives the curves other names.
        A function's parameters name the arrays that it reads from the capture, and `rng`
        or `noise_var` if it needs them. It returns a dict of estimates, with the frames on
        the first axis, and is scored on the arrays that it returns.
    snr_db : sequence of float, float or str
        The SNRs. Text such as "0:2:20" is a range that includes its end.
    trials : int
        The frames per point, or the most frames if `precision` is set.
    over : dict, optional
        One parameter and its values, as in `{"N": [4, 8]}`. With one SNR the parameter is
        the x axis, and with several each value has its own curves.
    metrics : list of str, optional
        The scores to keep. The default is all that the model gives. The costs
        "iterations" and "seconds" are measured only if they are named here.
    seed, precision, batch, workers, scheduler
        As in `montecarlo.monte_carlo`.
    folder : path, optional
        Keeps the finished batches, so that the same call resumes, and a call with more
        `trials` computes only the new frames.
    implementation : {"fast", "plain"}
        Which form of the named methods runs.
    width : {"page", "column"}
        The width of the figure.
    **parameters
        Settings of the model; `channels`, as in `simulate`; and keywords such as
        `max_iterations`, which go to every receiver that has them.

    Returns
    -------
    results : Results
        The points with their 95% intervals, and the settings that produced them.
    figure : matplotlib.figure.Figure
        One panel for each metric.

    Examples
    --------
    >>> results, figure = relaynb.compare(
    ...     "two_hop", ["spp-als", "cpp-als"], snr_db=10, trials=200, workers=1,
    ...     over={"max_iterations": [1, 2]}, metrics=["ber", "iterations"],
    ... )
    >>> results["cpp-als", "iterations"].value
    array([1., 2.])
    """
    from importlib.metadata import version

    from relaynb._figures import comparison as drawing

    model = Model.load(chapter)
    width = settings.choice("width", width, ["page", "column"])
    implementation = settings.choice("implementation", implementation, IMPLEMENTATIONS)
    grid = settings.grid("snr_db", snr_db)
    plan = Plan(trials, seed, batch, precision, workers, scheduler)
    chosen = methods.read(model, receivers, implementation)
    compared = [choice.method for choice in chosen.values()]
    varied, sweep = cases.read(model, compared, parameters, over, grid[0])
    for name, choice in chosen.items():
        methods.warn_of_defaults(name, choice.method, sweep[0].model)
    # A method that lacks the varied keyword is the same in all cases, so it runs once.
    varying = [
        name
        for name, choice in chosen.items()
        if varied not in sweep[0].keywords or varied in methods.keywords(choice.method, ())
    ]
    # With these, only the package's own code runs, which every worker has too.
    ours = [name for name in chosen if chosen[name].look and chapter in PAPERS]
    plan = replace(plan, folder=_made(folder))
    found = _run(sweep, chosen, varying, ours, grid, metrics, plan)

    on_axis = varied is not None and len(grid) == 1
    points: list[Point] = []
    looks = {}
    for name, choice in chosen.items():
        for case, results in zip(
            sweep, found if name in varying else found[:1] * len(sweep)
        ):
            apart = varied is not None and not on_axis and name in varying
            curve = f"{name}, {varied} = {case.label}" if apart else name
            looks[curve] = name, choice.look
            points += [
                replace(point, curve=curve, x=case.x if on_axis else point.x)
                for point in results
                if point.curve == name
            ]
    used = settings_of(sweep[0].model) | sweep[0].keywords
    record: dict[str, Any] = {
        "chapter": model.name or "own model",
        "x": varied if on_axis else "snr_db",
        "snr_db": grid,
        "over": varied and {varied: [case.setting for case in sweep]},
        "trials": plan.trials,
        "seed": plan.seed,
        "precision": plan.precision,
        "batch": plan.batch,
        "implementation": implementation,
        "channels": None if varied == "channels" else sweep[0].channels.name,
        "parameters": {
            name: value if isinstance(value, float | tuple) else plain(value)
            for name, value in used.items()
            if name != varied
        },
        "version": version("relaynb"),
    }
    if any(case.value != case.setting for case in sweep):
        record["over_names"] = [case.value for case in sweep]
    points = list(dict.fromkeys(points))
    record |= drawing.x_axis(model, varied if on_axis else None, sweep)
    record |= drawing.panels(model, points, every_metric=metrics is not None)
    record |= drawing.legend(looks)
    return (results := Results(points, record)), drawing.draw(results, looks, width)


def _run(
    sweep: list[Case],
    chosen: Mapping[str, Choice],
    varying: list[str],
    built_in: list[str],
    snr_db: list[float],
    metrics: Iterable[str] | str | None,
    plan: Plan,
) -> list[Results]:
    """The points of each case. Cases after the first run only the `varying` methods."""
    from relaynb._sweep import probing
    from relaynb._sweep.experiment import Experiment

    words = None
    if metrics is not None:
        words = [
            *map(str, settings.items(metrics if isinstance(metrics, str) else [*metrics]))
        ]
    costs = [cost for cost in probing.COSTS if cost in map(str.lower, words or ())]
    counting = {"return_iterations": True} if "iterations" in costs else {}
    experiments: list[Experiment] = []
    for case in sweep:
        names = varying if experiments else chosen
        own = {
            n: methods.bound(n, chosen[n].method, case.keywords | counting) for n in names
        }
        experiments.append(
            Experiment(case.model, case.channels, own, plan, costs, case.where)
        )
    probing.probe_all(experiments, snr_db[0])
    wanted, changes = probing.chosen_metrics(words, experiments), {}
    if name := probing.differs_on_workers(experiments, built_in, snr_db[0]):
        warn(
            f"{name} gives other estimates on a worker than here, so this process does all "
            "the work. Workers import your modules again, and miss a variable set here "
            "or an edit that was not reloaded; pass such values with functools.partial"
        )
        changes = dict(workers=1, scheduler=None)
    # If each method is saved on its own, an edit to one spares the work of the others.
    # With `precision` that is not possible, since the methods stop together.
    apart = plan.folder is not None and plan.precision is None
    found = []
    for experiment in experiments:
        names = [
            n for n, probe in experiment.probes.items() if {*wanted} & {*probe.metrics}
        ]
        points: list[Point] = []
        for group in [[name] for name in names] if apart else filter(None, [names]):
            points += experiment.run(group, snr_db, None if apart else wanted, **changes)
        found.append(Results(p for metric in wanted for p in points if p.metric == metric))
    settings.require(any(found), "no receiver gave a finite estimate in any frame")
    return found


def _made(folder: str | os.PathLike[str] | None) -> Path | None:
    """The place for batches in a user's folder."""
    if folder is None:
        return None
    try:
        (batches := Path(folder, "batches")).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot keep batches in {folder} ({error.strerror}); choose another folder"
        ) from None
    return batches
