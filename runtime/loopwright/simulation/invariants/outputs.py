"""What the plant file says of each output of a device: its values, and the blocks that decide it."""

from collections.abc import Iterator
from typing import Any, Final, Literal

from loopwright.core.device import Device, Output
from loopwright.core.faults import Habits
from loopwright.core.signals import Kind, clamp
from loopwright.plantfile.dataflow import is_loop
from loopwright.plantfile.entries import Entry
from loopwright.plantfile.plant import Plant

Level = float | bool
Decider = Literal["operator", "loops", "motors", "entries", "inputs"]

_CLOSE: Final = 1e-6
_NOTHING: Final = 1e-12
_WIDEST_RANGE: Final = 1e6
"""Wider limits are those of a register's type, and say nothing of how finely it is used."""


def type_of(entry: Entry) -> str:
    return str(entry.raw.get("type", entry.section))


def blocks_read_by(plant: Plant, entry: Entry) -> Iterator[Entry]:
    owners = dict.fromkeys(read.name.partition(".")[0] for _, read in entry.reads)
    found = (plant.layout.entries.get(owner) for owner in owners)
    return (one for one in found if one is not None and one.section == "blocks")


class DeviceOutput:
    """`decided_by` says what alone can move it while every loop behind it is in manual.

    That is `inputs` wherever a measurement can, and wherever the blocks between a loop and the output may be
    unable to give the safe value.
    """

    def __init__(self, plant: Plant, device: Device[Any], output: Output, habits: Habits) -> None:
        layout = plant.layout
        self.tag = tag = output.port.name
        self.device, self._quantise, self.habits = device.name, device.quantise, habits
        self.safe, self.bad_for, self._limits = output.safe, output.bad_for, output.limits
        self.is_switch, self.is_shaft = output.port.kind is Kind.SWITCH, output.position is not None
        span = output.limits[1] - output.limits[0]
        self._tolerance = max(output.resolution, _CLOSE * span if span < _WIDEST_RANGE else 0.0)
        places = {claim.place for claim in device.claims() if claim.tag == tag and not claim.shared}
        self.shares_register_with = {claim.tag for claim in device.claims() if claim.place in places} | {tag}
        keys = getattr(device.config, "outputs", {}).get(tag)
        self.can_be_read = getattr(keys, "readback", True) and habits.readback
        self.is_read_at_each_poll = f"{tag}.mismatch" in layout.signals
        self.is_written_on_change = getattr(keys, "write", "") == "on-change"

        outlet = layout.outlets[tag]
        self.source = outlet.source
        self.writer = layout.entries[outlet.writer] if outlet.writer else None
        holders = [(layout.entries[name], value) for name, value in outlet.interlocks.items()]
        self.holders = sorted(holders, key=lambda holder: -(holder[0].config.priority or 0))
        """Its interlocks with their values, the one that takes precedence first."""
        self.behind = self._blocks_behind(plant)
        """By name, as far back as the nearest loops."""
        self.loops = [one for one in self.behind.values() if is_loop(layout, one.name)]
        self.motors = [one for one in self.behind.values() if type_of(one) == "motor"]
        self.changes_unasked = any(one.cls.acts_alone for one in self.behind.values())
        self.decided_by = self._decider(plant)
        self._own_motors = self._motors_reached(plant, self.writer, set())
        policies = {output.restart} if output.restart else self._restart_keys(plant, self.writer, set())
        self.resumes = "commanded" not in (policies or {plant.header.restart})

    def _restart_keys(self, plant: Plant, entry: Entry | None, seen: set[str]) -> set[str]:
        """Of the blocks behind it, as far back as the nearest loops and motors."""
        if entry is None or entry.name in seen:
            return set()
        seen.add(entry.name)
        keys = {key for key in ("commanded", "resume") if entry.raw.get("restart") == key}
        if entry in self.loops or entry in self.motors:
            return keys
        return keys.union(*(self._restart_keys(plant, one, seen) for one in blocks_read_by(plant, entry)))

    def _motors_reached(self, plant: Plant, entry: Entry | None, seen: set[str]) -> list[Entry]:
        """The motor that writes it, or those behind it that have no tags of their own."""
        if entry is None or entry.name in seen or entry in self.loops:
            return []
        seen.add(entry.name)
        if entry in self.motors:
            return [entry] if entry is self.writer or not entry.config.out else []
        return [
            motor for one in blocks_read_by(plant, entry) for motor in self._motors_reached(plant, one, seen)
        ]

    @property
    def is_copy(self) -> bool:
        """It repeats the orders of motors that have tags of their own."""
        return self.decided_by == "motors" and not self._own_motors

    @property
    def has_only_buttons(self) -> bool:
        """Whether nothing but an operator can start it, so that it waits under any restart policy."""
        if self.decided_by == "motors":
            return not self.is_copy and not any(motor.config.run for motor in self.motors)
        return self.decided_by == "operator"

    @property
    def may_need_a_start(self) -> bool:
        """A motor without `run` drives it, and such a motor never resumes."""
        driving = self._own_motors or (self.motors if self.is_copy and not self.is_switch else ())
        return any(not motor.config.run for motor in driving)

    def _blocks_behind(self, plant: Plant) -> dict[str, Entry]:
        found: dict[str, Entry] = {}
        pending = [self.writer] if self.writer else []
        while pending:
            entry = pending.pop()
            if found.setdefault(entry.name, entry) is entry and not is_loop(plant.layout, entry.name):
                pending += [one for one in blocks_read_by(plant, entry) if one.name not in found]
        return found

    def _decider(self, plant: Plant) -> Decider:
        if self.writer is None:
            return "operator"
        if self.loops:
            between = [one for one in self.behind.values() if one not in self.loops]
            return "loops" if all(self._only_relays(one) for one in between) else "inputs"
        if self._comes_from_motors(plant, self.writer, set()):
            return "motors"
        reads = (read.name.partition(".")[0] for one in self.behind.values() for _, read in one.reads)
        return "entries" if all(owner in self.behind for owner in reads) else "inputs"

    def _comes_from_motors(self, plant: Plant, entry: Entry, seen: set[str]) -> bool:
        """Whether it is a motor, or a `calc` of nothing but the orders of motors."""
        if type_of(entry) != "calc" or entry.name in seen:
            return type_of(entry) == "motor"
        owners = [self.behind.get(read.name.removesuffix(".out")) for _, read in entry.reads]
        return bool(owners) and all(
            one is not None and self._comes_from_motors(plant, one, seen | {entry.name}) for one in owners
        )

    def _only_relays(self, entry: Entry) -> bool:
        kind, config = type_of(entry), entry.config
        if not entry.relayed():
            return False
        if kind == "ratio":
            return not config.bias and not self.safe and entry is self.writer
        if kind == "table":
            results = [row[1] for row in config.points]
            return entry is self.writer and min(results) <= (self.safe or 0.0) <= max(results)
        if kind == "selector" and len(entry.relayed()) < len(config.inputs):
            return False
        return all(read.name.partition(".")[0] in self.behind for _, read in entry.reads)

    def is_within_limits(self, value: Level) -> bool:
        return self._limits[0] <= value <= self._limits[1]

    def as_sent(self, value: Level) -> Level:
        """The nearest value that its register can hold."""
        return bool(value) if self.is_switch else self._quantise(self.tag, clamp(float(value), *self._limits))

    def as_kept(self, value: Level) -> Level:
        """What the device has after it has been sent this."""
        sent = self.as_sent(value)
        return sent if self.is_switch else self._quantise(self.tag, self.habits.kept(sent))

    def stands_for(self, has: Level, value: Level | None) -> bool:
        """Whether a device that has `has` has taken `value`."""
        if value is None:
            return False
        return has == value or abs(has - self.as_kept(value)) <= max(
            self._tolerance, _CLOSE * abs(has), _NOTHING
        )

    def is_altered(self, value: Level) -> bool:
        """Whether the device would round or clamp this to something else."""
        return self.as_kept(value) != self.as_sent(value)

    def refuses(self, value: Level) -> bool:
        return not self.is_switch and self.habits.refuses(self.as_sent(value))

    def is_at_rest(self, has: Level) -> bool:
        """At its safe value, or at the nothing that a device has after a loss of power."""
        return self.stands_for(has, self.safe) or self.stands_for(has, 0.0) or not has


def show(value: Level | None) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "nothing" if value is None else f"{value:.6g}"
