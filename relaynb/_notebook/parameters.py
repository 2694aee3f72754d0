"""The parameters of a run: checking them, and telling which differ from the book's."""

from collections.abc import Mapping
from typing import Any

from relaynb import settings
from relaynb._names import respelt
from relaynb._notebook import catalog
from relaynb._sweep.plan import Plan
from relaynb.chapters import PAPERS
from relaynb.model import Model
from relaynb.plain import IMPLEMENTATIONS

# They say how much to compute, and where. No batch of frames depends on them.
EFFORT = ("profile", "trials", "precision", "figures", "workers")


def resolve(chapter: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter of the notebook, checked and in its declared type."""
    chapter = catalog.runnable_name(chapter)
    declared = catalog.parameters(chapter)
    values = {name: parameter.default for name, parameter in declared.items()}
    given = respelt(f"{chapter} parameter", given.items(), declared)
    for name, value in given.items():
        if name != "figures":
            value = settings.coerce(name, value, declared[name].kind)
            settings.require(value not in ([], ()), f"{name} needs at least one value")
        if name != "channels" and declared[name].kind is str and values[name].islower():
            value = value.lower()  # a choice, which the notebook may test with ==
        values[name] = value

    settings.choice("profile", values["profile"], ["book", "paper"])
    settings.choice("implementation", values.get("implementation", "fast"), IMPLEMENTATIONS)
    effort = {name: values.get(name) for name in ("seed", "precision", "workers")}
    Plan(1 if values["trials"] is None else values["trials"], **effort)  # type: ignore[arg-type]
    values["figures"] = catalog.chosen_figures(values["figures"], catalog.figures(chapter))
    if chapter in PAPERS:  # refuse impossible sizes before the kernel starts
        model = Model.load(chapter)
        shared = [
            n
            for n, v in vars(model.system).items()
            if n in declared and declared[n].default == v
        ]
        model.changed(**{name: values[name] for name in shared})
    return values


def changed_defaults(chapter: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The default of each parameter that has another value in this run."""
    defaults = {name: p.default for name, p in catalog.parameters(chapter).items()}
    usual = catalog.chosen_figures(defaults["figures"], catalog.figures(chapter))
    if set(values["figures"]) == set(usual):
        del defaults["figures"]
    return {name: default for name, default in defaults.items() if values[name] != default}


def in_words(value: Any) -> str:
    """A value as one would type it after -p."""
    if isinstance(value, list | tuple):
        return ",".join(map(in_words, value))
    return (
        "none" if value is None else f"{value:.12g}" if type(value) is float else str(value)
    )
