"""A device's own watchdog, which drops its outputs when the controller stops feeding it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping

from pydantic import Field

from loopwright.core.config import ConfigError, Number, Section
from loopwright.core.device import DeviceError, Failure
from loopwright_drivers.modbus.client import Client
from loopwright_drivers.modbus.codec import Order
from loopwright_drivers.modbus.config import LinkedConfig
from loopwright_drivers.modbus.driver import RegisterMap, RegistersDriver
from loopwright_drivers.modbus.emulator import EmulatedUnit
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.protocol import DEVICE_FAILURE, ExceptionReply, Table
from loopwright_drivers.modbus.register import Register
from loopwright_drivers.profile import Measured, Write


class WatchdogProfile(Section):
    time: Measured
    """Its time, with `scale` in seconds."""
    feed: Register
    """A value other than zero here starts it, and each change feeds it."""
    state: Register
    """Says whether it is off, running or expired."""
    running: Number = 1.0
    """The `state` while it runs."""
    expired: Number = 2.0
    """The `state` once it has dropped the outputs."""
    stop: Write
    """Stops it, and clears an expiry."""
    setup: list[Write] = Field(default_factory=list)
    """Further writes to make before it starts."""

    def problems(self) -> Iterator[ConfigError]:
        for key in ("time", "feed"):
            register: Register = getattr(self, key)
            if not any(register.problems()) and (
                register.location[0] is not Table.HOLDING or register.bit is not None
            ):
                yield ConfigError("this must be a holding register; change its address", key)


class WatchdogPoints:
    def __init__(self, profile: WatchdogProfile, order: Order) -> None:
        self.profile = profile
        self.time = profile.time.point("time", order)
        self.feed, self.state = Point("feed", profile.feed, order), Point("state", profile.state, order)
        self.stop = Point("stop", profile.stop, order)
        self.setup = [(Point("setup", one, order), one.value) for one in profile.setup]


class WatchdogDriver(RegistersDriver):
    def __init__(
        self,
        config: LinkedConfig,
        registers: RegisterMap,
        client: Client,
        points: WatchdogPoints,
        seconds: float,
    ) -> None:
        super().__init__(config, registers, client)
        self._dog, self._seconds = points, seconds
        self._armed = False
        self._beat = 0
        self._left_behind: dict[str, float | bool] = {}  # what `write_last` has been given so far
        self._dropped = False  # it has expired since those were last written

    async def _state(self) -> float:
        point = self._dog.state
        return point.decode(await self._client.read(point.table, point.address, point.words)).value

    async def _stop(self) -> None:
        self._armed = False
        await self._put(self._dog.stop, self._dog.profile.stop.value)

    async def feed(self) -> None:
        dog = self._dog
        try:
            # Feeding one that has expired would hide that the outputs were dropped.
            state = await self._state()
            if state == dog.profile.expired or (self._armed and state != dog.profile.running):
                self._client.doubt()
            arming = not self._armed or state != dog.profile.running
            if arming:
                await self._stop()
                for point, value in (*dog.setup, (dog.time, self._seconds)):
                    await self._put(point, value)
            self._beat = self._beat % 0x7FFF + 1
            await self._put(dog.feed, self._beat)
            if arming and await self._state() != dog.profile.running:
                raise DeviceError("its watchdog does not start; check the profile against the manual")
            self._armed = True
        except ExceptionReply as refusal:
            raise DeviceError(f"its watchdog cannot be armed or fed: {refusal}") from None

    async def _clear_expiry(self) -> None:
        try:
            if await self._state() == self._dog.profile.expired:
                self._dropped = True
                self._client.doubt()
                await self._stop()
        except ExceptionReply as refusal:
            raise DeviceError(f"its watchdog cannot be read or cleared: {refusal}") from None

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        await self._clear_expiry()
        return await super().read_back()

    async def write_last(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        """Once the safe values are in, the watchdog is stopped, or it would replace them with zero."""
        self._left_behind.update(values)
        failures = await self._write_with_any_dropped(values)
        if not failures and self._left_behind:  # nothing fed it meanwhile
            failures = await self._write_with_any_dropped({})
        if not failures:
            try:
                await self._stop()
            except ExceptionReply as refusal:
                return dict.fromkeys(
                    values, Failure(f"the watchdog will not stop, and will drop it: {refusal}")
                )
        return failures

    async def _write_with_any_dropped(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        """Write these; or if the watchdog has expired, all that is to be left behind."""
        with contextlib.suppress(DeviceError):  # the safe values matter more
            await self._clear_expiry()
        dropped, self._dropped = self._dropped, False
        return await super().write_last(self._left_behind if dropped else values)


class EmulatedWatchdog:
    """Once expired, it refuses all but its own registers until it is stopped."""

    def __init__(self, unit: EmulatedUnit, points: WatchdogPoints, drop_outputs: Callable[[], None]) -> None:
        self._unit, self._points, self._drop_outputs = unit, points, drop_outputs
        self._state, self._left, self._beat = 0.0, 0.0, 0.0
        own = [points.time, points.feed, points.state, points.stop, *(point for point, _ in points.setup)]
        self._own = {(point.table, point.address) for point in own}
        for point in (points.time, *(point for point, _ in points.setup)):
            unit.accept(point)
        unit.accept(points.feed, self._fed)
        unit.accept(points.stop, self._stopped)
        unit.serve(points.state, lambda: self._state)
        unit.gates.append(self._gate)
        unit.on_power_loss.append(lambda: self._stopped(points.profile.stop.value))
        unit.bench.on_advance(self._advance)

    def _fed(self, beat: float) -> None:
        seconds = self._unit.get(self._points.time)
        if (
            seconds
            and beat
            and self._state != self._points.profile.expired
            and (beat != self._beat or not self._state)
        ):
            self._state, self._left = self._points.profile.running, seconds
        self._beat = beat

    def _stopped(self, value: float) -> None:
        if value == self._points.profile.stop.value:
            self._state = 0.0

    def _gate(self, table: Table, address: int) -> None:
        if self._state == self._points.profile.expired and (table, address) not in self._own:
            raise ExceptionReply(DEVICE_FAILURE)

    def _advance(self, seconds: float) -> None:
        if self._state == self._points.profile.running:
            self._left -= seconds / self._unit.bench.speed
            if self._left <= 0:
                self._state = self._points.profile.expired
                self._drop_outputs()
