"""A capture against the model of book/two_path.ipynb."""

import numpy as np
from numpy.fft import fft, ifft

from relaynb._capture.residuals import Diagnostics, Residuals, basis, relative_residual
from relaynb.chapters.two_path._page import COLUMNS, PRECODERS
from relaynb.frames import Array, Arrays
from relaynb.linalg import power

# How much of 2 d, a, b and g each group holds. In one group the relay forwards what it
# received, and in the other it sends training of its own.
_FORWARDED, _OWN = [0.5, 1, 1, 0], [0.5, 0, 0, 1]
_GROUPS = {"odd": np.array([_FORWARDED, _OWN]), "even": np.array([_OWN, _FORWARDED])}


def misfit(capture: Arrays, estimate: Arrays) -> Array:
    """By (12) to (15), for each group apart: their sum has no sample to spare."""
    rebuilt = {}
    for slot, shares in _GROUPS.items():
        paths = ifft(fft(estimate[f"h_{slot}"]) * fft(capture["u"])[..., None, :])
        mixing = PRECODERS[:, COLUMNS[slot]] * shares[:, None, :]
        rebuilt[f"y_{slot}"] = np.moveaxis(np.tensordot(mixing, paths, (2, 1)), 2, 0)
    return relative_residual(capture, rebuilt)


def weakest_gain(capture: Arrays) -> float:
    """At 0 dB."""
    return 1.0


def residuals(capture: Arrays) -> Residuals:
    """Three of a slot's eight patterns hold noise alone, and so do taps past `lengths`.

    A relay forwards noise in one group only, so each group's is measured on its own.
    """
    u, K = capture["u"], capture["u"].shape[-1]
    lengths = np.atleast_2d(capture.get("lengths", [K] * 4)).max(axis=0)
    shifts = basis(u[..., (np.arange(K)[:, None] - np.arange(K)) % K])
    left, noise, count = np.zeros(len(capture["y_odd"])), np.zeros(1), 0
    for slot, shares in _GROUPS.items():
        patterns = PRECODERS[:, COLUMNS[slot]].T / 2 @ capture[f"y_{slot}"]
        z = patterns @ shifts.conj()[..., None, :, :]  # (frames, group, path, tap)
        empty = (shares == 0)[..., None] | (np.arange(K) >= lengths[:, None])
        direct = z[:, :, 0, : lengths[0]]  # both groups hold the same d
        left += power(z[:, empty]).sum(1) + power(direct[:, 0] - direct[:, 1]).sum(1) / 2
        for group, unused in enumerate(shares == 0):
            samples = empty[group].sum() + lengths[0] / 2
            noise = noise + samples * power(z[:, group, unused]).mean(axis=(1, 2))
            count += samples
    # The one empty pattern of a forwarded group may decide the sum, with its K samples.
    return Residuals(left, count, noise * 2 * K / count, 2 * K)


DIAGNOSTICS = Diagnostics(
    misfit,
    residuals,
    weakest_gain,
    codes=("u",),
    pilots="",
    causes=(
        "the groups or the precoders are in another order, a prefix was left in, or a "
        "channel is longer than its stated length"
    ),
)
