"""`relaynb.compare`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from relaynb import settings
from relaynb._notebook import catalog
from relaynb._sweep import cases
from relaynb._sweep import methods as entries
from relaynb._sweep.methods import Receivers
from relaynb.plain import IMPLEMENTATIONS
from relaynb.results import Results

if TYPE_CHECKING:  # slow to import, and `import relaynb` should be quick
    from matplotlib.figure import Figure


def compare(
    chapter: str,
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
    """Score receivers on the same frames; return the points and their figure.

    Each receiver is a function, or the name of a built-in receiver, baseline or yardstick;
    a dict gives the curves other names. A function's parameters name the arrays that it
    wants from the capture, and `rng` or `noise_var` if it needs them. It returns a dict of
    estimates, with the frames on the first axis, and is scored on what it returns.

    `over`, as in {"N": [4, 8]}, varies one parameter. With one SNR that is the x axis, and
    with several each value has its own curves. `metrics` chooses among the scores.
    A `folder` keeps the finished batches, so that the same call resumes, and one with more
    `trials` goes on from there. `parameters` are those of `simulate`, `implementation` is
    that of `receive`, `width` that of `plots.plot`, and the rest those of `monte_carlo`.
    """
    from importlib.metadata import version

    from relaynb._figures import comparison as drawing
    from relaynb._sweep import experiment as running

    chapter = settings.choice("chapter", chapter, catalog.CHAPTERS)
    width = settings.choice("width", width, ["page", "column"])
    implementation = settings.choice("implementation", implementation, IMPLEMENTATIONS)
    if precision is not None:
        precision = settings.fraction("precision", precision)
    options = running.Options(
        settings.grid("snr_db", snr_db),
        settings.whole("trials", trials),
        settings.whole("seed", seed, least=0),
        precision,
        settings.whole("batch", batch),
        workers,
        scheduler,
        folder,
    )
    named = entries.read(chapter, receivers, implementation)
    varied, sweep = cases.read(chapter, parameters, over)
    found = running.run(sweep, named, metrics, options)

    on_axis = varied is not None and len(options.snr_db) == 1
    points, curves = [], {}
    for name, entry in named.items():
        for case, results in zip(sweep, found):
            own = varied is not None and not on_axis
            curve = f"{name}, {varied} = {case.label}" if own else name
            curves[curve] = entry, case if own else None
            points += [
                replace(point, curve=curve, x=case.x if on_axis else point.x)
                for point in results
                if point.curve == name
            ]
    used = asdict(sweep[0].link.system) | {"channels": sweep[0].source}
    used.pop(varied or "", None)
    record = {
        "chapter": chapter,
        "x": varied if on_axis else "snr_db",
        "snr_db": options.snr_db,
        "over": varied and {varied: [case.setting for case in sweep]},
        "trials": options.trials,
        "seed": options.seed,
        "precision": precision,
        "batch": options.batch,
        "implementation": implementation,
        "channels": used.pop("channels", None),
        "parameters": used,
        "version": version("relaynb"),
    }
    if any(case.value != case.setting for case in sweep):
        record["over_names"] = [case.value for case in sweep]
    picture = drawing.Picture(
        chapter, Results(points), curves, varied, sweep, on_axis, metrics is not None
    )
    return Results(points, record | picture.words()), picture.draw(width)
