"""Values that a machine writes again and again. Nobody has decided anything anew, so they start nothing."""

import contextlib
from typing import Any, Final

from loopwright.core.config import number_or_switch, switch
from loopwright.core.roles import MANUAL
from loopwright.core.signals import BAD, Kind
from loopwright.engine.outputs.output import Output
from loopwright.engine.scan.state import ControllerState

_SHOWN_BY: Final = {"start": "out", "stop": "held"}  # a motor's buttons


def as_meant(controller: ControllerState, name: str, value: object) -> object:
    """A switch may be spelt 1 or "on" too."""
    signal = controller.signals.get(name)
    if signal is not None and signal.port.kind is Kind.SWITCH:
        with contextlib.suppress(ValueError):
            return switch(value)
    return value


def is_in_force(controller: ControllerState, name: str, value: object) -> bool:
    layout = controller.plant.layout
    if layout.why_not_settable(name) or layout.in_plant(name):
        return False
    if layout.parameter(name):
        return controller.tuner.as_given(name) == value
    signal, (owner, _, key) = controller.signals[name], name.partition(".")
    if signal.port.button and key in _SHOWN_BY:
        signal = controller.signals.get(f"{owner}.{_SHOWN_BY[key]}", signal)
    return signal.quality is not BAD and bool(signal.value == value)


def is_order(controller: ControllerState, name: str) -> bool:
    """Whether setting it does something, even to the value that it has."""
    signal = controller.signals.get(name)
    return signal is not None and (
        name in controller.outputs or signal.port.button or signal.port.name in ("mode", "out")
    )


def would_start(controller: ControllerState, name: str, value: Any) -> bool:
    """For a value that has been checked, and is not in force. What stops something is always obeyed."""
    owner, _, key = name.partition(".")
    if key == "mode":
        return bool(controller.signals[name].value == MANUAL)
    driven = [
        output
        for tag, output in controller.outputs.items()
        if tag == name or (key in ("out", "value") and output.writer == owner)
    ]
    try:
        value = number_or_switch(value)
    except ValueError:
        return False
    if driven:
        return any(_leaves_rest(output, value) for output in driven)
    # A switch that has gone bad for want of writes has not been turned off by anybody.
    lapsed = name in controller.signals and controller.signals[name].quality is BAD
    return value is True and key != "stop" and not lapsed


def _leaves_rest(output: Output, value: float | bool) -> bool:
    if value == output.safe or (not isinstance(value, bool) and output.is_at_rest(value)):
        return False
    return output.command is None or output.is_at_rest(output.command)
