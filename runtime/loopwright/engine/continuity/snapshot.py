"""A controller's whole state as JSON-compatible data, keyed by name."""

import copy
from collections.abc import Mapping
from typing import Any, Final

from loopwright.core.signals import JUST_NOW, LONG_AGO, Quality, Signal
from loopwright.core.upsets import Upset
from loopwright.core.version import code_version
from loopwright.engine.continuity.memory import load_feedback, save_feedback
from loopwright.engine.outputs.precedence import FORCE, REQUEST
from loopwright.engine.scan.controller import Controller

_FORMAT: Final = 2
_FIRST_RELEASE: Final = "0.1.0 (a5ec423)"


def _signals(controller: Controller) -> dict[str, Signal]:
    previous = controller.wiring.previous
    copies = {f"{task}:{one.name}": one for task, pairs in previous.items() for _, one in pairs.values()}
    return controller.signals | controller.wiring.channels | copies


def snapshot(controller: Controller) -> dict[str, Any]:
    """Take it between scans. It shares nothing with the controller."""
    signals = _signals(controller)
    return {
        "format": _FORMAT,
        "release": code_version(),
        "plant": controller.plant.fingerprint,
        "slots": dict(controller.slots),
        "signals": {name: [signal.value, int(signal.quality)] for name, signal in signals.items()},
        "feedback": {
            name: list(map(save_feedback, one.feedback)) for name, one in signals.items() if one.feedback
        },
        "parameters": copy.deepcopy(controller.tuner.changes),
        "blocks": {name: block.snapshot() for name, block in controller.wiring.blocks.items()},
        "outputs": {tag: output.snapshot() for tag, output in controller.outputs.items()},
        "devices": {
            name: [dict(one.unconfirmed), dict(one.not_kept)]
            for name, one in controller.outputs.devices.items()
        },
        "forces": controller.forces.snapshot(),
        "bump": controller.bumps.snapshot(),
        "alarms": controller.alarms.snapshot(),
        "faulted": copy.deepcopy(controller.faulted),
        "reports": [list(report[:3]) for report in controller.wiring.reports],
    }


def release_of(state: Mapping[str, Any]) -> str:
    return str(state.get("release", _FIRST_RELEASE))


def _from_format_1(state: Mapping[str, Any], controller: Controller) -> dict[str, Any]:
    """Release 0.1 took each command as confirmed, and kept no reason for a wait."""
    outputs, were_safe = {}, []
    for tag, old in state["outputs"].items():
        output = controller.outputs[tag]
        outputs[tag] = {key: old[key] for key in ("command", "link", "forced", "imposed")} | {
            "confirmed": old["command"],
            "waiting": {Upset.RESTART: "of a fault or a restart"} if old["stopped"] else {},
            "parked": old["_parked"],
            "owed": None,
            "bad_ns": JUST_NOW if old["gone_safe"] else old["_bad_ns"],
            "rule": (REQUEST if old["forced"] is None else FORCE).name,
            "sent": None,
            "is_plain": old["free"],
        }
        if old["forced"] is not None and not output.writer and old["_before_force"] == output.safe:
            were_safe.append(tag)
    return {
        **state,
        "feedback": {
            name: [[*one[:4], LONG_AGO] for one in paths] for name, paths in state["feedback"].items()
        },
        "devices": {name: [{}, {}] for name in controller.outputs.devices},
        "outputs": outputs,
        "forces": state["forces"] | {"_were_safe": were_safe},
    }


def restore(controller: Controller, state: Mapping[str, Any]) -> None:
    """Make a controller of the same plant carry on exactly as the one in the snapshot would.

    It takes the place of `start`. Raises ValueError, and changes nothing, for a snapshot of another plant.
    """
    signals, wiring = _signals(controller), controller.wiring
    if state.get("format") not in (1, _FORMAT):
        raise ValueError(
            f"the snapshot has format {state.get('format')!r}; this Loopwright reads up to {_FORMAT}"
        )
    if state["plant"] != controller.plant.fingerprint:
        raise ValueError("the snapshot is of another plant, or of this one before an edit")
    if state["format"] == 1:
        state = _from_format_1(state, controller)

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
    for name, facts in controller.outputs.devices.items():
        facts.unconfirmed, facts.not_kept = state["devices"][name]
    for tag, output in controller.outputs.items():
        output.restore(state["outputs"][tag])
    controller.forces.restore(state["forces"])
    controller.bumps.restore(state.get("bump"))
    controller.alarms.restore(state["alarms"])
    controller.slots = dict(state["slots"])
    controller.faulted.clear()
    controller.faulted.update(copy.deepcopy(state["faulted"]))
    wiring.reports[:] = map(tuple, state["reports"])
    controller.replan()
