"""A comparison with a folder resumes, and never reuses the work of another function."""

import dataclasses
import functools
import importlib
import os
import subprocess
import sys
import threading

import matplotlib.pyplot as plt
import numpy as np
import pytest

import relaynb
from relaynb._sweep import engine
from relaynb._sweep.fingerprint import Fingerprint
from relaynb.chapters.two_hop import parafac_svd

MINE = """\
import numpy as np
from relaynb.chapters.two_hop import parafac_svd
TURN = {turn}
def turned(S):
    return S * np.exp(1j * TURN)
def mine(Y_sd, C, pilots):
    return dict(S=turned(parafac_svd(Y_sd, C, pilots)["S"]))
"""


@pytest.fixture
def computed(monkeypatch):
    """The frames of each batch that is really run."""
    frames, run_batch = [], engine._run_batch

    def counted(trial, task):
        frames.append(task.frames)
        return run_batch(trial, task)

    monkeypatch.setattr(engine, "_run_batch", counted)
    yield frames
    plt.close("all")


def defined(source, name="mine"):
    """As in a notebook's cell, which has no file."""
    exec(source, namespace := {"__name__": "__main__"})
    return namespace[name]


def points(receivers, trials=300, **options):
    options = {"batch": 100, "workers": 1, "metrics": "ber"} | options
    return relaynb.compare("two_hop", receivers, 10, trials, **options)[0].points


def test_more_trials_compute_only_new_frames_and_equal_one_long_run(computed, tmp_path):
    both = [defined(MINE.format(turn=0)), "spp-als"]
    points(both, 200, folder=tmp_path)
    computed.clear()
    longer = points(both, 450, folder=tmp_path)
    assert sum(computed) == 2 * 250
    assert longer == points(both, 450)


def test_an_interrupted_comparison_resumes(computed, tmp_path, monkeypatch):
    counted = engine._run_batch

    def breaking(trial, task):
        if len(computed) == 4:
            raise KeyboardInterrupt
        return counted(trial, task)

    options = dict(over={"N": [4, 6]}, folder=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(engine, "_run_batch", breaking)
        points("parafac-svd", **options)
    resumed = points("parafac-svd", **options)
    assert len(computed) == 6
    assert resumed == points("parafac-svd", over={"N": [4, 6]})


def test_an_edit_repeats_the_work_of_that_function_alone(computed, tmp_path):
    before = points([defined(MINE.format(turn=0)), "parafac-svd"], folder=tmp_path)
    computed.clear()
    after = points([defined(MINE.format(turn=1)), "parafac-svd"], folder=tmp_path)
    assert sum(computed) == 300
    assert after[0].value > 2 * before[0].value and after[1] == before[1]


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"alpha": 9}, {"precision": 0.5}, {"channels": "rician:3"}],
    ids=str,
)
def test_other_settings_reuse_nothing_wrongly(computed, tmp_path, change):
    points("parafac-svd", folder=tmp_path)
    assert points("parafac-svd", folder=tmp_path, **change) == points(
        "parafac-svd", **change
    )


def test_a_change_in_a_file_that_the_function_reads_is_noticed(computed, tmp_path):
    weights = str(tmp_path / "weights.npy")

    def learnt(Y_sd, C, pilots):
        return {"S": np.load(weights) * parafac_svd(Y_sd, C, pilots)["S"]}

    np.save(weights, 1)
    (good,) = points(learnt, folder=tmp_path)
    np.save(weights, -1)
    (bad,) = points(learnt, folder=tmp_path)
    assert bad.value == pytest.approx(1 - good.value)


def test_what_cannot_be_read_is_never_reused(computed, tmp_path):
    lock = threading.Lock()

    def locked(Y_sd, C, pilots):
        with lock:
            return parafac_svd(Y_sd, C, pilots)

    for _ in range(2):
        with pytest.warns(relaynb.InputWarning, match="locked holds a lock"):
            points(locked, folder=tmp_path)
    assert sum(computed) == 600


def test_a_module_counts_as_it_is_reloaded_or_set_here(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_receiver.py").write_text(MINE.format(turn=0))
    module = importlib.import_module("my_receiver")
    points(module.mine, workers=2)
    (tmp_path / "my_receiver.py").write_text(MINE.format(turn=1.0))
    importlib.reload(module)
    assert points(module.mine, workers=2) == points(module.mine)

    module.TURN = 0.7  # which no worker's import would see
    with pytest.warns(relaynb.InputWarning, match="mine gives other estimates on a worker"):
        found = points(module.mine, workers=2, folder=tmp_path)
    assert found == points(defined(MINE.format(turn=0.7)))
    assert found == points(module.mine, folder=tmp_path)
    model = dataclasses.replace(
        relaynb.Model.load("two_hop"), methods={"mine": module.mine}
    )
    with pytest.warns(relaynb.InputWarning, match="mine gives other estimates on a worker"):
        relaynb.compare(model, "mine", 10, 2, workers=2)


def test_random_numbers_of_its_own_keep_a_function_on_the_workers(computed, recwarn):
    def mine(Y_sd):
        return {"S": np.random.default_rng().normal(size=(len(Y_sd), 8, 2))}

    assert points(mine, workers=2)
    assert not computed
    assert not [w for w in recwarn if w.category is relaynb.InputWarning]


# Each differs at "@" alone, where no probe of a few frames need see it.
SOURCES = {
    "constant": "def f(x): return x + @",
    "default": "def f(x, a=@): return x + a",
    "option": "def f(x, *, a=@): return x + a",
    "global": "A = @\ndef f(x): return [x + A for _ in x]",
    "array": "import numpy as np\nA = np.zeros(5000); A[2500] = @\ndef f(x): return A",
    "closure": "f = (lambda a: lambda x: x + a)(@)",
    "helper": "def g(x): return g(x - @)\ndef f(x): return g(x)",
    "cached": "import functools\n@functools.cache\ndef g(): return @\ndef f(x): return g()",
    "partial": "import functools\nf = functools.partial(lambda x, a: a, a={'k': {@, 'b'}})",
    "attribute": "class F:\n def __call__(s, x): return s.a\nf = F(); f.a = @",
    "method": "class B:\n def g(s): return @\nclass F(B):\n def h(s): s.g()\nf = F().h",
    "dataclass": "import dataclasses as d\n@d.dataclass\nclass F:\n a: int\nf = F(@)",
    "generator": "import numpy as np\nR = np.random.default_rng(@)\ndef f(x): R.random()",
    "library": "from scipy.linalg import svd\nfrom numpy import exp\nf = (svd, exp, @)",
    "genie": "import relaynb\nf = relaynb.genie(lambda S: @)",
    "wrapped": "from relaynb import plain\nf = plain.frame_by_frame(lambda Y: @, {})",
}


@functools.cache
def digest(kind, value):
    source = SOURCES[kind].replace("\n@", "\n#").replace("@", value).replace("\n#", "\n@")
    found = Fingerprint(defined(source, "f"))
    assert not found.obstacle
    return found.digest


@pytest.mark.parametrize("kind", SOURCES)
def test_the_fingerprint_sees_a_change(kind):
    assert digest(kind, "1") != digest(kind, "2")
    assert digest(kind, "1") == digest(kind, "1  ")


def test_the_fingerprint_is_the_same_in_another_process():
    script = f"from {__name__} import *; print(*(digest(kind, '1') for kind in SOURCES))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert printed.decode().split() == [digest(kind, "1") for kind in SOURCES]
