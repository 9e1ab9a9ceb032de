"""A controller's life on the plant: connect, scan until told to stop, and leave the outputs safe."""

import asyncio
import contextlib
import gc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final

from loopwright.core.device import Device, Driver, Shared
from loopwright.engine import linux
from loopwright.engine.executor import Executor, Observer, Stop
from loopwright.engine.health import Report
from loopwright.engine.poller import Poller, write_finally
from loopwright.engine.scan import Controller
from loopwright.plantfile.plant import Plant

FIRST_READ_WAIT: Final = 2.0
_SPIN_NS: Final = 100_000


@dataclass(frozen=True)
class RealTime:
    """What to ask of the operating system. Whatever it refuses is a warning."""

    priority: int | None = None
    cpu: int | None = None
    lock_memory: bool = False


@dataclass
class Ending:
    stop: Stop
    tasks: dict[str, dict[str, Any]] = field(default_factory=dict)
    devices: dict[str, dict[str, Any]] = field(default_factory=dict)
    unwritten: dict[str, str] = field(default_factory=dict)
    """The outputs that could not be left safe, each with the reason."""


class Runtime:
    """`devices` are the plant's own, or in `hil`, copies that point at the emulators."""

    def __init__(
        self,
        controller: Controller,
        devices: Mapping[str, Device[Any]],
        observer: Observer,
        report: Report,
        stopping: "asyncio.Future[Stop]",
    ) -> None:
        self._controller, self._devices, self._observer = controller, devices, observer
        self._report, self._stopping = report, stopping

    def _stop(self, stop: Stop) -> None:
        if not self._stopping.done():
            self._stopping.set_result(stop)

    def _poller_ended(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._stop(Stop.fatal(error))

    async def run(
        self,
        duration_ns: int | None = None,
        speed: float = 1.0,
        real_time: RealTime | None = None,
        on_start: Callable[[int], None] = lambda epoch_ns: None,
    ) -> Ending:
        """Run until `stopping` has its result. However that ends, the safe values are written."""
        plant = self._controller.plant
        async with contextlib.AsyncExitStack() as stack:
            shared = Shared()
            stack.push_async_callback(shared.close)
            drivers = {name: device.driver(shared) for name, device in self._devices.items()}
            pollers = [Poller(plant, name, driver, self._report, speed) for name, driver in drivers.items()]
            make_timer = partial(linux.make_timer, spin_ns=self._claim(real_time or RealTime()))
            executor = Executor(self._controller, pollers, self._observer, make_timer, self._stop, speed)
            serving = [asyncio.create_task(poller.serve()) for poller in pollers]
            for task in serving:
                task.add_done_callback(self._poller_ended)
            try:
                await self._first_reads(pollers)
                if not self._stopping.done():
                    executor.start(duration_ns)
                    on_start(executor.epoch_ns)
                await asyncio.shield(self._stopping)
            except Exception as error:
                self._stop(Stop.fatal(error))
            finally:
                executor.close()
                for task in serving:
                    task.cancel()
                if serving:
                    await asyncio.wait(serving, timeout=1.0)
                unwritten = await _write_all(plant, drivers, self._controller.final_values())
                gc.unfreeze()
        tasks = {name: timing.summary() for name, timing in executor.timing.items()}
        counters = {name: driver.counters() for name, driver in drivers.items()}
        return Ending(self._stopping.result(), tasks, counters, unwritten)

    def _claim(self, real_time: RealTime) -> int:
        """Gives how long to spin before each deadline."""
        # What was built at load is never garbage; a collection that walked it would show in a scan.
        gc.collect()
        gc.freeze()
        refused = linux.set_priority(real_time.priority) if real_time.priority else None
        for warning in (
            refused,
            linux.pin(real_time.cpu) if real_time.cpu is not None else None,
            linux.lock_memory() if real_time.lock_memory else None,
        ):
            if warning:
                self._report("warning", "runtime", warning)
        return _SPIN_NS if real_time.priority and not refused else 0

    async def _first_reads(self, pollers: list[Poller]) -> None:
        async def all_read() -> None:
            for poller in pollers:
                await poller.first_read.wait()

        reading = asyncio.create_task(all_read())
        waits: list[asyncio.Future[Any]] = [reading, self._stopping]
        await asyncio.wait(waits, timeout=FIRST_READ_WAIT, return_when=asyncio.FIRST_COMPLETED)
        reading.cancel()


async def _write_all(
    plant: Plant, drivers: Mapping[str, Driver], values: Mapping[str, float | bool | None]
) -> dict[str, str]:
    writes = []
    for name, device in plant.layout.devices.items():
        tags = (point.port.name for point in device.outputs)
        wanted = {tag: value for tag in tags if (value := values[tag]) is not None}
        # Dead neighbours may each use up a timeout before this device gets the line.
        others = (usage.longest_wait for other, usage in plant.line_of[name].usages.items() if other != name)
        writes.append(write_finally(name, drivers[name], wanted, plant.header.safe_timeout + sum(others)))
    return {tag: reason for unwritten in await asyncio.gather(*writes) for tag, reason in unwritten.items()}


def safe_values(plant: Plant) -> dict[str, float | bool | None]:
    """Each device output's safe value. None means that it holds."""
    return {
        point.port.name: point.safe for device in plant.layout.devices.values() for point in device.outputs
    }


async def make_safe(plant: Plant) -> dict[str, str]:
    """Write every output's safe value. Gives those that could not be written, each with the reason."""
    shared = Shared()
    try:
        drivers = {name: device.driver(shared) for name, device in plant.layout.devices.items()}
        return await _write_all(plant, drivers, safe_values(plant))
    finally:
        await shared.close()
