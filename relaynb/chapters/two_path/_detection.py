"""Whole frames of data, on which an estimator and a detector are scored together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from relaynb import plain, settings
from relaynb._chunks import chunks
from relaynb._pages import Page
from relaynb.chapters.two_path import _page
from relaynb.chapters.two_path._detectors import cancel, fb_sic, iterative_sic
from relaynb.chapters.two_path._fast import ls
from relaynb.chapters.two_path._page import COLUMNS
from relaynb.chapters.two_path._refined import refined
from relaynb.chapters.two_path._scores import BIT_METRICS, bit_scores
from relaynb.chapters.two_path._smoother import smoother
from relaynb.contest import Baseline, Batch
from relaynb.frames import Array, Arrays, Receiver, apply, inputs
from relaynb.montecarlo import Score

AXES = {"y_odd": "2 4 K", "y_even": "2 4 K", "u": "K", "lengths": "4", "alphabet": "points"}
_STEP_AXES = AXES | dict.fromkeys("yRDFv", "slots N") | dict(h="slots 4 K", noise_g="slots")
_PART, _KEPT = 2**19, 10 * 2**19  # samples


def by_slot(estimate: Arrays, frames: int) -> Array:
    """Arrange the estimates of pairs of slots by frame and slot.

    Parameters
    ----------
    estimate : dict of ndarray
        `h_odd` and `h_even`, estimated from the capture of `send_training`.
    frames : int

    Returns
    -------
    ndarray, shape (frames, slots, 4, K)
    """
    pairs = np.stack([estimate["h_odd"], estimate["h_even"]], axis=1)
    return pairs.reshape(frames, -1, *pairs.shape[2:])


def _named_steps(
    estimator: Receiver, cancellation: Receiver, *detectors: Receiver
) -> dict[str, Receiver]:
    """Each step names the arrays that it reads, as a receiver does."""

    def on_arrays(detector: Receiver) -> Receiver:
        return lambda R, D, F, v, alphabet: detector(dict(R=R, D=D, F=F, v=v), alphabet)

    named = dict(zip(["fb-sic", "iterative-sic"], map(on_arrays, detectors), strict=True))
    return {"ls": estimator, "cancellation": cancellation, **named}


def _steps(code: Page) -> tuple[dict[str, Receiver], dict[str, Receiver]]:
    """The fast and the plain form of each step."""
    slow = code.plain_ls, code.plain_cancel, code.plain_fb_sic, code.plain_iterative_sic
    return _named_steps(ls, cancel, fb_sic, iterative_sic), _named_steps(*slow)


def steps_agreement(arrays: Arrays, page: Mapping[str, Any] | None = None) -> str:
    """Say whether the plain and the fast form of the estimator and of the detectors agree.

    Parameters
    ----------
    arrays : dict of ndarray
        For a few frames: the capture of the training, the arguments of `cancel`, and what
        `cancel` returns.
    page : dict, optional
        As in `Model.load`.

    Returns
    -------
    str
        One line for each step.
    """
    fast, slow = _steps(Page(_page, page))
    return plain.agreement(slow, fast, arrays, _STEP_AXES)


class _DataFrames:
    """A whole frame of data and training for each frame of a batch, in parts of some 20 MB.

    Slots 1 to 4 have the batch's own links, and the later slots further draws. The first
    parts are kept for the next detector, and the others are simulated again.
    """

    def __init__(self, batch: Batch, rng: Generator, code: Page) -> None:
        self._code = code
        system, self._frames = batch.system, len(batch.truth["h_odd"])
        self._settings, self._seed = (
            (system, batch.channels, batch.snr_db),
            int(rng.integers(2**63)),
        )
        self._links = self._code.draw_links(
            system, batch.replay(), self._frames, 4, batch.channels
        )
        size = (system.M + 2) * (system.N + 8 * system.K)
        self._step, self._most_kept = max(1, _PART // size), _KEPT // size
        self._kept: dict[int, tuple[Arrays, Arrays, Arrays]] = {}

    def __iter__(self) -> Iterator[tuple[Arrays, Arrays, Arrays]]:
        for chunk in chunks(self._frames, self._step):
            part = self._kept.get(chunk.start) or self._sent(chunk.start)
            if chunk.stop <= self._most_kept:
                self._kept[chunk.start] = part
            yield part

    def _sent(self, start: int) -> tuple[Arrays, Arrays, Arrays]:
        """The data's capture and truth, and the training's capture."""
        system, channels, snr_db = self._settings
        rng = np.random.default_rng([self._seed, start])
        frames, slots = min(self._step, self._frames - start), 2 * (system.M // 2 + 1)
        links = self._code.draw_links(system, rng, frames, slots, channels)
        for name, taps in links.items():
            taps[:, :4] = self._links[name][start : start + frames, :slots]
        data, sent = self._code.simulate_data(system, links, snr_db, rng)
        training = self._code.send_training(system, links, snr_db, rng)
        known = {"alphabet": data["alphabet"], "noise_var": data["noise_d"]}
        return data, sent, training | known


def _estimated(
    curve: str, estimator: Receiver, training: Arrays, frames: int, rng: Generator
) -> Array:
    """h (frames, slots, 4, K), from an estimator that may be a reader's own."""
    estimate = apply(estimator, {name: np.array(a) for name, a in training.items()}, rng)
    shape = (len(training["y_odd"]), *training["y_odd"].shape[2:])
    settings.require(
        isinstance(estimate, Mapping)
        and all(np.shape(estimate.get(f"h_{slot}", ())) == shape for slot in COLUMNS),
        f"for a detector, the estimator of {curve} must return both h_odd and h_even, "
        f"each of shape {shape} for {shape[0]} pairs of slots",
    )
    return by_slot(estimate, frames)


