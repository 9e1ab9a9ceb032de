"""The control process: the runtime, with the service process beside it and, in `hil`, the rig."""

import asyncio
import contextlib
import math
import os
import signal
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Final

from loopwright.blocks.loop import Loop
from loopwright.core import clock
from loopwright.core.component import Refused
from loopwright.core.device import Device
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.service import Keys
from loopwright.core.signals import Kind
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.continuity.take_over import Past, take_over
from loopwright.engine.realtime.executor import END, Stop
from loopwright.engine.realtime.runtime import Ending, RealTime, Runtime
from loopwright.engine.scan.commands import Trouble, decode
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.problems import Problem
from loopwright.processes.control import status
from loopwright.processes.control.bump_watch import BumpWatch
from loopwright.processes.control.notify import Heartbeat, Manager
from loopwright.processes.control.publisher import Asked, Publisher
from loopwright.processes.control.reload import Reloader
from loopwright.processes.control.rig_host import RigHost
from loopwright.processes.control.service_host import Lines, ServiceHost
from loopwright.processes.control.steering import RESET, Pace, Steering
from loopwright.processes.control.store_feed import StoreFeed
from loopwright.processes.messages import Answer, Health, Request, Say, Setup, Stored, WantStart
from loopwright.scenarios.player import Player, Verdict
from loopwright.storage import last_run, store
from loopwright.storage.items import Column, Limits

_COMMAND_PATIENCE: Final = 5.0
_LOSSES: Final = {
    "store": "a restart would lose changes",
    "archive": "history has a gap",
    "commands": "it cannot be operated",
}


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
    given: Mapping[str, Keys] = field(default_factory=dict)
    """The command line's keys for each service."""
    endless: bool = False
    """It carries on after the scenario."""
    manager: Manager | None = None


@dataclass(frozen=True)
class Result:
    ending: Ending
    verdict: Verdict | None
    lost_samples: bool
    stored: bool
    """The store has the state in which it stopped."""


def stop_on_signals(stop: Callable[[Stop], object]) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            loop.add_signal_handler(number, stop, Stop(number.name))


