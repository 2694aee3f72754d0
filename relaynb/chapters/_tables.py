"""The tables that the first five chapters export, which are views of their models."""

from typing import Any

from relaynb.model import Model


def released_tables(model: Model) -> tuple[Any, ...]:
    """RECEIVERS, PLAIN, BASELINES, PLAIN_BASELINES, LOOKS, AXES, RECEIVED and KINDS."""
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