def detected(
    code: Page,
    estimator: Receiver | None,
    detect: Callable[[Arrays, Arrays], Arrays],
    metrics: Sequence[str],
    curve: str,
    batch: Batch,
    rng: Generator,
) -> Iterator[Score]:
    """`detect` gets the data's capture with the paths h, and the truth."""
    parts: list[list[Score]] = []
    lost: list[Array] = []
    for data, sent, training in batch.once(_DataFrames, code):
        h = sent["h"]
        if estimator is not None:
            h = _estimated(curve, estimator, training, len(h), rng)
        lost.append(np.asarray(~np.isfinite(h).all(axis=(1, 2, 3))))
        soft = detect(data | {"h": np.where(lost[-1][:, None, None, None], 0, h)}, sent)
        parts.append(list(bit_scores(curve, soft, sent, data, metrics=metrics)))
    void = np.concatenate(lost)
    for pieces in zip(*parts, strict=True):
        values = np.concatenate([piece.values for piece in pieces])
        yield replace(pieces[0], values=np.where(void, 1, values), lost=void)


def with_detector(
    estimator: str | Receiver | None,
    detector: str | Receiver = "iterative-sic",
    *,
    metrics: Sequence[str] = BIT_METRICS,
    implementation: str = "fast",
    page: Mapping[str, Any] | None = None,
) -> Baseline:
    """Make a method for `relaynb.compare` that measures the BER after a channel estimator.

    All such methods run on the same links, data and noise, over whole frames.

    Parameters
    ----------
    estimator : str, callable or None
        Your own receiver; "ls", "ls-lengths", "ls-apart", "ls-apart-lengths" or "refined";
        or None for the true paths. It is given the training of every pair of slots.
    detector : str or callable
        "fb-sic", "iterative-sic", "smoother", or a function like `fb_sic`.
    metrics : sequence of str
        Some of "ber", "ber_hard" and "ber_soft". Each of the last two runs a decoder.
    implementation : {"fast", "plain"}
    page : dict, optional
        As in `Model.load`.

    Returns
    -------
    Baseline
    """
    code = Page(_page, page)
    steps = plain.receivers(implementation, *_steps(code), _STEP_AXES)
    if isinstance(estimator, str):
        known = {"ls": steps["ls"], **ls_variants(steps["ls"]), "refined": refined}
        estimator = known[settings.choice("estimator", estimator, known)]
    settings.require(
        estimator is None or (callable(estimator) and bool(inputs(estimator))),
        "the estimator must be a name, a function that names the capture's arrays, or None "
        "for the true paths",
    )
    if not callable(detector):
        detectors = ["fb-sic", "iterative-sic", "smoother"]
        detector = settings.choice("detector", detector, detectors)
    own = smoother if detector == "smoother" else detector
    metrics = [settings.choice("metric", m, BIT_METRICS) for m in settings.items(metrics)]
    settings.require(bool(metrics), f"name some of the metrics {', '.join(BIT_METRICS)}")

    # `Book` finds a reader's edits in the functions that `detect` refers to by name.
    cancellation, last = steps["cancellation"], own if callable(own) else steps[own]

    def detect(data: Arrays, sent: Arrays) -> Arrays:
        rng = np.random.default_rng(0)  # no step draws from it
        bins = apply(cancellation, data, rng)
        if callable(own):
            return last(bins, data["alphabet"])
        return apply(last, data | bins, rng)

    return Baseline(partial(detected, code, estimator, detect, metrics))


def ls_variants(ls: Receiver) -> dict[str, Receiver]:
    def truncated(estimator: Receiver) -> Receiver:
        def with_lengths(y_odd: Array, y_even: Array, u: Array, lengths: Array) -> Arrays:
            """The estimate, with the taps beyond each path's length set to zero."""
            exists = np.arange(u.shape[-1]) < lengths[..., None]
            return {name: h * exists for name, h in estimator(y_odd, y_even, u).items()}

        return with_lengths

    def apart(y_odd: Array, y_even: Array, u: Array) -> Arrays:
        """LS on each group alone. A path is taken only from the groups that contain it."""
        first, second = (
            ls(y_odd * keep, y_even * keep, u) for keep in np.eye(2)[..., None, None]
        )
        forwarded, own = np.array([[1, 1, 1, 0], [1, 0, 0, 1]])[..., None]
        return {
            "h_odd": first["h_odd"] * forwarded + second["h_odd"] * own,
            "h_even": first["h_even"] * own + second["h_even"] * forwarded,
        }

    return {
        "ls-lengths": truncated(ls),
        "ls-apart": apart,
        "ls-apart-lengths": truncated(apart),
    }
