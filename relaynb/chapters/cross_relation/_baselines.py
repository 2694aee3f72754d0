"""The bound with known symbols, and the estimation of all four subchannels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from relaynb._pages import Page
from relaynb.chapters.cross_relation._bounds import channel_scores, crb_scores
from relaynb.chapters.cross_relation._page import PAIRS, toeplitz
from relaynb.chapters.cross_relation._refined import refined
from relaynb.contest import Batch
from relaynb.frames import Array, Arrays, Receiver, apply, inputs
from relaynb.linalg import hermitian
from relaynb.metrics import energy
from relaynb.montecarlo import Score


def crb(page: Page, curve: str, batch: Batch, rng: Generator) -> Iterator[Score]:
    """The truth of one pair holds no symbols, so its frames are drawn again for them."""
    truth, frames = batch.truth, len(batch.capture["training"])
    if "s" not in truth:
        _, truth = page.transmit(
            batch.system, batch.replay(), frames, np.inf, batch.channels
        )
    return crb_scores(curve, batch, truth["s"])


@dataclass(frozen=True)
class SchemePairs:
    """Simulates the frames of a batch again, to obtain both pairs of one scheme.

    This is an object, not a function, so that an edit of the page's `simulate` does not
    count as an edit of the estimator, which would select the slow plain form.
    """

    page: Page
    scheme: int

    def __call__(self, batch: Batch) -> Iterator[tuple[Arrays, Arrays]]:
        frames = len(batch.capture["training"])
        for pair in (1, 2):
            system = replace(batch.system, scheme=self.scheme, pair=pair)
            if system == batch.system and "y1" in batch.capture:
                yield batch.capture, batch.truth
            else:
                yield self.page.simulate(
                    system, batch.replay(), frames, batch.snr_db, batch.channels
                )


def scheme_scores(
    pairs: SchemePairs,
    estimator: Receiver,
    curve: str,
    batch: Batch,
    rng: Generator,
    *,
    gain: float | None = None,
) -> Iterator[Score]:
    """The paper's NMSE, which covers the four subchannels of a scheme's two pairs."""
    found, true = [], []
    if gain is not None:
        estimator = partial(estimator, gain=gain)
    for capture, truth in pairs(batch):
        estimate = apply(estimator, capture, rng)
        found += [estimate["h1"], estimate["h2"]]
        true += [truth["h1"], truth["h2"]]
    return channel_scores(curve, {"h": np.stack(found, 1)}, {"h": np.stack(true, 1)})


def both_pairs(receiver: Receiver, y: Array, scheme: int, **known: Array) -> Array:
    """Estimate all four subchannels, by running a receiver on both pairs of outputs.

    Parameters
    ----------
    receiver : callable
    y : ndarray, shape (frames, 4, samples)
    scheme : {1, 2}
        Chooses the pairs, by Table II.
    **known : ndarray
        The receiver's other arrays.

    Returns
    -------
    ndarray, shape (frames, 4, L + 1)
    """
    h = {}
    for one, two in PAIRS[scheme]:
        estimate = receiver(y[:, one], y[:, two], **known)
        h[one], h[two] = estimate["h1"], estimate["h2"]
    return np.stack([h[k] for k in range(4)], axis=1)


def paired(receiver: Receiver, scheme: int) -> Receiver:
    """Make a receiver for the capture of `transmit`, which runs another on both pairs.

    Parameters
    ----------
    receiver : callable
    scheme : {1, 2}
        Chooses the pairs, by Table II.

    Returns
    -------
    callable
        It returns `h` (frames, 4, L + 1).
    """

    def on_both_pairs(
        y: Array, training: Array, order: Array, alphabet: Array, noise_var: Array
    ) -> Arrays:
        known = dict(training=training, order=order, alphabet=alphabet, noise_var=noise_var)
        wanted = {name: known[name] for name in inputs(receiver) if name in known}
        return {"h": both_pairs(receiver, y, scheme, **wanted)}

    return on_both_pairs


def refined_per_phase(y: Array, **known: Array) -> Array:
    """Run `refined` on the two outputs of each phase.

    Parameters
    ----------
    y : ndarray, shape (frames, 4, samples)
    **known : ndarray
        The other arrays of `refined`.

    Returns
    -------
    ndarray, shape (frames, 4, L + 1)
    """
    return both_pairs(refined, y, 1, **known)


def known_symbol_bound(s: Array, h: Array, noise_var: Array) -> Array:
    """The Cramér-Rao bound on the NMSE of the channels, if all symbols are known.

    Parameters
    ----------
    s : ndarray, shape (frames, samples)
    h : ndarray, shape (frames, K, L + 1)
    noise_var : ndarray

    Returns
    -------
    ndarray, shape (frames,)
    """
    S = toeplitz(s, h.shape[-1] - 1)
    trace = np.linalg.inv(hermitian(S) @ S).trace(0, 1, 2).real
    return h.shape[1] * noise_var * trace / energy(h)
