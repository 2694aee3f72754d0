"""Every receiver gives the clean capture's estimate, however the capture was kept."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import relaynb
from relaynb import Model
from relaynb._capture import captures
from relaynb.modulation import nearest
from tests.system import papers

pytestmark = pytest.mark.filterwarnings("error::relaynb.InputWarning")

FRAMES = 3
EVERY = papers.RECEIVERS
TENSOR = [(c, r) for c, r in EVERY if c in ("two_hop", "multi_hop", "multi_relay")]
every_receiver = pytest.mark.parametrize(("chapter", "receiver"), EVERY)


@cache
def clean(chapter, receiver):
    capture, _ = relaynb.simulate(chapter, FRAMES, 30, seed=1)
    return capture, relaynb.receive(chapter, receiver, capture)


def ndim(chapter, name):
    return len(Model.load(chapter).axes[name].split())


def per_frame(chapter, capture):
    return [name for name, a in capture.items() if np.ndim(a) > ndim(chapter, name)]


def as_matlab(capture, vector=(1, -1)):
    """At least two axes, none of length 1 after those, and no integer types."""
    kept = {}
    for name, array in capture.items():
        array = np.asarray(array) * 1.0
        while array.ndim > 2 and array.shape[-1] == 1:
            array = array[..., 0]
        kept[name] = np.asfortranarray(array.reshape(vector) if array.ndim < 2 else array)
    return kept


def frames_last(chapter, capture):
    return capture | {
        n: np.moveaxis(capture[n], 0, -1) for n in per_frame(chapter, capture)
    }


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        assert_array_equal(found[name], expected[name], name, strict=True)


@every_receiver
def test_storage_does_not_matter(chapter, receiver):
    capture, expected = clean(chapter, receiver)
    assert expected["dead"].tolist() == [False] * FRAMES
    for variant in [
        as_matlab(capture),
        as_matlab(capture, vector=(-1, 1)),
        {name.swapcase(): np.asarray(array).tolist() for name, array in capture.items()}
        | {"notes": "text", "S": np.nan},
    ]:
        assert_same(relaynb.receive(chapter, receiver, variant), expected)
    last = as_matlab(frames_last(chapter, capture))
    assert_same(relaynb.receive(chapter, receiver, last, frames_last=True), expected)


@every_receiver
def test_any_side_array_may_be_given_for_each_frame(chapter, receiver):
    capture, expected = clean(chapter, receiver)
    framed = per_frame(chapter, capture)
    repeated = {n: a if n in framed else np.stack([a] * FRAMES) for n, a in capture.items()}
    found = relaynb.receive(chapter, receiver, as_matlab(repeated))
    for name in expected:
        assert_allclose(found[name], expected[name], rtol=1e-5, atol=1e-6)


@every_receiver
def test_one_frame_has_a_frame_axis_only_if_it_came_with_one(chapter, receiver):
    batch, truth = relaynb.simulate(chapter, 1, 30, seed=1)
    expected = relaynb.receive(chapter, receiver, batch)
    assert all(expected[n].shape == truth[n].shape for n in expected.keys() & truth.keys())
    single = batch | {name: batch[name][0] for name in per_frame(chapter, batch)}
    for variant, last in [
        (single, False),
        (as_matlab(single), False),
        (as_matlab(single, vector=(-1, 1)), False),
        (as_matlab(frames_last(chapter, batch)), True),
    ]:
        found = relaynb.receive(chapter, receiver, variant, frames_last=last)
        assert_same(found, {name: array[0, ...] for name, array in expected.items()})


@every_receiver
def test_a_dead_frame_is_flagged_and_leaves_the_others_alone(chapter, receiver):
    capture, expected = clean(chapter, receiver)
    wiped = {name: capture[name].copy() for name in per_frame(chapter, capture)}
    for array in wiped.values():
        array[0] = 0
    found = relaynb.receive(chapter, receiver, capture | wiped)
    assert found.pop("dead").tolist() == [True, False, False]
    for name, array in found.items():
        assert np.isnan(array[0]).all()
        assert_allclose(array[1:], expected[name][1:], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("chapter", "receiver"), TENSOR)
@pytest.mark.parametrize("gain", [1e-20, 1e12])
def test_single_precision_at_any_amplitude_gives_the_same_symbols(chapter, receiver, gain):
    capture, expected = clean(chapter, receiver)
    scaled = {name: gain * capture[name] for name in papers.received(chapter)}
    single = {name: np.complex64(array) for name, array in (capture | scaled).items()}
    found = relaynb.receive(chapter, receiver, single)
    labels = (nearest(estimate["S"], capture["alphabet"]) for estimate in (found, expected))
    assert_array_equal(*labels)


@pytest.mark.parametrize(
    ("chapter", "receiver", "sizes"),
    [
        ("two_hop", "cpp-als", dict(M_R=1)),
        ("two_hop", "cpp-als", dict(M_S=1, M_R=1, M_D=1)),
        ("multi_hop", "ls-kr", dict(M_S=1, M_R=1, P=1)),
        ("multi_relay", "c-svd", dict(R=1, M_S=1, P=1)),
        ("multi_relay", "c-svd", dict(M_R1=1, M_R2=1, J=1, K=1)),
    ],
)
def test_axes_of_length_one_are_restored(chapter, receiver, sizes):
    capture, truth = relaynb.simulate(chapter, 5, np.inf, **sizes)
    for variant, last in [(capture, False), (frames_last(chapter, capture), True)]:
        found = relaynb.receive(chapter, receiver, as_matlab(variant), frames_last=last)
        assert_allclose(found["S"], truth["S"], atol=1e-4)


def test_a_code_may_be_real_or_integer():
    capture, expected = clean("two_hop", "parafac-svd")
    found = relaynb.receive(
        "two_hop", "parafac-svd", capture | {"C": [[1, 1], [1, -1]] * 2}
    )
    assert_allclose(found["S"], expected["S"])


def test_a_truly_ambiguous_shape_is_refused_with_a_mend_that_works():
    capture, truth = relaynb.simulate("two_hop", 8, np.inf, M_R=1, N=8)
    with pytest.raises(ValueError, match=r"G of shape \(8, 8\) may be .* --frames-last"):
        relaynb.receive("two_hop", "cpp-als", as_matlab(capture))
    last = as_matlab(frames_last("two_hop", capture))
    found = relaynb.receive("two_hop", "cpp-als", last, frames_last=True)
    assert_allclose(found["S"], truth["S"], atol=1e-4)


@pytest.mark.parametrize(
    ("chapter", "name", "change", "words"),
    [
        ("two_hop", "G", lambda a: None, r"G \(N, M_R\) is missing; .* Y_srd, Y_sd, C, G"),
        ("two_hop", "C", lambda a: [], "C .* is empty"),
        ("two_hop", "C", lambda a: a.T, r"\(2, 4\), but should be \(P, M_S\) = \(4, M_S\)"),
        ("two_hop", "G", lambda a: a[:2], r"\(2, 8, 2\), but .* = \(3, 8, M_R\)"),
        ("two_hop", "Y_sd", lambda a: a[..., :5], r"\(3, 2, 4, 5\), but .*\(3, 2, 4, 8\)"),
        ("two_hop", "Y_sd", lambda a: a + np.inf, "Y_sd holds NaN or Inf"),
        ("two_hop", "Y_sd", lambda a: 0 * a, "Y_sd is all zeros"),
        ("two_hop", "pilots", lambda a: [1, 0], "zero pilot"),
        ("two_hop", "pilots", lambda a: "1, 1", "must hold numbers"),
        ("two_hop", "C", lambda a: [[1, 1], [1]], "differ in length"),
        ("multi_hop", "GK", lambda a: a * np.nan, "GK holds NaN or Inf"),
        ("multi_relay", "pilot", lambda a: 0, "zero pilot"),
        ("multi_relay", "h11", lambda a: np.ones(4), r"\(4,\), but should be \(5\)"),
        ("cross_relation", "order", lambda a: 2.5, "order must hold whole numbers"),
        ("cross_relation", "order", lambda a: [1, 2], "should be one number"),
        ("cross_relation", "training", lambda a: 0 * a, "training is all zeros"),
        ("two_path", "y_odd", lambda a: a[:, :, :3], r"should be \(2, 4, K\)"),
    ],
)
def test_a_bad_capture_is_refused_with_its_cause(chapter, name, change, words):
    receiver = [r for r in Model.load(chapter).receivers if r != "refined"][-1]
    capture, _ = clean(chapter, receiver)
    with pytest.raises(ValueError, match=words):
        relaynb.receive(chapter, receiver, capture | {name: change(capture[name])})


def test_frames_at_the_wrong_end_get_a_hint():
    capture, _ = clean("two_hop", "cpp-als")
    with pytest.raises(ValueError, match="pass --frames-last"):
        relaynb.receive("two_hop", "cpp-als", frames_last("two_hop", capture))
    with pytest.raises(ValueError, match="leave out --frames-last"):
        relaynb.receive("two_hop", "cpp-als", capture, frames_last=True)


def test_an_estimate_that_is_not_finite_is_a_dead_frame():
    capture = {"y": [[2, 4], [0, 1], [1j, 1]]}
    arranged = captures.read(
        capture, {"y": True}, captures.Form({"y": "n"}, {"y": "received"}), False
    )
    found = captures.estimate(lambda y: {"x": 1 / y}, arranged, lambda *_: np.zeros(3), 0)
    assert_array_equal(found["misfit"], [0, np.nan, 0])
    assert found["dead"].tolist() == [False, True, False]
    assert_array_equal(found["x"], [[0.5, 0.25], [np.nan, np.nan], [-1j, 1]])


def test_a_large_batch_needs_little_memory_beyond_its_estimate(monkeypatch):
    monkeypatch.setattr(captures.Plan, "most_numbers", 2**14)
    capture, truth = relaynb.simulate("two_hop", 5003, np.inf, P=16)
    tracemalloc.start()
    found = relaynb.receive("two_hop", "parafac-svd", capture)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found["S"], truth["S"], atol=1e-8)
    assert peak - sum(a.nbytes for a in found.values()) < capture["Y_sd"].nbytes / 10


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize(("frames", "shared"), [(9, True), (9, False), (60, False)])
def test_a_column_of_training_is_shared_or_one_symbol_a_frame(frames, shared, last, rng):
    s = rng.choice([-1.0, 1.0], (frames, 40))
    if shared:
        s[:, :frames] = s[0, :frames]
    h = rng.normal(size=(2, frames, 1)) + 1j * rng.normal(size=(2, frames, 1))
    training = s[:1, :frames].T if shared else s[:, :1]
    capture = {"y1": h[0] * s, "y2": h[1] * s, "training": training}
    capture = {name: a.T if last else a for name, a in capture.items()} | {"order": 0}
    found = relaynb.receive("cross_relation", "semi-blind", capture, frames_last=last)
    assert_allclose([found["h1"], found["h2"]], h, atol=1e-8)


def test_pairs_of_i_and_q_get_a_hint():
    capture, _ = relaynb.simulate("multi_hop", 3, 20)
    capture["Y"] = np.stack([capture["Y"].real, capture["Y"].imag], -1)
    with pytest.raises(ValueError, match="last axis of Y holds I and Q"):
        relaynb.receive("multi_hop", "ls-kr", capture)
