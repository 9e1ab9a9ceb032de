"""The `stepper` device, and the part of it that lives in the scan: its commands and its timeout."""

from collections.abc import Iterator, Mapping
from typing import cast

from loopwright.core.component import Context, Refused
from loopwright.core.device import Claim, Driver, Instrument, Output, Shared
from loopwright.core.signals import GOOD, Kind, Port, Value
from loopwright_drivers.modbus.client import Client
from loopwright_drivers.modbus.emulator import EmulatedUnit
from loopwright_drivers.modbus.linked import LinkedDevice
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.register import Register
from loopwright_drivers.profile import PROFILES
from loopwright_drivers.stepper.config import StepperConfig
from loopwright_drivers.stepper.driver import ACTIONS, CHANNELS, StepperDriver, move_words
from loopwright_drivers.stepper.emulator import EmulatedDrive


class Stepper(LinkedDevice[StepperConfig]):
    """A stepper drive that puts a shaft at a position. `reset NAME` clears a fault."""

    Config = StepperConfig
    profiles = PROFILES / "stepper"

    def __init__(self, name: str, config: StepperConfig) -> None:
        super().__init__(name, config)
        config.check_reach()
        ((tag, axis),) = config.outputs.items()
        profile, registers = config.profile, self.registers
        registers.inputs += [
            Point("status", profile.status, config.order),
            Point("position", profile.position, config.order),
        ]
        registers.guards += profile.guards(config.order, ["status", "position"])
        self.outputs = [
            Output(
                Port(tag, axis.description or axis.label, unit=axis.unit, range=axis.range),
                ("outputs", tag),
                axis.safe,
                axis.range,
                axis.bad_for,
                position=f"{name}.position",
                resolution=(axis.tolerance + 1) / abs(axis.steps_per_unit),
                faults=("stiction", "lost_steps", "stalled", "alarm"),
                restart=axis.restart,
            )
        ]
        switch = Kind.SWITCH
        self.ports += [
            Port(
                f"{name}.position",
                "Where the shaft is, by the drive's count.",
                unit=axis.unit,
                range=axis.range,
            ),
            Port(f"{name}.busy", "It has a move to finish.", switch),
            Port(f"{name}.enabled", "The drive is enabled.", switch),
            Port(f"{name}.homed", "Its position is known.", switch),
            Port(f"{name}.fault", "The drive has a fault, or a move has timed out.", switch),
            Port(
                f"{name}.enable",
                "Whether the drive is to be enabled.",
                switch,
                settable=True,
                initial=config.enable,
            ),
            Port(
                f"{name}.home", "Set it to start homing.", switch, settable=True, button=True, initial=False
            ),
            Port(
                f"{name}.zero",
                "Set it to call the present position `origin`.",
                switch,
                settable=True,
                button=True,
                initial=False,
            ),
        ]

    @property
    def channels(self) -> list[Port]:
        ports = {port.name: port for port in self.ports}
        return [ports.get(f"{self.name}.{key}", Port(f"{self.name}:{key}")) for key in CHANNELS]

    def claims(self) -> Iterator[Claim]:
        start = Point("move", Register(holding=self.config.profile.move.holding), self.config.order)
        return self.claim(self.outputs[0].port.name, start)

    def quantise(self, tag: str, value: float | bool) -> float:
        return self.config.axis.value(self.config.axis.steps(value))

    def exchanges(self) -> list[int]:
        """At worst a poll reads, reads again, and starts a move."""
        return [*super().exchanges() * 2, 17 + 2 * len(move_words(self.config, self.registers.inputs[1], 0))]

    def make_driver(self, client: Client) -> Driver:
        return StepperDriver(self.config, self.registers, client)

    def driver(self, shared: Shared) -> Driver:
        driver = cast(StepperDriver, super().driver(shared))
        driver.join(shared.get((StepperDriver, *(claim.place for claim in self.claims())), list))
        return driver

    def instrument(self, context: Context) -> "Supervision":
        return Supervision(self.config, context)

    def fill(self, unit: EmulatedUnit) -> None:
        EmulatedDrive(self.config, unit, *self.registers.inputs)


class Supervision(Instrument[StepperConfig]):
    state = (*Instrument.state, "_ordered_at", "_busy_since", "_move", "_timed_out")
    retained = ("enable",)

    def __init__(self, config: StepperConfig, context: Context) -> None:
        super().__init__(config, context)
        self._busy, self._fault, self._enable = map(context.port, ("busy", "fault", "enable"))
        self._drive_fault = context.signal(f"{context.name}:drive_fault")
        axis = config.axis
        furthest = max(axis.range[1], axis.origin) - min(axis.range[0], axis.origin)
        self._timeout = config.move_timeout or 2 * furthest / axis.speed + 2.0
        # Not a count, which would begin again when a reload starts the instrument afresh.
        self._ordered_at: dict[str, float] = {}
        self._busy_since: float | None = None
        self._moves = context.signal(f"{context.name}:moves")
        self._move = 0.0  # the number of the move that is being timed
        self._timed_out = False

    def measure(self, fresh: bool) -> None:
        if self._busy.quality is not GOOD or not self._busy.value:
            self._busy_since = None
        elif self._busy_since is None or self._moves.value != self._move:
            self._busy_since, self._move = self.now, self._moves.value
        elif self.now - self._busy_since > self._timeout and not self._timed_out:
            self._timed_out = True
            self.context.report(
                "error", f"a move did not end within {self._timeout:.3g} s; stopped until it is reset"
            )
        self._fault.value, self._fault.quality = (
            self._timed_out or bool(self._drive_fault.value),
            self._drive_fault.quality,
        )

    def orders(self) -> Mapping[str, Value]:
        overridden = self.context.is_overridden(next(iter(self.config.outputs)))
        return {
            **self._ordered_at,
            "enable": self._enable.value,
            "now": self.now,
            "halt": self._timed_out,
            "overridden": overridden,
        }

    def _actions(self, entries: Mapping[str, Value]) -> list[str]:
        return [action for action in ACTIONS if entries.get(f"{self.context.name}.{action}")]

    def check(self, config: StepperConfig, entries: Mapping[str, Value]) -> None:
        name = self.context.name
        for action in self._actions(entries):
            for applies, reason in (
                (getattr(config.profile, action) is None, "its profile has no such command"),
                (len(self._actions(entries)) > 1, "it can do only one of home and zero"),
                (self._busy.quality is not GOOD, "it is not answering"),
                (self._fault.value, "it has a fault; reset it"),
                (self._busy.value, "it is moving"),
                (
                    action == "home" and not entries.get(f"{name}.enable", self._enable.value),
                    "it is disabled",
                ),
                (
                    action == "home" and self.context.is_overridden(next(iter(config.outputs))),
                    "its output is overridden",
                ),
            ):
                if applies:
                    raise Refused(f"{name} cannot {action}: {reason}")

    def enter(self, entries: Mapping[str, Value]) -> None:
        for action in self._actions(entries):
            self._ordered_at[action] = self.now
        super().enter({name: value for name, value in entries.items() if name == self._enable.name})

    def reset(self) -> None:
        if self._busy.quality is not GOOD:
            raise Refused(f"{self.context.name} is not answering")
        self._ordered_at["clear"] = self.now
        self._timed_out, self._busy_since = False, None
