"""A user's own symbols over a user's own link, without `simulate`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import relaynb
from relaynb.channels import complex_normal
from relaynb.chapters import two_path
from relaynb.chapters.two_path import relay_sends, source_sends
from relaynb.modulation import constellation

K, N, M = 7, 9, 5
SYSTEM = two_path.System(K=K, N=N, M=M, E_s=2, E_r1=0.5, E_r2=3, beta_sr_db=np.inf)
TAPS = dict(sd=1, sr=4, rr=3, rd=2)


def test_a_round_trip_over_one_stream_of_samples(rng):
    u, alphabet = complex_normal(rng, (K,)), constellation("16-qam")
    x = np.vstack([rng.choice(alphabet, (M, N)), np.zeros(N)])

    def split(stream):
        return stream[: 16 * K].reshape(2, 4, 2 * K), stream[16 * K :]

    z, received, links = np.zeros(17 * K + N), [], []
    for t in range(1, M + 2):
        training, data = split(z)
        source = np.append(source_sends(SYSTEM, t, u=u), source_sends(SYSTEM, t, x[t - 1]))
        relay = np.append(relay_sends(SYSTEM, t, training, u), relay_sends(SYSTEM, t, data))
        links.append(h := {name: complex_normal(rng, (L,)) for name, L in TAPS.items()})
        z, y = (
            np.convolve(h[one], source)[: len(z)] + np.convolve(h[other], relay)[: len(z)]
            for one, other in [("sr", "rr"), ("sd", "rd")]
        )
        received.append([part[..., K:] for part in split(y)])

    training, data = map(np.array, zip(*received))
    capture = dict(y_odd=training[0::2], y_even=training[1::2], u=u)
    h = two_path.by_slot(relaynb.receive("two_path", "ls", capture), 1)
    by_one_relay = np.sqrt(2 * 0.5 / 5) * np.convolve(links[3]["rd"], links[2]["sr"])
    assert_allclose(h[0, 3, 1], np.pad(by_one_relay, (0, 2)), atol=1e-10)
    bins = two_path.cancel(data[None], h, np.array(0.0), np.zeros(M + 1))
    assert_allclose(two_path.iterative_sic(bins, alphabet)["x"][0], x[:M], atol=1e-6)


def test_each_relay_overwrites_its_group_and_forwards_the_other(rng):
    u, received = complex_normal(rng, (3, K)), complex_normal(rng, (3, 2, 4, 2 * K))
    before = received.copy()
    for t, own, signs, E, other in [
        (4, 0, [1, 1, -1, -1], 0.5, 3),
        (7, 1, [1, -1, -1, 1], 3, 0.5),
    ]:
        sent = relay_sends(SYSTEM, t, received, u)
        assert_allclose(sent[..., :K], sent[..., K:])
        assert_allclose(sent[2, own, :, K:], np.sqrt(E) * np.outer(signs, u[2]))
        gain = np.sqrt(E / (2 + other))
        assert_allclose(sent[:, 1 - own, :, K:], gain * received[:, 1 - own, :, K:])
    assert_allclose(received, before)


def test_run_network_takes_the_relays_own_groups():
    u, P = two_path.chu(K), two_path.PRECODERS
    links = two_path.draw_links(SYSTEM, np.random.default_rng(1), 3, 2)
    groups = P.T[:, None, :, None] * u
    x = np.broadcast_to(groups[:2], (3, 2, 2, 4, K))
    y = two_path.run_network(SYSTEM, links, x, 9, np.random.default_rng(2), groups[2:])
    training = two_path.send_training(SYSTEM, links, 9, np.random.default_rng(2))
    assert_allclose(y[:, 1], training["y_even"])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: source_sends(SYSTEM, 0, np.ones(N)), "slot t must be at least 1"),
        (lambda: source_sends(SYSTEM, 1), "either the data x or"),
        (lambda: source_sends(SYSTEM, 1, np.ones(N), np.ones(K)), "either the data x or"),
        (lambda: source_sends(SYSTEM, 1, u=np.ones(4)), "K = 7"),
        (lambda: relay_sends(SYSTEM, 2, np.ones((2, 4, K)), np.ones(K)), "prefixes"),
        (lambda: relay_sends(SYSTEM, 2, np.ones(K)), "prefixes"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
