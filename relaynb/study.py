"""A notebook's bookkeeping: which figures to run, with how many trials, and their files."""

import os
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Markdown, display
from numpy.typing import ArrayLike

from relaynb import settings
from relaynb._errors import InputError, redirected_warnings
from relaynb._io.claim_rows import CLAIM_COLUMNS, claims_markdown
from relaynb._io.locations import figure_stem
from relaynb._io.markdown import escape, table
from relaynb._notebook import catalog, regression
from relaynb._notebook.host import Host
from relaynb._notebook.usage import Usage
from relaynb._simulation import checked, settings_of
from relaynb._sweep import engine
from relaynb._sweep.experiment import Experiment
from relaynb._sweep.plan import Plan
from relaynb._sweep.probing import COSTS
from relaynb._threads import one_thread
from relaynb.channels import MODEL as MODEL
from relaynb.channels import Channels, ChannelsTooSmall
from relaynb.claims import Finding
from relaynb.contest import Entrant, Link
from relaynb.looks import Look
from relaynb.model import Model
from relaynb.montecarlo import Trial
from relaynb.montecarlo import monte_carlo as monte_carlo
from relaynb.plots import Panel, plot
from relaynb.results import NotMeasured, Results
from relaynb.results import Point as Point

# A paper's figure goes by its number, and one of ours by a name.
FigureKey = int | str
# The frames per point, or a table of them by the x from which each count applies.
_Frames = int | Mapping[float, int]
# A batch holds at most this many numbers, and a worker needs about 150 bytes for each.
_BATCH_NUMBERS = 2**21


