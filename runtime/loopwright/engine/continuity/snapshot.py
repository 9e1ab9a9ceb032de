"""A controller's whole state as JSON-compatible data, keyed by name."""

import copy
from collections.abc import Mapping
from typing import Any, Final

from loopwright.core.signals import Quality, Signal
from loopwright.engine.continuity.memory import load_feedback, save_feedback
from loopwright.engine.scan.controller import Controller

_FORMAT: Final = 1


def _signals(controller: Controller) -> dict[str, Signal]:
    previous = controller.wiring.previous
    copies = {f"{task}:{one.name}": one for task, pairs in previous.items() for _, one in pairs.values()}
    return controller.signals | controller.wiring.channels | copies


def snapshot(controller: Controller) -> dict[str, Any]:
    """Take it between scans. It shares nothing with the controller."""
    signals = _signals(controller)
    return {
        "format": _FORMAT,
        "plant": controller.plant.fingerprint,
        "slots": dict(controller.slots),
        "signals": {name: [signal.value, int(signal.quality)] for name, signal in signals.items()},
        "feedback": {
            name: list(map(save_feedback, one.feedback)) for name, one in signals.items() if one.feedback
        },
        "parameters": copy.deepcopy(controller.tuner.changes),
        "blocks": {name: block.snapshot() for name, block in controller.wiring.blocks.items()},
        "outputs": {tag: arbiter.snapshot() for tag, arbiter in controller.arbiters.items()},
        "forces": controller.forces.snapshot(),
        "bump": controller.bumps.snapshot(),
        "alarms": controller.alarms.snapshot(),
        "faulted": copy.deepcopy(controller.faulted),
        "reports": [list(report[:3]) for report in controller.wiring.reports],
    }


def restore(controller: Controller, state: Mapping[str, Any]) -> None:
    """Make a controller of the same plant carry on exactly as the one in the snapshot would.

    It takes the place of `start`. Raises ValueError, and changes nothing, for a snapshot of another plant.
    """
    signals, wiring = _signals(controller), controller.wiring
    if state.get("format") != _FORMAT:
        raise ValueError(f"the snapshot has format {state.get('format')!r}; this Loopwright reads {_FORMAT}")
    if state["plant"] != controller.plant.fingerprint:
        raise ValueError("the snapshot is of another plant, or of this one before an edit")

    changes = copy.deepcopy(state["parameters"])
    for name in {*changes, *controller.tuner.changes}:
        wiring.blocks[name].config = controller.tuner.config_with(name, changes.get(name, {}))
        wiring.blocks[name].configure()
    controller.tuner.changes = changes
    wiring.refresh_parameters()
    for name, (value, quality) in state["signals"].items():
        signals[name].value, signals[name].quality = value, Quality(quality)
    for name, paths in state["feedback"].items():
        for feedback, saved in zip(signals[name].feedback, paths, strict=True):
            load_feedback(feedback, saved)
    for name, block in wiring.blocks.items():
        block.restore(state["blocks"][name])
    for tag, arbiter in controller.arbiters.items():
        arbiter.restore(state["outputs"][tag])
    controller.forces.restore(state["forces"])
    controller.bumps.restore(state.get("bump"))
    controller.alarms.restore(state["alarms"])
    controller.slots = dict(state["slots"])
    controller.faulted.clear()
    controller.faulted.update(copy.deepcopy(state["faulted"]))
    wiring.reports[:] = map(tuple, state["reports"])
    controller.replan()
