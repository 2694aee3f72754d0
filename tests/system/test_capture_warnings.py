"""A faulty capture gets a warning that names the fix, and a valid one gets none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import relaynb
from relaynb._cli import main
from relaynb.channels import complex_normal
from relaynb.chapters import PAPERS
from relaynb.metrics import nmse
from relaynb.modulation import constellation
from tests.system import papers
from tools import own_link
from tools.own_link import warnings_of

EVERY = papers.CHECKED


def two_hop_link(rng, snr_db=20, pilot=None, modulation="16-qam", real=False):
    """Twenty frames, with random codes and sizes that all differ."""

    def draw(*shape):
        return rng.normal(size=shape) if real else complex_normal(rng, shape)

    def hop(X, rx):
        Y = np.einsum("frm,fmpn->frpn", draw(20, rx, X.shape[1]), X)
        return Y + 10 ** (-snr_db / 20) * draw(*Y.shape)

    alphabet = constellation(modulation).real if real else constellation(modulation)
    S, C, G = rng.choice(alphabet, (20, 9, 2)), draw(5, 2), draw(9, 3)
    S[:, 0] = pilots = np.full(2, alphabet[0] if pilot is None else pilot)
    X = np.einsum("fnm,pm->fmpn", S, C)
    links = dict(Y_srd=hop(hop(X, 3) * G.T[:, None], 4), Y_sd=hop(X, 4))
    return links | dict(C=C, G=G, pilots=pilots, alphabet=alphabet), S


def only_warning(chapter, receiver, capture):
    (message,) = warnings_of(chapter, receiver, capture)
    return message


@pytest.mark.parametrize(("chapter", "receiver"), EVERY)
def test_valid_captures_get_no_warning(chapter, receiver):
    for frames, snr_db in [(1, 5), (1, np.inf), (3, 40), (30, 0), (12, np.inf)]:
        capture, _ = relaynb.simulate(chapter, frames, snr_db)
        assert warnings_of(chapter, receiver, capture) == []


@pytest.mark.parametrize(
    ("chapter", "mistake"),
    [(c, m) for c, mistakes in own_link.MISTAKES.items() for m in mistakes],
    ids=lambda value: getattr(value, "name", value),
)
def test_each_mistake_is_named(chapter, mistake, rng):
    capture, _ = relaynb.simulate(chapter, 20, 30, **mistake.sizes)
    capture |= mistake.change(chapter, capture, rng)
    assert mistake.words in only_warning(chapter, "refined", capture)


@pytest.mark.parametrize(("chapter", "receiver"), EVERY)
def test_every_receiver_objects_to_pure_noise_at_any_amplitude(chapter, receiver, rng):
    capture, _ = relaynb.simulate(chapter, 60 if receiver == "parafac-svd" else 24, 10)
    for name in papers.received(chapter):
        capture[name] = 1e-7 * complex_normal(rng, capture[name].shape)
    assert "pure noise" in only_warning(chapter, receiver, capture)


def test_noise_is_noise_also_if_one_antenna_is_stronger(rng):
    capture, _ = relaynb.simulate("multi_hop", 20, 10)
    Y = complex_normal(rng, capture["Y"].shape) * np.array([1, 3])[:, None, None]
    assert "pure noise" in only_warning("multi_hop", "ls-kr", capture | {"Y": Y})


def test_missed_frames_among_good_ones_are_counted(rng):
    capture, _ = relaynb.simulate("two_path", 40, 20)
    for name in ("y_odd", "y_even"):
        capture[name][::2] = complex_normal(rng, capture[name][::2].shape)
    assert "in 20 of the 40 frames" in only_warning("two_path", "ls", capture)


def test_deep_fades_of_small_frames_are_not_taken_for_missed_frames():
    sizes = dict(M_S=1, M_R=1, M_D=1, P=2, N=4)
    for seed in range(25):
        capture, _ = relaynb.simulate("two_hop", 20, 14, seed, **sizes)
        assert warnings_of("two_hop", "spp-als", capture) == []


def test_without_room_for_noise_a_correction_is_still_found():
    capture, _ = relaynb.simulate("two_hop", 20, 25, P=2, alpha=0)
    message = only_warning("two_hop", "cpp-als", capture | {"G": capture["G"].conj()})
    assert "G conjugated" in message and "noise" not in message


def test_a_fault_that_no_correction_fits_is_compared_with_the_noise(rng):
    capture, _ = two_hop_link(rng, 30)
    message = only_warning("two_hop", "cpp-als", capture | {"G": capture["G"][::-1]})
    assert "the noise accounts for" in message and "misaligned with G" in message


def test_a_stall_is_no_bad_input():
    capture, _ = relaynb.simulate("two_hop", 60, np.inf)
    worst = relaynb.receive("two_hop", "paratuck2-als", capture)["misfit"].argmax()
    frame = capture | {name: capture[name][worst] for name in ("Y_srd", "Y_sd", "G")}
    with np.testing.assert_no_warnings():
        found = [relaynb.receive("two_hop", "paratuck2-als", frame, s) for s in range(20)]
    assert max(estimate["misfit"] for estimate in found) > 1e-3


@pytest.mark.parametrize("snr_db", [0, 30])
def test_links_and_antennas_may_have_gains_of_their_own(snr_db, rng):
    capture, _ = two_hop_link(rng, snr_db)
    gains = np.array([1, 30, 1j, 0.1])[:, None, None]
    for change in [{"Y_sd": 1e3 * capture["Y_sd"]}, {"Y_srd": gains * capture["Y_srd"]}]:
        assert warnings_of("two_hop", "cpp-als", capture | change) == []


def test_a_real_link_is_valid_but_the_real_part_of_a_complex_one_is_not(rng):
    capture, _ = two_hop_link(rng, modulation="bpsk", real=True)
    as_complex = {name: array + 0j for name, array in capture.items()}
    for valid in (capture, as_complex, capture | {"alphabet": constellation("bpsk")}):
        assert warnings_of("two_hop", "refined", valid) == []
    capture, _ = two_hop_link(rng, 30)
    for lost in (capture["Y_sd"].real + 0j, abs(capture["Y_sd"])):
        message = only_warning("two_hop", "cpp-als", capture | {"Y_sd": lost})
        assert "imaginary part of Y_sd is missing" in message
    all_real = {name: array.real for name, array in capture.items()}
    assert "no imaginary part is missing" in only_warning("two_hop", "cpp-als", all_real)


@pytest.mark.parametrize("chapter", PAPERS[:4])
def test_an_alphabet_on_another_scale_is_rescaled(chapter):
    capture, _ = relaynb.simulate(chapter, 4, 20, modulation="16-qam")
    expected = relaynb.receive(chapter, "refined", capture)
    with pytest.warns(relaynb.InputWarning, match="multiplied by 0.3162"):
        stronger = {"alphabet": np.sqrt(10) * capture["alphabet"]}
        found = relaynb.receive(chapter, "refined", capture | stronger)
    for name in expected:
        assert_allclose(found[name], expected[name], rtol=1e-5, atol=1e-8)


def test_a_wrong_alphabet_shows_even_if_the_pilots_are_points_of_it(rng):
    capture, _ = two_hop_link(rng, 30)
    alphabet = capture["alphabet"]
    message = only_warning("two_hop", "refined", capture | {"alphabet": 3 * alphabet})
    assert "alphabet multiplied by 0.3333" in message
    corners = alphabet[0] * 1j ** np.arange(4)
    message = only_warning("two_hop", "refined", capture | {"alphabet": corners})
    assert "do not fit the alphabet" in message


@pytest.mark.parametrize(("pilot", "modulation"), [(2, "4-psk"), (1, "16-qam")])
def test_pilots_may_lie_off_the_alphabet_on_purpose(pilot, modulation, rng):
    capture, S = two_hop_link(rng, 40, pilot, modulation)
    with np.testing.assert_no_warnings():
        assert_allclose(relaynb.receive("two_hop", "refined", capture)["S"], S, atol=0.05)


def test_sizes_that_are_refused_get_a_hint_if_the_other_end_would_do(rng):
    capture, _ = relaynb.simulate("cross_relation", 5, 30, taps=3, training_rows=8)
    capture |= own_link.columns("cross_relation", capture, rng)
    with pytest.raises(ValueError, match=r"too few samples.*\n.*pass --frames-last"):
        relaynb.receive("cross_relation", "semi-blind", capture)


def test_the_command_says_what_it_found_and_warns_on_standard_error(tmp_path, capsys, rng):
    capture, _ = two_hop_link(rng)
    capture["G"] = capture["G"].conj()
    file, out = tmp_path / "a.npz", tmp_path / "b.npz"
    np.savez(file, **capture)
    command = ["receive", "two_hop", str(file), "--receiver", "cpp-als", "--out", str(out)]
    assert main(command) == 0
    said = capsys.readouterr()
    assert "Found 20 frames, with M_D = 4, P = 5, N = 9, M_S = 2, M_R = 3\n" in said.out
    assert said.err.startswith("warning: ") and "G conjugated" in said.err
    with pytest.warns(relaynb.InputWarning), np.load(out) as saved:
        assert_array_equal(
            saved["misfit"], relaynb.receive("two_hop", "cpp-als", capture)["misfit"]
        )

    capture["gains"] = capture.pop("G")
    np.savez(file, **capture)
    assert main(command) == 2 and "gains" in capsys.readouterr().err.partition(" holds ")[2]
    with pytest.raises(ValueError, match=r"G .* is missing.*\n.* holds Y_srd, .*, gains"):
        relaynb.receive("two_hop", "cpp-als", capture)


@pytest.mark.parametrize(
    ("chapter", "receiver", "name", "change", "affected"),
    [
        ("two_hop", "parafac-svd", "pilots", lambda a: 1j * a, "S"),
        ("two_hop", "parafac-svd", "C", lambda a: a[:, ::-1], "S"),
        ("two_hop", "paratuck2-als", "G", np.conj, "S"),
        ("multi_hop", "ls-kr", "H_rd_row", np.conj, "H_rd"),
        ("multi_relay", "c-svd", "W", lambda a: a @ [[1, 2j], [3, 4]], "H_sr1"),
        ("two_path", "ls", "u", lambda a: a + [1, 0, 0.3j, 0], "h_odd"),
    ],
)
def test_the_mistakes_that_the_book_calls_invisible_are_so(
    chapter, receiver, name, change, affected
):
    capture, truth = relaynb.simulate(chapter, 9, np.inf)
    with np.testing.assert_no_warnings():
        found = relaynb.receive(chapter, receiver, capture | {name: change(capture[name])})
    assert np.median(found["misfit"]) < 1e-3
    assert np.median(nmse(found[affected], truth[affected])) > 0.05


def test_the_plain_receivers_are_checked_too():
    capture, _ = relaynb.simulate("multi_hop", 2, 20, N=10)
    fast = relaynb.receive("multi_hop", "ls-kr", capture)
    plain = relaynb.receive("multi_hop", "ls-kr", capture, implementation="plain")
    assert_allclose(plain["misfit"], fast["misfit"])
    capture["GK"] = capture["GK"].conj()
    with pytest.warns(relaynb.InputWarning, match="GK conjugated"):
        relaynb.receive("multi_hop", "ls-kr", capture, implementation="plain")
