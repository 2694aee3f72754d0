"""Print the table of book/speed.md."""

import argparse
import importlib
import inspect
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from tensorly.decomposition import parafac

import relaynb
from relaynb import coding, timing
from relaynb._chunks import chunks
from relaynb._frame_axes import has_frames
from relaynb._io.markdown import table
from relaynb._threads import one_thread
from relaynb.channels import complex_normal
from relaynb.chapters import PAPERS
from relaynb.frames import Arrays, apply
from relaynb.linalg import rank_one_tensor
from relaynb.model import Model

SNR_DB = 15
HEADER = [
    "Receiver",
    "Alone (µs)",
    "`receive` (µs)",
    "Unchecked (µs)",
    "Plain (µs)",
    "Unbatched (µs)",
    "Floor (µs)",
    "Frame x 10",
    "16 antennas",
]
# The setting that gives the length of a frame, if it is not N.
FRAME_LENGTH = {"two_path": "K"}
Rows = Iterator[list[str]]
cpu_seconds = partial(timing.cpu_seconds, budget=0.5)


def receivers(model: Model, frames: int, sample: int) -> Rows:
    capture, _ = relaynb.simulate(model, frames, SNR_DB)
    samples = sum(capture[n].size for n, role in model.roles.items() if role == "received")
    floor = cpu_seconds(partial(complex_normal, np.random.default_rng(0), (samples,)))
    for name in model.receivers:
        method = model.methods[name]
        fast, receive = model.method(name), partial(relaynb.receive, model, name, capture)
        works: list[Any] = [_on(fast, capture), receive, partial(receive, check=False)]
        times = [cpu_seconds(work) / frames for work in works]
        against = ["", ""]
        if method.plain is not None:
            plain = _frame_by_frame(method.plain, model, capture, range(sample))
            single = _frame_by_frame(fast, model, capture, chunks(sample, 1))
            against = [_micro(plain), _micro(single)]
        yield [
            f"{model.name} `{name}`",
            *map(_micro, times),
            *against,
            _micro(floor / frames),
            *growth(model, name, max(frames // 10, 1)),
        ]


def growth(model: Model, name: str, frames: int) -> Iterator[str]:
    """Time and peak memory at larger sizes, as multiples of those at the base sizes."""

    def costs(**sizes: Any) -> np.ndarray:
        work = _on(model.method(name), relaynb.simulate(model, frames, SNR_DB, **sizes)[0])
        return np.array([timing.cpu_seconds(work), _peak_bytes(work)])

    base, usual, length = costs(), vars(model.system), FRAME_LENGTH.get(model.name, "N")
    for size, value in {length: 10 * usual.get(length, 0), "M_D": 16}.items():
        yield (
            "{:.1f} ({:.1f})".format(*costs(**{size: value}) / base)
            if size in usual
            else ""
        )


def helpers(frames: int, sample: int) -> Rows:
    def row(name: str, ours: float, theirs: float) -> list[str]:
        return [name, _micro(ours), "", "", _micro(theirs), "", "", "", ""]

    rng = np.random.default_rng(0)
    vectors = [complex_normal(rng, (frames, size)) for size in (4, 4, 20)]
    X = np.einsum("fi,fj,fk->fijk", *vectors) + complex_normal(rng, (frames, 4, 4, 20), 0.1)
    ours = cpu_seconds(partial(rank_one_tensor, X)) / frames
    theirs = cpu_seconds(lambda: [parafac(x, rank=1) for x in X[:sample]]) / sample
    yield row("rank-one fit", ours, theirs)

    words = max(frames // 5, 1)
    bits = coding.encode(rng.integers(0, 2, (words, 3194)))
    soft = 1 - 2.0 * bits + 0.7 * rng.standard_normal(bits.shape)
    decoders = coding, importlib.import_module("tests.helpers.komm_viterbi")
    ours, theirs = (cpu_seconds(partial(d.decode_soft, soft)) / words for d in decoders)
    yield row("soft Viterbi", ours, theirs)


def _on(receiver: Any, capture: Arrays) -> Callable[[], object]:
    return lambda: apply(receiver, capture, np.random.default_rng(0))


def _frame_by_frame(
    receiver: Any, model: Model, capture: Arrays, frames: Sequence
) -> float:
    """The time per frame, if the receiver is called for each index or slice in `frames`."""
    known = capture | {"rng": np.random.default_rng(0)}
    given = {n: known[n] for n in inspect.signature(receiver).parameters if n in known}
    framed = [n for n in given if n != "rng" and has_frames(n, capture[n], model.axes)]
    calls = [given | {name: capture[name][frame] for name in framed} for frame in frames]
    return cpu_seconds(lambda: [receiver(**call) for call in calls]) / len(calls)


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _micro(seconds: float) -> str:
    return f"{seconds * 1e6:,.{int(seconds < 1e-5)}f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--sample", type=int, default=50, help="frames for one-frame code")
    options = parser.parse_args()
    if min(options.frames, options.sample) < 2:
        parser.error("--frames and --sample must be at least 2")
    frames, sample = options.frames, min(options.sample, options.frames)
    with one_thread():
        rows = [
            row for name in PAPERS for row in receivers(Model.load(name), frames, sample)
        ]
        print(table(HEADER, [*rows, *helpers(frames, sample)]))


if __name__ == "__main__":
    main()
