"""The page's one-frame estimator and detectors, against the batched ones."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy.special import softmax

import relaynb
from relaynb import plain
from relaynb.channels import complex_normal
from relaynb.chapters import two_path
from relaynb.chapters.two_path._decisions import slicer, softener
from relaynb.frames import apply
from relaynb.modulation import constellation, decide
from tests.chapters.test_two_path import DETECTORS, SYSTEM, UNEVEN, data_frames


@st.composite
def systems(draw):
    """All sizes differ, and K may exceed N."""
    L_sd, L_sr, L_rr, L_rd = draw(st.permutations([1, 2, 3, 4]))
    K, N, M = draw(st.permutations(range(6, 13)))[:3]
    return two_path.System(
        *(K, 1, N, M, L_sd, L_sr, L_rr, L_rd),
        *(draw(st.floats(0.2, 5)) for _ in range(4)),  # echo_db and the three powers
        modulation=draw(st.sampled_from(["bpsk", "4-qam", "8-psk", "16-qam"])),
        sequence=draw(st.sampled_from(["chu", "qpsk", "phases"])),
    )


def largest_gap(system, snr_db, page):
    """Between the functions in `page` and the fast ones, over every step and output."""
    capture, _ = two_path.simulate(system, default_rng(0), 2, snr_db)
    gaps = [plain.largest_gap(page["plain_ls"], two_path.ls, capture, two_path.AXES)]
    _, data, truth = data_frames(system, 2, snr_db)
    noise, alphabet = (data["noise_d"], data["noise_g"]), data["alphabet"]
    bins = two_path.cancel(data["y"], truth["h"], *noise)
    for f in range(2):
        own = page["plain_cancel"](data["y"][f], truth["h"][f], *noise)
        pairs = [(own, bins)] + [
            (page[f"plain_{name}"](own, alphabet), getattr(two_path, name)(bins, alphabet))
            for name in DETECTORS
        ]
        for one, batch in pairs:
            for name, array in batch.items():
                assert one[name].shape == array[f].shape
                gaps.append(abs(one[name] - array[f]).max() / abs(array[f]).max())
    return np.max(gaps)


@given(systems(), st.floats(0, 40))
def test_plain_and_fast_agree(system, snr_db):
    assert largest_gap(system, snr_db, vars(two_path)) < 1e-8


@pytest.mark.parametrize(
    ("function", "right", "wrong"),
    [
        ("plain_ls", "circulant(u)", "circulant(u).T"),
        ("plain_cancel", "C[t] * Y[t - 1]", "C[t] * R[t - 1]"),
        ("plain_equalise", "H.conj()", "H"),
        ("plain_fb_sic", "reversed(range(M))", "range(M)"),
        ("plain_iterative_sic", "rounds: int = 2", "rounds: int = 0"),
    ],
)
def test_a_planted_edit_is_caught(function, right, wrong):
    page = dict(vars(two_path._page))
    for name in [name for name in page if name.startswith("plain_")]:
        source = inspect.getsource(page[name])
        exec(source.replace(right, wrong) if name == function else source, page)
    assert largest_gap(SYSTEM, 14, page) > 1e-3


@pytest.mark.parametrize("sequence", ["chu", "qpsk", "phases"])
def test_plain_ls_is_exact_without_noise(sequence):
    capture, truth = relaynb.simulate("two_path", 3, np.inf, sequence=sequence, **UNEVEN)
    estimate = relaynb.receive("two_path", "ls", capture, implementation="plain")
    for name in ("h_odd", "h_even"):
        assert_allclose(estimate[name], truth[name], atol=1e-10)


@pytest.mark.parametrize("name", DETECTORS)
def test_the_plain_detectors_are_exact_without_noise(name):
    _, data, truth = data_frames(SYSTEM, 1, np.inf)
    frame = data | {"y": data["y"][0], "h": truth["h"][0]}
    bins = apply(two_path.plain_cancel, frame, None)
    soft = getattr(two_path, f"plain_{name}")(bins, data["alphabet"])
    assert_allclose(soft["x"], truth["x"][0], atol=1e-6)


def test_compare_gives_the_same_curve_in_both_forms():
    fast, slow = (
        relaynb.compare(
            "two_path", ["ls"], snr_db=[5], trials=20, workers=1, implementation=form
        )[0]
        for form in plain.IMPLEMENTATIONS
    )
    assert_allclose(slow["ls", "mse"].value, fast["ls", "mse"].value)


@pytest.mark.parametrize("name", ["bpsk", "4-psk", "4-qam", "8-psk", "16-qam", "256-qam"])
def test_the_quick_decisions_are_the_general_ones(name, rng):
    alphabet, tau = 1.7 * constellation(name), rng.uniform(0.1, 2, (3, 1))
    x = complex_normal(rng, (3, 50), 4)
    assert_allclose(slicer(alphabet)(x), decide(x, alphabet))
    chance = softmax(-(abs(x[..., None] - alphabet) ** 2) / tau[..., None], axis=2)
    mu, omega = softener(alphabet)(x, tau)
    assert_allclose(mu, chance @ alphabet)
    assert_allclose(
        omega[:, 0], (chance * abs(mu[..., None] - alphabet) ** 2).sum(2).mean(1)
    )
