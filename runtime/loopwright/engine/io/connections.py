"""A running plant's drivers and their pollers: from the first reads, through reloads, to the last write."""

import asyncio
import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Final, NamedTuple

from loopwright.core.device import Device, Driver, Shared, Usage
from loopwright.core.waiting import wait_for_event
from loopwright.engine.continuity.handover import Handover
from loopwright.engine.io.health import Report
from loopwright.engine.io.last_write import write_all, write_finally
from loopwright.engine.io.poller import Poller
from loopwright.plantfile.plant import Plant

_FIRST_READ_WAIT: Final = 2.0
_LONGEST_QUEUEING: Final = 10.0
_POLL_MEANWHILE: Final = 0.1


class Connection(NamedTuple):
    driver: Driver
    poller: Poller
    serving: "asyncio.Task[None]"


class Connections:
    """`on_failure` hears of a poller that has ended with an error."""

    def __init__(self, plant: Plant, report: Report, on_failure: Callable[[BaseException], None]) -> None:
        self._plant, self._report, self._on_failure = plant, report, on_failure
        self._shared, self._speed = Shared(), 1.0
        self._connections: dict[str, Connection] = {}
        self._retiring: set[asyncio.Task[None]] = set()
        self._guests: dict[asyncio.Task[None], Usage] = {}
        self._unwritten: dict[str, str] = {}

    @property
    def pollers(self) -> list[Poller]:
        return [connection.poller for connection in self._connections.values()]

    def counters(self) -> dict[str, Any]:
        return {name: connection.driver.counters() for name, connection in self._connections.items()}

    def open(self, devices: Mapping[str, Device[Any]], speed: float) -> None:
        self._speed = speed
        self._connections = {name: self._connect(self._plant, device) for name, device in devices.items()}

    def set_speed(self, speed: float) -> None:
        self._speed = speed
        for poller in self.pollers:
            poller.speed = speed
        self._pace()

    async def leave(self, values: Mapping[str, float | bool | None]) -> dict[str, str]:
        """Stop polling, and write these. Gives each output of the run not made safe, with the reason."""
        serving = [connection.serving for connection in self._connections.values()]
        for task in serving:
            task.cancel()
        if serving:
            await asyncio.wait(serving, timeout=1.0)
        drivers = {name: connection.driver for name, connection in self._connections.items()}
        late = {poller.name: poller.may_show_old_for for poller in self.pollers}
        self._unwritten |= await write_all(self._plant, drivers, values, late)
        if self._retiring:
            await asyncio.wait(self._retiring)
        return self._unwritten

    async def close(self) -> None:
        await self._shared.close()

    def _connect(self, plant: Plant, device: Device[Any]) -> Connection:
        driver = device.driver(self._shared)
        poller = Poller(plant, device.name, driver, self._report, self._speed)
        serving = asyncio.create_task(poller.serve())
        serving.add_done_callback(self._poller_ended)
        return Connection(driver, poller, serving)

    def _poller_ended(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._on_failure(error)

    def _pace(self) -> None:
        for poller in self.pollers:
            poller.pace(self._plant, self._guests.values())

    def _allow_for(self, guest: "asyncio.Task[None]", device: Device[Any]) -> None:
        """Until the task ends, the device's silence may hold up its neighbours on the line."""

        def leave(_: object) -> None:
            if self._guests.pop(guest, None):
                self._pace()

        self._guests[guest] = device.usage()
        guest.add_done_callback(leave)

    # Online change

    @contextlib.contextmanager
    def on_trial(self, handover: Handover, devices: Mapping[str, Device[Any]]) -> Iterator[dict[str, Poller]]:
        """Connect the new and changed devices beside the old. Unless the body raises, they then take over."""
        plant = handover.new.controller.plant
        fresh = {
            name: self._connect(plant, one)
            for name, one in devices.items()
            if name not in handover.same_devices
        }
        try:
            for name, connection in fresh.items():
                self._allow_for(connection.serving, plant.layout.devices[name])
            for name in handover.retired:  # only the old driver can tell a reset since its last poll
                self._connections[name].poller.request()
            self._pace()
            yield {name: connection.poller for name, connection in fresh.items()}
        except BaseException:
            for connection in fresh.values():
                connection.poller.retire()
                connection.driver.release()
            raise
        for name, values in handover.retired.items():
            connection, device = self._connections.pop(name), self._plant.layout.devices[name]
            connection.poller.retire()
            retiring = asyncio.create_task(
                self._retire(self._plant, connection, values, _is_left(device, plant))
            )
            self._retiring.add(retiring)
            retiring.add_done_callback(self._retiring.discard)
            self._allow_for(retiring, device)
        self._plant, self._connections = plant, self._connections | fresh
        for connection in fresh.values():
            self._guests.pop(connection.serving, None)
        self._pace()

    def bequeath(self, handover: Handover, fresh: Mapping[str, Poller]) -> None:
        """Tell the pollers on trial what has been written to their outputs."""
        for (old, new), tags in handover.inherited.items():
            fresh[new].succeed(self._connections[old].poller, tags)

    async def _retire(
        self, plant: Plant, connection: Connection, values: Mapping[str, float | bool], last: bool
    ) -> None:
        name = connection.poller.name
        await asyncio.wait([connection.serving], timeout=1.0 + plant.line_of[name].longest_wait)
        connection.serving.cancel()
        if values or (last and plant.layout.devices[name].outputs):
            unwritten = await write_finally(plant, name, connection.driver, values, last=last)
            for tag in values:
                if tag not in unwritten:
                    self._report("info", tag, "is no longer in the file, and has been left safe")
            for tag, reason in unwritten.items():
                what = "is no longer in the file, and was NOT made safe"
                if tag == name and name in self._connections:
                    what = "its old watchdog is no longer fed, and was NOT stopped"
                self._report("error", tag, f"{what}: {reason}")
            self._unwritten |= unwritten
        connection.driver.release()


async def first_reads(plant: Plant, pollers: Collection[Poller], stopping: "asyncio.Future[Any]") -> None:
    """Those that have answered are polled meanwhile, or waiting for a dead one would make them stale."""

    async def read(poller: Poller) -> None:
        await wait_for_event(poller.first_read, _FIRST_READ_WAIT)
        queueing = plant.line_of[poller.name].wait_of(poller.name)
        await wait_for_event(poller.first_try, min(queueing, _LONGEST_QUEUEING))

    async def all_read() -> None:
        await asyncio.gather(*map(read, pollers))

    reading = asyncio.create_task(all_read())
    polling = [asyncio.create_task(poller.run_free(_POLL_MEANWHILE)) for poller in pollers]
    try:
        await asyncio.wait([reading, stopping], return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in (reading, *polling):
            task.cancel()


def _is_left(old: Device[Any], after: Plant) -> bool:
    """Whether no driver carries on with it, or none that feeds its watchdog, under whatever name."""
    if not old.watchdog:
        return old.name not in after.layout.devices
    return _fed(old) not in (_fed(one) for one in after.layout.devices.values() if one.watchdog)


def _fed(device: Device[Any]) -> object:
    """Where its watchdog is fed; or its name, if it does not say."""
    return {claim.place for claim in device.claims() if claim.shared} or device.name
