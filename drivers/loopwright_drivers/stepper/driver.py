"""Drives a stepper.

Every move names an absolute position, so one that is sent again after a lost reply ends in the same place.
A move starts only when the drive is idle. Homing, zeroing and clearing are sent once and never repeated.
"""

import asyncio
from collections.abc import Collection, Mapping, Sequence
from typing import Final

from loopwright.core.device import DeviceError, Failure, Reading
from loopwright.core.signals import BAD, GOOD, Value, clamp
from loopwright_drivers.modbus.client import Client
from loopwright_drivers.modbus.driver import RegisterMap, RegistersDriver
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.protocol import ExceptionReply, Table
from loopwright_drivers.profile import Write
from loopwright_drivers.stepper.config import StepperConfig

ACTIONS: Final = ("clear", "zero", "home")
CHANNELS: Final = ("position", "busy", "enabled", "homed", "drive_fault", "moves")
_HOMING_STARTS_WITHIN: Final = 1.0
_SLACK: Final = 0.02
"""The share of its travel by which a drive may be off its path, or overshoot a new target, unchecked."""


def move_words(config: StepperConfig, position: Point, goal: int) -> list[int]:
    fields = {
        "position": position.encode(goal),
        "speed": [config.speed_word],
        "acceleration": [config.acceleration],
    }
    return [
        one
        for word in config.profile.move.words
        for one in (fields[word] if isinstance(word, str) else [word])
    ]


