from itertools import product

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal

from relaynb import coding
from relaynb.channels import complex_normal
from relaynb.modulation import constellation, nearest
from tests.helpers import komm_viterbi as peer


def noisy_words(shape, deviation, seed=0):
    rng = default_rng(seed)
    bits = rng.integers(0, 2, shape)
    signs = 1.0 - 2 * coding.encode(bits)
    return bits, signs + deviation * rng.standard_normal(signs.shape)


def test_the_impulse_response_spells_the_generators():
    first, second = coding.encode(np.array([1])).reshape(7, 2).T
    assert "".join(map(str, first)) == f"{0o133:b}"
    assert "".join(map(str, second)) == f"{0o171:b}"


def test_the_encoder_equals_komm():
    bits, _ = noisy_words((7, 45), 0)
    assert_array_equal(coding.encode(bits), peer.code(45).encode(bits))


@pytest.mark.parametrize("shape", [(300, 41), (3, 3194), (9, 1)])
def test_both_decoders_equal_komm_bit_for_bit_even_when_wrong(shape):
    bits, soft = noisy_words(shape, 1.0 if shape[1] > 1 else 6.0)
    for ours, theirs, word in [
        (coding.decode_soft, peer.decode_soft, soft),
        (coding.decode_hard, peer.decode_hard, soft < 0),
    ]:
        assert_array_equal(ours(word), theirs(word))
        assert (ours(word) != bits).any()


@pytest.mark.parametrize("steps", [127, 128, 129, 134, 135, 256, 700])
def test_pure_noise_decodes_as_in_komm_wherever_the_traced_pieces_end(steps):
    """In noise the paths merge late, so that a wrong guess can outlast a whole piece."""
    soft = default_rng(steps).standard_normal((30, 2 * steps))
    assert_array_equal(coding.decode_soft(soft), peer.decode_soft(soft))


def test_viterbi_equals_a_search_through_all_messages():
    messages = np.array(list(product([0, 1], repeat=9)))
    _, soft = noisy_words((5, 11, 9), 1.5)
    best = (soft @ (1.0 - 2 * coding.encode(messages)).T).argmax(-1)
    assert_array_equal(coding.decode_soft(soft), messages[best])


def test_a_free_distance_of_10_corrects_any_4_errors():
    rng = default_rng(1)
    bits = rng.integers(0, 2, (500, 12))
    errors = rng.permuted(np.tile(np.arange(36) < 4, (500, 1)), axis=1)
    assert_array_equal(coding.decode_hard(coding.encode(bits) ^ errors), bits)


def test_the_scale_of_one_word_or_one_bit_does_not_drown_the_rest():
    bits, soft = noisy_words((40, 60), 0.9)
    scales = np.geomspace(1e-200, 1e200, 40)[:, None]
    assert_array_equal(coding.decode_soft(soft * scales), peer.decode_soft(soft))
    soft[:, 20] = 1e9 * (1.0 - 2 * coding.encode(bits)[:, 20])
    assert_array_equal(coding.decode_soft(soft), peer.decode_soft(soft))


def test_one_word_needs_no_batch_axis():
    assert_array_equal(coding.decode_hard(coding.encode(np.array([1, 0, 1]))), [1, 0, 1])


def test_interleaving():
    order, values = np.array([2, 0, 3, 1]), np.array([[10, 11, 12, 13]])
    assert_array_equal(coding.interleave(values, order), [[12, 10, 13, 11]])
    assert_array_equal(coding.deinterleave(np.array([[12, 10, 13, 11]]), order), values)


def test_the_high_bit_comes_first():
    alphabet = constellation("8-psk")
    assert_allclose(
        coding.modulate(np.array([1, 1, 0, 0, 0, 1]), alphabet), alphabet[[6, 1]]
    )


def test_soft_bits_of_qpsk_are_its_scaled_real_and_imaginary_parts():
    z, variance = complex_normal(default_rng(2), (3, 5)), np.array([[0.1], [0.5], [2.0]])
    expected = (2 * np.sqrt(2) * z / variance).view(float)
    assert_allclose(coding.soft_bits(z, variance, constellation("4-qam")), expected)


@pytest.mark.parametrize("name", ["bpsk", "8-psk", "16-qam"])
def test_signs_of_soft_bits_label_the_nearest_point(name):
    alphabet, z = constellation(name), complex_normal(default_rng(3), (7, 50))
    hard = coding.soft_bits(z, 0.3, alphabet) < 0
    assert_allclose(coding.modulate(hard, alphabet), alphabet[nearest(z, alphabet)])


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (coding.encode, [[0, 2]], "0 or 1"),
        (coding.decode_hard, [[0.5] * 14], "0 or 1"),
        (coding.decode_soft, [[1.0] * 15], "even number"),
        (coding.decode_soft, [[1.0] * 12], "at least 14"),
        (coding.decode_soft, [[np.nan] * 14], "finite"),
        (coding.decode_soft, [[1j] * 14], "real"),
        (coding.interleave, [[5, 6, 7], [0, 0, 1]], "positions once"),
        (coding.deinterleave, [[5, 6, 7], [0, 1]], "positions once"),
        (coding.modulate, [[0, 1, 1], [1, 1j, -1j, -1]], "whole symbols"),
        (coding.modulate, [[0, 1], [1, 0, -1]], "2, 4, 8"),
        (coding.soft_bits, [[1j], 0.0, [1, -1]], "positive"),
    ],
)
def test_bad_input_is_refused(function, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        function(*map(np.array, arguments))
