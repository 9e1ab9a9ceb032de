"""The answers to `status`, `get` and `why`. They are given between two scans, so each is of one moment."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, Final

from loopwright.blocks.loop import Loop
from loopwright.blocks.supervision.motor import Motor
from loopwright.core.component import Refused
from loopwright.core.durations import NS
from loopwright.core.signals import BAD, GOOD, Signal
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.wiring import parameter_value

_MOST_EXPLAINED: Final = 100


def _reading(signal: Signal) -> dict[str, Any]:
    """A bad signal has no value to show."""
    usable = signal.quality is not BAD and not (
        isinstance(signal.value, float) and not math.isfinite(signal.value)
    )
    return {"value": signal.value if usable else None, "quality": str(signal.quality if usable else BAD)}


def get(controller: Controller, names: Iterable[str]) -> dict[str, Any]:
    """With no names, every signal. A block's name gives its ports and parameters. Raises Refused."""
    layout, found = controller.plant.layout, {}
    for name in names or controller.signals:
        if name in controller.signals:
            found[name] = _reading(controller.signals[name])
        elif (parameter := layout.parameter(name)) and parameter[0].name in controller.wiring.blocks:
            value = parameter_value(controller.wiring.blocks[parameter[0].name].config, parameter[1])
            value = value if isinstance(value, float | int | None) else controller.tuner.as_given(name)
            found[name] = {"value": value, "quality": str(BAD if value is None else GOOD)}
        elif name in layout.entries:
            own = [one for one, declared in layout.signals.items() if declared.owner == name]
            parameters = get(controller, layout.parameters(name)) if layout.parameters(name) else {}
            found |= {one: _reading(controller.signals[one]) for one in own}
            found |= {key: one for key, one in parameters.items() if one["value"] is not None}
        else:
            raise Refused(f"unknown signal {name}; {layout.remedy(name)}")
    return found


def why(controller: Controller, name: object) -> dict[str, Any]:
    """Raises Refused."""
    if not isinstance(name, str):
        raise Refused("name must be text")
    return {"name": name, "reasons": [one.as_json() for one in controller.why.answer(name)]}


def _held_back(controller: Controller) -> Iterator[tuple[str, dict[str, str]]]:
    """The loops, motors and outputs that are not doing what they were asked, each with the deciding reason.

    The scan waits for this, so those that are plainly in order are passed over at a glance.
    """
    wiring, outputs = controller.wiring, controller.outputs
    unusual = [tag for tag, one in outputs.items() if not one.is_plain or one.is_late]
    writing = {one.writer for one in outputs.values() if one.is_plain and not one.is_late}
    names = [
        name
        for name, loop in wiring.loops.items()
        if name not in writing
        or len(loop.out.feedback) > 1
        or loop.actual_mode.value != loop.mode.value
        or loop.config.pause is not None
    ]
    for name in wiring.motors:
        state = controller.signals[f"{name}.state"]
        names += [name] * (name not in writing or state.value != "running" or state.quality is not GOOD)
    for name in names:
        if obstacles := controller.why.obstacles(name):
            yield name, obstacles[0].as_json()
    for tag in unusual:
        if obstacles := [one for one in controller.why.holds(outputs[tag]) if one.is_obstacle]:
            yield tag, obstacles[0].as_json()


def status(controller: Controller, *, brief: bool = False) -> dict[str, Any]:
    """`brief` leaves out the loops and motors, which the signals tell of anyway, and their reasons."""
    blocks, signals = controller.wiring.blocks.items(), controller.signals
    equipment = () if brief else blocks

    def ports(name: str, *keys: str) -> dict[str, Any]:
        return {key: _reading(signals[f"{name}.{key}"])["value"] for key in keys}

    return {
        "loops": {
            name: ports(name, "mode", "actual_mode", "sp", "pv", "out")
            for name, one in equipment
            if isinstance(one, Loop)
        },
        "motors": {name: ports(name, "state", "held") for name, one in equipment if isinstance(one, Motor)},
        "interlocks": {
            name: ports(name, "tripped", "active", "first_out")
            | {
                "first_out_text": one.first_out_text,
                "standing": one.standing(),
                "lacking": one.lacking(),
                "bypasses": {one.full_name(key): left / NS for key, left in one.bypasses.items()},
            }
            for name, one in controller.interlocks.items()
        },
        "alarms": controller.alarms.listed(),
        "forces": controller.forces.listed(),
        "reasons": {} if brief else dict(islice(_held_back(controller), _MOST_EXPLAINED)),
    }
