"""A user's model: least squares estimation of a MIMO channel from orthogonal training.

With K training symbols of unit power per antenna, each entry of the estimate has the mean
squared error noise / K. `shrunk` scales that estimate.
"""

from dataclasses import dataclass

import numpy as np

import relaynb
from relaynb.channels import complex_normal, noise_variance
from relaynb.montecarlo import Mean


@dataclass(frozen=True, slots=True)
class System:
    rx: int = 3
    tx: int = 2
    K: int = 5


def simulate(system, rng, frames, snr_db, channels):
    H = channels.link(rng, frames, system.rx, system.tx)
    X = np.exp(2j * np.pi * np.outer(range(system.tx), range(system.K)) / system.K)
    Y = H @ X + complex_normal(rng, (frames, system.rx, system.K), noise_variance(snr_db))
    return {"Y": Y, "X": X, "order": np.arange(system.tx)}, {"H": H}


def scores(curve, estimate, truth, capture):
    yield Mean(
        curve, "mse_mean", np.mean(abs(estimate["H"] - truth["H"]) ** 2, axis=(1, 2))
    )


def ls(Y, X):
    return {"H": Y @ np.linalg.pinv(X)}


def shrunk(Y, X, factor=1.0):
    return {"H": factor * ls(Y, X)["H"]}


model = relaynb.Model(System(), simulate, scores, methods={"ls": ls, "shrunk": shrunk})
