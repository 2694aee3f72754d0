"""Print the table of book/speed.md, or time another checkout beside this one."""

import argparse
import importlib
import inspect
import json
import os
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tensorly.decomposition import parafac

import relaynb
from relaynb import coding, timing
from relaynb._io.markdown import table
from relaynb._notebook import catalog
from relaynb._threads import ONE_THREAD, one_thread
from relaynb.channels import complex_normal
from relaynb.frames import Arrays, apply
from relaynb.linalg import rank_one_tensor
from relaynb.plain import _select
from tools._baseline import baseline_seconds

SNR_DB = 15
HEADER = [
    "Receiver",
    "Alone (µs)",
    "`receive` (µs)",
    "Plain (µs)",
    "Unbatched (µs)",
    "Ratio",
    "Floor (µs)",
    "Frame x 10",
    "16 antennas",
]
# For each chapter: ten times the frame length, and 16 antennas at the destination.
LARGER: dict[str, list[dict[str, int] | None]] = {
    "two_hop": [{"N": 80}, {"M_D": 16}],
    "multi_hop": [{"N": 1000}, {"M_D": 16}],
    "multi_relay": [{"N": 100}, {"M_D": 16}],
    "cross_relation": [{"N": 3000}, None],
    "two_path": [{"K": 40}, None],
}
# For --against: the chapter, the receiver, its sizes, and its share of the frames.
COMPARED: list[tuple[str, str, dict[str, int], float]] = [
    ("two_hop", "spp-als", {}, 1),
    ("two_hop", "cpp-als", {}, 1),
    ("two_hop", "refined", {"M_D": 16}, 0.05),
    ("two_hop", "refined", {"M_R": 32, "M_D": 4, "N": 128}, 0.002),
    ("multi_relay", "c-svd", {}, 1),
    ("multi_relay", "c-als", {}, 1),
    ("cross_relation", "semi-blind", {}, 1),
    ("cross_relation", "refined", {}, 0.5),
]
Rows = Iterator[list[str]]
cpu_seconds = partial(timing.cpu_seconds, budget=0.5)


def receivers(frames: int, sample: int) -> Rows:
    for chapter in catalog.CHAPTERS:
        module = catalog.module(chapter)
        capture, _ = relaynb.simulate(chapter, frames, SNR_DB)
        samples = sum(capture[array].size for array in module.RECEIVED)
        floor = cpu_seconds(partial(complex_normal, np.random.default_rng(0), (samples,)))
        for name in catalog.receiver_names(chapter):
            alone = cpu_seconds(_alone(chapter, name, capture)) / frames
            checked = cpu_seconds(partial(relaynb.receive, chapter, name, capture)) / frames
            against = ["", "", ""]
            if name in module.PLAIN:
                plain = baseline_seconds(chapter, name, capture, sample)
                single = _unbatched(chapter, name, capture, sample)
                against = [
                    _micro(plain),
                    _micro(single),
                    f"{min(plain, single) / alone:.1f}",
                ]
            yield [
                f"{chapter} `{name}`",
                _micro(alone),
                _micro(checked),
                *against,
                _micro(floor / frames),
                *growth(chapter, name, max(frames // 10, 1)),
            ]


def growth(chapter: str, name: str, frames: int) -> Iterator[str]:
    """Time and peak memory at larger sizes, as multiples of those at the base sizes."""

    def costs(**sizes: Any) -> np.ndarray:
        work = _alone(chapter, name, relaynb.simulate(chapter, frames, SNR_DB, **sizes)[0])
        return np.array([timing.cpu_seconds(work), _peak_bytes(work)])

    base = costs()
    for sizes in LARGER[chapter]:
        yield "{:.1f} ({:.1f})".format(*costs(**sizes) / base) if sizes else ""


def helpers(frames: int, sample: int) -> Rows:
    def row(name: str, ours: float, theirs: float) -> list[str]:
        library, ratio = _against(theirs, ours)
        return [name, _micro(ours), "", library, "", ratio, "", "", ""]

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


def side_by_side(folder: Path, frames: int) -> Rows:
    """The checkouts take turns, each in its own process, and keep their best times."""
    script = Path(__file__).resolve().with_name("_stopwatch.py")
    start = partial(
        subprocess.Popen,
        [sys.executable, str(script)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | ONE_THREAD,
    )
    with start(cwd=script.parents[1]) as here, start(cwd=folder) as there:
        for chapter, name, sizes, share in COMPARED:
            request = json.dumps(
                [chapter, name, max(int(share * frames), 1), SNR_DB, sizes]
            )
            turns = [[_ask(side, request) for side in (here, there)] for _ in range(5)]
            cells = [f"{chapter} `{name}`" + "".join(f", {k} = {sizes[k]}" for k in sizes)]
            for ours, theirs in np.min(turns, axis=0).T:
                cells += [_micro(ours), *_against(theirs, ours)]
            yield cells


def _ask(stopwatch: "subprocess.Popen[str]", request: str) -> Any:
    assert stopwatch.stdin and stopwatch.stdout
    print(request, file=stopwatch.stdin, flush=True)
    return json.loads(stopwatch.stdout.readline() or sys.exit(f"could not time {request}"))


def _alone(chapter: str, name: str, capture: Arrays) -> Callable[[], object]:
    receiver = catalog.receiver(chapter, name)
    return lambda: apply(receiver, capture, np.random.default_rng(0))


def _unbatched(chapter: str, name: str, capture: Arrays, frames: int) -> float:
    """The fast form's time a frame, if it is called for each of the first frames alone."""
    receiver, axes = catalog.receiver(chapter, name), catalog.module(chapter).AXES
    wanted, rng = inspect.signature(receiver).parameters, np.random.default_rng(0)
    each: Iterator[dict[str, Any]] = (
        {**_select(capture, axes, slice(f, f + 1)), "rng": rng} for f in range(frames)
    )
    calls = [{n: given[n] for n in wanted if n in given} for given in each]
    return cpu_seconds(lambda: [receiver(**call) for call in calls]) / frames


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _micro(seconds: float) -> str:
    return f"{seconds * 1e6:,.{int(seconds < 1e-5)}f}"


def _against(theirs: float, ours: float) -> list[str]:
    return [_micro(theirs), f"{theirs / ours:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--sample", type=int, default=50, help="frames for one-frame code")
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="another checkout")
    options = parser.parse_args()
    if min(options.frames, options.sample) < 2:
        parser.error("--frames and --sample must be at least 2")
    frames, sample = options.frames, min(options.sample, options.frames)
    if options.against:
        if not (options.against / "relaynb" / "__init__.py").is_file():
            parser.error(f"{options.against} is no checkout: it has no package relaynb")
        rest = ["Theirs (µs)", "Ratio"]
        header = [*HEADER[:2], *rest, HEADER[2], *rest]
        print(table(header, side_by_side(options.against, frames)))
        return
    with one_thread():
        print(table(HEADER, [*receivers(frames, sample), *helpers(frames, sample)]))


if __name__ == "__main__":
    main()
