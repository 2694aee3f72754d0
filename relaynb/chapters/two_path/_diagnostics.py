"""Checks of a capture against the signal model of book/two_path.ipynb."""

import numpy as np
from numpy.fft import fft, ifft

from relaynb._capture.residuals import Diagnostics, Residuals, basis, relative_residual
from relaynb.chapters.two_path._page import COLUMNS, PRECODERS
from relaynb.frames import Array, Arrays
from relaynb.linalg import power

# The weights of 2 d, a, b and g in each group. In one group the relay forwards what it
# received, and in the other it sends training of its own.
_FORWARDED, _OWN = [0.5, 1, 1, 0], [0.5, 0, 0, 1]
_GROUPS = {"odd": np.array([_FORWARDED, _OWN]), "even": np.array([_OWN, _FORWARDED])}


def misfit(capture: Arrays, estimate: Arrays) -> Array:
    """The relative residual of the separate groups, since their sum always fits exactly."""
    rebuilt = {}
    for slot, shares in _GROUPS.items():
        paths = ifft(fft(estimate[f"h_{slot}"]) * fft(capture["u"])[..., None, :])
        mixing = PRECODERS[:, COLUMNS[slot]] * shares[:, None, :]
        rebuilt[f"y_{slot}"] = np.moveaxis(np.tensordot(mixing, paths, (2, 1)), 2, 0)
    return relative_residual(capture, rebuilt)


def weakest_gain(capture: Arrays) -> float:
    """The ratio of signal to noise power at an SNR of 0 dB."""
    return 1.0


def residuals(capture: Arrays) -> Residuals:
    """Three of a slot's eight correlations contain only noise, as do the excess taps.

    A relay forwards noise in only one group, so the noise is measured in each group.
    """
    u, K = capture["u"], capture["u"].shape[-1]
    lengths = np.atleast_2d(capture.get("lengths", [K] * 4)).max(axis=0)
    shifts = basis(u[..., (np.arange(K)[:, None] - np.arange(K)) % K])
    residual, noise, count = np.zeros(len(capture["y_odd"])), np.zeros(1), 0
    for slot, shares in _GROUPS.items():
        patterns = PRECODERS[:, COLUMNS[slot]].T / 2 @ capture[f"y_{slot}"]
        z = patterns @ shifts.conj()[..., None, :, :]  # (frames, group, path, tap)
        empty = (shares == 0)[..., None] | (np.arange(K) >= lengths[:, None])
        direct = z[:, :, 0, : lengths[0]]  # both groups contain the same d
        residual += (
            power(z[:, empty]).sum(1) + power(direct[:, 0] - direct[:, 1]).sum(1) / 2
        )
        for group, unused in enumerate(shares == 0):
            samples = empty[group].sum() + lengths[0] / 2
            noise = noise + samples * power(z[:, group, unused]).mean(axis=(1, 2))
            count += samples
    # The K samples of the forwarded group's one empty pattern may dominate the sum.
    return Residuals(residual, count, noise * 2 * K / count, 2 * K)


DIAGNOSTICS = Diagnostics(
    misfit,
    residuals,
    weakest_gain,
    codes=("u",),
    pilots="",
    causes=(
        "the groups or the precoders are in a different order, that a cyclic prefix was "
        "not removed, or that a channel is longer than its stated length"
    ),
)