class StepperDriver(RegistersDriver):
    def __init__(self, config: StepperConfig, registers: RegisterMap, client: Client) -> None:
        super().__init__(config, registers, client)
        self._keys, self._axis, self._profile = config, config.axis, config.profile
        self._tag = next(iter(config.outputs))
        self._slack = self._axis.travel * _SLACK + self._axis.tolerance
        self._exchange_lock = asyncio.Lock()  # a write must not act on a state that a read is replacing
        self._orders: Mapping[str, Value] = {"enable": config.enable, "now": 0.0}
        self._ordered_at: dict[str, Value] = {}  # when each action was last asked for
        self._due: set[str] = set()  # the actions that are yet to be tried
        self._known = False  # the state below is as of the last exchange
        self._must_look = False  # the next write does not go by that state, however recent
        self._busy = self._enabled = self._homed = False
        self._fault = ""
        self._motor: int | None = None
        self._load = 0  # the motor's count, less the backlash that it has taken up
        self._goal: int | None = None  # of the last move, until it is reached or stopped
        self._aim = 0  # where that move leaves the load
        self._referenced = config.homing == "optional"
        self._accepted: float | None = None  # the last value taken on, until something puts it in doubt
        self._moves = 0
        self._homing = self._stopping = False
        self._home_taken = False  # the drive acknowledged the order
        self._home_ordered_at = 0.0
        self._failures_seen = 0
        self._drivers: list[StepperDriver] = []
        self._elder: StepperDriver | None = None  # the last driver that trusted the count
        self._looking_on = False  # the drive is still another driver's
        self._moved_by_other = False  # it may have been, since the state above

    def join(self, drivers: list["StepperDriver"]) -> None:
        """A reload tries out a driver beside the old one. It only reads until a scan has instructed it."""
        self._drivers, self._looking_on = drivers, bool(drivers)
        if drivers:  # so that an action next to the swap is tried once, by one or the other
            self._ordered_at, self._due = drivers[-1]._ordered_at, drivers[-1]._due
        if drivers and drivers[-1]._keys.homing == "optional":
            self._elder = drivers[-1]._elder or drivers[-1]
        drivers.append(self)

    def release(self) -> None:
        if self in self._drivers:
            self._drivers.remove(self)

    def instruct(self, orders: Mapping[str, Value]) -> None:
        self._looking_on = False
        self._orders = orders
        for action in ACTIONS:
            if action in orders and orders[action] != self._ordered_at.get(action):
                self._ordered_at[action] = orders[action]
                self._due.add(action)

    def bypass_write_cache(self, tags: Collection[str]) -> None:
        self._must_look = True

    def _use_up_actions(self) -> set[str]:
        actions = set() if self._looking_on else set(self._due)
        self._due -= actions
        return actions

    async def _command(self, command: Write) -> None:
        self._known = False
        await self._put(Point("command", command, self._keys.order), command.value)

    async def _refresh(self) -> Failure | None:
        self._known = False
        try:
            status, position = await super().read()
        except DeviceError:
            self._use_up_actions()  # or the end of the outage would start them
            raise
        if isinstance(status, Failure):
            return status
        if isinstance(position, Failure):
            return position
        bits, word, motor = self._profile.status, int(status.value), int(position.value)
        was_busy, was_enabled = self._busy, self._enabled
        self._busy, self._enabled = bool(word >> bits.busy & 1), bool(word >> bits.enabled & 1)
        homed = bits.homed is not None and bool(word >> bits.homed & 1)
        # A drive that is switched off and on counts from zero, wherever the shaft is, and is disabled.
        faulted = self._fault or word >> bits.fault & 1
        dropped_out = was_enabled > self._enabled and self._orders["enable"] and not faulted
        back_at_zero = self._is_back_at_zero(motor)
        self._failures_seen = self._client.failures
        if self._homing:
            self._follow_homing(motor, homed, was_busy)
        elif self._motor is not None and (
            self._homed > homed
            or self._jumped(motor, was_busy)
            or (not homed and (dropped_out or back_at_zero))
        ):
            self._referenced, self._goal, self._in_doubt = False, None, True
        if self._elder is not None:
            self._referenced &= not self._elder._has_lost(motor)
            self._elder = self._elder if self._looking_on else None
        self._referenced |= homed and not self._homing
        backlash = self._axis.backlash
        self._load = (
            motor - backlash // 2 if self._motor is None else int(clamp(self._load, motor - backlash, motor))
        )
        self._motor, self._homed, self._moved_by_other = motor, homed, self._looking_on
        arrived = self._goal is None or abs(motor - self._goal) <= self._axis.tolerance
        if not self._busy and (arrived or self._stopping):
            self._goal, self._stopping = None, False
        self._fault = (self._fault or await self._describe_fault()) if word >> bits.fault & 1 else ""
        self._known = True
        return None

    def _is_back_at_zero(self, motor: int) -> bool:
        return self._client.failures != self._failures_seen and motor == 0 and self._motor not in (0, None)

    def _has_lost(self, motor: int) -> bool:
        """Whether it has lost the position, or would on reading this count."""
        return not self._referenced or self._is_back_at_zero(motor)

    def _follow_homing(self, motor: int, homed: bool, was_busy: bool) -> None:
        """The count is zero after every power-up, so by itself it shows neither a start nor an end."""
        overdue = float(self._orders["now"]) - self._home_ordered_at >= _HOMING_STARTS_WITHIN
        if not self._busy and (was_busy or homed > self._homed or overdue):
            self._homing, self._in_doubt = False, True
            ran = (was_busy or self._home_taken) and not self._stopping
            self._referenced = homed if self._profile.status.homed is not None else ran and motor == 0

    def _jumped(self, motor: int, was_busy: bool) -> bool:
        if self._moved_by_other or (was_busy and self._goal is None):
            return False  # on a move that is not ours, it could be anywhere
        ends = [end for end in (self._motor, self._goal) if end is not None]
        return not min(ends) - self._slack <= motor <= max(ends) + self._slack

    async def _describe_fault(self) -> str:
        if self._profile.alarm is not None:
            point = Point("alarm", self._profile.alarm, self._keys.order)
            try:
                words = await self._client.read(point.table, point.address, point.words)
                return f"the drive has alarm {int(point.decode(words).value):#x}; reset it"
            except ExceptionReply:
                pass
        return "the drive has a fault; reset it"

    async def read(self) -> Sequence[Reading | Failure]:
        async with self._exchange_lock:
            # An order is used up before it is tried: after a failure nobody knows whether it is still wanted.
            actions = self._use_up_actions()
            try:
                failure = await self._refresh() or (
                    await self._refresh() if await self._obey(actions) else None
                )
            except ExceptionReply as refusal:
                raise DeviceError(f"the drive refused a command: {refusal}") from None
            if failure:
                return [failure] * len(CHANNELS)
            position = Reading(self._axis.value(self._load), GOOD if self._referenced else BAD)
            busy = self._busy or self._homing or self._goal is not None
            switches = (busy, self._enabled, self._referenced, bool(self._fault))
            return [position, *(Reading(value, GOOD) for value in (*switches, float(self._moves)))]

    async def _obey(self, actions: Collection[str]) -> bool:
        """Gives whether anything was sent."""
        if self._looking_on:
            return False
        profile, enable = self._profile, self._orders["enable"]
        overridden = self._orders.get("overridden")
        must_stop = self._orders.get("halt") or self._fault or not enable or (self._homing and overridden)
        foreign = self._busy and self._goal is None and not self._homing
        if foreign or (must_stop and (self._busy or self._homing)):
            await self._stop()
        if must_stop and not self._busy:
            self._goal, self._homing = None, False
        if self._enabled != enable and not self._fault:
            await self._command(profile.enable if enable else profile.disable)
        if "clear" in actions and self._fault and profile.clear:
            await self._command(profile.clear)
        if "zero" in actions and profile.zero and not self._busy:
            play = self._load - (self._motor or 0)
            self._referenced, self._motor, self._goal, self._in_doubt = False, None, None, True
            await self._command(profile.zero)
            await self._refresh()
            self._referenced, self._load = self._known and self._motor == 0, play
            self._known = False
        if "home" in actions and profile.home and not overridden:
            self._referenced, self._goal, self._homing = False, None, True
            self._home_taken, self._home_ordered_at = False, float(self._orders["now"])
            self._moves += 1
            await self._command(profile.home)
            self._home_taken = True
        return not self._known

    async def _stop(self) -> None:
        await self._command(self._profile.stop)
        self._stopping = True

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        async with self._exchange_lock:
            self._breaks_seen = self._client.link.breaks
            failure = await self._refresh()
            if self._in_doubt or self._obstacle():
                self._accepted = None
            self._in_doubt = False
            if failure := failure or self._obstacle():
                return {self._tag: failure}
            # A break in contact that left the drive as it was is no reason to give up a move.
            return {self._tag: self._axis.value(self._load) if self._accepted is None else self._accepted}

    def _obstacle(self) -> Failure | None:
        for applies, reason in (
            (self._fault, self._fault),
            (self._orders.get("halt"), "a move timed out; reset it"),
            (self._homing, "it is homing"),
            (not self._referenced, "its position is unknown; home or zero it"),
            (not (self._enabled if self._looking_on else self._orders["enable"]), "it is disabled"),
        ):
            if applies:
                return Failure(reason, definite=True)
        return None

    async def write(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        async with self._exchange_lock:
            try:
                failure = await self._pursue(self._axis.steps(values[self._tag]))
            except ExceptionReply as refusal:
                failure = Failure(f"the drive refused a move: {refusal}")
            if failure:
                return {self._tag: failure}
            self._accepted = values[self._tag]
            return {}

    async def _pursue(self, aim: int) -> Failure | None:
        """Take the next step towards having the load at `aim`. Each poll calls this again."""
        unchanged = aim == self._aim and self._known and (self._busy or aim == self._load)
        must_look, self._must_look = self._must_look, False
        if (must_look or not unchanged) and (failure := await self._refresh()):
            return failure
        if failure := self._obstacle():
            self._in_doubt = True  # so that, when it is gone, the scan takes up from where the shaft is
            return failure
        if self._in_doubt:
            return Failure("its position has changed, and is yet to be read back")
        if self._busy:
            heading = 1 if self._aim > self._load else -1
            if self._goal is None or (self._aim - aim) * heading > self._slack:
                await self._stop()  # it is going too far, or the wrong way
            return None
        if abs(aim - self._load) > self._axis.tolerance:
            if not self._enabled:
                await self._command(self._profile.enable)
            goal = aim + self._axis.backlash * (aim > self._load)
            self._moves += goal != self._goal  # a move that is sent again is still the same move
            self._goal, self._aim, self._known = goal, aim, False
            words = move_words(self._keys, self._map.inputs[1], self._goal)
            await self._client.write(Table.HOLDING, self._profile.move.holding, words, single=False)
        elif self._goal is None:  # a move that has yet to show keeps its aim, to be stopped once it does
            self._aim = aim
        return None

    async def write_last(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        """It is safe only once it has arrived. With no safe position it is stopped where it is."""
        self._known = self._in_doubt = False
        failures = await self.write(values) if values else {}
        if values and not failures and self._known and not self._busy and self._goal is not None:
            failures = {self._tag: Failure("a move that was sent to it has not ended")}
        if failures or not values:
            try:
                await self._stop()  # whatever else is wrong, it must not be left running
            except ExceptionReply as refusal:
                raise DeviceError(f"the drive refused to stop: {refusal}") from None
            return failures
        return {} if self._known and not self._busy else {self._tag: Failure("it is still on its way")}
