"""How much a sweep computes, and where."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from relaynb import settings


@dataclass(frozen=True)
class Plan:
    """The arguments of `monte_carlo`, checked, and what `compare` and `Study` add.

    With `early_stopping`, a point stops only after `least` frames, and only when every
    score is precise. A batch holds at most `most_numbers` numbers; seeded results depend on
    that limit. Finished batches are kept under `folder`. In the fingerprint that names
    their subfolder, `stand_ins` replace the objects that have those ids.
    """

    trials: int
    seed: int = 0
    batch: int = 1000
    precision: float | None = None
    workers: int | None = None
    scheduler: str | None = None
    early_stopping: bool = False
    least: int = 250
    most_numbers: int = 2**19
    folder: Path | None = None
    stand_ins: Mapping[int, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked: dict[str, float] = {
            "trials": settings.whole("trials", self.trials),
            "seed": settings.whole("seed", self.seed, least=0),
            "batch": settings.whole("batch", self.batch),
        }
        if self.precision is not None:
            checked["precision"] = settings.fraction("precision", self.precision)
        if self.workers is not None:
            checked["workers"] = settings.whole("workers", self.workers)
        vars(self).update(checked)

    def for_frame_size(self, numbers: int) -> "Plan":
        """The plan with batches that fit in memory, if a frame has this many numbers."""
        return replace(self, batch=max(1, min(self.batch, self.most_numbers // numbers)))
