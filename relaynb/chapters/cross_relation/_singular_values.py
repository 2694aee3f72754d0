"""The paper's Table III, and our computation of it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from relaynb import settings
from relaynb._pages import Page
from relaynb.chapters.cross_relation import _page
from relaynb.chapters.cross_relation._fast import normal_equations
from relaynb.chapters.cross_relation._page import PAIRS, System
from relaynb.frames import Array

TABLE_III = {  # (protocol, scheme): random, random-rc, multipath
    (1, 1): (2.3577, 0.0510, 0.5039),
    (1, 2): (1.9027, 1.2324, 1.7068),
    (2, 1): (2.3415, 0.0519, 0.5187),
    (2, 2): (2.3284, 1.6164, 2.2507),
}


def least_singular_values(
    system: System,
    rng: Generator,
    frames: int,
    scaled: str = "all",
    *,
    page: Mapping[str, Any] | None = None,
) -> dict[tuple[int, int], Array]:
    """Compute one column of Table III.

    Parameters
    ----------
    system : System
    rng : Generator
    frames : int
    scaled : {"all", "links", "none"}
        What has unit energy: both links and their sum, the links alone, or nothing.
    page : dict, optional
        As in `Model.load`. The matrices then come from its `stacked_system`.

    Returns
    -------
    dict of ndarray
        The least singular value of each frame (frames,), by protocol and scheme.
    """
    scaled = settings.choice("scaled", scaled, ["all", "links", "none"])
    code = Page(_page, page)
    h_sd, h_rd = (code.model_link(system, link, rng, frames) for link in ("SD", "RD"))
    h_sum = code.unit_energy(h_sd + h_rd)
    if scaled != "none":
        h_sd, h_rd = code.unit_energy(h_sd), code.unit_energy(h_rd)
    if scaled != "all":
        h_sum = h_sd + h_rd
    s, _ = code.draw_symbols(system, rng, frames)
    least_eigenvalues = (
        _fast_eigenvalues if page is None else partial(_plain_eigenvalues, code)
    )
    least = {}
    for protocol, h_B in {1: h_sum, 2: h_rd}.items():
        y = code.convolve(np.hstack([h_sd, h_B]), s[:, None])
        for scheme, pairs in PAIRS.items():
            each = [least_eigenvalues(y[:, p], s[:, : system.M], system.L) for p in pairs]
            eigenvalues = np.min(each, axis=0)
            least[protocol, scheme] = np.sqrt(np.maximum(eigenvalues, 0))
    return least


def _fast_eigenvalues(y: Array, training: Array, L: int) -> Array:
    """The least eigenvalue of Y^H Y in each frame of one pair."""
    return np.linalg.eigvalsh(normal_equations(y, training, L)[0])[:, 0]


def _plain_eigenvalues(page: Page, y: Array, training: Array, L: int) -> Array:
    matrices = (page.stacked_system(*pair, known, L)[0] for pair, known in zip(y, training))
    return np.array([np.linalg.eigvalsh(Y.conj().T @ Y)[0] for Y in matrices])
