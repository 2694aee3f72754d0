from dataclasses import replace

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy import linalg, stats

from relaynb.channels import MODEL, Channels, complex_normal
from relaynb.chapters import multi_hop, multi_relay, schemes, two_hop
from relaynb.chapters.schemes import VARIANTS, System, budget, simulate
from relaynb.contest import Batch
from relaynb.frames import apply
from relaynb.linalg import power
from tools.measured import cleaned, fade_depths

ODD = System(M_D=3, uses=48, bits=4, alpha=4, source_share=0.3)


def sent_by_node(truth):
    return {name: X for name, X in truth.items() if name not in ("S", "H")}


def data_bits(capture, truth):
    pilots = capture["pilots" if "pilots" in capture else "pilot"].size
    return (truth["S"][0].size - pilots) * np.log2(len(capture["alphabet"]))


@pytest.mark.parametrize("scheme", VARIANTS)
@pytest.mark.parametrize(
    ("system", "snr_db"),
    [(ODD, 0), (ODD, 20), (replace(ODD, bits=2, rho=0.7, offset=0.3, doppler=0.2), 5)],
)
def test_the_nodes_send_what_the_budget_says(scheme, system, snr_db):
    capture, truth = simulate(system, scheme, default_rng(0), 8000, snr_db)
    plan, sent = budget(system, scheme, snr_db), sent_by_node(truth)
    energy = {node: power(X).sum((1, 2)).mean() for node, X in sent.items()}
    bits = data_bits(capture, truth)

    assert {node: X.shape[-1] for node, X in sent.items()} == plan.uses
    assert sum(plan.uses.values()) == 48
    assert bits == plan.bits
    assert energy == pytest.approx(plan.energy, rel=0.03)
    assert sum(energy.values()) == pytest.approx(bits, rel=0.02)  # E_b = 1
    assert energy["source"] == pytest.approx(0.3 * bits, rel=0.01)

    source, *relays = (X.shape[1] for X in sent.values())
    fewer = {"multi-hop, short code": (2, 1), "multi-relay, short code": (1, 2)}
    assert (source, sum(relays), truth["H"].shape[1]) == (*fewer.get(scheme, (2, 2)), 3)


@pytest.mark.parametrize(
    ("system", "expected"),
    [(System(), [60, 60, 62, 60, 60, 62, 62, 62]), (ODD, [40, 40, 44, 40, 40, 44, 44, 44])],
)
def test_only_the_short_code_carries_other_bits(system, expected):
    found = [data_bits(*simulate(system, s, default_rng(0), 1, 10)) for s in VARIANTS]
    assert found == expected


def test_multi_relay_takes_the_channel_uses_of_its_paper():
    capture, truth = simulate(ODD, "multi-relay", default_rng(0), 1, 10)
    _, K, J, N, P = capture["X_sr1r2d"].shape[1:]
    uses = sum(X.shape[-1] for X in sent_by_node(truth).values())
    assert uses == N * P * (1 + J) * (1 + K)  # (68)


@pytest.mark.parametrize("scheme", VARIANTS)
def test_the_noise_at_the_destination_is_n_0(scheme):
    """With almost no energy for the relays, their links carry that noise alone."""
    system = replace(ODD, source_share=1 - 1e-9)
    capture, _ = simulate(system, scheme, default_rng(1), 2000, 7)
    (received,) = (capture[name] for name in ("Y_srd", "Y", "X_sr2d") if name in capture)
    assert power(received).mean() == pytest.approx(10**-0.7, rel=0.01)


def test_the_direct_link_is_alpha_weaker_than_a_hop():
    capture, truth = simulate(ODD, "two-hop", default_rng(2), 8000, np.inf)
    for received, node, loss in [("Y_sd", "source", 10**-0.4), ("Y_srd", "relay", 1)]:
        sent = power(truth[node]).sum(1).mean()
        assert power(capture[received]).mean() == pytest.approx(loss * sent, rel=0.03)


class Recorded(Channels):
    """The model's links, kept in the order in which they were drawn."""

    def __init__(self):
        object.__setattr__(self, "drawn", [])

    def link(self, *arguments):
        self.drawn.append(MODEL.link(*arguments))
        return self.drawn[-1]


def noise_free(scheme):
    links = Recorded()
    capture, truth = simulate(ODD, scheme, default_rng(3), 5, np.inf, links)
    return capture, truth["S"], links.drawn, budget(ODD, scheme, np.inf).gain.values()


def test_two_hop_is_the_link_of_its_chapter():
    capture, S, (H_sr, H_sd, H_rd), (a_0, a_1) = noise_free("two-hop")
    X = a_0 * np.einsum("fnm,pm->fmpn", S, capture["C"])
    Y = two_hop.through_relay(X, a_1 * capture["G"], H_sr, H_rd, 0, default_rng(0))
    assert_allclose(capture["Y_srd"], Y, atol=1e-12)
    assert_allclose(capture["Y_sd"], np.einsum("fdm,fmpn->fdpn", H_sd, X), atol=1e-12)


def test_multi_hop_is_the_link_of_its_chapter():
    capture, S, (H_sr, H_rd), (a_0, a_1) = noise_free("multi-hop")
    D = multi_hop.block_channels(a_1 * H_rd, a_0 * H_sr, capture["G0"], capture["GK"])
    assert_allclose(capture["Y"], np.einsum("fpdm,fnm->fdnp", D, S), atol=1e-12)


