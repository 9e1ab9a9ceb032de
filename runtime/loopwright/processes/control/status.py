"""The answers to `status` and `get`. They are given between two scans, so each is of one moment."""

import math
from collections.abc import Iterable
from typing import Any

from loopwright.blocks.loop import Loop
from loopwright.blocks.supervision.motor import Motor
from loopwright.core.component import Refused
from loopwright.core.durations import NS
from loopwright.core.signals import BAD, GOOD, Signal
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.wiring import parameter_value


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


def status(controller: Controller, *, brief: bool = False) -> dict[str, Any]:
    """`brief` leaves out the loops and motors, which the signals tell of anyway."""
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
                "standing": one.standing(),
                "lacking": one.lacking(),
                "bypasses": {one.full_name(key): left / NS for key, left in one.bypasses.items()},
            }
            for name, one in controller.interlocks.items()
        },
        "alarms": controller.alarms.listed(),
        "forces": controller.forces.listed(),
    }
