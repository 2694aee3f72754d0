"""The figures of a chapter, and the report that audits them."""

import importlib
import importlib.util
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import pairwise, product
from math import ceil, isfinite
from numbers import Real
from types import SimpleNamespace
from typing import Any

from relaynb import settings
from relaynb._figures import conventions
from relaynb._figures.conventions import Conventions, has_part, typeset
from relaynb._io import locations
from relaynb._io.claim_rows import CLAIM_COLUMNS, claim_markdown
from relaynb._io.locations import figure_stem
from relaynb._notebook import catalog, edits, regression
from relaynb._results.sheets import place
from relaynb._simulation import settings_of
from relaynb._sweep import methods as method_tools
from relaynb._sweep.plan import Plan
from relaynb.chapters import PAPERS
from relaynb.claims import Finding
from relaynb.contest import Entrant
from relaynb.looks import Look
from relaynb.model import Model
from relaynb.plain import IMPLEMENTATIONS
from relaynb.plots import Panel
from relaynb.results import Point, Results
from relaynb.study import FigureKey, Study, say

_Methods = Iterable[str | Entrant] | Mapping[str, str | Entrant]
_EFFORT = ("profile", "trials", "seed", "figures", "workers", "channels", "precision")
_SELECTION = ("figures", "workers")  # which change no point

# The book's one stopping rule: a point ends once its scores are known to this fraction,
# but it runs at least and at most these multiples of `max_frames`.
_PRECISION = 0.04
_LIMITS = {"book": (0.5, 1), "paper": (4, 4)}
# The plain forms are about a hundred times slower than the fast ones.
_FRAMES, _PLAIN_FRAMES = 2000, 100
_BATCH = 4000
# The `paper` profile divides the SNR steps of these metrics until they are this small.
_ERROR_RATES, _LONGEST_STEP_DB = {"ber", "ser", "bler", "per"}, 2.5