class Control:
    """One run. `past` is what the store remembers, or None for a first start.

    All that ties it to real processes and devices is in `_make_service`, `_claim_process`, `_open_devices`
    and `devices_for`, which a simulation replaces.
    """

    def __init__(self, plant: Plant, options: Options, directory: Path, past: Past | None) -> None:
        self._options, self._directory, self._past = options, directory.absolute(), past
        self._file = os.path.abspath(plant.file) if os.path.isfile(plant.file) else plant.file
        self._run = uuid.uuid4().hex
        self._stopping: asyncio.Future[Stop] = asyncio.get_running_loop().create_future()
        self.memory = Memory(controller := Controller(plant))
        self._player = Player(options.scenario, controller) if options.scenario else None
        limits = [to_ns(options.duration * options.speed)] if options.duration else []
        self._span_ns = min(
            [*limits, *([self._player.duration_ns] if self._player and not options.endless else [])],
            default=None,
        )
        self._pace = Pace(options.speed)
        self._rig: RigHost | None = None
        self._steering: Steering | None = None
        self._runtime: Runtime | None = None  # once it is scanning
        self._troubles: dict[str, str | None] = {}
        self._had_services = False

        self._service = service = self._make_service(self._setup())
        self._store_feed = StoreFeed(directory, service)
        self._publisher = Publisher(
            service, self._store_feed, self._player, every_scan=options.csv is not None
        )
        self._bump_watch = BumpWatch(self._publisher.submit)
        self._report = service.report = self._store_feed.report
        self._trail = last_run.Trail(self._directory, self._report, real=options.simulated is None)
        self._reloader = Reloader(self, self._file, service, self._store_feed, self._trail)
        service.on_message, service.on_restart, service.on_watch = (
            self._hear,
            self._begin_again,
            self._look_after,
        )

    def _make_service(self, setup: Setup) -> ServiceHost:
        return ServiceHost(setup, self._options.real_time.cpu)

    def _claim_process(self, stack: contextlib.AsyncExitStack) -> None:
        """Take its signals, and whatever is printed."""
        stop_on_signals(self._stop)
        # Suspended, it would leave its outputs on and watch nothing.
        refusal = partial(self._report, "warning", "runtime", "it cannot be suspended; Ctrl-C stops it")
        asyncio.get_running_loop().add_signal_handler(signal.SIGTSTP, refusal)
        stray = Lines(partial(self._report, "warning", "python"))
        stack.enter_context(contextlib.redirect_stdout(stray))
        stack.enter_context(contextlib.redirect_stderr(stray))

    def _title(self) -> str:
        plant, simulated = self.memory.controller.plant, self._options.simulated
        if simulated is None:
            return plant.name
        if real := ", ".join(name for name in plant.layout.devices if name not in simulated):
            return f"{plant.name}: SIMULATED {', '.join(simulated)}; REAL {real}"
        return f"{plant.name}: SIMULATED plant at speed {self._pace.speed:g}"

    def _reconfigure(self) -> None:
        self._service.reconfigure(self._setup())

    def _setup(self) -> Setup:
        controller, options = self.memory.controller, self._options
        plant, signals, records = controller.plant, controller.signals, controller.plant.header.records

        def unit(name: str | None) -> str:
            return signals[name].port.unit if name in signals else ""

        self._had_services |= bool(plant.services or options.given)
        period = plant.fastest_period / self._pace.speed
        blocks = ((one.name, controller.wiring.blocks[one.name]) for one in plant.layout.section("blocks"))
        return Setup(
            self._title(),
            [Column(name, one.port.kind is Kind.SWITCH, one.port.choices) for name, one in signals.items()],
            [
                (name, unit(one.config.pv), unit(one.config.out))
                for name, one in blocks
                if isinstance(one, Loop)
            ],
            None if self._span_ns is None else self._span_ns / NS,
            "terminal" if options.simulated is None else "always",
            str(options.csv.absolute()) if options.csv else None,
            str(self._directory),
            self._run,
            os.getpid(),
            self._file,
            options.simulated is not None,
            plant.header.group_role,
            2 * period + _COMMAND_PATIENCE,
            Limits(records.keep, records.history_size, records.flight_size),
            math.inf if self._pace.paused else period,
            plant.source if self._had_services else None,
            options.given,
        )

    def _stop(self, why: Stop) -> None:
        if not self._stopping.done():
            self._stopping.set_result(why)

    async def run(self) -> Result:
        """Until something stops it. Raises DeviceError if the rig cannot start."""
        options, player, service = self._options, self._player, self._service
        self._stopping.add_done_callback(lambda _: last_run.recall_trips(self.memory.controller, self._past))
        async with contextlib.AsyncExitStack() as stack:
            self._claim_process(stack)
            await service.start()
            stack.push_async_callback(service.close, lambda: self._store_feed.flush(clock.monotonic()))
            for warning in options.warnings:
                self._report("warning", f"{warning.file}:{warning.line}", warning.message)
            devices = await self._open_devices(stack)
            await self._trail.keep(self.memory.controller.plant)
            await service.until_ready()
            self._tell_manager()

            runtime = Runtime(self.memory.controller, devices, self._publisher, self._report, self._stopping)
            self._publisher.replies.pollers = runtime.pollers
            runtime.begin = partial(self._begin, runtime)
            ending = await runtime.run(self._span_ns, options.speed, options.real_time, self._started)
            self._reloader.cancel()
            self._publisher.replies.release_all()
            if not ending.unwritten:
                self._trail.outputs_written(self.memory.controller)
            if has_scanned := self._runtime is not None:
                self._record_stop(ending)

        if not has_scanned:  # so the store has not heard of this run, or of its last write
            store.mark_left_safe(self._directory, self.memory.controller.plant.name, ending.unwritten)
        if not ending.unwritten:
            self._trail.store_closed(self.memory.controller.plant)
        complete = player is not None and ending.stop == END and self._span_ns == player.duration_ns
        lost = service.was_lost or self._publisher.lost_samples
        return Result(
            ending,
            player.verdict(complete) if player and not options.endless else None,
            lost,
            self._store_feed.finish(),
        )

    def _record_stop(self, ending: Ending) -> None:
        self._publisher.publish(for_history=False)
        self._store_feed.unwritten, self._runtime = sorted(ending.unwritten), None
        self._store_feed.keep(self.memory)
        outputs = (
            f"{', '.join(ending.unwritten)} NOT made safe" if ending.unwritten else "safe values written"
        )
        self._report(
            "error" if ending.stop.failure or ending.unwritten else "info",
            "runtime",
            f"stopping on {ending.stop.reason}; {outputs}",
        )

    def _tell_manager(self) -> None:
        if self._options.manager is not None:
            heart = Heartbeat(self._options.manager, lambda: (self.memory.controller, self._pace.now))
            self._stopping.add_done_callback(
                lambda stop: heart.stop(None if stop.result() == RESET else stop.result().reason)
            )

    async def _open_devices(self, stack: contextlib.AsyncExitStack) -> dict[str, Any]:
        options, controller = self._options, self.memory.controller
        devices, simulated = controller.plant.layout.devices, options.simulated or ()
        mixed = 0 < len(simulated) < len(devices)
        if options.simulated is not None:
            self._rig = rig = RigHost(
                controller, simulated, lambda reason: self._stop(Stop(reason, failure=True))
            )
            stack.push_async_callback(rig.close)
            self._steering = Steering(
                rig, self._pace, self._service, self._store_feed, self._stop, self._reconfigure
            )
            if self._player:
                rig.on_refusal = self._player.refused_by_plant
            if mixed:
                self._publisher.after_scan = lambda task, outcome: rig.scanned()
            await rig.open(options.scenario.name if options.scenario else None, options.real_time.cpu)
            devices = rig.devices_of(controller.plant)
        for name, device in devices.items():
            kind = "SIMULATED" if name in simulated else "REAL"
            self._report(
                "warning" if mixed else "info",
                name,
                f"{kind}, at {getattr(device.config, 'link', 'its link')}",
            )
        return devices

    def _start_afresh(self, samples: Sequence[Sample]) -> None:
        self.memory.controller.start(samples)

    def _begin(self, runtime: Runtime, samples: Sequence[Sample]) -> None:
        if self._past is None:
            self._start_afresh(samples)
        else:
            take_over(self.memory, samples, self._past)
        self._runtime, self._past = runtime, None
        self._publisher.watch(self.memory)
        self._publisher.snapshot()
        self._store_feed.flush(clock.monotonic())

    def _started(self, epoch_ns: int) -> None:
        plant = self.memory.controller.plant
        if self._rig:
            self._rig.start(epoch_ns, self._pace.speed)
        tasks = ", ".join(
            f"{name} every {format_duration(task.period)}" for name, task in plant.tasks.items()
        )
        self._report("info", "runtime", f"running {self._title()}; {tasks}; state in {self._directory}")

    # The service process

    def _begin_again(self) -> None:
        self._troubles = dict.fromkeys(self._troubles)
        self._publisher.forget_requests()
        self._publisher.want_snapshot(gap=True)
        self._store_feed.begin_again()
        if self._pace.paused:  # no scan will send one
            self._publisher.publish(for_history=False)
        self._reloader.cancel()

    def _look_after(self) -> None:
        now = clock.monotonic()
        self._store_feed.flush(now)
        overdue = self._store_feed.overdue(now)
        if self._runtime is None:
            return
        self._bump_watch.look(self.memory.controller.bumps)
        omission = self._store_feed.omission()
        if not (omission or overdue or any(self._troubles.values()) or self._publisher.has_troubles):
            return
        self._publisher.trouble("store.incomplete", omission)
        for part, trouble in (dict.fromkeys(_LOSSES) | self._troubles).items():
            trouble = trouble or (overdue if part == "store" else None)
            self._publisher.trouble(
                f"{part}.failing", trouble and f"{_LOSSES.get(part, f'{part} is not working')}: {trouble}"
            )

    def _hear(self, message: Any) -> None:
        match message:
            case Stored(number):
                self._store_feed.stored(number)
            case Health(part, trouble):
                self._troubles[part] = trouble
            case Say():
                self._report(*message)
            case WantStart():
                self._publisher.want_snapshot(gap=False)
            case Request():
                try:
                    answer = self._serve(message)
                except (Refused, ValueError) as refusal:
                    answer = {
                        "ok": False,
                        "error": str(refusal),
                        "bad_input": isinstance(refusal, ValueError),
                    }
                if answer is not None:
                    self._service.send(Answer(message.number, answer))

    def _serve(self, request: Request) -> dict[str, Any] | None:
        """Gives None if it will be answered later."""
        body, controller = request.body, self.memory.controller
        if self._runtime is None or self._stopping.done():
            raise Refused("the plant is starting or stopping; try again")
        if body.get("do") == "status":
            about: dict[str, Any] = {
                "ok": True,
                "plant": controller.plant.name,
                "title": self._title(),
                "file": self._reloader.in_force,
                "simulated": self._options.simulated is not None,
                "pid": os.getpid(),
                "time": self._store_feed.time,
            }
            if self._steering is not None:
                about["simulation"] = self._steering.status(controller.plant.layout)
            return about | self._runtime.figures() | status.status(controller, brief=bool(body.get("brief")))
        if body.get("do") == "get":
            names = body.get("names", [])
            if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
                raise Refused("names must be a list of text")
            return {"ok": True, "signals": status.get(controller, names)}
        if body.get("do") == "why":
            return {"ok": True} | status.why(controller, body.get("name"))
        if body.get("do") == "trace":
            return self._bump_watch.answer(controller.bumps, body)
        if body.get("do") == "simulate":
            if self._steering is None:
                raise Refused("this is the real plant, not a simulation")
            self._steering.obey(request, self._runtime, controller.plant.layout)
            return None
        if self._pace.paused:
            raise Refused("the simulation is paused, and a command needs a scan; resume it first")
        if body.get("do") == "reload":
            self._reloader.start(request, self._runtime)
            return None
        if isinstance(command := decode(body), Trouble):
            raise Refused("there is no command 'trouble'")
        if reason := self._publisher.submit(Asked(request.number, request.expires, command)):
            raise Refused(reason)
        return None

    # Online change

    def devices_for(self, plant: Plant) -> dict[str, Device[Any]]:
        devices = self._rig.devices_of(plant) if self._rig else plant.layout.devices
        needed = self._player.needs() if self._player else ()
        if lacking := [name for name in needed if not plant.layout.can_be_tested(name)]:
            raise Refused(f"the scenario that is playing reads {min(lacking)}, which the new file lacks")
        return devices

    def adopt(self, memory: Memory, time_ns: int, samples: Sequence[Sample]) -> None:
        self.memory = memory
        if self._player:
            self._player.move_to(memory.controller)
        if self._rig:
            self._rig.move_to(memory.controller)
        self._reconfigure()
        self._publisher.reloaded(memory, time_ns, samples)
