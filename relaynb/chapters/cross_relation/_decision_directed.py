"""The simple baseline: the paper's estimator, followed by decision-directed refits."""

import numpy as np

from relaynb import settings
from relaynb._pages import Page
from relaynb.chapters.cross_relation._fast import capture_gain, checked_pair, semi_blind
from relaynb.chapters.cross_relation._page import convolve
from relaynb.chapters.cross_relation._refined.detection import data_part, loss_of
from relaynb.chapters.cross_relation._refined.equaliser import equalise
from relaynb.chapters.cross_relation._toeplitz import correlate, frame_parts, toeplitz_gram
from relaynb.frames import Array, Arrays, per_frame
from relaynb.linalg import divide, power, solve_normal

# The first round attributes this fraction of the received power to channel error, as
# `refined` does.
_INITIAL_RESIDUAL = 0.1
# Keeps the equaliser's matrix invertible when there is no noise.
_LEAST_VARIANCE = 1e-12


def decision_directed(
    y1: Array,
    y2: Array,
    training: Array,
    order: Array,
    alphabet: Array,
    noise_var: Array | None = None,
    *,
    rounds: int = 5,
    gain: Array | float | None = None,
) -> Arrays:
    """`semi_blind`, then rounds of MMSE equalisation, hard decisions and least squares."""
    estimate = semi_blind(y1, y2, training, order, gain=gain)
    return _refitted(estimate, y1, y2, training, order, alphabet, noise_var, rounds)


vars(decision_directed)["options_from_batch"] = {"gain": capture_gain}


def plain_decision_directed(
    page: Page,
    y1: Array,
    y2: Array,
    training: Array,
    order: Array,
    alphabet: Array,
    noise_var: Array | None = None,
    *,
    rounds: int = 5,
    gain: Array | float | None = None,
) -> Arrays:
    """The same rounds after the page's estimator, for one frame."""
    estimate = page.plain_semi_blind(y1, y2, training, order, gain=gain)
    batch = {name: h[None] for name, h in estimate.items()}
    found = _refitted(
        batch, y1[None], y2[None], training, order, alphabet, noise_var, rounds
    )
    return {name: h[0] for name, h in found.items()}


def _refitted(
    estimate: Arrays,
    y1: Array,
    y2: Array,
    training: Array,
    order: Array,
    alphabet: Array,
    noise_var: Array | None,
    rounds: int,
) -> Arrays:
    rounds = settings.whole("rounds", rounds, least=0)
    y, training, L = checked_pair(y1, y2, training, order)
    alphabet = per_frame(alphabet, len(y), 1)
    real = not (alphabet.imag.any() or training.imag.any())
    received_power = power(y[..., L:]).mean(axis=(1, 2))
    noise = np.maximum(
        0 if noise_var is None else noise_var, _LEAST_VARIANCE * received_power
    )
    h = np.stack([estimate["h1"], estimate["h2"]], axis=1)
    for f in frame_parts(len(y), y.shape[-1] + (L + 1) ** 2):
        nu = noise[f] + _INITIAL_RESIDUAL * received_power[f]
        for _ in range(rounds):
            s = _decisions(y[f], h[f], training[f], alphabet[f], nu, real)[:, None]
            right = correlate(s, y[f, :, L:], L).mT
            h[f] = solve_normal(toeplitz_gram(s, L), right).mT
            residual = power(y[f] - convolve(h[f], s))[..., L:].mean(axis=(1, 2))
            nu = np.maximum(residual, noise[f])
    return {"h1": h[:, 0], "h2": h[:, 1]}


def _decisions(
    y: Array, h: Array, training: Array, alphabet: Array, nu: Array, real: bool
) -> Array:
    """The training, followed by hard decisions on the output of the MMSE equaliser."""
    if y.shape[-1] == training.shape[-1]:
        return training
    r = data_part(y, h, training)
    nu = np.where(nu > 0, nu, 1) / power(alphabet).mean(axis=1)  # nu is 0 in a silent frame
    if real:  # the real and imaginary parts are separate outputs, with half the noise each
        r, h, nu = np.hstack([r.real, r.imag]), np.hstack([h.real, h.imag]), nu / 2
    unbiased = divide(equalise(r, h, nu), 1 - loss_of(h, nu))
    labels = power(unbiased[..., None] - alphabet[:, None]).argmin(axis=-1)
    return np.hstack([training, np.take_along_axis(alphabet, labels, axis=1)])
