"""Runs one device's driver beside the scan, which never waits on the driver itself."""

import asyncio
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Final, NamedTuple

from loopwright.core.clock import monotonic_ns
from loopwright.core.device import DeviceError, Driver, Reading, Usage
from loopwright.core.durations import NS, to_ns
from loopwright.core.waiting import wait_for_event
from loopwright.engine.io.health import NEVER, InputHealth, OutputHealth, Report
from loopwright.engine.scan.exchange import NOTHING, Demand, Sample
from loopwright.plantfile.checks import FEEDS_PER_WATCHDOG
from loopwright.plantfile.plant import Plant

_FIRST_BACK_OFF: Final = 0.025
_USUAL_BACK_OFF: Final = 1.0
_LONGEST_BACK_OFF: Final = 5.0
_LINE_SHARE: Final = 0.1
"""A device that stays down backs off until it takes about this share of a line that others need."""


def reason_of(error: Exception) -> str:
    return str(error) if isinstance(error, DeviceError) else f"its driver failed with {error!r}"


class _Awaited(NamedTuple):
    """Writes that a reply is waiting for."""

    pending: set[str]
    confirmed: set[str]
    ended: asyncio.Event


class Poller:
    """`speed` shortens the polling period, but no timeout. In virtual time, `cycle` replaces `serve`."""

    def __init__(
        self,
        plant: Plant,
        name: str,
        driver: Driver,
        report: Report,
        speed: float = 1.0,
        clock: Callable[[], int] = monotonic_ns,
    ) -> None:
        device = plant.layout.devices[name]
        self.name = name
        self.runs_free = device.config.poll is not None
        self.scanning = asyncio.Event()
        """Set at the first scan, so that free polls keep in step with the scans."""
        self.on_answer: Callable[[], None] = lambda: None
        self.first_try, self.first_read = asyncio.Event(), asyncio.Event()
        self._driver, self._report, self._clock = driver, report, clock
        self._has_inputs = bool(device.channels)
        self.speed = speed
        self._feed_every_ns = to_ns(device.watchdog / FEEDS_PER_WATCHDOG) if device.watchdog else None
        self._inputs = InputHealth(device, 0, report)
        self._outputs = OutputHealth(device, 0, report)
        self._stale_ns = 0
        self.pace(plant)
        self._retired = False

        self._work, self._urgent, self._overtake = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._work.set()
        self._writing = asyncio.Lock()
        self._read_wanted, self._feed_wanted = True, False
        self._reading = self._answered = self._fresh = False
        self._failures = 0  # in a row
        self.trouble = "no answer yet"
        self._success_ns = self._fed_ns = self._cycled_ns = NEVER
        self._online = self._said_down = False
        self._sampled: Sequence[Reading] | None = None
        self._doubts: object = NOTHING, NOTHING
        self._awaited: list[_Awaited] = []

    def pace(self, plant: Plant, guests: Iterable[Usage] = ()) -> None:
        """Take the device's period and its neighbours on the line, which a reload may change.

        `guests` are not in the plant, but use its lines: a reload is trying them out, or making them safe.
        """
        device, line = plant.layout.devices[self.name], plant.line_of[self.name]
        self._poll = plant.poll_of(self.name) / self.speed
        ours = line.usages[self.name].line
        wait = max((one.longest_wait for one in guests if one.line == ours), default=0.0)
        stale = plant.stale_after(self.name, speed=self.speed, lost_reply=wait)
        # What was read at a slower pace is not overdue yet, so a shorter limit waits for the next read.
        self._next_stale_ns = to_ns(stale)
        self._driver.use_poller_clock(self._clock, self._next_stale_ns)
        self._go_stale_after(max(self._stale_ns, self._next_stale_ns))
        self._longest_write = device.config.timeout + line.busy
        costly = device.config.timeout / _LINE_SHARE if len(line.usages) > 1 else 0.0
        self._longest_back_off = min(max(_USUAL_BACK_OFF, costly), _LONGEST_BACK_OFF)

    def _go_stale_after(self, stale_ns: int) -> None:
        self._stale_ns = self._inputs.stale_ns = self._outputs.stale_ns = stale_ns

    def succeed(self, old: "Poller", tags: Collection[str]) -> None:
        """Before the first sample. `tags` are the outputs that are the same in both."""
        if old._driver.interrupted:
            old._outputs.record_break()
        self._outputs.succeed(old._outputs, tags)

    @property
    def may_show_old_for(self) -> float:
        """The seconds for which a read may still show an output as it was before its last start."""
        return max(self._outputs.verification.may_show_old_until_ns - self._clock(), 0) / NS

    def retire(self) -> None:
        """Write nothing more, and have `serve` end once the exchange that is under way has."""
        self._retired = True
        self._work.set()
        self._urgent.set()

    # The scan's side

    def request(self) -> None:
        """Ask for fresh inputs."""
        if self._has_inputs:
            self._read_wanted, self._answered = True, False
            self._work.set()

    def poll(self) -> None:
        """For a device that runs free: read it, and write every output again."""
        self._read_wanted = True
        self._outputs.refresh()
        self._work.set()

    @property
    def awaited(self) -> bool:
        """A scan that has asked should still wait. A device known to be down is not waited for."""
        return self._has_inputs and not self._answered and not self._failures

    @property
    def has_work(self) -> bool:
        return self._work.is_set()

    def sample(self, now_ns: int) -> Sample | None:
        """None if there is nothing new."""
        readings, reports = self._inputs.at(now_ns), self._outputs.news(now_ns)
        expected = self._has_inputs or self._failures  # one that is asked nothing cannot be overdue
        online = now_ns - self._success_ns <= self._stale_ns if expected else self._success_ns != NEVER
        if self._said_down == online and (online or expected):
            self._said_down = not online
            if online:
                self._report("info", self.name, "is answering again")
            else:
                self._report("error", self.name, f"is down: {self.trouble}")
        doubts = self._outputs.unconfirmed(), dict(self._outputs.verification.not_kept)
        if online == self._online and readings is self._sampled and not reports and doubts == self._doubts:
            return None
        self._doubts = doubts
        fresh, self._fresh, self._online, self._sampled = self._fresh, False, online, readings
        return Sample(self.name, readings, reports, online, fresh, *doubts)

    def send(self, demand: Demand, *, refresh: bool, feed: bool) -> None:
        """Write what has changed, or with `refresh`, everything. `feed` comes from the fastest task."""
        self._driver.instruct(demand.orders)
        if self._outputs.want(demand):
            self._urgent.set()
        if feed and self._feed_every_ns and self._clock() - self._fed_ns >= self._feed_every_ns:
            self._feed_wanted = True
        if self._reading and (self._outputs.has_pending or self._feed_wanted):
            self._overtake.set()
        if refresh:
            self._outputs.refresh()
        if self._outputs.has_pending or self._feed_wanted or (refresh and self._outputs.unverified):
            self._work.set()

    def unconfirmed(self, tags: Iterable[str]) -> set[str]:
        """Those of these outputs whose latest value the device has not acknowledged."""
        return self._outputs.unconfirmed().keys() & tags

    async def confirm(self, tags: set[str], seconds: float) -> set[str]:
        """Gives those that the device takes within its timeout. One that is failing is not waited for."""
        pending = self.unconfirmed(tags)
        awaited = _Awaited(pending, tags - pending, asyncio.Event())
        if pending and not self._failures:
            self._awaited.append(awaited)
            try:
                await wait_for_event(awaited.ended, min(seconds, self._longest_write))
            finally:
                self._awaited = [one for one in self._awaited if one is not awaited]
        return awaited.confirmed

    # The device's side

    async def serve(self) -> None:
        """Run until cancelled or retired."""
        async with asyncio.TaskGroup() as group:
            helpers = [group.create_task(self._overtake_reads())]
            if self.runs_free:
                helpers.append(group.create_task(self._run_free_from_first_scan()))
            while not self._retired:
                await self.cycle()
                if self._retired:
                    break
                if self._failures:
                    back_off = _FIRST_BACK_OFF * 2 ** min(self._failures - 1, 10)
                    await wait_for_event(self._urgent, min(back_off, self._longest_back_off))
                else:
                    await self._work.wait()
            async with self._writing:
                for helper in helpers:
                    helper.cancel()

    async def _run_free_from_first_scan(self) -> None:
        await self.scanning.wait()
        await self.run_free()

    async def run_free(self, longest: float = math.inf) -> None:
        """A poll that falls due while the last is under way is not queued twice."""
        start_ns = self._clock()
        while True:
            period_ns = to_ns(min(self._poll, longest))
            await asyncio.sleep((period_ns - (self._clock() - start_ns) % period_ns) / NS)
            self.poll()

    async def _overtake_reads(self) -> None:
        """A new output does not wait for a read that is still queueing for a busy line."""
        while True:
            await self._overtake.wait()
            self._overtake.clear()
            if self._reading and not self._failures and not self._driver.interrupted:
                try:
                    async with self._writing:
                        await self._before_writing()
                        await self._write()
                except Exception as error:
                    self._fail(error)

    async def cycle(self) -> None:
        """Do whatever is wanted: feed, write, verify the outputs, and read."""
        self._work.clear()
        self._urgent.clear()
        driver, outputs = self._driver, self._outputs
        answers = driver.answers
        try:
            async with self._writing:
                await self._before_writing()
                await self._write()
                if outputs.unverified or outputs.untold:
                    outputs.record_read_back(await driver.read_back(), self._clock())
                    await self._write()
                if due := outputs.verification.due(self._clock()):
                    found = await driver.verify(due)
                    outputs.verification.record_read(due, found, self._clock(), self._stale_ns)
            if self._read_wanted and self._has_inputs:
                self._read_wanted, self._reading = False, True
                self._inputs.record(await driver.read(), self._clock())
                self._answered = self._fresh = True
        except Exception as error:
            self._fail(error)
        else:
            self.first_read.set()
            if answers is None or driver.answers != answers:
                self._failures, self._success_ns = 0, self._clock()
                self.trouble = f"no complete answer within {self._stale_ns / NS:g} s"
        finally:
            if self._reading or self._failures or not self._has_inputs:
                self._go_stale_after(self._next_stale_ns)
            self._reading, self._cycled_ns = False, self._clock()
        self.first_try.set()
        self.on_answer()

    def _fail(self, error: Exception) -> None:
        self._failures += 1
        self.trouble = reason_of(error)
        self._read_wanted = True
        self._inputs.record_outage()
        self._outputs.record_outage()
        for awaited in self._awaited:
            awaited.ended.set()

    async def _before_writing(self) -> None:
        """Feed the watchdog, and note any break after which the outputs must be verified."""
        if (
            not self._reading
            and self._cycled_ns != NEVER
            and self._clock() - self._cycled_ns > self._stale_ns
        ):
            self._outputs.record_absence()
        if self._feed_wanted:
            try:
                await self._driver.feed()
            except DeviceError:
                # Without its watchdog the device counts as down, but a trip must still reach it.
                self._outputs.record_break()
                await self._write()
                raise
            self._feed_wanted, self._fed_ns = False, self._clock()
        if self._driver.interrupted:
            self._outputs.record_break()

    async def _write(self) -> None:
        if not self._retired and (values := self._outputs.take_writable()):
            if imposed := self._outputs.take_newly_imposed(values):
                self._driver.bypass_write_cache(imposed)
            self._driver.repeat_until_read_back(self._outputs.wanted_safe)
            earlier = tuple(self._awaited)
            failures = await self._driver.write(values)
            self._outputs.record_write(values, failures, self._clock())
            for awaited in self._awaited:
                # A write that was already under way may have had an older value.
                is_newer = any(one is awaited for one in earlier)
                settled = awaited.pending - self.unconfirmed(awaited.pending)
                settled |= awaited.pending.intersection(values if is_newer else failures)
                awaited.confirmed.update(settled - failures.keys())
                awaited.pending.difference_update(settled)
                if not awaited.pending:
                    awaited.ended.set()
