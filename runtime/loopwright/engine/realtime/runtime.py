"""A controller's life on the plant: connect, scan until told to stop, and leave the outputs safe."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final

from loopwright.core import clock
from loopwright.core.component import Refused
from loopwright.core.device import Device
from loopwright.core.waiting import wait_for_event
from loopwright.engine.continuity.handover import Handover
from loopwright.engine.io.connections import Connections, first_reads
from loopwright.engine.io.health import Report
from loopwright.engine.io.poller import Poller
from loopwright.engine.realtime import garbage, linux
from loopwright.engine.realtime.executor import Executor, Observer, Stop
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.plantfile.layout import ONLINE
from loopwright.plantfile.plant import Plant

_LONGEST_LULL: Final = 0.1
_IDLE_POLL: Final = 0.05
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
        self._connections = Connections(controller.plant, report, lambda error: self._stop(Stop.fatal(error)))
        self._idling: asyncio.TimerHandle | None = None
        self.begin: Callable[[list[Sample]], None] | None = None
        """In place of the controller's own start."""

    def _stop(self, stop: Stop) -> None:
        if not self._stopping.done():
            self._stopping.set_result(stop)

    async def run(
        self,
        duration_ns: int | None = None,
        speed: float = 1.0,
        real_time: RealTime | None = None,
        on_start: Callable[[int], None] = lambda epoch_ns: None,
    ) -> Ending:
        """Run until `stopping` has its result. However that ends, the safe values are written."""
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self._connections.close)
            self._connections.open(self._devices, speed)
            pollers = self._connections.pollers
            stack.enter_context(garbage.kept_from_scans())
            make_timer = partial(linux.make_timer, spin_ns=self._claim(real_time or RealTime()))
            self._executor = Executor(
                self._controller, pollers, self._observer, make_timer, self._stop, speed
            )
            try:
                await first_reads(self._controller.plant, pollers, self._stopping)
                if not self._stopping.done():
                    self._executor.start(duration_ns, self.begin)
                    on_start(self._executor.epoch_ns)
                await asyncio.shield(self._stopping)
            except Exception as error:
                self._stop(Stop.fatal(error))
            finally:
                self._executor.close()
                unwritten = await self._connections.leave(self._controller.final_values())
        figures = self.figures()
        return Ending(self._stopping.result(), figures["tasks"], figures["devices"], unwritten)

    def set_speed(self, speed: float) -> int | None:
        """For a simulation. At 0 it pauses. Gives the new start of plant time on the clock, if time runs."""
        self._executor.set_speed(speed)
        if self._idling is not None:
            self._idling.cancel()
        if not speed:
            self._idle()
            return None
        self._connections.set_speed(speed)
        return self._executor.epoch_ns

    def _idle(self) -> None:
        """Keep reading the devices through a pause, or every tag would be stale after it."""
        if not self._stopping.done():
            for poller in self._connections.pollers:
                poller.poll()
            self._idling = asyncio.get_running_loop().call_later(_IDLE_POLL, self._idle)

    def pollers(self) -> list[Poller]:
        return self._connections.pollers

    def figures(self) -> dict[str, dict[str, Any]]:
        return {
            "tasks": {name: timing.summary() for name, timing in self._executor.timing.items()},
            "devices": self._connections.counters(),
        }

    async def change(
        self,
        handover: Handover,
        devices: Mapping[str, Device[Any]],
        on_swap: Callable[[int, Sequence[Sample]], None],
    ) -> None:
        """Swap in the new controller between two scans. Raises Refused, and then nothing has changed."""
        new = handover.new.controller
        with self._connections.on_trial(handover, devices) as fresh:
            await self._try_out(new.plant, fresh)
            # Straight after a scan, when the next is furthest off; but a slow task is not waited for.
            solved = asyncio.Event()
            self._executor.on_solved = solved.set
            await wait_for_event(solved, _LONGEST_LULL)
            if self._stopping.done():
                raise Refused("the plant is stopping")
            handover.check()
            self._connections.bequeath(handover, fresh)
            time_ns, now_ns = self._executor.plant_time_ns(), clock.monotonic_ns()
            samples = [sample for poller in fresh.values() if (sample := poller.sample(now_ns))]
            handover.carry_out(time_ns, samples)
        self._controller = new
        self._executor.adopt(new, self._connections.pollers)
        try:
            on_swap(time_ns, samples)
        except Exception as error:
            self._stop(Stop.fatal(error))

    async def _try_out(self, plant: Plant, fresh: Mapping[str, Poller]) -> None:
        """Read the new and changed devices first, so that no tag is bad for having been edited."""
        await first_reads(plant, fresh.values(), self._stopping)
        if self._stopping.done():
            return
        for name, poller in fresh.items():
            answering = self._controller.signals.get(f"{name}.{ONLINE.name}")
            if answering is not None and answering.value and not poller.first_read.is_set():
                raise Refused(f"{name} answers now, but not with its new keys: {poller.trouble}")

    def _claim(self, real_time: RealTime) -> int:
        """Gives how long to spin before each deadline."""
        refused = linux.set_priority(real_time.priority) if real_time.priority else None
        for warning in (
            refused,
            linux.pin(real_time.cpu) if real_time.cpu is not None else None,
            linux.lock_memory() if real_time.lock_memory else None,
        ):
            if warning:
                self._report("warning", "runtime", warning)
        return _SPIN_NS if real_time.priority and not refused else 0
