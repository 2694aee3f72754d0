"""The wheel works on its own, away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from hatchling.builders.wheel import WheelBuilder

from relaynb.results import Results

ROOT = Path(__file__).parents[2]


def test_the_installed_wheel_runs_simulates_and_receives(tmp_path):
    site = tmp_path / "site"

    def call(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            command,
            cwd=tmp_path,
            env=environment,
            check=True,
            capture_output=True,
            text=True,
        )

    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    pip = ["install", "--no-deps", "--no-index", "--no-compile", "--target", site, wheel]
    call(sys.executable, "-m", "pip", *pip)
    book = call(sys.executable, "-c", "from relaynb._io.locations import BOOK; print(BOOK)")
    assert Path(book.stdout.strip()) == site / "relaynb" / "_book"

    for arguments in [
        "simulate two_hop --frames 2 --snr-db inf --out a.npz",
        "receive two_hop a.npz --receiver parafac-svd --out b.npz",
        "run two_hop --figures 3 -p trials 6 -p ber_snr_db 0,inf --workers 1",
    ]:
        assert call(site / "bin" / "relaynb", *arguments.split()).stderr == ""
    with np.load(tmp_path / "a.npz") as truth, np.load(tmp_path / "b.npz") as estimate:
        np.testing.assert_allclose(estimate["S"], truth["S"], atol=1e-12)
    folder = tmp_path / "results" / "two_hop"
    assert Results.read_csv(folder / "fig03.csv")["CPP-ALS, P = 8", "ber"].value[-1] == 0
    assert json.loads((folder / "run.json").read_text())["trials"] == {"fig03": 6}
    assert "no stored reference" not in "".join(
        "".join(output.get("text", ""))
        for cell in json.loads((folder / "two_hop.ipynb").read_text("utf-8"))["cells"]
        for output in cell.get("outputs", [])
    )


def test_import_and_help_stay_light():
    command = [sys.executable, "-X", "importtime", "-m", "relaynb", "--help"]
    done = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True)
    loaded = {
        line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()
    }
    heavy = (
        "IPython distributed h5py joblib jupyter_book jupyter_client matplotlib nbformat"
    )
    heavy += " papermill scipy sphinx tensorly"
    assert "relaynb" in loaded and not loaded & set(heavy.split())
    assert "simulate" in done.stdout
