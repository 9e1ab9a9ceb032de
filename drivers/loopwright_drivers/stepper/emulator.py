"""An emulated stepper drive, and the shaft that it turns."""

import math
from functools import partial

from loopwright.core.signals import clamp
from loopwright_drivers.modbus.emulator import EmulatedUnit
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.register import Register
from loopwright_drivers.profile import Write
from loopwright_drivers.stepper.config import StepperConfig


class EmulatedDrive:
    """It starts homed and disabled, at the plant's rest. It runs open loop, with no ramps."""

    def __init__(self, config: StepperConfig, unit: EmulatedUnit, status: Point, position: Point) -> None:
        self._config, self._axis, self._unit = config, config.axis, unit
        self._tag = next(iter(config.outputs))
        profile = config.profile
        self._load: float = self._axis.steps(unit.bench.read(self._tag).value)
        self._shaft: float = self._load + self._axis.backlash // 2
        self._count: int = round(self._shaft)  # what the drive believes
        self._goal: int | None = None
        self._speed = 0.0
        self._carry: float = 0.0
        self._enabled, self._homed, self._homing = False, True, False
        self._alarm = 0
        unit.bench.write(self._tag, self._axis.value(self._load))
        unit.bench.on_advance(self._advance)
        unit.on_power_loss.append(self._forget)
        unit.serve(status, self._status)
        unit.serve(position, lambda: self._count)
        if profile.alarm:
            unit.serve(Point("alarm", profile.alarm, config.order), lambda: self._alarm)
        for name in ("enable", "disable", "stop", "home", "zero", "clear"):
            if command := getattr(profile, name):
                unit.accept(Point(name, command, config.order), partial(self._obey, name, command))

        self._fields: list[tuple[int | str, Point]] = []
        address = profile.move.holding
        for word in profile.move.words:
            register = Register(holding=address)
            if word == "position":
                register = Register(holding=address, type=profile.position.type, order=profile.position.order)
            self._fields.append((word, point := Point(str(word), register, config.order)))
            unit.accept(point)
            address += point.words
        unit.accept(self._fields[-1][1], lambda value: self._start())

    def _forget(self) -> None:
        """Without power the shaft stays where it is, and the drive no longer knows where that is."""
        self._count, self._goal, self._alarm = 0, None, 0
        self._enabled = self._homed = self._homing = False

    def _status(self) -> int:
        bits = self._config.profile.status
        states = {bits.fault: self._alarm, bits.enabled: self._enabled, bits.busy: self._goal is not None}
        return sum(
            1 << bit for bit, on in (states | {bits.homed: self._homed}).items() if on and bit is not None
        )

    def _obey(self, name: str, command: Write, value: float | bool) -> None:
        if value != command.value:
            return
        if name in ("enable", "disable"):
            self._enabled = name == "enable"
        if name in ("disable", "stop"):
            self._goal, self._homing = None, False
        elif name == "clear":
            self._alarm = 0
        elif name == "zero" and self._goal is None:
            self._count, self._homed = 0, False
        elif name == "home" and self._enabled and not self._alarm:
            self._goal, self._homing, self._homed = self._count - round(self._shaft), True, False
            self._speed = self._config.speed_word * self._config.steps_per_speed_unit
            self._unit.bench.aim(self._tag, self._axis.value(0))

    def _start(self) -> None:
        values = {word: self._unit.get(point) for word, point in self._fields}
        is_move = all(self._unit.get(point) == word for word, point in self._fields if isinstance(word, int))
        if is_move and self._enabled and not self._alarm and self._goal is None:
            self._goal = round(values["position"] or 0)
            load = self._load - self._shaft + self._count  # as the drive counts
            self._unit.bench.aim(
                self._tag, self._axis.value(clamp(load, self._goal - self._axis.backlash, self._goal))
            )
            self._speed = (
                values.get("speed", self._config.speed_word) or 0
            ) * self._config.steps_per_speed_unit

    def _advance(self, seconds: float) -> None:
        fault = self._unit.bench.fault(self._tag)
        if fault.alarm:
            self._alarm, self._goal, self._homing = fault.alarm, None, False
        if self._goal is None or fault.stalled:
            return
        reach, self._carry = divmod(self._speed * seconds + self._carry + 1e-9, 1)
        steps = round(clamp(self._goal - self._count, -reach, reach))
        self._count += steps
        self._shaft += steps * (1 if self._homing else 1 - fault.lost_steps)
        self._load = clamp(self._load, self._shaft - self._axis.backlash, self._shaft)
        self._unit.bench.write(self._tag, self._axis.value(math.floor(self._load + 0.5)))
        if self._count == self._goal:
            self._goal, self._carry = None, 0.0
            if self._homing:
                self._count, self._homed, self._homing = 0, True, False