def test_multi_relay_is_the_link_of_its_chapter():
    capture, S, links, (a_0, a_1, a_2) = noise_free("multi-relay")
    codes = a_0 * capture["C"], a_1 * capture["W"], a_2 * capture["T"]
    H = dict(zip(multi_relay.CHANNELS, links))
    for name, X in multi_relay.transmit(S, *codes, H, 0, default_rng(0)).items():
        assert_allclose(capture[name], X, atol=1e-12)


@pytest.mark.parametrize("scheme", VARIANTS)
@pytest.mark.parametrize("kind", ["paper", "refined"])
def test_without_noise_the_typical_frame_scores_no_error(scheme, kind):
    rng = default_rng(4)
    capture, truth = simulate(ODD, scheme, rng, 40, np.inf)
    estimate = apply(schemes.receivers(scheme)[kind], capture, rng)
    ber, error = schemes.scores(scheme, estimate, truth, capture)
    assert np.median(ber.values) == 0
    assert np.median(error.values) < 1e-3


@pytest.mark.parametrize("scheme", ["multi-hop", "multi-relay"])
def test_every_data_bit_is_scored_and_no_pilot(scheme):
    capture, truth = simulate(System(), scheme, default_rng(5), 1, np.inf)
    estimate = apply(schemes.receivers(scheme)["paper"], capture, default_rng(0))
    wrong = []
    for n, m in np.ndindex(truth["S"].shape[1:]):
        S = truth["S"].copy()
        S[0, n, m] = S[0, n, m].conj()  # one bit of a Gray-labelled QAM symbol
        wrong += [*next(schemes.scores("", estimate | {"S": S}, truth, capture)).values]
    pilots = 2 if scheme == "multi-hop" else 1
    assert wrong == pytest.approx([0] * pilots + [1 / 60] * (len(wrong) - pilots))


def tone(system, frames):
    """A link's channel at each use, seen by sending ones from the first antenna."""
    plan = budget(system, "multi-hop", np.inf)
    medium = schemes._medium._Medium(system, plan, 0, default_rng(6), MODEL)
    medium.send("source", np.tile([[1], [0]], (frames, 1, 24)) / plan.gain["source"])
    return medium.receive("source", "destination", 3)[0]


def test_the_offset_is_in_cycles_per_frame():
    received = tone(replace(ODD, offset=0.3), 2)
    assert_allclose(received[..., 1:] / received[..., :-1], np.exp(2j * np.pi * 0.3 / 48))


@pytest.mark.parametrize("scheme", [s for s in VARIANTS if "no direct" not in s])
def test_the_offset_is_found_and_undone_from_the_capture_alone(scheme):
    rng, system = default_rng(8), System(M_D=3, offset=0.8)
    capture, truth = simulate(system, scheme, rng, 12, 60)
    receiver = schemes.receivers(scheme)["refined"]
    without_truth = Batch(system, MODEL, np.nan, capture, {})
    corrected = schemes.offset_corrected(receiver, 1).run("", without_truth, rng)

    def ber(estimate):
        return next(schemes.scores("", estimate, truth, capture)).values.mean()

    assert ber(corrected) == 0
    assert ber(apply(receiver, capture, rng)) > 0.01


def test_the_depth_of_rayleigh_fades_is_a_gamma_quantile():
    expected = 10 * np.log10(stats.gamma(2).ppf(0.02) / 2)
    assert_allclose(list(fade_depths(MODEL, 0).values()), expected, atol=0.15)


def test_the_recipe_for_measured_channels_removes_timing_gain_and_the_phase_step():
    flat = complex_normal(default_rng(9), (1, 3, 2))
    tone = np.arange(30)[:, None, None]
    logged = 17 * flat * np.exp(-1.3j * (tone - 14.5)) * np.where(tone >= 15, 1j, 1)
    assert_allclose(cleaned(logged), np.tile(flat, (30, 1, 1)) / power(flat).mean() ** 0.5)


def test_the_drift_follows_clarkes_model():
    received = tone(replace(ODD, doppler=1.2), 10_000)
    # Clarke's model from its definition: waves that arrive evenly from all directions.
    angles, lags = (
        np.linspace(0, 2 * np.pi, 64, endpoint=False),
        np.arange(24)[:, None] / 48,
    )
    expected = np.exp(2j * np.pi * 1.2 * lags * np.cos(angles)).mean(1)
    assert_allclose((received * received[..., :1].conj()).mean((0, 1)), expected, atol=0.03)
    assert_allclose(power(received).mean((0, 1)), 1, atol=0.03)


def test_the_antennas_are_correlated_by_rho():
    H = tone(replace(ODD, rho=0.6), 20_000)[..., 0]
    assert_allclose(H.T @ H.conj() / len(H), linalg.toeplitz([1, 0.6, 0.36]), atol=0.03)


@pytest.mark.parametrize("scheme", VARIANTS)
def test_a_file_of_3_by_2_channels_serves_every_scheme_within_the_budget(scheme):
    rng = default_rng(7)
    measured = Channels(5 * complex_normal(rng, (2000, 2, 3, 2)))
    capture, truth = simulate(ODD, scheme, rng, 8000, 10, measured)
    spent = sum(power(X).sum((1, 2)).mean() for X in sent_by_node(truth).values())
    assert spent == pytest.approx(data_bits(capture, truth), rel=0.03)


@pytest.mark.parametrize(
    "setting",
    [dict(uses=40), dict(bits=3), dict(source_share=1), dict(rho=2), dict(doppler=-1)],
)
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        System(**setting)


def test_an_unknown_scheme_is_refused():
    with pytest.raises(ValueError, match="did you mean multi-hop"):
        budget(System(), "multihop", 10)
