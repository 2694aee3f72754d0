"""Checks of a capture against the signal model of book/multi_relay.ipynb."""

import numpy as np

from relaynb._capture.residuals import (
    Diagnostics,
    Residuals,
    basis,
    beyond_rank,
    peak,
    relative_residual,
    scaled,
    squares,
    symbols,
)
from relaynb.chapters.multi_relay._fast import (
    CHANNELS,
    coupled_unfolding,
    dominant,
    space_time_filter,
)
from relaynb.chapters.multi_relay._page import source_sends
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, power

_RECEIVED = ("X_sr1d", "X_sr2d", "X_sr1r2d")
_CODES = ("C", "W", "T")


def misfit(capture: Arrays, estimate: Arrays) -> Array:
    """The relative residual, with the best complex factor for each of the three links.

    The receivers estimate each channel only up to a scaling ambiguity. `h11` removes it by
    means of single entries, which say nothing about the fit, so `h11` is not used here.
    """
    found = [
        symbols(estimate["S"], capture, pilots=(0, 0)),
        *(estimate[n] for n in CHANNELS),
    ]
    received = {name: capture[name].reshape(len(found[0]), -1) for name in _RECEIVED}
    with np.errstate(all="ignore"):
        _, sizes, explained = _fits(_links(capture, *found), received)
        total = np.sum([squares(signal) for signal in received.values()], axis=0)
        residual, energies = 1 - explained / total, np.vstack([sizes, total])
    if residual.min() > 1e-5 and energies.min() > 1e-200 and energies.max() < 1e200:
        return residual
    # The subtraction has lost too many digits, or an energy may overflow or underflow.
    links = _links(capture, *(scaled(x, divide(1, peak([x]))) for x in found))
    with np.errstate(over="ignore", invalid="ignore"):
        factors = _fits(links, received)[0]
    return relative_residual(received, dict(zip(received, map(scaled, links, factors))))


def _links(capture: Arrays, S: Array, *hops: Array) -> list[Array]:
    """The three received signals without noise, (frames, samples)."""
    (sr1, sr2, r1r2, r1d, r2d), W, T = hops, capture["W"], capture["T"]
    frames, _, M_S = sr1.shape

    def relayed(hop: Array, code: Array, received: Array) -> Array:
        """The response to each source antenna after one more hop: (frames, rx, ...)."""
        slices = code.mT.reshape(*code.shape[:-3], -1, code.shape[-2])
        return hop @ (slices @ received).reshape(frames, hop.shape[2], -1)

    chains = (
        relayed(r1d, W, sr1),
        relayed(r2d, T, sr2),
        relayed(r2d, T, relayed(r1r2, W, sr1)),
    )
    source = source_sends(S, capture["C"]).reshape(frames, M_S, -1)
    return [(x.reshape(frames, -1, M_S) @ source).reshape(frames, -1) for x in chains]


def _fits(links: list[Array], received: Arrays) -> tuple[Array, Array, Array]:
    """Each link's best factor and its energy (3, frames), and the total fitted energy."""
    match = np.array(list(map(np.vecdot, links, received.values())))
    sizes = np.array(list(map(squares, links)))
    factors = divide(match, sizes)
    return factors, sizes, (factors * match.conj()).real.sum(0)


def weakest_gain(capture: Arrays) -> float:
    """The gain over noise of a network at 0 dB."""
    return 0.33


def residuals(capture: Arrays) -> Residuals:
    """Along N the signal has rank R. After the codes are removed, each link has rank 1."""
    X, codes = [capture[name] for name in _RECEIVED], [capture[name] for name in _CODES]
    frames, N, R = len(X[0]), X[0].shape[-2], codes[0].shape[-2]
    by_symbol = np.concatenate([np.moveaxis(x, -2, 1).reshape(frames, N, -1) for x in X], 2)

    tensors = space_time_filter(*X, *map(_noise_preserving, codes))
    vectors = {letter: dominant(coupled_unfolding(tensors, letter)) for letter in "sabcde"}
    residual = np.zeros(frames)
    for modes, tensor in tensors.items():
        core = tensor
        for letter in reversed(modes):
            core = core.reshape(frames, -1, vectors[letter].shape[1])
            core = np.vecdot(vectors[letter][:, None], core)
        residual += squares(tensor) - power(core[:, 0])
    if any(code.shape[-1] > code.shape[-2] * code.shape[-3] for code in codes):
        inside = space_time_filter(*X, *map(_orthonormal, codes))
        residual += squares(by_symbol) - sum(map(squares, inside.values()))
    unknowns = sum(vector.shape[1] - 1 for vector in vectors.values()) + len(tensors)
    return Residuals(residual, by_symbol[0].size - unknowns, *beyond_rank(by_symbol, R))


def _signatures(code: Array) -> Array:
    return code.reshape(*code.shape[:-3], -1, code.shape[-1])


def _noise_preserving(code: Array) -> Array:
    """The code, scaled so that its pseudo-inverse keeps the mean power of white noise."""
    gain = power(np.linalg.pinv(_signatures(code))).sum(-2).mean(-1)
    return code * np.sqrt(gain)[..., None, None, None]


def _orthonormal(code: Array) -> Array:
    """A semi-unitary code that spans the same subspace."""
    return basis(_signatures(code).mT).mT.reshape(code.shape)


DIAGNOSTICS = Diagnostics(
    misfit,
    residuals,
    weakest_gain,
    codes=_CODES,
    pilots="pilot",
    causes="the slots are misaligned with the codes, or that a channel changed in a frame",
)
