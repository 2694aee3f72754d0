"""The methods that the multi-relay receivers are compared with."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from relaynb import settings
from relaynb._frame_axes import on_each_frame
from relaynb._pages import Page
from relaynb.als import Fit
from relaynb.channels import complex_normal
from relaynb.chapters.multi_relay import _cited as cited
from relaynb.chapters.multi_relay._fast import (
    CHANNELS,
    c_svd,
    coupled_unfolding,
    rescale,
    space_time_filter,
    two_phase_svd,
    zero_forcing,
)
from relaynb.chapters.multi_relay._page import _DISTANCES, System
from relaynb.chapters.multi_relay._refined import find_scale, whitened_zero_forcing
from relaynb.chapters.multi_relay._scores import (
    effective_channel,
    error_rates,
    has_effective_channel,
)
from relaynb.contest import Batch
from relaynb.frames import Array, Arrays, Receiver, apply, per_frame
from relaynb.linalg import divide, hermitian, power
from relaynb.metrics import energy, nmse
from relaynb.modulation import constellation, decide
from relaynb.montecarlo import Mean, Median, Score
from relaynb.tensor import unvec, vec

# One of the two forms of the space-time filter, as a function of a batch.
Filter = Callable[[Batch], Arrays]


def _filtered(batch: Batch, rng: Generator) -> Arrays:
    return apply(space_time_filter, batch.capture, rng)


def fast_filter(batch: Batch) -> Arrays:
    return batch.once(_filtered)


def plain_filter(page: Page, axes: dict[str, str], batch: Batch) -> Arrays:
    """The page's space-time filter, with the result that `space_time_filter` gives."""

    def one_frame(**arrays: Array) -> Arrays:
        return dict(zip(("dsa", "esb", "esca"), page.plain_space_time_filter(**arrays)))

    names = ("X_sr1d", "X_sr2d", "X_sr1r2d", "C", "W", "T")
    return on_each_frame(one_frame, axes)(**{name: batch.capture[name] for name in names})


def _estimate(batch: Batch, rng: Generator, receiver: Receiver) -> Arrays:
    return apply(receiver, batch.capture, rng)


def perfect_csi(filtered: Filter, curve: str, batch: Batch, rng: Generator) -> Arrays:
    """The paper's zero forcing: (51) with the true channels. It ignores relayed noise."""
    return {"S": unvec(zero_forcing(filtered(batch), batch.truth), batch.system.N)}


def weighted_csi(filtered: Filter, curve: str, batch: Batch, rng: Generator) -> Arrays:
    """Zero forcing that also knows each link's noise: no receiver has a lower SER."""
    s = whitened_zero_forcing(filtered(batch), batch.truth, batch.system)
    return {"S": unvec(s, batch.system.N)}


def one_step(
    filtered: Filter, curve: str, batch: Batch, rng: Generator, start: str = "strongest"
) -> Arrays:
    """C-SVD's symbols by one power step, from a random vector or a column of (48)^T."""
    A = coupled_unfolding(filtered(batch), "s")
    start = settings.choice("start", start, ["random", "first", "strongest"])
    if start == "random":
        x = complex_normal(rng, A.shape[:2])
    else:
        x = A[np.arange(len(A)), :, power(A).sum(1).argmax(1) * (start == "strongest")]
    s = (A @ (hermitian(A) @ x[:, :, None]))[:, :, 0]
    return {"S": unvec(rescale(s, batch.capture["pilot"]), batch.system.N)}


def _refitted(estimate: Arrays, pilot: Array, alphabet: Array, rounds: int) -> Arrays:
    """Alternate symbol decisions and least squares fits of the scale. S may be a batch."""
    S = estimate["S"]
    for _ in range(settings.whole("rounds", rounds, least=0)):
        decided = decide(S, alphabet)
        decided[..., 0, 0] = pilot
        s = vec(decided)
        S = S * divide(np.vecdot(s, s), np.vecdot(s, vec(S)))[..., None, None]
    return estimate | {"S": S}


def decision_directed(
    X_sr1d: Array,
    X_sr2d: Array,
    X_sr1r2d: Array,
    C: Array,
    W: Array,
    T: Array,
    pilot: Array,
    alphabet: Array,
    h11: Array | None = None,
    *,
    rounds: int = 10,
) -> Arrays:
    """C-SVD, followed by rounds that refit the symbols' scale to the decided symbols.

    The channel estimates are those of C-SVD. Refitting the whole left factor of (48), or
    running 20 rounds, changed the SER by under 1% on 4000 frames at the base sizes, both
    with a corner pilot at 16 dB and with a random pilot at 22 dB.
    """
    estimate = c_svd(X_sr1d, X_sr2d, X_sr1r2d, C, W, T, pilot, h11)
    return _refitted(estimate, pilot, alphabet, rounds)


