"""`misfit` against its definition, with each model written out entry by entry."""

from importlib import import_module

import numpy as np
import pytest
from numpy import einsum
from numpy.testing import assert_allclose
from scipy.linalg import circulant, convolution_matrix

import relaynb
from relaynb import Model
from relaynb.modulation import nearest
from tests.system import papers

pytestmark = pytest.mark.filterwarnings("error::relaynb.InputWarning")

SIZES = {
    "two_hop": dict(M_S=3, M_R=2, M_D=4, P=5, N=9),
    "multi_hop": dict(K=2, M_S=3, M_R=2, M_D=4, P=7, N=11),
    "multi_relay": dict(M_S=3, R=1, M_S1=2, M_R2=3, M_D=5, J=4, K=6, P=7, N=8),
    "cross_relation": dict(taps=4, N=40, training_rows=7, modulation="qpsk"),
    "two_path": dict(K=5, sequence="phases"),
}
every_receiver = pytest.mark.parametrize(
    ("chapter", "receiver"),
    papers.CHECKED,
)


def simulate(chapter, snr_db, frames=3):
    return relaynb.simulate(chapter, frames, snr_db, seed=2, **SIZES.get(chapter, {}))[0]


def two_hop(c, e):
    if "H_sd" in e:
        yield c["Y_sd"], einsum("dm,pm,nm->dpn", e["H_sd"], c["C"], e["S"])
    if "H_rd" in e:
        factors = e["H_rd"], c["G"], e["H_sr"], c["C"], e["S"]
        yield c["Y_srd"], einsum("dr,nr,rm,pm,nm->dpn", *factors)


def multi_hop(c, e):
    factors = e["H_rd"], c["GK"], e["H_g"], c["G0"], e["S"]
    yield c["Y"], einsum("dr,pr,rm,pm,nm->dnp", *factors)


def multi_relay(c, e):
    sent = einsum("mrp,nr->mnp", c["C"], e["S"])
    first = einsum("abj,bm,mnp->ajnp", c["W"], e["H_sr1"], sent)
    last = einsum("da,abk->dbk", e["H_r2d"], c["T"])
    for name, X in {
        "X_sr1d": einsum("da,ajnp->djnp", e["H_r1d"], first),
        "X_sr2d": einsum("dbk,bm,mnp->dknp", last, e["H_sr2"], sent),
        "X_sr1r2d": einsum("dbk,ba,ajnp->dkjnp", last, e["H_r1r2"], first),
    }.items():
        yield c[name], X * np.vdot(X, c[name]) / np.vdot(X, X)


def cross_relation(c, e):
    L, M, samples = c["order"], len(c["training"]), len(c["y1"])
    H = np.vstack([convolution_matrix(e[h], samples)[L:samples] for h in ("h1", "h2")])
    y, known = np.hstack([c["y1"][L:], c["y2"][L:]]), H[:, :M] @ c["training"]
    yield y, known + H[:, M:] @ np.linalg.lstsq(H[:, M:], y - known)[0]


def two_path(c, e):
    p1, p2, p3, p4 = np.array(
        [[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]
    )
    d, a, b, g = e["h_odd"] @ circulant(c["u"]).T
    yield c["y_odd"][0], np.outer(p1, d / 2) + np.outer(p2, a) + np.outer(p3, b)
    yield c["y_odd"][1], np.outer(p1, d / 2) + np.outer(p4, g)
    d, a, b, g = e["h_even"] @ circulant(c["u"]).T
    yield c["y_even"][0], np.outer(p2, d / 2) + np.outer(p3, g)
    yield c["y_even"][1], np.outer(p2, d / 2) + np.outer(p1, a) + np.outer(p4, b)


@every_receiver
def test_it_is_the_share_of_the_energy_that_the_model_leaves(chapter, receiver):
    capture, axes = simulate(chapter, 12), Model.load(chapter).axes
    estimate = relaynb.receive(chapter, receiver, capture)
    if receiver == "refined" and "S" in estimate:
        estimate["S"] = capture["alphabet"][nearest(estimate["S"], capture["alphabet"])]
    for f, misfit in enumerate(estimate["misfit"]):
        frame = {
            n: a[f] if a.ndim > len(axes[n].split()) else a for n, a in capture.items()
        }
        pairs = list(globals()[chapter](frame, {n: a[f] for n, a in estimate.items()}))
        left = sum(np.linalg.norm(heard - model) ** 2 for heard, model in pairs)
        total = sum(np.linalg.norm(heard) ** 2 for heard, _ in pairs)
        assert misfit == pytest.approx(left / total, rel=1e-6)


@every_receiver
def test_it_is_about_zero_without_noise(chapter, receiver):
    misfit = relaynb.receive(chapter, receiver, simulate(chapter, np.inf, 9))["misfit"]
    # ALS stops once a sweep gains under 1e-6, and now and then it stalls before that.
    assert misfit.min() >= 0 and np.median(misfit) < (1e-4 if "als" in receiver else 1e-10)


@every_receiver
@pytest.mark.parametrize("gain", [1e-20, 3e4])
def test_the_amplitude_does_not_matter(chapter, receiver, gain):
    capture = simulate(chapter, 20)
    capture |= {"noise_var": None, "h11": None}  # these would change with the gain
    louder = {name: gain * capture[name] for name in papers.received(chapter)}
    misfits = [
        relaynb.receive(chapter, receiver, c)["misfit"] for c in (capture, capture | louder)
    ]
    # Scale is a weight in cross_relation's (12), so its estimate itself moves a little.
    assert_allclose(*misfits, rtol=0.1 if receiver == "semi-blind" else 1e-3)


@pytest.mark.parametrize(
    ("chapter", "name"), [("multi_hop", "H_rd_row"), ("multi_relay", "h11")]
)
def test_the_arrays_that_settle_scales_do_not_matter(chapter, name):
    capture = simulate(chapter, 10)
    for receiver in Model.load(chapter).receivers:
        told, blind = (
            relaynb.receive(chapter, receiver, c) for c in (capture, capture | {name: None})
        )
        # multi_relay's refined also writes the known entries into its channels.
        rtol = 0.02 if (name, receiver) == ("h11", "refined") else 1e-8
        assert_allclose(told["misfit"], blind["misfit"], rtol=rtol)


@pytest.mark.parametrize(
    ("chapter", "channels"),
    [("two_hop", ["H_sr", "H_sd"]), ("multi_hop", ["H_g"]), ("multi_relay", [])],
)
def test_a_wrong_scale_shows_only_where_the_alphabet_is_known(chapter, channels):
    capture, truth = relaynb.simulate(chapter, 4, np.inf, modulation="16-qam")
    scale = 0.8 * np.exp(0.4j)
    wrong = truth | {"S": truth["S"] * scale} | {n: truth[n] / scale for n in channels}
    misfit = import_module(f"relaynb.chapters.{chapter}._diagnostics").misfit
    assert misfit(capture, truth).max() < 1e-20 and misfit(capture, wrong).min() > 1e-3
    del capture["alphabet"]
    assert misfit(capture, wrong).max() < 1e-20


@pytest.mark.parametrize(
    ("taps", "N", "rows"), [(1, 4, 2), (2, 3, 2), (3, 8, 8), (4, 7, 6)]
)
def test_frames_with_hardly_any_data_after_the_training(taps, N, rows):
    sizes = dict(taps=taps, N=N, training_rows=rows, modulation="16-qam")
    capture, _ = relaynb.simulate("cross_relation", 5, 30, seed=1, **sizes)
    assert (
        np.median(relaynb.receive("cross_relation", "semi-blind", capture)["misfit"]) < 0.01
    )
