"""The transmitters of the three schemes, and the simulated medium that they share."""

import numpy as np
from numpy import einsum
from numpy.random import Generator
from scipy.special import j0

from relaynb.channels import MODEL, Channels, complex_normal, noise_variance
from relaynb.chapters import multi_hop, multi_relay, two_hop
from relaynb.chapters.schemes._system import Budget, System
from relaynb.frames import Array, Arrays


def transmit(
    system: System,
    scheme: str,
    plan: Budget,
    S: Array,
    rng: Generator,
    snr_db: float,
    channels: Channels = MODEL,
) -> tuple[Arrays, Arrays]:
    """Send symbols through the relays of one scheme.

    Parameters
    ----------
    system : System
    scheme : str
        One of `VARIANTS`.
    plan : Budget
        The code length, and the gain of each node.
    S : ndarray, shape (frames, N, 2)
        The symbols, which start with the pilots.
    rng : Generator
    snr_db : float
        E_b / N_0.
    channels : Channels

    Returns
    -------
    capture : dict of ndarray
        The received signals, the codes and the pilots.
    truth : dict of ndarray
        The end-to-end channel `H` and, under each node's name, the signal that it sent.
    """
    medium = _Medium(system, plan, noise_variance(snr_db), rng, channels)
    links = {"two-hop": _two_hop, "multi-hop": _multi_hop, "multi-relay": _multi_relay}
    capture, H = links[scheme.split(",")[0]](medium, S)
    if "no direct link" in scheme:
        del capture["Y_sd"]
    return capture, {"H": H} | medium.sent


def _drift_weights(doppler: float, times: Array) -> Array:
    """Weights W (times, terms) that mix independent channels into a time-varying one.

    They come from the eigenvectors of Clarke's correlation matrix, which equals W W^T.
    Time is measured in frames.
    """
    if doppler == 0:
        return np.ones((len(times), 1))
    values, vectors = np.linalg.eigh(j0(2 * np.pi * doppler * (times[:, None] - times)))
    kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1]  # the strongest term first
    return vectors[:, kept] * np.copysign(np.sqrt(values[kept]), vectors[0, kept])


class _Medium:
    """The channels between the nodes, which transmit one after another.

    A signal has the shape (frames, antennas, uses).
    """

    def __init__(
        self, system: System, plan: Budget, noise: float, rng: Generator, channels: Channels
    ) -> None:
        self.system, self.plan, self.noise = system, plan, noise
        self.rng, self.channels = rng, channels
        self.sent: Arrays = {}
        self._times: Arrays = {}
        self._carriers: Arrays = {"source": np.ones(1), "destination": np.zeros(1)}

    def send(self, node: str, coded: Array) -> None:
        start = sum(len(times) for times in self._times.values())
        self.sent[node] = self.plan.gain[node] * coded.reshape(*coded.shape[:2], -1)
        self._times[node] = (
            start + np.arange(self.sent[node].shape[-1])
        ) / self.system.uses

    def receive(
        self, sender: str, node: str, antennas: int, variance: float = 1
    ) -> tuple[Array, Array]:
        """The signal at a node, and the channel at its start, times the sender's gain."""
        X, times = self.sent[sender], self._times[sender]
        frames, W = len(X), _drift_weights(self.system.doppler, times)
        (own,) = self.rng.spawn(1)  # so that the Doppler does not change the later draws
        draws = self.channels.link(own, W.shape[1] * frames, antennas, X.shape[1], variance)
        H = multi_relay.correlate(draws, self.system.rho).reshape(
            -1, frames, *draws.shape[1:]
        )

        if node not in self._carriers:
            self._carriers[node] = self.rng.uniform(-1, 1, frames)
        cycles = self.system.offset * (self._carriers[sender] - self._carriers[node])
        X = X * np.exp(2j * np.pi * cycles[:, None, None] * times)
        noise = complex_normal(self.rng, (frames, antennas, len(times)), self.noise)
        received = sum((w * (term @ X) for w, term in zip(W.T, H)), noise)
        return received, self.plan.gain[sender] * np.tensordot(W[0], H, axes=1)


def _two_hop(medium: _Medium, S: Array) -> tuple[Arrays, Array]:
    (frames, N, _), P, M_D = S.shape, medium.plan.P, medium.system.M_D
    C, G = two_hop.source_code(P, 2), two_hop.relay_gains(medium.rng, frames, N, 2)
    medium.send("source", einsum("fnm,pm->fmnp", S, C))
    received, H_sr = medium.receive("source", "relay", 2)
    Y_sd, _ = medium.receive(
        "source", "destination", M_D, 10 ** (-medium.system.alpha / 10)
    )
    medium.send("relay", received.reshape(frames, 2, N, P) * G.mT[..., None])
    Y_srd, H_rd = medium.receive("relay", "destination", M_D)
    Y_srd, Y_sd = (Y.reshape(frames, M_D, N, P).mT for Y in (Y_srd, Y_sd))
    return dict(Y_srd=Y_srd, Y_sd=Y_sd, C=C, G=G, pilots=S[0, 0]), H_rd @ H_sr


def _multi_hop(medium: _Medium, S: Array) -> tuple[Arrays, Array]:
    (frames, N, _), P, M_D = S.shape, medium.plan.P, medium.system.M_D
    G0, GK = multi_hop.dft_codes(P, 2, M_R := P // 2)
    medium.send("source", multi_hop.encode(S, G0).mT)
    received, H_sr = medium.receive("source", "relay", M_R)
    medium.send("relay", received.reshape(frames, M_R, P, N) * GK.T[..., None])
    Y, H_rd = medium.receive("relay", "destination", M_D)
    return dict(
        Y=Y.reshape(frames, M_D, P, N).mT, G0=G0, GK=GK, pilots=S[0, 0]
    ), H_rd @ H_sr


def _multi_relay(medium: _Medium, S: Array) -> tuple[Arrays, Array]:
    (frames, N, _), P, M_D = S.shape, medium.plan.P, medium.system.M_D
    C, W = multi_relay.coding_tensor(P // 2, 2, P), multi_relay.coding_tensor(1, 1, 1)
    medium.send("source", multi_relay.encode(S, C).mT)
    at_1, H_sr1 = medium.receive("source", "relay 1", 1)
    at_2, H_sr2 = medium.receive("source", "relay 2", 1)
    medium.send("relay 1", multi_relay.forward(at_1, W))
    forwarded, H_r1r2 = medium.receive("relay 1", "relay 2", 1)
    first, H_r1d = medium.receive("relay 1", "destination", M_D)
    medium.send(
        "relay 2", multi_relay.forward(np.concatenate([forwarded, at_2], axis=2), W)
    )
    second, H_r2d = medium.receive("relay 2", "destination", M_D)

    first, second = (X.reshape(frames, M_D, -1, P, N).mT for X in (first, second))
    X = dict(X_sr1d=first, X_sr2d=second[:, :, 1:], X_sr1r2d=second[:, :, None, :1])
    h11 = np.stack([H[:, 0, 0] for H in (H_sr1, H_sr2, H_r1r2, H_r1d, H_r2d)], axis=1)
    known = dict(C=C, W=W, T=W, pilot=np.array(S[0, 0, 0]), h11=h11)
    return X | known, H_r1d @ H_sr1 + H_r2d @ H_sr2
