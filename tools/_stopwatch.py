"""Time the receivers of the checkout in the working directory, for `benchmark --against`.

Each line of input asks for one run, in JSON. Each line of output gives its seconds a frame,
alone and through `receive`. Only names that every release has are used.
"""

import json
import os
import sys
from functools import partial
from time import process_time


def main() -> None:
    sys.path[0] = os.getcwd()
    import numpy as np

    import relaynb
    from relaynb._notebook import catalog
    from relaynb.frames import apply

    for line in sys.stdin:
        chapter, name, frames, snr_db, sizes = json.loads(line)
        capture, _ = relaynb.simulate(chapter, frames, snr_db, **sizes)
        receiver, times = catalog.receiver(chapter, name), []
        for work in (
            partial(apply, receiver, capture, np.random.default_rng(0)),
            partial(relaynb.receive, chapter, name, capture),
        ):
            start = process_time()
            work()
            times.append((process_time() - start) / frames)
        print(json.dumps(times), flush=True)


if __name__ == "__main__":
    main()