def plain_decision_directed(
    page: Page,
    X_sr1d: Array,
    X_sr2d: Array,
    X_sr1r2d: Array,
    C: Array,
    W: Array,
    T: Array,
    pilot: Array,
    alphabet: Array,
    h11: Array | None = None,
    *,
    rounds: int = 10,
) -> Arrays:
    estimate = page.plain_c_svd(X_sr1d, X_sr2d, X_sr1r2d, C, W, T, pilot, h11)
    return _refitted(estimate, pilot, alphabet, rounds)


def scale_search(
    curve: str, batch: Batch, rng: Generator, receiver: Receiver = c_svd
) -> Arrays:
    """C-SVD's symbols, with the scale that the search of `refined` finds."""
    S, capture = batch.once(_estimate, receiver)["S"], batch.capture
    g = find_scale(vec(S), capture["pilot"], capture["alphabet"])
    return {"S": divide(S, g[:, :, None])}


def _scaled_ideally(estimate: Array, truth: Array) -> Array:
    inner = (estimate.conj() * truth).reshape(len(truth), -1).sum(1)
    return (estimate.T * divide(inner, energy(estimate))).T


def ideal_scale(
    curve: str, batch: Batch, rng: Generator, receiver: Receiver = c_svd
) -> Arrays:
    """C-SVD's channels, each multiplied by the factor that fits the truth best."""
    found = batch.once(_estimate, receiver)
    return {name: _scaled_ideally(found[name], batch.truth[name]) for name in CHANNELS}


def _independent_antennas(batch: Batch) -> bool:
    """Whether a larger channel may be put together from the batch's and other entries."""
    return batch.channels.modelled and not batch.system.rho