class Book(Study):
    """Runs and draws the figures of one of the book's notebooks.

    `figure` does what `relaynb.compare` does, and adds the notebook's parameters, the
    book's stopping rule, a caption, and the files of `relaynb run`. Every call looks up the
    parameters and the page's functions again, so an edit counts once its cell has been run.
    The methods of `Study` are available too.

    Parameters
    ----------
    name : str
        The name of the notebook.
    page : dict
        The notebook's `globals()`.
    """

    def __init__(self, name: str, page: Mapping[str, Any]) -> None:
        self._page, self._declared = page, list(catalog.parameters(name))
        self._effort = [page[parameter] for parameter in _EFFORT]
        super().__init__(name, catalog.figures(name), *self._effort)
        self._paper = name.removeprefix("beyond_")
        module = f"relaynb.chapters.{self._paper}._conventions"
        self._conventions: Conventions = (
            importlib.import_module(module).CONVENTIONS
            if importlib.util.find_spec(module)
            else Conventions()
        )
        # By figure: the label of its x axis, and the settings of each of its curves.
        self._xlabels: dict[FigureKey, str] = {}
        self._settings: dict[FigureKey, dict[str, dict[str, Any]]] = {}
        self._drawn: set[FigureKey] = set()
        # By file: the parameters of its points, and which of them are not the defaults.
        self._ran_at: dict[str, tuple[str, list[str]]] = {}

    @property
    def model(self) -> Model:
        """The paper's model, with the page's present functions and parameters."""
        model = Model.load(self._paper, self._page if self._name in PAPERS else None)
        shared = [name for name in settings_of(model) if name in self._declared]
        return model.changed(**{name: self._page[name] for name in shared})

    def figure(
        self,
        figure: FigureKey,
        methods: _Methods,
        snr_db: Sequence[float] | float | str,
        *,
        metrics: Sequence[str],
        caption: str,
        split: Sequence[str] = (),
        **options: Any,
    ) -> None:
        """Run an experiment with `measure`, and show it with `draw`.

        Parameters
        ----------
        figure, methods, snr_db, metrics, **options
            As in `measure`. Each metric gets a panel.
        caption, split
            As in `draw`.
        """
        results = self.measure(figure, methods, snr_db, metrics=metrics, **options)
        self.draw(figure, results, metrics, caption=caption, split=split)

    def measure(
        self,
        figure: FigureKey,
        methods: _Methods,
        snr_db: Sequence[float] | float | str,
        *,
        metrics: Sequence[str] | None = None,
        over: Mapping[str, Iterable[Any]] | None = None,
        cases: Mapping[str, Mapping[str, Any]] | None = None,
        curve: str = "{method}, {case}",
        max_frames: int | None = None,
        model: Model | None = None,
        implementation: str | None = None,
        uses: str = "",
        ignores: str = "",
        **changes: Any,
    ) -> Results:
        """Score several methods on the same frames, and keep the points for the figure.

        A method runs in its plain form if that form uses a function that the reader has
        edited. A method or a case that the sizes rule out is left out, with a note.

        Parameters
        ----------
        figure : int or str
            The paper's number of the figure, or our name for it.
        methods : list or dict
            Names of the model's methods, or functions. A dict names their curves.
        snr_db : sequence of float, str or float
            The SNRs. With a single number, the first setting of `over` is the x axis.
            The `paper` profile fills in the grid of an error rate to steps of about 2 dB,
            unless it is a parameter that the reader has changed.
        metrics : list of str, optional
            The scores to keep. The default is all.
        over : dict, optional
            Settings and their values, as in `{"P": [2, 8]}`. Each combination is a case.
        cases : dict, optional
            Named cases, each with a dict of settings. They are combined with `over`.
        curve : str
            The template for the names of the curves.
        max_frames : int, optional
            The most frames per point in the `book` profile, by default 2000, or 100 for
            plain forms. A point stops after half as many, but no fewer than 250, if its
            scores are known to 4%. The `paper` profile runs four times as many. The
            notebook's `trials` and `precision` replace this rule.
        model : Model, optional
            Replaces the notebook's model, as `replace(book.model, scores=...)` does.
        implementation : {"fast", "plain"}, optional
            Replaces the notebook's parameter of that name.
        uses, ignores : str
            As in `Study.compare`. A parameter that is passed as `snr_db` or in `over` is
            recognised without them.
        **changes
            Settings of the model, and keywords of the methods, for all cases.

        Returns
        -------
        Results
            They are empty if the notebook's parameter `figures` leaves this figure out.
        """
        if not self.wants(figure):
            return Results()
        model, over = model or self.model, dict(over or {})
        chosen, plain = self._chosen(model, methods, implementation)
        frames = max_frames or _FRAMES
        if plain and not implementation:
            frames = min(frames, _PLAIN_FRAMES)
        least, most = (round(n * frames) for n in _LIMITS[self.profile])
        least = max(least, Plan.least)  # a few equal scores would look precise
        counts = dict(book=most, paper=most, least=least, enough=_PRECISION, batch=_BATCH)

        axis = next(iter(over), None) if isinstance(snr_db, Real) else None
        self._xlabels[figure] = (
            conventions.setting_label(model, axis) if axis else model.snr_label
        )
        given = [snr_db, *over.values()]
        used = [n for n in self._declared if any(self._page[n] is value for value in given)]
        uses = " ".join([uses, *(n for n in used if isinstance(self._page[n], list))])
        ignores += " implementation" if implementation else ""
        ignores += "" if self.channels.modelled else f" {self._conventions.model_only}"
        grid = settings.grid("snr_db", snr_db)
        rates = _ERROR_RATES & {word for m in metrics or () for word in m.split("_")}
        readers_own = {*used} & {*regression.changed_settings(self._name)}
        if self.profile == "paper" and rates and not readers_own:
            grid = _subdivided(grid)
        counting = {"return_iterations": True} if "iterations" in (metrics or ()) else {}

        points: list[Point] = []
        for label, values in self._cases(over, cases or {"": {}}, axis):
            own, keywords = _separated(model, chosen.values(), changes | values)
            named = {
                curve.format(method=name, case=label).strip(", "): method_tools.bound(
                    name, method, keywords | counting
                )
                for name, method in chosen.items()
            }
            settings.require(len(named) == len(chosen), "curve must contain {method}")
            x_words = self._conventions.setting(axis, values[axis]) if axis else ""
            who = ", ".join(filter(None, [label, x_words])) or next(iter(named))
            adapted = self._conventions.adapt(model, own)
            found = self._compare(
                adapted, [figure], named, grid, who, own, uses, ignores, counts, metrics
            )
            ran = settings_of(adapted.changed(**own)) if found else {}
            ran = {n: v for n, v in ran.items() if n not in [*ignores.split(), axis]}
            for name in found.curves:
                self._settings.setdefault(figure, {})[name] = ran
            points += [replace(p, x=float(values[axis])) if axis else p for p in found]
        distinct = len({*map(place, points)}) == len(points)
        settings.require(distinct, "two cases have one name; curve must contain {case}")
        self.keep(figure, results := Results(points))
        return results

    def draw(
        self,
        figure: FigureKey,
        results: Results,
        metrics: Sequence[str | Panel],
        *,
        caption: str,
        curves: Sequence[str] = ("*",),
        split: Sequence[str] = (),
        xlabel: str | None = None,
        looks: Mapping[str, Look] | None = None,
        beside: tuple[str, str] | None = None,
    ) -> None:
        """Show results above their caption. Each curve's style follows from its name.

        Parameters
        ----------
        figure : int or str
        results : Results
        metrics : list of str or Panel
            One entry for each panel.
        caption : str
            The figure's message, as Markdown. The settings that all curves share are added.
        curves : list of str
            The curves to show, in this order. `*` stands for any text.
        split : list of str
            Parts of the curves' names, such as "P = 2", each of which gets its own panel.
            A curve whose name has none of them appears in all.
        xlabel : str, optional
            The default suits the last `measure` for this figure.
        looks : dict of Look, optional
            Replaces the styles of some curves.
        beside : tuple of str, optional
            The name and the title of a supplement to the figure, which has its own files.
        """
        model = self.model if self._paper in PAPERS else None
        matches = (c for text in curves for c in results.curves if fnmatchcase(c, text))
        names = list(dict.fromkeys(matches))
        panels = [
            one
            for metric in metrics
            for one in _split(
                conventions.panel(model, metric, results)
                if isinstance(metric, str)
                else metric,
                names,
                split,
            )
        ]
        shown = [n for n in names if any(n in p.select(results).curves for p in panels)]
        known = self._settings.get(figure, {})
        ran = [known[name] for name in shown if name in known]
        shared = {
            name: value
            for own in ran
            for name, value in own.items()
            if all(other.get(name, value) == value for other in ran)
        }
        words = " ".join(f"{caption} {self._conventions.caption(figure, shared)}".split())
        styles = self._conventions.looks(model, shown, split) | dict(looks or {})
        xlabel = xlabel or self._xlabels.get(figure) or (model.snr_label if model else "")
        self._show(figure, results, panels, xlabel, styles, words, beside)
        if not beside:
            self._drawn.add(figure)

    def keep(self, figure: FigureKey, results: Results) -> None:
        """Add points that were computed from others, or from a formula, to a figure's file.

        Parameters
        ----------
        figure : int or str
        results : Results
            They replace any points that have the same curve, metric and x, and all points
            that were measured before a parameter was changed.
        """
        if results and self.wants(figure):
            values = repr([self._page[n] for n in self._declared if n not in _SELECTION])
            if self._ran_at.get(_stem(figure), [values])[0] != values:
                del self._plotted[_stem(figure)]
            self._ran_at[_stem(figure)] = values, regression.changed_settings(self._name)
            new = (self._conventions.in_file(figure, point) for point in results)
            kept = {place(point): point for point in [*self.points(figure), *new]}
            self._plotted[_stem(figure)] = Results(kept.values())
            self._host.points(_stem(figure), self._plotted[_stem(figure)])

    def points(self, figure: FigureKey) -> Results:
        """All that has been measured or kept for a figure, as its file has it.

        Parameters
        ----------
        figure : int or str

        Returns
        -------
        Results
        """
        return self._plotted.get(_stem(figure), Results())

    def wants(self, *figures: FigureKey) -> bool:
        """Whether the notebook's parameter `figures` includes any of these.

        Parameters
        ----------
        *figures : int or str

        Returns
        -------
        bool
        """
        effort = [self._page[parameter] for parameter in _EFFORT]
        if any(now is not before for now, before in zip(effort, self._effort)):
            self._configure(*effort)
            self._effort = effort
        return super().wants(*figures)

    def compare_with_reference(self) -> None:
        """Say whether the points of each figure agree with the stored long run.

        The stored files also hold the report's control experiments, which a chapter does
        not repeat. A figure that a changed setting reaches is not compared.
        """
        for stem, (_, changed) in self._ran_at.items():
            results = self._plotted[stem]
            reaching = self._usage.reaching(stem.removesuffix("_points"), changed)
            print(regression.report(self._name, stem, results, reaching, whole=False))

    def _chosen(
        self, model: Model, methods: _Methods, implementation: str | None
    ) -> tuple[dict[str, Entrant], bool]:
        """The methods by the names of their curves, and whether any is a plain form."""
        form = implementation or self._page.get("implementation", "fast")
        form = settings.choice("implementation", form, IMPLEMENTATIONS)
        edited: set[str] = set()
        if self._name in PAPERS and not implementation:
            packaged = importlib.import_module(f"relaynb.chapters.{self._name}._page")
            edited = edits.edited_names(packaged, self._page)
        chosen, any_plain = [], False
        pairs = (
            methods.items()
            if isinstance(methods, Mapping)
            else ((None, m) for m in methods)
        )
        for name, method in pairs:
            if not isinstance(method, str):
                chosen.append((name or getattr(method, "__name__", ""), method))
                continue
            key = settings.choice("method", method, model.methods)
            name, plain = (
                name or self._conventions.curve(model, key),
                model.methods[key].plain,
            )
            if reached := sorted(edited & edits.names_used(plain, self._page)):
                print(
                    f"You have edited {' and '.join(reached)}, so {name} runs in its "
                    "slow plain form. It gets fewer frames, unless you set trials."
                )
            in_plain_form = plain is not None and (form == "plain" or bool(reached))
            chosen.append((name, model.method(key, "plain" if in_plain_form else "fast")))
            any_plain |= in_plain_form
        # A single method needs no name, since the cases can name its curves.
        return dict(chosen) if len(chosen) == 1 else method_tools.by_name(chosen), any_plain

    def _cases(
        self,
        over: Mapping[str, Iterable[Any]],
        cases: Mapping[str, Mapping[str, Any]],
        axis: str | None,
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        """The name and the settings of each case. The x axis is no part of the name."""
        lists = (settings.items(v) if isinstance(v, str) else v for v in over.values())
        for label, *values in product(cases, *lists):
            varied = dict(zip(over, values))
            words = [
                self._conventions.setting(n, v) for n, v in varied.items() if n != axis
            ]
            yield ", ".join(filter(None, [label, *words])), {**cases[label], **varied}


class Report(Book):
    """The audit of one notebook's figures: control experiments, claims and verdicts.

    On its own, a report simulates nothing, and reads every point from the stored long run.
    `relaynb run` executes it after its notebook. It then reads that notebook's fresh
    points, and runs the control experiments.

    Parameters
    ----------
    name : str
        The name of the notebook that is audited.
    page : dict
        The report's `globals()`, which in `relaynb run` hold that notebook's `book`.
    """

    def __init__(self, name: str, page: Mapping[str, Any]) -> None:
        book = page.get("book")
        self._fresh = isinstance(book, Book) and book._name == name
        if self._fresh:
            vars(self).update(vars(book), _page=dict(page))
        else:
            defaults = {n: p.default for n, p in catalog.parameters(name).items()}
            packaged = f"relaynb.chapters.{name.removeprefix('beyond_')}._page"
            super().__init__(name, vars(importlib.import_module(packaged)) | defaults)
            for figure in self._titles:
                path = locations.BOOK / "reference" / name / f"{_stem(figure)}.csv"
                with suppress(FileNotFoundError):
                    self._plotted[_stem(figure)] = Results.read_csv(path)
        self._save_claims()

    @property
    def page(self) -> SimpleNamespace:
        """The functions and the parameters of the audited notebook, as attributes."""
        return SimpleNamespace(**self._page)

    def control(self, figure: FigureKey, *arguments: Any, **options: Any) -> None:
        """Declare a control experiment, whose points join those of `points(figure)`.

        Parameters
        ----------
        figure, *arguments, **options
            As in `Book.measure`.
        """
        if self._fresh:
            self.measure(figure, *arguments, **options)

    def draw(self, figure: FigureKey, *arguments: Any, **options: Any) -> None:
        """Show a figure, unless the notebook of this run has shown it already.

        Parameters
        ----------
        figure, *arguments, **options
            As in `Book.draw`.
        """
        if options.get("beside") or not (self._fresh and figure in self._drawn):
            super().draw(figure, *arguments, **options)

    def claim(
        self,
        figure: FigureKey,
        text: str,
        judge: Callable[[], Finding],
        *,
        where: str = "",
        reconstructed: bool = False,
    ) -> None:
        """Judge a claim, and show the verdict with its evidence.

        Parameters
        ----------
        figure, text, judge, where, reconstructed
            As in `Study.claim`.
        """
        if self.wants(figure):
            super().claim(figure, text, judge, where=where, reconstructed=reconstructed)
            say(claim_markdown(self._claims[text]))
            self._save_claims()

    def _save_claims(self) -> None:
        rows = ([row[column] for column in CLAIM_COLUMNS] for row in self._claims.values())
        self._host.claims(self._name, CLAIM_COLUMNS, rows)


def _subdivided(grid: list[float]) -> list[float]:
    filled = grid[:1]
    for low, high in pairwise(grid):
        steps = ceil((high - low) / _LONGEST_STEP_DB) if isfinite(high) else 1
        filled += [round(low + (high - low) * n / steps, 2) for n in range(1, steps)]
        filled.append(high)
    return filled


def _stem(figure: FigureKey) -> str:
    """The name of a figure's file of points. A table's own file has other columns."""
    stem = figure_stem(figure)
    return f"{stem}_points" if stem.startswith("table") else stem


def _separated(
    model: Model, methods: Iterable[Entrant], values: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings of the model, and the keywords of the methods."""
    own = settings_of(model)
    keywords = [n for method in methods for n in method_tools.keywords(method, model.axes)]
    for name in values:
        settings.choice("setting", name, dict.fromkeys([*own, *keywords]), exact=True)
    return (
        {name: value for name, value in values.items() if name in own},
        {name: value for name, value in values.items() if name not in own},
    )


def _split(panel: Panel, curves: Sequence[str], parts: Sequence[str]) -> Iterator[Panel]:
    """One panel for each part, or the panel itself if there is none."""
    own = [curve for curve in curves if panel.curves is None or curve in panel.curves]
    if not parts:
        yield replace(panel, curves=own)
    for part in parts:
        shown = [
            curve
            for curve in own
            if has_part(curve, part) or not any(has_part(curve, other) for other in parts)
        ]
        yield replace(panel, curves=shown, title=typeset(part))