class Study:
    """The figures and the verdicts of one notebook. It writes files only in `relaynb run`.

    Parameters
    ----------
    name : str
        The name of the notebook.
    titles : dict
        The title of every figure, by the paper's number or by our name.
    profile : {"book", "paper"}
        Chooses between the two counts of frames that each sweep has.
    trials, precision : optional
        The reader's own frames per point and stopping rule, which replace the profile's.
    seed, workers
        As in `montecarlo.monte_carlo`.
    figures : iterable or str, optional
        The figures to run. The default is all.
    channels
        Anything that `Channels.load` takes.
    """

    def __init__(
        self,
        name: str,
        titles: Mapping[Any, str],
        profile: str = "book",
        trials: int | None = None,
        seed: int = 0,
        figures: Iterable[FigureKey] | str | None = None,
        workers: int | None = None,
        channels: str | os.PathLike[str] | ArrayLike | Callable | Channels = "model",
        precision: float | None = None,
    ) -> None:
        one_thread()  # from now on, so that the worked examples are quick too
        self._name, self._titles, self._host = name, titles, Host()
        self._configure(profile, trials, seed, figures, workers, channels, precision)
        self._usage = Usage(self._host.folder)
        self._changed = regression.changed_settings(name)
        self._plotted: dict[str, Results] = {}
        self._claims: dict[str, dict[str, str]] = {}

    def _configure(
        self,
        profile: str,
        trials: int | None,
        seed: int,
        figures: Any,
        workers: int | None,
        channels: Any,
        precision: float | None,
    ) -> None:
        self.profile = settings.choice("profile", profile, ["book", "paper"])
        self._trials = settings.coerce("trials", trials, int | None)
        plan = Plan(
            1 if self._trials is None else self._trials,
            seed,
            precision=settings.coerce("precision", precision, float | None),
            workers=settings.coerce("workers", workers, int | None),
            most_numbers=_BATCH_NUMBERS,
        )
        self.seed = plan.seed
        self._wanted = catalog.chosen_figures(figures, self._titles)
        # `relaynb run` has given the warnings already; here they are part of the page.
        with (
            redirected_warnings(lambda m: print(f"warning: {m}"))
            if self._host
            else nullcontext()
        ):
            self.channels = Channels.load(self._host.channels() or channels)
        if not self.channels.modelled:
            print(self.channels)
        # A trial may refer to the study. The runner has hashed the channels already.
        effort = self.profile, self._trials, plan.precision, self._wanted
        self._plan = replace(
            plan,
            scheduler=self._host.scheduler,
            folder=self._host.checkpoints,
            stand_ins={id(self): effort, id(self.channels): "the run's channels"},
        )

    def wants(self, *figures: FigureKey) -> bool:
        """Whether any of these figures is to be run.

        Parameters
        ----------
        *figures : int or str

        Returns
        -------
        bool
        """
        for figure in figures:
            settings.choice("figure", str(figure), map(str, self._titles), exact=True)
        return any(figure in self._wanted for figure in figures)

    def sweep(
        self,
        figures: FigureKey | Sequence[FigureKey],
        trial: Trial,
        xs: Sequence[float],
        *,
        book: _Frames,
        paper: _Frames,
        batch: int = 1000,
        label: str = "A curve",
        enough: float | None = None,
        numbers: int = 1,
    ) -> Results:
        """Run a trial over a grid, with the profile's number of frames.

        Parameters
        ----------
        figures : int, str or sequence
            The figures that need these points.
        trial : callable
            As in `montecarlo.monte_carlo`.
        xs : sequence of float
        book, paper : int or dict
            The frames per point in each profile. The table `{0: 500, 10: 4000}` gives 500
            frames to each x below 10, and 4000 to the others.
        batch : int
            The most frames at a time.
        label : str
            Names the curves in a note that says that they are left out.
        enough : float, optional
            A point stops once all its scores are known to this fraction, unless the reader
            has set `trials` or `precision`.
        numbers : int
            The size of one frame. Large frames get shorter batches, which fit in memory.

        Returns
        -------
        Results
            They are empty if none of the figures is wanted, or if the trial needs more
            antennas than the channel file has.
        """
        keys = _listed(figures)
        if not self.wants(*keys):
            return Results()
        plan = replace(self._plan, batch=batch).for_frame_size(numbers)

        def run(points: list[float], **changes: Any) -> Results:
            if not self.channels.modelled:  # find out before the workers start
                list(trial(np.random.default_rng(0), 1, points[0]))
            return engine.run(trial, points, replace(plan, **changes), trial)

        return self._spend(run, keys, xs, label, book, paper, enough)

    def _spend(
        self,
        run: Callable[..., Results],
        keys: list[FigureKey],
        xs: Sequence[float],
        label: str,
        book: _Frames,
        paper: _Frames,
        enough: float | None = None,
        least: int = Plan.least,
    ) -> Results:
        """Call `run(points, **changes)` with the profile's frames and stopping rule."""
        frames = self._trials or (book if self.profile == "book" else paper)
        early = enough is not None and self._trials is None and not self._plan.precision
        changes = dict(precision=enough, early_stopping=True, least=least) if early else {}
        try:
            parts = [run(x, trials=n, **changes) for x, n in _stretches(xs, frames)]
        except ChannelsTooSmall as error:
            self.note(
                f"{label} is left out of {' and '.join(map(_caption, keys))}: {error}."
            )
            return Results()
        return engine.by_curve(chain.from_iterable(parts))

    def compare(
        self,
        link: Link,
        figures: FigureKey | Sequence[FigureKey],
        entrants: Mapping[str, Entrant],
        snr_db: Sequence[float],
        label: str = "",
        *,
        changes: Mapping[str, Any] | None = None,
        x: float | None = None,
        uses: str = "",
        ignores: str = "",
        **counts: Any,
    ) -> Results:
        """Run several methods on the same frames.

        A method that the sizes rule out is left out, with a note.

        Parameters
        ----------
        link : Model or Link
            It has the notebook's settings.
        figures : int, str or sequence
            The figures that need these points.
        entrants : dict
            The receivers and baselines by name. Their curves are called "NAME, label".
        snr_db : sequence of float
        label : str
        changes : dict, optional
            The settings that the figure sets itself.
        x : float, optional
            With one SNR, this places the points on another axis.
        uses, ignores : str
            The figure is taken to depend on `channels`, `implementation` and every setting
            that it does not change. These name further parameters, and the exceptions.
        **counts
            The options `book`, `paper`, `batch` and `enough` of `sweep`.

        Returns
        -------
        Results
        """
        keys = _listed(figures)
        if not self.wants(*keys):
            return Results()
        named = {f"{name}, {label}" if label else name: e for name, e in entrants.items()}
        who, changes = label or "A curve", changes or {}
        found = self._compare(
            link, keys, named, snr_db, who, changes, uses, ignores, counts
        )
        return found if x is None else Results(replace(p, x=float(x)) for p in found)

    def _compare(
        self,
        link: Link,
        keys: list[FigureKey],
        named: Mapping[str, Entrant],
        snr_db: Any,
        who: str,
        changes: Mapping[str, Any],
        uses: str,
        ignores: str,
        counts: Mapping[str, Any],
        metrics: Sequence[str] | None = None,
    ) -> Results:
        """`compare`, for methods that already have the names of their curves."""
        grid, counts = settings.grid("snr_db", snr_db), dict(counts)
        try:
            link = link.changed(**changes)
        except InputError as error:
            self.note(f"{who} is left out: {error}.")
            return Results()
        if isinstance(link, Model):
            with suppress(ChannelsTooSmall):  # which `_spend` reports
                link = checked(link, self.channels, grid[0])
        plan = replace(self._plan, batch=counts.pop("batch", self._plan.batch))
        costs = [cost for cost in COSTS if cost in (metrics or ())]
        experiment = Experiment(link, self.channels, named, plan, costs)

        def run(names: list[str]) -> Results:
            on_grid = partial(experiment.run, names, metrics=metrics)
            return self._spend(on_grid, keys, grid, who, **counts)

        usable = list(named)
        try:
            results = run(usable)
        except InputError:
            usable = [curve for curve in named if self._runs(experiment, curve, grid[0])]
            if len(usable) == len(named):
                raise
            results = run(usable) if usable else Results()
        missing = set(metrics or ()) - {point.metric for point in results}
        if missing and len(usable) == len(named):
            with suppress(ChannelsTooSmall):
                known = [m for c in named for m in experiment.probe(c, grid[0]).metrics]
                settings.choice("metric", missing.pop(), dict.fromkeys(known), exact=True)
        if results:
            fields = {
                n: v for n, v in settings_of(link).items() if n not in ignores.split()
            }
            heeded = {*fields, "channels", "implementation"} - {*changes, *ignores.split()}
            self.uses(keys, " ".join([*heeded, uses]), **fields, snr_db=grid)
        return results

    def _runs(self, experiment: Experiment, curve: str, snr_db: float) -> bool:
        try:
            experiment.probe(curve, snr_db)
        except ChannelsTooSmall:  # which `_spend` reports
            return True
        except InputError as error:
            self.note(f"{curve} is left out: {error}.")
            return False
        return True

    def uses(
        self, figures: FigureKey | Sequence[FigureKey], parameters: str, /, **values: Any
    ) -> None:
        """Record which parameters reach some figures. `compare` calls this by itself.

        Parameters
        ----------
        figures : int, str or sequence
        parameters : str
            Their names, separated by spaces.
        **values
            The settings at which the figures ran.
        """
        for key in filter(self.wants, _listed(figures)):
            self._usage.add(figure_stem(key), parameters.split(), values)

    def note(self, message: str) -> None:
        """Print a message that `relaynb run` repeats on the terminal.

        Parameters
        ----------
        message : str
        """
        print(message)
        self._host.note(message)

    def plot(
        self,
        figure: FigureKey,
        results: Results,
        panels: Sequence[Panel],
        xlabel: str,
        note: str = "",
        *,
        looks: Mapping[str, Look] | None = None,
        caption: str = "",
        keep: Results | None = None,
        beside: tuple[str, str] | None = None,
    ) -> None:
        """Show a figure above its caption, and keep its points in its CSV file.

        Parameters
        ----------
        figure : int or str
        results, panels, xlabel, looks
            As in `plots.plot`.
        note, caption : str
            The figure's title is followed by `caption`, which is Markdown, and then by
            `note`, which is plain text.
        keep : Results, optional
            Points for the file that are not drawn.
        beside : tuple of str, optional
            The name and the title of a further picture of ours, whose points join the
            figure's file.
        """
        shown = {point for panel in panels for point in panel.select(results)}
        if shown and self.wants(figure):
            stem = figure_stem(figure)
            earlier = self._plotted.get(stem, ()) if beside else ()
            points = [*earlier, *(p for p in results if p in shown), *(keep or ())]
            self._plotted[stem] = Results(dict.fromkeys(points))
            self._host.points(stem, self._plotted[stem])
        words = " ".join(filter(None, [caption, escape(note)]))
        self._show(figure, results, panels, xlabel, looks, words, beside)

    def _show(
        self,
        figure: FigureKey,
        results: Results,
        panels: Sequence[Panel],
        xlabel: str,
        looks: Mapping[str, Look] | None,
        words: str,
        beside: tuple[str, str] | None,
    ) -> None:
        if not self.wants(figure):
            print(f"Skipped {_caption(figure)}.")
            return
        points = Results(
            dict.fromkeys(point for panel in panels for point in panel.select(results))
        )
        if not points:
            if beside is None:
                self.note(f"No curve is left in {_caption(figure)}.")
            return
        stem = figure_stem(figure)
        title = beside[1] if beside else self._titles[figure]
        if isinstance(figure, int):
            title = f"Fig. {figure}{', supplement' if beside else ''}. {title}"
        if not self.channels.modelled:
            title += f" ({self.channels.description})"
        draw = partial(plot, points, panels, xlabel, looks=looks)
        name = f"{stem}_{beside[0]}" if beside else stem
        self._host.figure(name, draw, f"{title}. {words}")
        plt.show()
        say(f"**{escape(title)}.** {words}".strip())

    def say(self, sentences: Callable[[], str]) -> None:
        """Show Markdown whose numbers come from this run, unless it lacks those curves.

        Parameters
        ----------
        sentences : callable
            Returns the Markdown, or raises `NotMeasured`.
        """
        with suppress(NotMeasured):
            say(sentences())

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        name: str | None = None,
        *,
        saved: int | None = None,
    ) -> None:
        """Show a table.

        Parameters
        ----------
        header : sequence of str
        rows : iterable of sequence
        name : str, optional
            Also keeps the table as NAME.csv.
        saved : int, optional
            Keeps only this many of the first columns.
        """
        rows = list(rows)
        if name is not None:
            self._host.table(name, header[:saved], (row[:saved] for row in rows))
        show_table(header, rows)

    def claim(
        self,
        figure: FigureKey,
        text: str,
        judge: Callable[[], Finding],
        *,
        where: str = "",
        reconstructed: bool = False,
    ) -> None:
        """Judge a claim about a figure, unless that figure is skipped.

        Parameters
        ----------
        figure : int or str
        text : str
            The claim.
        judge : callable
            Returns a `Finding`.
        where : str
            The place of the claim in the paper.
        reconstructed : bool
            Says that the claim is judged against a baseline that we reconstructed, so that
            a failure is shown as "not reproduced".
        """
        if self.wants(figure):
            try:
                finding = judge()
            except NotMeasured as error:
                finding = Finding(
                    "inconclusive", str(error), "This run did not measure it."
                )
            evidence = finding.sentence or finding.evidence
            if finding.verdict == "depends" and finding.choice:
                evidence = f"The result depends on {finding.choice}. {evidence}"
            self._claims[text] = {
                "claim": text,
                "figure": str(figure),
                "verdict": finding.verdict,
                "evidence": evidence,
                "where": where,
                "baseline": "reconstructed" if reconstructed else "",
                "details": finding.evidence,
            }

    def verdicts(self) -> None:
        """Show the claims judged so far."""
        rows = list(self._claims.values())
        lines = ([row[column] for column in CLAIM_COLUMNS] for row in rows)
        self._host.table("claims", CLAIM_COLUMNS, lines)
        say(claims_markdown(rows))

    def compare_with_reference(self) -> None:
        """Say whether each figure agrees with its stored run of the `paper` profile.

        A figure that a changed setting reaches is not compared. An edited receiver is
        expected to differ.
        """
        wanted = map(figure_stem, self._wanted)
        for stem in dict.fromkeys([*self._plotted, *wanted]):
            changed = self._usage.reaching(stem, self._changed)
            results = self._plotted.get(stem)
            if line := regression.report(self._name, stem, results, changed):
                print(line)


