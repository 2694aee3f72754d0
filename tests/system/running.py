"""A private copy of the package, whose one notebook can be watched and held up."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

import relaynb
from tests.system import tiny

POINTS, BATCHES = 3, 2


def wait_for(condition, seconds=120):
    """The condition's first true value. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Probe:
    """Runs `relaynb run probe` in `root`, and ends every process that it started.

    Python finds the copy only by starting in `root`; elsewhere it finds the installed one.
    """

    def __init__(self, root):
        self.root, self.package, self._started = root, root / "relaynb", []
        self.results = root / "results" / "probe"
        source = Path(relaynb.__file__).parent
        shutil.copytree(source, self.package, ignore=shutil.ignore_patterns("_book"))
        tiny.write(root / "book", self.package / "chapters", tiny.TRIAL, tiny.ONE_FIGURE)

    def python(self, *arguments, **options):
        process = psutil.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=self.root,
            env=os.environ | {"PROBE": str(self.root)},
            **{"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
            | options,
            start_new_session=True,
            # A suite started in the background would pass on its deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self._started.append(process)
        return process

    def start(self, *arguments):
        return self.python("-m", "relaynb", "run", "probe", *arguments)

    def hold(self, *arguments):
        """Start a run; return it and its descendants once some batches are saved."""
        (self.root / "gate").touch()
        self.forget()
        process = self.start(*arguments)

        def held():
            assert process.poll() is None, process.stderr.read()
            return self.held() and len(self.saved()) >= POINTS - 1

        wait_for(held)
        family = process.children(recursive=True)
        self._started += family
        return process, family

    def held(self):
        """The ids of the processes that have reached the gate."""
        return [int(pid) for pid, x in self.batches() if float(x) == 10]

    def release(self):
        (self.root / "gate").unlink()

    def finish(self, process):
        errors = process.communicate(timeout=120)[1]
        return process.returncode, errors

    def run(self, *arguments):
        """Run to the end, and return how many batches that computed."""
        self.forget()
        assert self.finish(self.start(*arguments)) == (0, "")
        return len(self.batches())

    def batches(self):
        return [line.split() for line in (self.root / "log").read_text().splitlines()]

    def forget(self):
        (self.root / "log").write_text("")

    def saved(self):
        return list(self.results.parent.glob(".probe.work/*/*/[!.]*.json"))

    def numbers(self):
        return (self.results / "fig03.csv").read_text()

    def record(self):
        return json.loads((self.results / "run.json").read_text())

    def close(self):
        for process in self._started:
            with suppress(psutil.NoSuchProcess):
                process.kill()
            if isinstance(process, psutil.Popen):
                with process:  # closes its pipes
                    pass
