"""Workers on a Dask cluster inside this process, and on local cores."""

import importlib
import sys
from functools import partial
from unittest import mock

import numpy as np
import pytest

import relaynb
from relaynb.montecarlo import Mean, monte_carlo
from tests.system import own_model


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster.scheduler_address


class Measured:
    """Counts how often it is packed for a journey."""

    journeys = 0

    def __init__(self, H):
        self.H = H

    def __reduce__(self):
        Measured.journeys += 1
        return Measured, (self.H,)


def trial(measured, rng, frames, x):
    yield Mean("link", "power", rng.choice(measured.H, frames))


@pytest.mark.parametrize("precision", [None, 1e-9], ids=["one wave", "many waves"])
def test_a_large_trial_does_not_travel_with_every_batch(precision, scheduler, rng):
    run = partial(monte_carlo, partial(trial, Measured(rng.random(100_000))), [0], 60)
    Measured.journeys = 0
    results = run(batch=2, precision=precision, scheduler=scheduler)
    assert (
        Measured.journeys < 10
    )  # to be weighed, and to each of two workers; of 30 batches
    assert results.points == run(batch=2, precision=precision, workers=1).points


def test_a_users_model_gives_the_same_points_on_a_cluster(scheduler):
    receiver = relaynb.single_frame(own_model.ls)
    run = partial(relaynb.compare, own_model.model, receiver, [0, 10], 30, batch=10)
    assert run(scheduler=scheduler)[0].points == run(workers=1)[0].points


@pytest.mark.parametrize("library", ["numpy", "scipy"])
def test_a_worker_with_another_library_is_refused(library, scheduler):
    import distributed

    submit = distributed.Client.submit

    def from_elsewhere(client, function, build, *rest, **options):
        return submit(client, function, build | {library: "1.0"}, *rest, **options)

    version = sys.modules[library].__version__
    with (
        mock.patch.object(distributed.Client, "submit", from_elsewhere),
        pytest.raises(
            relaynb.InputError, match=f"{library} {version}, but this run has 1.0"
        ),
    ):
        monte_carlo(partial(trial, Measured(np.ones(3))), [0], 2, scheduler=scheduler)


def test_workers_follow_a_path_that_is_added_after_they_have_started(tmp_path, monkeypatch):
    (tmp_path / "late_trial.py").write_text(
        "from relaynb.montecarlo import Mean\n"
        "def trial(rng, frames, x):\n"
        "    yield Mean('late', 'x', rng.random(frames) * 0 + x)\n"
    )
    monte_carlo(partial(trial, Measured(np.ones(3))), [0], 4, batch=2, workers=2)
    monkeypatch.syspath_prepend(tmp_path)
    late_trial = importlib.import_module("late_trial")

    results = monte_carlo(late_trial.trial, [3], 4, batch=2, workers=2)
    assert [point.value for point in results] == [3]