def describe(system: Any, *varied: str) -> str:
    """The settings as a note for a figure.

    Parameters
    ----------
    system : dataclass instance
    *varied : str
        The settings to leave out.

    Returns
    -------
    str
    """
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in vars(system).items()
        if name not in varied
    )


def say(markdown: str) -> None:
    """Show Markdown as part of the text. It is for prose whose numbers are computed.

    Parameters
    ----------
    markdown : str
    """
    display(Markdown(markdown))


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Show plain text and numbers as a table, in the book and in JupyterLab alike.

    Parameters
    ----------
    header : sequence of str
    rows : iterable of sequence
    """
    head, *body = ([escape(cell) for cell in row] for row in [header, *rows])
    say(table(head, body))


def _stretches(xs: Sequence[float], frames: _Frames) -> Iterator[tuple[list[float], int]]:
    """Each stretch of xs with its frames. A table's first entry also serves lower xs."""
    table = frames if isinstance(frames, Mapping) else {0.0: frames}
    settings.require(bool(table), "a table of frames needs at least one entry")
    starts = sorted(table)
    for count, stretch in groupby(
        settings.grid("the x grid", xs), lambda x: table[starts[bisect(starts[1:], x)]]
    ):
        yield list(stretch), count


def _listed(figures: FigureKey | Sequence[FigureKey]) -> list[FigureKey]:
    return [figures] if isinstance(figures, int | str) else list(figures)


def _caption(figure: FigureKey) -> str:
    return f"Fig. {figure}" if isinstance(figure, int) else f"the figure {figure}"
