"""A program written against any release keeps working."""

import functools
import importlib
import json

import numpy as np
import pytest

from relaynb._io import locations
from relaynb._notebook import catalog
from relaynb.results import Results
from tests.released import RELEASES, SIMULATIONS, arguments, compared, flags, simulated


def recorded(kind):
    """The records of all releases, as pytest's cases."""
    return [
        pytest.param(name, entry, id=f"{release.name}-{name}")
        for release in RELEASES
        for path in release.glob(f"{kind}.json")
        for name, entry in json.loads(path.read_text("utf-8")).items()
    ]


def breaks(old, new):
    """The ways in which a call that suited the `old` arguments could now go wrong."""

    def parsed(signature):
        parts = (text.partition("=") for text in signature)
        return {head.split()[0]: (head.split()[1], default) for head, _, default in parts}

    old, new = parsed(old), parsed(new)
    found = [f"{name} is gone" for name in old if name not in new]
    for name, (kind, default) in new.items():
        if name not in old:
            found += [f"{name} is new and required"] * (not default and "VAR" not in kind)
        elif old[name][1] not in ("", default):
            found.append(f"{name} has another default")
        elif old[name][0] not in (kind, "KEYWORD_ONLY"):
            found.append(f"{name} is passed in another way")
    ordered = [name for name in old if "POSITIONAL" in old[name][0]]
    return found + ["the order changed"] * (list(new)[: len(ordered)] != ordered)


@pytest.mark.parametrize(
    "changed",
    [
        lambda a: 0,
        lambda b=1, a=0: 0,
        lambda a, b=2: 0,
        lambda a, b: 0,
        lambda a, *, b=1: 0,
        lambda a, b=1, *, c: 0,
    ],
)
def test_the_comparison_sees_a_break(changed):
    old = arguments(lambda a, b=1: 0)
    assert breaks(old, arguments(changed))
    assert not breaks(old, arguments(lambda a, b=1, c=2, *, d=3: 0))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_and_their_arguments(release):
    faults = {}
    for name, old in json.loads((release / "names.json").read_text("utf-8")).items():
        module, path = name.split(":")
        try:
            value = functools.reduce(
                getattr, path.split("."), importlib.import_module(module)
            )
        except AttributeError:
            faults[name] = "is gone"
            continue
        if old is not None and (found := breaks(old, arguments(value))):
            faults[name] = found
    assert faults == {}


@pytest.mark.parametrize(("command", "options"), recorded("flags"))
def test_commands_and_their_flags(command, options):
    assert set(options) <= set(flags()[command])


@pytest.mark.parametrize(("notebook", "names"), recorded("parameters"))
def test_the_notebooks_parameters(notebook, names):
    assert set(names) <= set(catalog.parameters(notebook))


@pytest.mark.parametrize(("file", "curves"), recorded("curves"))
def test_a_figures_file_keeps_its_curves_and_metrics(file, curves):
    stored = Results.read_csv(locations.BOOK / "reference" / file)
    assert set(curves) <= {f"{point.curve}: {point.metric}" for point in stored}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("chapter", SIMULATIONS)
def test_a_seed_gives_the_same_frames(release, chapter):
    now = simulated(chapter)
    with np.load(release / "frames.npz") as then:
        names = [name for name in then if name.startswith(f"{chapter}.")]
        assert names
        for name in names:
            np.testing.assert_allclose(now[name], then[name], 1e-10, 1e-12, strict=True)


@pytest.mark.parametrize(("comparison", "then"), recorded("points"))
def test_a_seed_gives_the_same_points(comparison, then):
    chapter, implementation = comparison.split()
    now = compared(chapter, list(dict.fromkeys(row[0] for row in then)), implementation)
    assert len(now) == len(then)
    for new, old in zip(sorted(now), sorted(then)):
        assert new[:3] + new[6:] == old[:3] + old[6:]
        np.testing.assert_allclose(new[3:6], old[3:6], 1e-6, 1e-12, err_msg=str(old))
