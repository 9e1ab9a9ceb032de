"""A controller's whole state as JSON-compatible data, keyed by name."""

import copy
from collections.abc import Mapping
from typing import Any, Final

from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import PORTS, LoopConfig
from loopwright.core.signals import Quality, Signal
from loopwright.engine.scan import Controller
from loopwright.plantfile.validation import keys_of

_FORMAT: Final = 1
_FEEDBACK: Final = ("value", "known", "held", "failed")


def _signals(controller: Controller) -> dict[str, Signal]:
    previous = controller.wiring.previous
    copies = {f"{task}:{one.name}": one for task, pairs in previous.items() for _, one in pairs.values()}
    return controller.signals | controller.wiring.channels | copies


def snapshot(controller: Controller) -> dict[str, Any]:
    """Take it between scans. It shares nothing with the controller."""
    signals = _signals(controller)
    return {
        "format": _FORMAT,
        "slots": dict(controller.slots),
        "signals": {name: [signal.value, int(signal.quality)] for name, signal in signals.items()},
        "feedback": {
            name: [[getattr(one, key) for key in _FEEDBACK] for one in signal.feedback]
            for name, signal in signals.items()
            if signal.feedback
        },
        "parameters": copy.deepcopy(controller.tuner.changes),
        "blocks": {name: block.snapshot() for name, block in controller.wiring.blocks.items()},
        "laws": {
            name: one.config.type for name, one in controller.wiring.blocks.items() if isinstance(one, Loop)
        },
        "outputs": {tag: arbiter.snapshot() for tag, arbiter in controller.arbiters.items()},
        "faulted": copy.deepcopy(controller.faulted),
    }


def restore(controller: Controller, state: Mapping[str, Any]) -> None:
    """Make a controller of the same plant carry on exactly as the one in the snapshot would.

    It takes the place of `start`. A loop whose law has been changed carries on without a bump. For any other
    difference between the plants it raises ValueError, and changes nothing.
    """
    signals, wiring = _signals(controller), controller.wiring
    if state.get("format") != _FORMAT:
        raise ValueError(f"the snapshot has format {state.get('format')!r}; this Loopwright reads {_FORMAT}")
    heirs = {
        name: block
        for name, block in wiring.blocks.items()
        if isinstance(block, Loop) and state["laws"].get(name, block.config.type) != block.config.type
    }

    def belongs_to_a_law(name: str) -> bool:
        owner, _, port = name.partition(".")
        return owner in heirs and all(port != one.name for one in PORTS)

    for part, names in (("slots", controller.slots), ("signals", signals), ("blocks", wiring.blocks)):
        if differing := [name for name in state[part].keys() ^ names.keys() if not belongs_to_a_law(name)]:
            raise ValueError(f"the snapshot is of another plant: only one of them has {min(differing)}")

    changes = copy.deepcopy(state["parameters"])
    for name in heirs.keys() & changes.keys():
        changes[name] = {key: value for key, value in changes[name].items() if key in keys_of(LoopConfig)}
    for name in {*changes, *controller.tuner.changes}:
        wiring.blocks[name].config = controller.tuner.config_with(name, changes.get(name, {}))
        wiring.blocks[name].configure()
    controller.tuner.changes = changes
    wiring.refresh_parameters()
    for name, (value, quality) in state["signals"].items():
        if not belongs_to_a_law(name):
            signals[name].value, signals[name].quality = value, Quality(quality)
    for name, paths in state["feedback"].items():
        for feedback, saved in zip(signals[name].feedback, paths, strict=True):
            for key, value in zip(_FEEDBACK, saved, strict=True):
                setattr(feedback, key, value)
    for name, block in wiring.blocks.items():
        (heirs[name].take_over if name in heirs else block.restore)(state["blocks"][name])
    for tag, arbiter in controller.arbiters.items():
        arbiter.restore(state["outputs"][tag])
    controller.slots = dict(state["slots"])
    controller.faulted = copy.deepcopy(state["faulted"])
    controller.plan()