def _comb_training(
    batch: Batch,
    rng: Generator,
    page: Page,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> tuple[Arrays, Arrays, Fit]:
    """Comb-ALS's true channels, its design, and its fit."""
    z, H = batch.system, dict(batch.truth)
    settings.require(z.M_R1 * z.M_R2 <= 1024, "Comb-ALS needs M_R1 M_R2 <= 1024")
    for name, tx in {"H_r1r2": z.M_R1, "H_r1d": z.M_R1, "H_r2d": z.M_R2}.items():
        frames, rx, has = H[name].shape
        if has < tx:
            wider = page._hop(z, batch.channels, rng, name, (frames, rx, tx))
            if _independent_antennas(batch):
                wider[:, :, :has] = H[name]
            H[name] = wider
        H[name] = H[name][:, :, :tx]
    design = cited.comb_design(z.M_S, z.M_R1, z.M_R2)
    training, G_1, G_2 = design.values()
    X = per_frame(training, frames, 2)
    Y = cited.comb_transmit(X, G_1, G_2, H, page.noise_var(batch.system, batch.snr_db), rng)
    return (
        H,
        design,
        cited.comb_als(
            Y, training, G_1, G_2, rng, max_iterations=max_iterations, tolerance=tolerance
        ),
    )


def comb_als(
    page: Page,
    curve: str,
    batch: Batch,
    rng: Generator,
    modulation: str = "4-qam",
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
    return_iterations: bool = False,
) -> Iterator[Score]:
    """Our Comb-ALS: 4 pilots in each of 10 slots, then 20 symbols of its own per antenna.

    At the base sizes that is the paper's rate. Its relays send from as many antennas as
    they receive on. Where the batch's have fewer, we draw the missing columns, or the whole
    hop if antennas may be correlated. (65) is scored where the batch has it.
    """
    H, design, fit = batch.once(_comb_training, page, max_iterations, tolerance)
    if return_iterations:
        yield Mean(curve, "iterations", fit.iterations)
    alphabet, M_S = constellation(modulation), batch.system.M_S
    S = rng.choice(alphabet, (len(fit.error), cited.COMB_SYMBOLS, M_S))
    G_1, G_2, scale = design["G_1"][:1], design["G_2"][:1], np.sqrt(M_S)
    Y = cited.comb_transmit(
        S.mT / scale, G_1, G_2, H, page.noise_var(batch.system, batch.snr_db), rng
    )
    soft = scale * cited.comb_detect(Y[:, :, 0], G_1[0], G_2[0], fit.unknowns)
    yield from error_rates(curve, soft, S, alphabet)
    if has_effective_channel(batch.truth):
        error = nmse(effective_channel(fit.unknowns), effective_channel(H))
        yield Mean(curve, "nmse_mean", error)
        yield Median(curve, "nmse_median", error)


def nested_tucker(
    page: Page,
    curve: str,
    batch: Batch,
    rng: Generator,
    dft: bool = False,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Arrays:
    """Our Nested-Tucker ALS: S, H_sr1 and H_r1d from link 1 and the known entries.

    It uses only phases 1 and 2, with codes of random phases or, with `dft`, the paper's.
    """
    z, received, frames = batch.system, batch.capture, len(batch.truth["S"])
    settings.require(z.M_R1 * z.M_S <= 1024, "Nested-Tucker ALS needs M_R1 M_S <= 1024")
    if not dft:
        code = {
            name: cited.random_code(rng, frames, *received[name].shape) for name in "CW"
        }
        received = received | page._two_phases(
            z, batch.truth, page.noise_var(batch.system, batch.snr_db), rng, code
        )
    fit = cited.nested_tucker_als(
        received["X_sr1d"],
        received["C"],
        received["W"],
        rng,
        max_iterations=max_iterations,
        tolerance=tolerance,
    )
    known = dict(zip(CHANNELS, received["h11"].T), S=received["pilot"])
    found = {name: rescale(value, known[name]) for name, value in fit.unknowns.items()}
    return found | {"iterations": fit.iterations}


def _one_large_relay(z: System) -> System:
    """The two-phase system with the antennas of both relays, and the same airtime."""
    M_R, M_T, J = z.M_R1 + z.M_R2, z.M_S1 + z.M_S2, (1 + z.J) * (1 + z.K) - 1
    settings.require(
        M_R * M_T <= J,
        f"one relay with the antennas of both needs a code of length {M_R * M_T} by (43), "
        f"but equal airtime leaves it only {J}; raise J or K",
    )
    return replace(z, M_R1=M_R, M_S1=M_T, J=J, M_R2=1, M_S2=1, K=1)


def on_one_link(receiver: Receiver, capture: Arrays, rng: Generator) -> Arrays:
    """Run a receiver for three links on the first link alone, with relay 2 silent.

    Parameters
    ----------
    receiver : callable
    capture : dict of ndarray
        A batch, as from `simulate_two_phase`.
    rng : Generator

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, R).
    """
    silence = np.zeros_like(capture["X_sr1d"][:, :, None])
    absent = dict(X_sr2d=silence[:, :, :, 0], X_sr1r2d=silence, T=np.ones((1, 1, 1)))
    return {"S": apply(receiver, capture | absent, rng)["S"]}


def one_link(
    curve: str, batch: Batch, rng: Generator, receiver: Receiver = two_phase_svd
) -> Arrays:
    """C-SVD on the link through relay 1 alone, which is all that two phases deliver."""
    return on_one_link(receiver, batch.capture, rng)


def two_phase(
    page: Page,
    curve: str,
    batch: Batch,
    rng: Generator,
    receiver: Receiver = two_phase_svd,
    place: int = 1,
) -> Arrays:
    """The two-phase system of section 6.5, with C-SVD, on the same symbols and airtime.

    One relay has the antennas of both, and stands at the `place` of relay 1 or 2. Its hops
    are those of both side by side, or new ones if antennas may be correlated.
    """
    z, H = _one_large_relay(batch.system), batch.truth
    own, frames = {"S": H["S"]}, len(H["S"])
    for hop, axis, shape in [
        ("H_sr{}", 1, (z.M_R1, z.M_S)),
        ("H_r{}d", 2, (z.M_D, z.M_S1)),
    ]:
        names, here = [hop.format(i) for i in (1, 2)], hop.format(place)
        if _independent_antennas(batch):
            parts = [
                H[n] * (_DISTANCES[n] / _DISTANCES[here]) ** (z.gamma / 2) for n in names
            ]
            own[names[0]] = np.concatenate(parts, axis)
        else:
            own[names[0]] = page._hop(z, batch.channels, rng, here, (frames, *shape))
    return on_one_link(
        receiver,
        page._two_phases(z, own, page.noise_var(batch.system, batch.snr_db), rng),
        rng,
    )
