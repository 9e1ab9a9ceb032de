"""Runs one device's driver beside the scan, which never waits on the driver itself."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final

from loopwright.core.device import Device, DeviceError, Driver, Reading
from loopwright.core.durations import NS, to_ns
from loopwright.engine.health import NEVER, InputHealth, OutputHealth, Report
from loopwright.engine.scan import Demand, Sample

_FIRST_BACK_OFF: Final = 0.025
_LONGEST_BACK_OFF: Final = 1.0
_SAFE_RETRY: Final = 0.1


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, DeviceError) else f"its driver failed with {error!r}"


class Poller:
    """`period` is that of the device's task. `speed` shortens it and the device's `poll`, but no timeout."""

    def __init__(
        self, device: Device[Any], driver: Driver, period: float, speed: float, report: Report
    ) -> None:
        config = device.config
        self.name = device.name
        self.runs_free = config.poll is not None
        self.on_answer: Callable[[], None] = lambda: None
        self.first_read = asyncio.Event()
        self._driver, self._report = driver, report
        self._has_inputs = bool(device.inputs)
        self._poll = (config.poll or period) / speed
        self._stale_ns = to_ns(config.stale_after or 3 * self._poll + config.timeout)
        self._inputs = InputHealth(device, self._stale_ns, report)
        self._outputs = OutputHealth(device, self._stale_ns, report)
        self._work, self._urgent = asyncio.Event(), asyncio.Event()
        self._read_wanted = True
        self._answered = False
        self._failures = 0  # cycles in a row
        self._trouble = "no answer yet"
        self._success_ns = NEVER
        self._online: bool | None = None
        self._sampled: Sequence[Reading] | None = None

    # The scan's side

    def request(self) -> None:
        """Ask for fresh inputs."""
        if self._has_inputs:
            self._read_wanted, self._answered = True, False
            self._work.set()

    @property
    def awaited(self) -> bool:
        """A scan that has asked should still wait. A device known to be down is not waited for."""
        return self._has_inputs and not self._answered and not self._failures

    def sample(self, now_ns: int) -> Sample | None:
        """None if there is nothing new."""
        readings, reports = self._inputs.at(now_ns), self._outputs.news(now_ns)
        online = now_ns - self._success_ns <= self._stale_ns or not (self._has_inputs or self._failures)
        if online != self._online:
            if not online:
                self._report("error", self.name, f"is down: {self._trouble}")
            elif self._online is not None:
                self._report("info", self.name, "is answering again")
        elif readings is self._sampled and not reports:
            return None
        self._online, self._sampled = online, readings
        return Sample(self.name, readings, reports, online)

    def send(self, demand: Demand, refresh: bool) -> None:
        """Write what has changed, or with `refresh`, everything."""
        if self._outputs.want(demand):
            self._urgent.set()
        if refresh:
            self._outputs.refresh()
        if self._outputs.has_pending or (refresh and self._outputs.unverified):
            self._work.set()

    # The device's side

    async def serve(self) -> None:
        """Run until cancelled."""
        loop = asyncio.get_running_loop()
        next_poll = loop.time()
        while True:
            if self.runs_free and loop.time() >= next_poll:
                next_poll += (
                    (loop.time() - next_poll) // self._poll + 1
                ) * self._poll  # missed polls are skipped
                self._read_wanted = True
                self._outputs.refresh()
            self._work.clear()
            self._urgent.clear()
            await self._cycle()
            if self._failures:
                delay = min(_FIRST_BACK_OFF * 2 ** min(self._failures - 1, 10), _LONGEST_BACK_OFF)
                await _wait(self._urgent, loop.time() + delay)
            elif self.runs_free:
                await _wait(self._work, next_poll)
            else:
                await self._work.wait()

    async def _cycle(self) -> None:
        driver, outputs = self._driver, self._outputs
        try:
            if driver.interrupted:
                outputs.record_break()
            await self._write()
            if outputs.unverified:
                outputs.record_read_back(await driver.read_back(), time.monotonic_ns())
                await self._write()
            if self._read_wanted and self._has_inputs:
                self._read_wanted = False
                self._inputs.record(await driver.read(), time.monotonic_ns())
                self._answered = True
        except Exception as error:
            self._failures += 1
            self._trouble = _reason(error)
            self._read_wanted = True
            self._inputs.record_outage()
            outputs.record_outage()
        else:
            self._failures = 0
            self._trouble = f"no complete answer within {self._stale_ns / NS:g} s"
            self._success_ns = time.monotonic_ns()
            self.first_read.set()
        self.on_answer()

    async def _write(self) -> None:
        if values := self._outputs.take_writable():
            self._outputs.record_write(values, await self._driver.write(values), time.monotonic_ns())


async def _wait(event: asyncio.Event, until: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout_at(until):
            await event.wait()


async def write_finally(
    driver: Driver, values: Mapping[str, float | bool], patience: float
) -> dict[str, str]:
    """Keep trying to write these for `patience` seconds. Gives those not written, each with the reason."""
    unwritten = dict.fromkeys(values, f"no answer within {patience:g} s")
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(patience):
            while unwritten:
                try:
                    failures = await driver.write({tag: values[tag] for tag in unwritten})
                    unwritten = {tag: failure.reason for tag, failure in failures.items()}
                except Exception as error:
                    unwritten = dict.fromkeys(unwritten, _reason(error))
                if unwritten:
                    await asyncio.sleep(_SAFE_RETRY)
    return unwritten
