"""What the modules of the first five chapters offer besides their own code.

These are the helpers that can be imported through them, and the tables of their models.
"""

from typing import Any

from relaynb import plain, settings
from relaynb.als import Fit
from relaynb.contest import Baseline, Batch, Entrant
from relaynb.frames import Array, Arrays, Receiver, apply, inputs, per_frame
from relaynb.linalg import hermitian, power
from relaynb.looks import Look
from relaynb.metrics import bit_error_rate, energy, nmse, symbol_error_rate
from relaynb.model import Model
from relaynb.montecarlo import Mean, Median, Rate, Score


def _tables(chapter: str) -> tuple[Any, ...]:
    """RECEIVERS, PLAIN, BASELINES, PLAIN_BASELINES, LOOKS, AXES, RECEIVED and KINDS."""
    model = Model.load(chapter)
    methods = {name: method for name, method in model.methods.items() if name != "refined"}
    receivers = [name for name in methods if methods[name].kind == "receiver"]
    others = [name for name in methods if name not in receivers]
    return (
        {name: methods[name].fast for name in receivers},
        {name: methods[name].plain for name in receivers},
        {name: methods[name].fast for name in others},
        {name: model.method(name, "plain") for name in others if methods[name].plain},
        {name: methods[name].look for name in methods},
        dict(model.axes),
        tuple(name for name, role in model.roles.items() if role == "received"),
        {name: role for name, role in model.roles.items() if role != "received"},
    )
