"""Runs of the crusher plant that its tests share."""

import json

import numpy as np

from crusher import example
from loopwright.engine import Simulation
from loopwright.plantfile import Plant

A3 = "The thesis gives the tertiary screen's intercept as both 0.98 and 0.975; 0.98 is the one that meets its results."


def at(time, **values):
    """An event that sets inputs or parameters of the model."""
    return {"at": time, "set": {f"plant.{name}": value for name, value in values.items()}}


def run(document, duration, events, period):
    """Gives a column for each signal, and `hours`. Of the model's ports, the name is the port's alone."""
    document = document | {
        "version": 1,
        "name": "test",
        "tasks": {name: {"period": period} for name in document.get("tasks", ["main"])},
        "scenarios": {
            "s": {"duration": duration, "events": events, "measure": {"none": {"of": "0", "before": "1us"}}}
        },
    }
    simulation = Simulation(Plant(json.dumps(document, indent=1)), "s")
    signals = {
        name.removeprefix("plant."): signal
        for name, signal in simulation.signals.items()
        if name.startswith("plant.") or name.endswith((".out", ".tripped", ".deviation"))
    }
    rows = [[now / 3600, *[signal.value for signal in signals.values()]] for now in simulation]
    verdict = simulation.finish()
    assert verdict.status == "passed", verdict.checks
    return dict(zip(["hours", *signals], np.array(rows, float).T, strict=True))


def bare(duration, *events, period="1min", **keys):
    """The model with no controller."""
    return run({"models": {"plant": {"type": "crusher-plant", **keys}}}, duration, list(events), period)


def strategy(number, duration, *events, period="10s", rest=None, **blocks):
    """The shipped crusher-strategies, with ideal signals. `blocks` adds blocks, or changes their keys."""
    document = example("crusher-strategies", ideal=True)
    for name, keys in ({"strategy": {"value": number}} | blocks).items():
        document["blocks"][name] = document["blocks"].get(name, {}) | keys
    document["models"]["plant"]["rest"] = rest or {}
    return run(document, duration, list(events), period)


def starts(column):
    """The rows in which a switch has just turned on."""
    return np.flatnonzero(np.diff(column) > 0) + 1


def mean_product(columns, first, last=-1):
    made, hours = columns["product_total"], columns["hours"]
    return (made[last] - made[first]) / (hours[last] - hours[first])
