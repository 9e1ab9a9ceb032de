"""The control process: the runtime, with the service process beside it and, in `hil`, the rig."""

import asyncio
import contextlib
import signal
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Final

from loopwright.blocks.loop import Loop
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.engine.commands import Command
from loopwright.engine.executor import END, Stop
from loopwright.engine.runtime import Ending, RealTime, Runtime
from loopwright.engine.scan import Controller, Outcome
from loopwright.engine.scenario import Player, Verdict
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.problems import Problem
from loopwright.services.hil import RigHost
from loopwright.services.host import Lines, ServiceHost
from loopwright.services.messages import Row, Setup

_SHOW_EVERY: Final = 0.05
_MENTION_OVERRUNS_EVERY: Final = 10.0


@dataclass(frozen=True)
class Options:
    simulated: Sequence[str] | None = None
    """The devices for which the rig stands in. Their own links are never opened. None is a real run."""
    duration: float | None = None
    """In real seconds, whatever the speed."""
    speed: float = 1.0
    scenario: Scenario | None = None
    csv: Path | None = None
    real_time: RealTime = field(default_factory=RealTime)
    warnings: Sequence[Problem] = ()


@dataclass(frozen=True)
class Result:
    ending: Ending
    verdict: Verdict | None
    lost_samples: bool


def stop_on_signals(stop: Callable[[Stop], object]) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            loop.add_signal_handler(number, stop, Stop(number.name))


class _Publisher:
    """The executor's observer: it plays the scenario, and passes the results to the service process."""

    def __init__(
        self, controller: Controller, service: ServiceHost, player: Player | None, every_scan: bool
    ) -> None:
        self._signals = list(controller.signals.values())
        self._service, self._player, self._every_scan = service, player, every_scan
        self._periods = [to_ns(task.period) for task in controller.plant.tasks.values()]
        self._time_ns = -1
        self._scans_due = 0  # at this instant
        self._next_row = self._next_mention = 0.0
        self._missed: Counter[str] = Counter()
        self.after_scan: Callable[[], None] = lambda: None

    def commands(self, time_ns: int) -> Sequence[Command]:
        return self._player.commands(time_ns) if self._player else ()

    def missed(self, task: str, slots: int) -> None:
        self._missed[task] += slots

    def scanned(self, task: str, time_ns: int, outcome: Outcome) -> None:
        service, now = self._service, time.monotonic()
        if time_ns > self._time_ns:
            self._time_ns, service.time = time_ns, time_ns / NS
            self._scans_due = sum(time_ns % period == 0 for period in self._periods)
        self._scans_due -= 1
        for event in outcome.events:
            service.report(event.level, event.source, event.message)
        if self._player:
            self._player.hear(outcome.replies, outcome.events)
            if self._scans_due <= 0:  # as in `sim`, an instant is judged when all its tasks have run
                self._player.observe(self._time_ns)
        if self._missed and now >= self._next_mention:
            self._next_mention = now + _MENTION_OVERRUNS_EVERY
            for name, slots in self._missed.items():
                service.report("warning", name, f"overrun: {slots} scan(s) skipped")
            self._missed.clear()
        service.flush()
        self.after_scan()
        if self._every_scan or now >= self._next_row:
            self._next_row = now + _SHOW_EVERY
            self.publish()

    def publish(self) -> None:
        signals = self._signals
        row = Row(self._service.time, [one.value for one in signals], bytes([one.quality for one in signals]))
        self._service.publish(row)


def _setup(controller: Controller, options: Options, span_ns: int | None) -> Setup:
    plant, signals = controller.plant, controller.signals

    def unit(name: str | None) -> str:
        return signals[name].port.unit if name in signals else ""

    blocks = ((entry.name, controller.wiring.blocks[entry.name]) for entry in plant.layout.section("blocks"))
    loops = [
        (name, unit(one.config.pv), unit(one.config.out)) for name, one in blocks if isinstance(one, Loop)
    ]
    title, simulated = plant.name, options.simulated
    if simulated is not None:
        real = ", ".join(name for name in plant.layout.devices if name not in simulated)
        title += (
            f": SIMULATED {', '.join(simulated)}; REAL {real}"
            if real
            else f": SIMULATED plant at speed {options.speed:g}"
        )
    csv = str(options.csv.absolute()) if options.csv else None
    span = None if span_ns is None else span_ns / NS
    return Setup(title, list(signals), loops, span, "terminal" if simulated is None else "always", csv)


async def control(plant: Plant, options: Options) -> Result:
    """Run the plant until something stops it. Raises DeviceError if the rig cannot start."""
    stopping: asyncio.Future[Stop] = asyncio.get_running_loop().create_future()

    def stop(why: Stop) -> None:
        if not stopping.done():
            stopping.set_result(why)

    stop_on_signals(stop)
    controller = Controller(plant)
    player = Player(options.scenario, controller) if options.scenario else None
    limits = [to_ns(options.duration * options.speed)] if options.duration else []
    span_ns = min([*limits, *([player.duration_ns] if player else [])], default=None)
    setup = _setup(controller, options, span_ns)
    service = ServiceHost(setup, options.real_time.cpu)
    # Suspended, it would leave its outputs on and watch nothing.
    refusal = partial(service.report, "warning", "runtime", "it cannot be suspended; Ctrl-C stops it")
    asyncio.get_running_loop().add_signal_handler(signal.SIGTSTP, refusal)

    async with contextlib.AsyncExitStack() as stack:
        stray = Lines(partial(service.report, "warning", "python"))
        stack.enter_context(contextlib.redirect_stdout(stray))
        stack.enter_context(contextlib.redirect_stderr(stray))
        await service.start()
        stack.push_async_callback(service.close)
        for warning in options.warnings:
            service.report("warning", f"{warning.file}:{warning.line}", warning.message)

        devices, rig = plant.layout.devices, None
        if options.simulated is not None:
            rig = RigHost(
                plant, options.simulated, controller.signals, lambda reason: stop(Stop(reason, failure=True))
            )
            stack.push_async_callback(rig.close)
            if player:
                rig.on_refusal = player.refused_by_plant
            devices = await rig.open(
                options.scenario.name if options.scenario else None, options.real_time.cpu
            )

        def started(epoch_ns: int) -> None:
            if rig:
                rig.start(epoch_ns, options.speed)
            tasks = ", ".join(
                f"{name} every {format_duration(task.period)}" for name, task in plant.tasks.items()
            )
            service.report("info", "runtime", f"running {setup.title}; {tasks}")

        mixed = 0 < len(options.simulated or ()) < len(devices)
        for name, device in devices.items():
            kind = "SIMULATED" if name in (options.simulated or ()) else "REAL"
            service.report(
                "warning" if mixed else "info",
                name,
                f"{kind}, at {getattr(device.config, 'link', 'its link')}",
            )
        publisher = _Publisher(controller, service, player, every_scan=options.csv is not None)
        if rig and mixed:
            publisher.after_scan = rig.scanned
        runtime = Runtime(controller, devices, publisher, service.report, stopping)
        ending = await runtime.run(span_ns, options.speed, options.real_time, started)
        if any(task["scans"] for task in ending.tasks.values()):
            publisher.publish()

    complete = player is not None and ending.stop == END and span_ns == player.duration_ns
    return Result(ending, player.verdict(complete) if player else None, service.lost_samples)
