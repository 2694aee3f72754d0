"""Measure the warnings of `relaynb.receive`, for the tables of book/own_link.ipynb.

    python -m tools.own_link

It writes false_alarms.csv and detections.csv into book/reference/own_link/, and takes
about four minutes. Each row counts the captures that were tested and those that caused a
warning. Every capture has its own seed, and is passed to all of its chapter's receivers.
"""

import argparse
import csv
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np

import relaynb
from relaynb._errors import redirected_warnings
from relaynb._io import locations
from relaynb._notebook import catalog
from relaynb.channels import complex_normal
from relaynb.chapters.cross_relation import convolve
from relaynb.frames import Arrays
from relaynb.model import Model

# The defaults, sizes that all differ, sizes without a noise subspace, and small sizes.
SIZES: dict[str, list[dict[str, Any]]] = {
    "two_hop": [
        {},
        dict(M_S=3, M_R=2, M_D=4, P=5, N=12, modulation="16-qam"),
        dict(P=2, alpha=0),
        dict(M_S=1, M_R=1, M_D=1, P=2, N=4),
    ],
    "multi_hop": [
        {},
        dict(K=3, M_S=3, M_D=4, P=7, N=30),
        dict(P=3, N=20),
        dict(P=4, N=4, M_D=4, modulation="4-qam"),
    ],
    "multi_relay": [
        {},
        dict(M_S1=2, M_S2=2, M_D=3, J=4, K=5, P=6, N=7, rho=0.8),
        dict(N=2, M_D=2, gamma=3),
    ],
    "cross_relation": [
        {},
        dict(family="multipath", scheme=1, protocol=1, modulation="16-qam"),
        dict(taps=8, N=24, training_rows=8, modulation="qpsk"),
    ],
    "two_path": [{}, dict(K=7, sequence="phases", beta_sr_db=10), dict(K=3, echo_db=0)],
}
# For each number of frames per capture, the number of captures at each size and SNR.
VALID = {1: 16, 4: 6, 20: 3, 100: 1}
MISTAKEN = {1: 10, 20: 5}
MISTAKEN_SNR_DB = (10, 30)

Change = Callable[[str, Arrays, np.random.Generator], Arrays]


@dataclass(frozen=True)
class Mistake:
    """`change` returns the faulty arrays. A warning that identifies it contains `words`."""

    name: str
    change: Change
    words: str
    sizes: dict[str, Any] = field(default_factory=dict)
    only: tuple[str, ...] = ()  # the receivers that read those arrays, if not all do


def received(change: Callable[..., Any]) -> Change:
    def changed(chapter: str, capture: Arrays, rng: np.random.Generator) -> Arrays:
        roles = Model.load(chapter).roles
        return {n: change(capture[n], rng) for n in roles if roles[n] == "received"}

    return changed


def known(name: str, change: Callable[..., Any]) -> Change:
    return lambda chapter, capture, rng: {name: change(capture[name])}


def swapped(one: int, other: int) -> Change:
    return received(lambda y, rng: y.swapaxes(one, other))


def exchanged(a: str, b: str) -> Change:
    return lambda chapter, capture, rng: {a: capture[b], b: capture[a]}


def columns(chapter: str, capture: Arrays, rng: np.random.Generator) -> Arrays:
    """A capture with its frames in columns, which all use the first frame's training."""
    frames = len(capture["y1"])
    s = rng.choice(capture["alphabet"], (frames, 1, capture["y1"].shape[1]))
    s[..., : capture["training"].shape[1]] = capture["training"][0]
    y = convolve(complex_normal(rng, (frames, 2, int(capture["order"]) + 1), 0.1), s)
    y += complex_normal(rng, y.shape, float(capture["noise_var"]))
    return dict(y1=y[:, 0].T, y2=y[:, 1].T, training=capture["training"][0])


