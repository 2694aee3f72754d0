import numpy as np
import pytest
from numpy.testing import assert_allclose

from relaynb import plain, settings
from relaynb.channels import complex_normal
from relaynb.frames import apply, inputs

AXES = {"y": "n", "gain": ""}


def one(y, gain, rng):
    return {"x": y / gain + 1e-3 * rng.random(len(y))}


def many(y, gain, rng):
    settings.require(np.all(gain != 0), "a gain is zero")
    return {"x": y / np.reshape(gain, (-1, 1)) + 1e-3 * rng.random(y.shape)}


@pytest.mark.parametrize("shape", [(), (3,)], ids=["shared", "per frame"])
def test_a_plain_receiver_serves_a_batch(shape, rng):
    capture = {
        "y": complex_normal(rng, (3, 5)),
        "gain": np.array(complex_normal(rng, shape)),
    }
    (receiver,) = plain.receivers("plain", {"r": many}, {"r": one}, AXES).values()
    assert inputs(receiver) == inputs(many)
    found = [apply(r, capture, np.random.default_rng(1))["x"] for r in (receiver, many)]
    assert_allclose(*found)
    with pytest.raises(ValueError, match="a gain is zero"):
        apply(receiver, capture | {"gain": 0 * capture["gain"]}, rng)


@pytest.mark.parametrize(
    "edit", [np.conj, lambda x: x * 1.0001, lambda x: x * np.nan, lambda x: x[1:]]
)
def test_an_edit_is_reported_with_its_effect(edit, rng):
    def edited(y, gain, rng):
        return {"x": edit(one(y, gain, rng)["x"])}

    capture = {"y": complex_normal(rng, (3, 5)), "gain": complex_normal(rng, (3,))}
    assert "differ" not in plain.agreement({"r": one}, {"r": many}, capture, AXES)
    report = plain.agreement({"r": edited}, {"r": many}, capture, AXES)
    assert "differ" in report and "will use your version" in report
