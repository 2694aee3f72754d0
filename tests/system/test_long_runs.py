"""Real processes, interrupted in every way, against one unbroken run."""

import json
import os
import signal
import subprocess
from contextlib import closing

import numpy as np
import psutil
import pytest

from relaynb._io import locations
from relaynb._notebook import catalog, record
from relaynb._notebook.parameters import resolve
from tests.system.running import BATCHES, POINTS, Probe, alive, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
ALL = POINTS * BATCHES
FILES = [f"fig03{end}" for end in ("-column.pdf", ".csv", ".pdf", ".png", ".txt")]
FILES += ["probe.ipynb", "run.json"]


@pytest.fixture
def probe(tmp_path):
    with closing(Probe(tmp_path)) as probe:
        yield probe


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with closing(Probe(tmp_path_factory.mktemp("unbroken"))) as probe:
        assert probe.run() == ALL
        return probe.numbers()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_run_survives_one_mishap_after_another(probe, unbroken):
    mishaps = [
        (lambda run: os.killpg(run.pid, signal.SIGINT), 130, "interrupted"),
        (lambda run: run.kill(), -signal.SIGKILL, ""),
        (
            lambda run: psutil.Process(probe.held()[0]).kill(),
            1,
            "a worker was killed",
        ),
        (lambda run: psutil.Process(probe.held()[0]).parent().kill(), 1, "kernel of probe"),
    ]
    for strike, status, words in mishaps:
        run, family = probe.hold("--workers", 2)
        strike(run)
        found, errors = probe.finish(run)
        assert found == status and words in errors and len(errors.splitlines()) <= 2, errors
        assert ("same command again to resume" in errors) == (status > 0)
        assert not probe.results.exists()
        assert len(family) >= 3  # the kernel and two workers
        wait_for(lambda family=family: not any(map(alive, family)))

    probe.release()
    damaged, *kept = probe.saved()
    damaged.write_text(damaged.read_text()[:20])
    assert kept and probe.run() == ALL - len(kept)
    assert probe.numbers() == unbroken
    assert sorted(contents(probe.results)) == FILES
    assert sorted(os.listdir(probe.results.parent)) == [
        ".probe.lock",
        ".probe.work",
        "probe",
    ]


def test_edited_code_starts_afresh(probe, unbroken):
    run, _ = probe.hold()
    run.send_signal(signal.SIGINT)
    assert probe.finish(run)[0] == 130
    probe.release()
    with open(probe.package / "channels.py", "a") as file:
        file.write("\ndef noise_variance(snr_db):\n    return 10.0\n")
    assert probe.run() == ALL
    assert probe.numbers() != unbroken


def test_batches_from_code_that_was_edited_meanwhile_are_not_kept(probe):
    run, _ = probe.hold()
    (probe.package / "late.py").write_text("# A later cell might import this.")
    probe.release()
    status, errors = probe.finish(run)
    assert status == 0 and errors.startswith("warning: relaynb's code was edited")
    assert not (probe.results.parent / ".probe.work").exists()


def test_whatever_decides_the_numbers_has_checkpoints_of_its_own(
    tmp_path, rng, monkeypatch
):
    def folder(key="experiment", **given):
        return record.begin("two_hop", resolve("two_hop", given))[key]

    assert folder(workers=1, seed="0") == folder(workers=2, figures="7")
    for count in (dict(trials=9), dict(profile="paper"), dict(precision=0.1)):
        assert folder(**count) == folder()  # the same frames, though not as many
        assert folder("fingerprint", **count) != folder("fingerprint")
    changes = dict(seed=1, M_D=3, implementation="plain")
    found = [folder(), *(folder(**{name: value}) for name, value in changes.items())]
    for _ in range(2):  # one name, other contents
        np.savez(tmp_path / "H.npz", H=rng.normal(size=(5, 2, 2)))
        found.append(folder(channels=tmp_path / "H.npz"))
    text = catalog.notebook_path("two_hop").read_bytes()
    (tmp_path / "two_hop.ipynb").write_bytes(text.replace(b"plt.show()", b"pass"))
    monkeypatch.setattr(locations, "BOOK", tmp_path)
    found.append(folder())
    assert len(set(found)) == len(found)


def test_two_runs_take_turns_and_a_full_disk_harms_nothing(probe, unbroken):
    resource = pytest.importorskip("resource")
    first, _ = probe.hold("--seed", 5)
    second = probe.start()
    assert "Waiting for another run" in second.stderr.readline()
    probe.release()
    assert probe.finish(first) == probe.finish(second) == (0, "")
    assert probe.numbers() == unbroken and probe.record()["seed"] == 0

    if not hasattr(psutil.Process, "rlimit"):
        return
    before = contents(probe.results)
    run, (kernel, *_) = probe.hold("--seed", 5)
    kernel.rlimit(resource.RLIMIT_FSIZE, (5000, 5000))  # room for batches, not for a figure
    probe.release()
    status, errors = probe.finish(run)
    assert status == 1 and "File too large" in errors and len(errors.splitlines()) == 2
    assert "same command again to resume" in errors and contents(probe.results) == before
    assert probe.run("--seed", 5) == 0  # every batch was saved
    assert probe.record()["seed"] == 5 and probe.numbers() != unbroken


def test_dask_gives_the_local_numbers_although_a_worker_is_killed(probe, unbroken):
    pytest.importorskip("distributed")
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]

    def dask(program, *arguments):
        module = f"distributed.cli.dask_{program}"
        return probe.python("-m", module, *local, *arguments, stderr=subprocess.DEVNULL)

    def address():
        try:
            return json.loads((probe.root / "scheduler.json").read_text())["address"]
        except (OSError, ValueError):
            return None

    dask("scheduler", "--port", 0, "--scheduler-file", "scheduler.json")
    workers = [
        dask("worker", wait_for(address), "--nthreads", 1, "--no-nanny") for _ in "ab"
    ]
    run, _ = probe.hold("--scheduler", address())
    wait_for(lambda: set(probe.held()) == {worker.pid for worker in workers})
    workers[0].kill()
    probe.release()
    assert probe.finish(run)[0] == 0
    assert probe.numbers() == unbroken
    assert len(probe.batches()) > ALL  # the lost batch ran again

    with open(probe.package / "channels.py", "a") as file:
        file.write("# The surviving worker has the old code in memory.\n")
    status, errors = probe.finish(probe.start("--scheduler", address()))
    assert status == 2 and "restart the workers" in errors
