"""The simulated plant as the virtual PC's drivers reach it."""

import asyncio
import contextlib
import copy
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Final

from loopwright.core.device import Device, DeviceError, Driver, Failure, Reading, Shared
from loopwright.core.faults import Fault
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.wiring import Wiring
from loopwright.scenarios.world import Interruption, World
from loopwright.simulation.onlooker import Onlooker

_SILENT: Final = Fault(silent=True)


class WiredWorld(World):
    """A `VirtualBench` whose emulators outlive the controller. It tells an onlooker what reaches them."""

    def __init__(self, plant: Plant, wiring: Wiring, seed: int) -> None:
        self.onlooker = Onlooker()
        self.is_serving = False
        """The controller's PC is running, so whatever happens at a device was asked for."""
        self.pc_clock: Callable[[], int] = lambda: 0
        self._is_cut_off = False
        self._travelling = {
            tag for tag, one in plant.layout.outlets.items() if one.output and one.output.position
        }
        super().__init__(plant, wiring, seed)
        for device in plant.layout.devices.values():
            device.join_virtual_wire(self)

    def wait(self, seconds: float) -> Awaitable[None]:
        return asyncio.sleep(seconds)

    def write(self, tag: str, value: float | bool) -> None:
        super().write(tag, value)
        if tag not in self._travelling:
            (self.onlooker.written if self.is_serving else self.onlooker.dropped)(tag, value)

    def clock_ns(self) -> int:
        return max(self.now_ns, self.pc_clock())

    def drop(self, tag: str, value: float | bool) -> None:
        super().write(tag, value)
        self.onlooker.dropped(tag, value)

    def aim(self, tag: str, value: float) -> None:
        self.onlooker.written(tag, value)

    def injected(self, name: str) -> Fault:
        """The fault of a device or tag, for one who is not asking it anything."""
        return super().fault(name)

    def fault(self, name: str) -> Fault:
        if self._is_cut_off:
            return _SILENT
        fault = super().fault(name)
        if fault.silent and self.is_serving:
            self.onlooker.asked_in_vain(name)
        return fault

    @contextlib.contextmanager
    def cut_off(self) -> Iterator[None]:
        """Meanwhile no device hears anything."""
        self._is_cut_off = True
        try:
            yield
        finally:
            self._is_cut_off = False

    def interrupt(self, change: Interruption) -> None:
        super().interrupt(change)
        if change.kind == "power_cycle" and change.begins:
            self.onlooker.lost_power(change.name)
        self.onlooker.faults_changed()

    def set(self, values: Mapping[str, object], faults: Mapping[str, Fault]) -> None:
        super().set(values, faults)
        self.onlooker.faults_changed()

    def devices_of(self, plant: Plant) -> dict[str, Device[Any]]:
        """Copies of the plant's devices, whose drivers can reach only the emulators."""
        devices = {}
        for name, device in plant.layout.devices.items():
            devices[name] = copy.copy(device)
            vars(devices[name])["driver"] = partial(self._driver, device)
        return devices

    def _driver(self, device: Device[Any], shared: Shared) -> Driver:
        return device.virtual_wire_driver(shared, self) or _Interruptible(
            device.simulate(self), partial(self.fault, device.name), device.config.timeout, self.onlooker
        )


class _Interruptible(Driver):
    """The simulated driver of a device that has no wire, such as a user's own. An outage strikes it too."""

    def __init__(
        self, driver: Driver, fault: Callable[[], Fault], timeout: float, onlooker: Onlooker
    ) -> None:
        self._driver, self._fault, self._timeout, self._onlooker = driver, fault, timeout, onlooker

    async def _reach(self) -> None:
        if self._fault().silent:
            await asyncio.sleep(self._timeout)
            raise DeviceError(f"no reply within {self._timeout:g} s")

    async def read(self) -> Sequence[Reading | Failure]:
        await self._reach()
        return await self._driver.read()

    async def write(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        await self._reach()
        return await self._driver.write(values)

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        await self._reach()
        found = await self._driver.read_back()
        self._onlooker.was_read_back(found)
        return found
