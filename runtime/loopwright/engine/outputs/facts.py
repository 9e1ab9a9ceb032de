"""What is known of one output. The facts are independent, so that no upset can erase the trace of another."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Final

from loopwright.core.durations import to_ns
from loopwright.core.roles import MANUAL
from loopwright.core.signals import BAD, GOOD, HUGE, Kind, Quality, Signal, clamp
from loopwright.core.upsets import Upset
from loopwright.engine.outputs.policy import Policy
from loopwright.plantfile.wiring import Wiring

Setting = float | bool
"""The value of an output."""

_STORED: Final = ("command", "confirmed", "link", "waiting", "parked", "owed", "forced", "bad_ns")


@dataclass
class DeviceFacts:
    """What the outputs of one device share."""

    online: Signal | None = None
    imposed: set[str] = field(default_factory=set)
    """The outputs that are being given a trip value or the safe state, which cannot wait for a read-back."""
    unconfirmed: Mapping[str, Setting | None] = field(default_factory=dict)
    """The outputs whose last write has not been acknowledged, each with the value that was."""
    not_kept: Mapping[str, Setting] = field(default_factory=dict)
    """The outputs that read back something other than their imposed value, each with what was read."""


class OutputFacts:
    # What the short path reads lies together, which a plant too large for the processor's cache needs.
    __slots__ = ("__dict__", "_short_high", "_short_low", "command", "holders", "is_plain", "request", "tag")

    def __init__(self, name: str, wiring: Wiring, policy: Policy, device: DeviceFacts) -> None:
        layout, signals = wiring.layout, wiring.signals
        outlet = layout.outlets[name]
        point = outlet.output
        self.name, self.tag, self.writer = name, signals[name], outlet.writer
        self.policy, self.device = policy, device
        self.request = signals[outlet.source] if self.writer else self.tag
        """What is asked for. An output that no block writes stays where it was last put."""
        self.safe = point.safe if point else None
        self.position = signals[point.position] if point and point.position else None
        """For a shaft: where it really is."""
        self.holders = tuple((signals[f"{one}.tripped"], value) for one, value in layout.holders(name))
        self.gates = [
            (one, signals[f"{one}.permitted"], value)
            for one, value in layout.holders(name)
            if layout.entries[one].config.permissives
        ]
        self._limits = point.limits if point else (-HUGE, HUGE)
        self._bad_for_ns = to_ns(point.bad_for) if point else 0
        self._hardware = layout.devices.get(layout.owner(name))
        self.motors = [wiring.motors[one] for one in policy.watched_motors]
        self._modes = [wiring.loops[one].mode for one in policy.loops]
        nothing = (self._limits[0], 0.0) if self._limits[0] > -HUGE else (0.0,)
        self.resting = tuple(self.cast(rest) for rest in (self.safe, *nothing) if rest is not None)

        self.command: Setting | None = None
        """What to write. None while nothing is known that may be written."""
        self.confirmed: Setting | None = None
        """What the device last took, or was found with. On the short path, read `evidence` instead."""
        self.link = GOOD if point is None else BAD
        """Uncertain after a failed write, and bad once the output cannot be written."""
        self.waiting: dict[str, str] = {}
        """For each `Upset` that makes it wait for a command, the cause in words."""
        self.parked = False
        """A trip, the safe state or a reset left it here, so its next move is a start."""
        self.owed: Setting | None = None
        """A safe value or a trip value that the device has not yet taken."""
        self.forced: Setting | None = None
        self.bad_ns: int | None = None
        """For how long its request has been bad."""
        self.is_plain = False
        """The short path is open: only a trip or a bad request can come between request and command."""

    @property
    def is_switch(self) -> bool:
        return self.tag.port.kind is Kind.SWITCH

    @property
    def is_ideal(self) -> bool:
        """No device carries it."""
        return self._hardware is None

    def cast(self, value: Setting) -> Setting:
        return bool(value) if self.is_switch else clamp(float(value), *self._limits)

    def is_one_of(self, value: Setting, *others: Setting) -> bool:
        """As far as the device can tell them apart."""
        if self._hardware is None:
            return value in others
        level, *levels = (self._hardware.quantise(self.name, self.cast(one)) for one in (value, *others))
        return any(math.isclose(level, one, rel_tol=1e-9, abs_tol=1e-12) for one in levels)

    def is_at_rest(self, value: Setting | None) -> bool:
        """Whether the value is the safe one, or the nothing that a device has after a reset."""
        return value is not None and self.is_one_of(value, *self.resting)

    @property
    def wanted(self) -> Setting | None:
        """What its writer asks for, if that is usable."""
        usable = self.request.usable() if self.writer else self.command is not None
        return self.cast(self.request.value) if usable else None

    @property
    def evidence(self) -> Setting | None:
        return self.device.unconfirmed.get(self.name, self.command) if self.is_plain else self.confirmed

    @property
    def is_late(self) -> bool:
        return self.link is not GOOD or self.name in self.device.unconfirmed

    @property
    def is_confirmed(self) -> bool:
        return self.command == self.evidence and not self.is_late

    @property
    def is_refused(self) -> bool:
        """Its device answers, but does not take the value."""
        return self.link is BAD and self.device.online is not None and bool(self.device.online.value)

    @property
    def has_no_value(self) -> bool:
        return self.bad_ns is not None and self.bad_ns >= self._bad_for_ns and not self.is_ideal

    @property
    def waits_for_loop(self) -> bool:
        """It stays where it is while its loops are in manual, and they are not made to track it."""
        doubts_entries = self.policy.has_entries and Upset.DOUBT in self.waiting
        return bool(self.waiting) and self.policy.behaviour == "tracks" and not doubts_entries

    @property
    def are_loops_in_manual(self) -> bool:
        return all(mode.value == MANUAL for mode in self._modes)

    def trip(self) -> tuple[str, Setting] | None:
        """The tripped interlock that has it, and its value."""
        for tripped, value in self.holders:
            if tripped.value or tripped.quality is BAD:
                return tripped.name.partition(".")[0], value
        return None

    def tripped_by(self) -> list[str]:
        return [tripped.name.partition(".")[0] for tripped, _ in self.holders if tripped.value]

    def gate(self) -> tuple[str, Setting] | None:
        """The interlock whose permissives keep it from starting, and its value."""
        for name, permitted, value in self.gates:
            if (not permitted.value or permitted.quality is BAD) and (
                self.command is None
                or (self.parked and not self.is_switch)
                or self.is_one_of(self.command, value)
            ):
                return name, value
        return None

    def snapshot(self) -> dict[str, Any]:
        state = {key: getattr(self, key) for key in _STORED}
        return state | {"confirmed": self.evidence, "waiting": dict(self.waiting)}

    def restore(self, state: Mapping[str, Any]) -> None:
        for key in _STORED:
            setattr(self, key, state[key])
        self.link, self.waiting, self.is_plain = Quality(self.link), dict(self.waiting), False