NOISE = Mistake(
    "pure noise", received(lambda y, rng: complex_normal(rng, y.shape)), "noise"
)
REAL = Mistake("real part only", received(lambda y, rng: y.real), "imaginary part of")
ALPHABET = Mistake(
    "alphabet 5 times too large",
    known("alphabet", lambda a: 5 * a),
    "multiplied by 0.2",
    only=("refined",),
)
RELAYED = ("paratuck2-als", "spp-als", "cpp-als", "refined")
MISTAKES = {
    "two_hop": [
        NOISE,
        REAL,
        ALPHABET,
        Mistake("G conjugated", known("G", np.conj), "G conjugated", only=RELAYED),
        Mistake(
            "G conjugated, M_R = 3",
            known("G", np.conj),
            "G conjugated",
            dict(M_R=3, M_D=3),
            RELAYED,
        ),
        Mistake("P and N swapped", swapped(2, 3), "axes P and N", dict(P=8)),
        Mistake("M_D and P swapped", swapped(1, 2), "axes M_D and P", dict(M_D=4)),
        Mistake(
            "the links exchanged", exchanged("Y_srd", "Y_sd"), "exchanged", {}, RELAYED[1:]
        ),
    ],
    "multi_hop": [
        NOISE,
        REAL,
        ALPHABET,
        Mistake("GK conjugated", known("GK", np.conj), "GK conjugated"),
        Mistake("G0 conjugated", known("G0", np.conj), "G0 conjugated"),
        Mistake("I and Q swapped", received(lambda y, rng: 1j * y.conj()), "I and Q"),
        Mistake("N and P swapped", swapped(2, 3), "axes N and P", dict(N=8)),
    ],
    "multi_relay": [
        NOISE,
        REAL,
        ALPHABET,
        Mistake("C conjugated, P = 5", known("C", np.conj), "C conjugated", dict(P=5)),
        Mistake("W conjugated, J = 3", known("W", np.conj), "W conjugated", dict(J=3)),
        Mistake("M_D and P swapped", swapped(1, -1), "axes M_D and P"),
        Mistake("two links exchanged", exchanged("X_sr1d", "X_sr2d"), "exchanged"),
    ],
    "cross_relation": [
        NOISE,
        REAL,
        ALPHABET,
        Mistake(
            "training conjugated",
            known("training", np.conj),
            "training conjugated",
            dict(modulation="qpsk"),
        ),
        Mistake("3 samples late", received(lambda y, rng: y[:, 3:]), "do not start"),
        Mistake(
            "frames in columns", columns, "--frames-last", dict(taps=3, training_rows=8)
        ),
    ],
    "two_path": [
        NOISE,
        REAL,
        Mistake("u conjugated", known("u", np.conj), "u conjugated"),
        Mistake("the slots exchanged", exchanged("y_odd", "y_even"), "exchanged"),
        Mistake("subgroups and samples swapped", swapped(2, 3), "axes 4 and K"),
    ],
}


def warnings_of(chapter: str, receiver: str, capture: Arrays) -> list[str]:
    warnings: list[str] = []
    with redirected_warnings(warnings.append):
        relaynb.receive(chapter, receiver, capture)
    return warnings


def usual_snrs(chapter: str) -> list[float]:
    """Six SNRs that span those of the chapter's two notebooks, and then infinity."""
    grids = [
        parameter.default
        for notebook in (chapter, f"beyond_{chapter}")
        for name, parameter in catalog.parameters(notebook).items()
        if name.endswith("snr_db")
    ]
    values = np.hstack(grids)
    return [*np.linspace(values.min(), values.max(), 6).round().tolist(), np.inf]


def false_alarms(chapter: str, seeds: Iterator[int]) -> Iterator[dict[str, Any]]:
    for sizes, snr_db, frames in product(SIZES[chapter], usual_snrs(chapter), VALID):
        tried, warned = Counter[str](), Counter[str]()
        for _ in range(VALID[frames]):
            capture, _ = relaynb.simulate(chapter, frames, snr_db, next(seeds), **sizes)
            for receiver in Model.load(chapter).receivers:
                try:
                    warned[receiver] += bool(warnings_of(chapter, receiver, capture))
                    tried[receiver] += 1
                except ValueError:  # this receiver rejects these sizes
                    continue
        text = " ".join(f"{name}={value}" for name, value in sizes.items()) or "default"
        for receiver in tried:
            where = dict(chapter=chapter, receiver=receiver, sizes=text, snr_db=snr_db)
            yield where | dict(
                frames=frames, tried=tried[receiver], warned=warned[receiver]
            )


def detections(chapter: str, seeds: Iterator[int]) -> Iterator[dict[str, Any]]:
    """An error counts as a detection, since it also tells the user of the mistake."""
    for mistake, snr_db, frames in product(MISTAKES[chapter], MISTAKEN_SNR_DB, MISTAKEN):
        receivers = mistake.only or Model.load(chapter).receivers
        if frames == 1 and mistake.change is columns:
            continue  # a single column is read correctly
        warned, named = Counter[str](), Counter[str]()
        for _ in range(MISTAKEN[frames]):
            capture, _ = relaynb.simulate(
                chapter, frames, snr_db, next(seeds), **mistake.sizes
            )
            capture |= mistake.change(chapter, capture, np.random.default_rng(next(seeds)))
            for receiver in receivers:
                try:
                    said = " ".join(warnings_of(chapter, receiver, capture))
                except ValueError as error:
                    said = str(error)
                warned[receiver] += bool(said)
                named[receiver] += mistake.words in said
        for receiver in receivers:
            where = dict(chapter=chapter, receiver=receiver, mistake=mistake.name)
            counts = dict(
                tried=MISTAKEN[frames], warned=warned[receiver], named=named[receiver]
            )
            yield where | dict(snr_db=snr_db, frames=frames) | counts


def main() -> None:
    tables = {"false_alarms": false_alarms, "detections": detections}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, help="compute only this table")
    parser.add_argument(
        "--seed", type=int, default=2, help="0 and 1 were used to choose the thresholds"
    )
    parser.add_argument("--out", type=Path, default=locations.BOOK / "reference/own_link")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in [options.only] if options.only else tables:
        seeds = count(options.seed * 10**6)
        rows = [row for chapter in SIZES for row in tables[name](chapter, seeds)]
        with open(options.out / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


if __name__ == "__main__":
    main()
