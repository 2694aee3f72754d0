import json
import os
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest
from hypothesis import settings

from relaynb._notebook import catalog
from relaynb._threads import one_thread
from relaynb.chapters import PAPERS
from tools import batches

settings.register_profile(
    "quick", derandomize=True, max_examples=25, deadline=None, database=None
)
settings.load_profile("quick")

_LONG = {
    "test_site",
    "test_chapters",
    "test_long_runs",
    "test_cli",
    "test_regression",
    "test_manual",
}


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no core ends up waiting for another."""
    sweeping = catalog.runnable()

    def rank(item):
        name, folder = item.path.stem, item.path.parent.name
        long = name in sweeping or (folder == "system" and name in _LONG)
        return (
            name not in ("schemes", "test_chapters"),
            name not in PAPERS,
            not long,
            folder != "book",
            folder == "helpers",
        )

    items.sort(key=rank)


_notebook = ExitStack()  # open from a notebook's first cell to its last
_running = []


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item, nextitem):
    """Under nbval a notebook runs every cell, but need not draw the same frames again."""
    if item.path.suffix == ".ipynb" and not _running:
        _running.append(item.path)
        kept = batches.kept(item.path.parents[1], item.path.stem)
        run = json.dumps(_notebook.enter_context(kept))
        _notebook.enter_context(mock.patch.dict(os.environ, {catalog.RUN_VARIABLE: run}))
        _notebook.callback(_running.clear)
    try:
        return (yield)
    finally:
        if nextitem is None or nextitem.path != item.path:
            _notebook.close()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True, scope="session")
def small_matrices_need_one_thread():
    with one_thread():
        yield
