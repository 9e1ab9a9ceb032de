"""The evidence that the checkers share: what the devices have, and what has happened to them and the PC."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from loopwright.core.durations import NS
from loopwright.core.expressions import Expression, Formula
from loopwright.core.signals import BAD, Kind, Signal
from loopwright.engine.scan.commands import Bypass, Command, Force, Reset, Set
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.entries import Entry
from loopwright.simulation.invariants.delays import Delays
from loopwright.simulation.invariants.outputs import DeviceOutput, Level
from loopwright.simulation.invariants.storing import Storing

if TYPE_CHECKING:
    from loopwright.simulation.whole_runtime import WholeRuntime

NEVER = -math.inf


def names_in(command: Command) -> list[str]:
    """The blocks and tags that a `set` or a `reset` is addressed to."""
    if isinstance(command, Set):
        return [name.partition(".")[0] for name in command.values]
    return [command.name] if isinstance(command, Reset) else []


def is_addressed(command: Command, output: DeviceOutput) -> bool:
    """To the output, or to a block that decides it."""
    return any(name == output.tag or name in output.behind for name in names_in(command))


class Scene:
    """Its `now` leaves out the time for which the PC has stood still, so no bound runs out in an overrun."""

    def __init__(self, run: "WholeRuntime") -> None:
        self.run, self.plant = run, run.plant
        self.controller: Controller
        """The one that is scanning, or that last was."""
        self.signals: dict[str, Signal] = {}
        self.is_running = False
        self.storing = Storing()
        self._stalled, self.stall_ends = 0.0, NEVER
        self._rezeroed: set[str] = set()  # steppers whose count no longer says where the shaft is
        self.outputs: dict[str, DeviceOutput] = {}
        self.delays: dict[str, Delays] = {}
        self._answers_after = {name: one.answers_after for name, one in run.plant.habits.items()}
        actual = run.world.wiring.actual
        self.has: dict[str, Level] = {
            tag: bool(actual[tag].value) if actual[tag].port.kind is Kind.SWITCH else actual[tag].value
            for tag, outlet in run.plant.layout.outlets.items()
            if outlet.output
        }
        """What each output has at its device. For a shaft, that is where it was last sent."""
        self._well_since = dict.fromkeys([*run.plant.layout.devices, *self.has], NEVER)  # inf while it is not
        self.silent_since: dict[str, float] = {}
        self.started_at = 0.0
        self.broken_off: set[str] = set()
        """The outputs not written since a request went unanswered, or since the controller last started."""
        self.unseen_falls: set[str] = set()
        """The outputs that a device has dropped, where nothing can tell the controller of that."""
        self.read_back: set[str] = set()
        self.forces: dict[str, tuple[Level, float]] = {}
        """Each that a command has made, with the time at which it expires."""
        self._bypassed_until: dict[str, float] = {}
        self._alarms: set[str] | None = None
        self.describe()
        for tag, output in self.outputs.items():  # a model may rest between two values of the register
            if not output.is_shaft and output.is_within_limits(self.has[tag]):
                self.has[tag] = output.as_sent(self.has[tag])

    @property
    def time(self) -> float:
        """Of the scenario."""
        return max(self.run.pc.now_ns / NS, 0.0) if self.run.pc.has_run else 0.0

    @property
    def now(self) -> float:
        time = self.time
        return time - self._stalled + max(self.stall_ends - time, 0.0)

    # Keeping it up

    def describe(self) -> None:
        plant, habits = self.plant, self.run.world.habits
        self.outputs = {
            one.port.name: DeviceOutput(plant, device, one, habits(one.port.name))
            for device in plant.layout.devices.values()
            for one in device.outputs
            if one.port.name in self.has
        }
        self._work_out_delays()

    def _work_out_delays(self) -> None:
        for name, line in self.plant.line_of.items():
            slowest = max(self._answers_after.get(one, 0.0) for one in line.usages)
            self.delays[name] = Delays(self.plant, name, slowest)

    def follow(self, controller: Controller) -> None:
        self.controller, self.signals, self._alarms = controller, controller.signals, None
        if controller.plant.source.text != self.plant.source.text:
            self.plant = controller.plant
            self.describe()

    def begin_run(self) -> None:
        self.is_running, self.started_at = True, self.now
        self.forces.clear()
        self._bypassed_until.clear()

    def stall(self, seconds: float) -> None:
        time = self.time
        self._stalled += max(time + seconds - max(self.stall_ends, time), 0.0)
        self.stall_ends = max(self.stall_ends, time + seconds)

    def end_stall(self) -> None:
        time = self.time
        self._stalled -= max(self.stall_ends - time, 0.0)
        self.stall_ends = min(self.stall_ends, time)

    def note_faults(self) -> None:
        now, world = self.now, self.run.world
        for name, since in self._well_since.items():
            fault, device = world.injected(name), self.plant.layout.devices.get(name)
            is_late = device is not None and fault.slow >= device.config.timeout / 2
            if fault.silent or fault.exception:
                self.silent_since.setdefault(name, now)
            else:
                self.silent_since.pop(name, None)
            if name in self.silent_since or is_late or fault.refuses or fault.stalled or fault.alarm:
                self._well_since[name] = math.inf
            elif since == math.inf:
                self._well_since[name] = now
            if fault.slow > self._answers_after.get(name, 0.0) and not is_late:
                self._answers_after[name] = fault.slow
                self._work_out_delays()

    def note_scan(self) -> None:
        self._alarms = None
        for tag, output in self.outputs.items():
            if output.is_shaft and self._well_since[tag] != math.inf:
                # A shaft takes no new move before its last has ended, and none until it has been homed.
                position = self.run.world.wiring.actual[tag].value
                if (
                    self.signals[tag].quality is BAD
                    or output.device in self._rezeroed
                    or not output.stands_for(position, self.has[tag])
                ):
                    self._well_since[tag] = self.now
        for tag in [tag for tag, (_, until) in self.forces.items() if self.now > until]:
            del self.forces[tag]

    def note_command(self, command: Command) -> None:
        """One that a scan has applied."""
        if isinstance(command, Force) and command.value is None:
            self.forces.pop(command.tag, None)
        elif isinstance(command, Force) and command.value is not None:
            self.forces[command.tag] = (command.value, self.now + (command.seconds or math.inf))
        elif isinstance(command, Set):
            self._rezeroed.update(name.removesuffix(".zero") for name in command.values)
        elif isinstance(command, Bypass):
            name, _, key = command.name.partition(".")
            guards = self.plant.layout.entries[name].config.guards()
            key = key or ("when" if "when" in guards else next(iter(guards)))
            lasts = guards[key].bypass if command.seconds is None else command.seconds
            self._bypassed_until[f"{name}.{key}"] = self.now + lasts + self.plant.fastest_period

    # Questions

    def well_since(self, output: DeviceOutput) -> float:
        """From when nothing has kept a write from it. Infinite while something does."""
        names = (output.device, *output.shares_register_with)
        return max(self._well_since.get(name, NEVER) for name in names)

    def has_had_time(self, output: DeviceOutput, since: float) -> bool:
        """Whether a value that the controller has wanted since then must have reached the device by now."""
        return (
            self.now - max(since, self.well_since(output), self.started_at) > self.delays[output.device].write
        )

    def can_be_read(self, output: DeviceOutput) -> bool:
        is_emulated = output.is_shaft or self.plant.layout.devices[output.device].can_have_habits
        return output.can_be_read and (is_emulated or output.tag in self.read_back)

    def trip_on(self, output: DeviceOutput) -> tuple[str, Level] | None:
        """The tripped interlock that has it, and its value."""
        for interlock, value in output.holders:
            if self.signals[f"{interlock.name}.tripped"].value:
                return interlock.name, value
        return None

    def force_on(self, output: DeviceOutput) -> Level | None:
        return self.forces[output.tag][0] if output.tag in self.forces else None

    def request(self, output: DeviceOutput) -> Level | None:
        """What its writer asks for, if that is usable."""
        source = self.signals.get(output.source)
        return source.value if source is not None and source.usable() else None

    def is_gated(self, output: DeviceOutput) -> bool:
        """Whether an interlock of its shows a permissive as missing."""
        return not all(self.signals[f"{one.name}.permitted"].value for one, _ in output.holders)

    def is_bypassed(self, interlock: str, guard: str) -> bool:
        return self.now <= self._bypassed_until.get(f"{interlock}.{guard}", NEVER)

    def has_alarm(self, *names: str) -> bool:
        """Whether an alarm stands on any of these tags, devices or blocks."""
        if self._alarms is None:
            standing = (one["name"] for one in self.controller.alarms.listed() if one["active"])
            self._alarms = {part for name in standing for part in (name, name.partition(".")[0])}
        return not self._alarms.isdisjoint(names)

    def port(self, block: Entry, name: str) -> Signal:
        return self.signals[f"{block.name}.{name}"]

    def is_in_control(self, loop: Entry) -> bool:
        return self.port(loop, "actual_mode").value in ("auto", "cascade")

    def bind(self, expression: Expression, earlier: Callable[[str], Signal] | None = None) -> Formula | None:
        """Over the controller's signals. None if it uses `previous`, unless `earlier` gives those signals."""
        if earlier is None and any(read.previous for read in expression.references):
            return None
        now = self.controller.wiring.signal
        return expression.bind(lambda read: (earlier or now)(read.name) if read.previous else now(read.name))


def holds(formula: Formula) -> bool:
    value, quality = formula()
    return bool(value) and quality is not BAD


def fails(formula: Formula) -> bool:
    """It is known to be false."""
    value, quality = formula()
    return not value and quality is not BAD
