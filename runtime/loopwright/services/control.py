"""The control process: the runtime, with the service process beside it and, in `hil`, the rig."""

import asyncio
import contextlib
import math
import os
import signal
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Final

from loopwright.blocks.loop import Loop
from loopwright.core.component import Refused
from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.events import Event
from loopwright.core.service import Keys
from loopwright.core.signals import Kind
from loopwright.engine.commands import Trouble, decode
from loopwright.engine.executor import END, Stop
from loopwright.engine.handover import Handover
from loopwright.engine.memory import OUTPUTS, Memory
from loopwright.engine.restart import Recollection, warm_start
from loopwright.engine.runtime import Ending, RealTime, Runtime, safe_values
from loopwright.engine.scan import Controller, Sample
from loopwright.engine.scenario import Player, Verdict
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.problems import Problem
from loopwright.services import last_run, reload, restored, status
from loopwright.services.bump_watch import BumpWatch
from loopwright.services.hil import RigHost
from loopwright.services.host import Lines, ServiceHost
from loopwright.services.keeper import Keeper
from loopwright.services.messages import (
    Answer,
    Column,
    Health,
    Limits,
    Request,
    Say,
    Setup,
    Stored,
    WantStart,
)
from loopwright.services.notify import Heartbeat, Manager
from loopwright.services.publisher import Asked, Publisher
from loopwright.services.steering import steer_of
from loopwright.services.storage.store import RESTORED

_COMMAND_PATIENCE: Final = 5.0
_LISTED_EDITS: Final = 50
_LOSSES: Final = {
    "store": "a restart would lose changes",
    "archive": "history has a gap",
    "commands": "it cannot be operated",
}
RESET: Final = Stop("a reset of the simulation")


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


def _title(plant: Plant, options: Options) -> str:
    if options.simulated is None:
        return plant.name
    if real := ", ".join(name for name in plant.layout.devices if name not in options.simulated):
        return f"{plant.name}: SIMULATED {', '.join(options.simulated)}; REAL {real}"
    return f"{plant.name}: SIMULATED plant at speed {options.speed:g}"


class Control:
    """One run. `past` is what the store remembers, or None for a first start."""

    def __init__(self, plant: Plant, options: Options, directory: Path, past: Recollection | None) -> None:
        self._options, self._directory, self._past = options, directory.absolute(), past
        self._file = os.path.abspath(plant.file) if os.path.isfile(plant.file) else plant.file
        self._in_force = self._file
        self._run = uuid.uuid4().hex
        self._stopping: asyncio.Future[Stop] = asyncio.get_running_loop().create_future()
        self._memory = Memory(controller := Controller(plant))
        self._restrained = restored.outputs_to_restrain(directory, controller, past) if past else ()
        self._player = Player(options.scenario, controller) if options.scenario else None
        limits = [to_ns(options.duration * options.speed)] if options.duration else []
        self._span_ns = min(
            [*limits, *([self._player.duration_ns] if self._player and not options.endless else [])],
            default=None,
        )
        self._rig: RigHost | None = None
        self._runtime: Runtime | None = None  # once it is scanning
        self._reloading: asyncio.Task[None] | None = None
        self._troubles: dict[str, str | None] = {}
        self._paused = self._had_services = False

        self._service = service = ServiceHost(self._setup(), options.real_time.cpu)
        self._keeper = Keeper(directory, service)
        self._publisher = Publisher(service, self._keeper, self._player, every_scan=options.csv is not None)
        self._bump_watch = BumpWatch(self._publisher)
        self._report = service.report = self._keeper.report
        service.on_message, service.on_restart, service.on_watch = (
            self._hear,
            self._begin_again,
            self._look_after,
        )

    def _setup(self) -> Setup:
        controller, options = self._memory.controller, self._options
        plant, signals, records = controller.plant, controller.signals, controller.plant.header.records

        def unit(name: str | None) -> str:
            return signals[name].port.unit if name in signals else ""

        self._had_services |= bool(plant.services or options.given)
        blocks = ((one.name, controller.wiring.blocks[one.name]) for one in plant.layout.section("blocks"))
        return Setup(
            _title(plant, options),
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
            self._file,
            options.simulated is not None,
            plant.header.group_role,
            2 * plant.fastest_period / options.speed + _COMMAND_PATIENCE,
            Limits(records.keep, records.history_size, records.flight_size),
            math.inf if self._paused else plant.fastest_period / options.speed,
            plant.source if self._had_services else None,
            options.given,
        )

    def _stop(self, why: Stop) -> None:
        if not self._stopping.done():
            self._stopping.set_result(why)

    async def run(self) -> Result:
        """Until something stops it. Raises DeviceError if the rig cannot start."""
        options, player, service = self._options, self._player, self._service
        stop_on_signals(self._stop)
        self._stopping.add_done_callback(lambda _: self._recall_trips())
        # Suspended, it would leave its outputs on and watch nothing.
        refusal = partial(self._report, "warning", "runtime", "it cannot be suspended; Ctrl-C stops it")
        asyncio.get_running_loop().add_signal_handler(signal.SIGTSTP, refusal)

        async with contextlib.AsyncExitStack() as stack:
            stray = Lines(partial(self._report, "warning", "python"))
            stack.enter_context(contextlib.redirect_stdout(stray))
            stack.enter_context(contextlib.redirect_stderr(stray))
            await service.start()
            stack.push_async_callback(service.close, lambda: self._keeper.flush(time.monotonic()))
            for warning in options.warnings:
                self._report("warning", f"{warning.file}:{warning.line}", warning.message)
            devices = await self._open_devices(stack)
            await self._keep_file()
            await service.until_ready()
            self._tell_manager()

            runtime = Runtime(self._memory.controller, devices, self._publisher, self._report, self._stopping)
            runtime.begin = partial(self._begin, runtime)
            ending = await runtime.run(self._span_ns, options.speed, options.real_time, self._started)
            if self._reloading is not None:
                self._reloading.cancel()
            if not ending.unwritten and self._leaves_trips:
                last_run.settle(self._directory)  # the store might not know of them, and `safe` goes by that
            if self._runtime is not None:
                self._publisher.publish(for_history=False)
                self._keeper.left_safe, self._runtime = True, None
                self._keeper.keep(self._memory)
                unsafe = (
                    f"{', '.join(ending.unwritten)} NOT made safe"
                    if ending.unwritten
                    else "safe values written"
                )
                self._report(
                    "error" if ending.stop.failure or ending.unwritten else "info",
                    "runtime",
                    f"stopping on {ending.stop.reason}; {unsafe}",
                )

        if not ending.unwritten and last_run.LastRun.of(self._memory.controller.plant).held(self._directory):
            last_run.settle(self._directory)  # a store that was failing may still have a trip that was reset
        complete = player is not None and ending.stop == END and self._span_ns == player.duration_ns
        lost = service.was_lost or self._publisher.lost_samples
        return Result(
            ending,
            player.verdict(complete) if player and not options.endless else None,
            lost,
            self._keeper.finish(),
        )

    def _recall_trips(self) -> None:
        """A stop before the first scan must not write a safe value over what a latched trip demands."""
        controller, past = self._memory.controller, self._past
        if past is not None and past.doubt != RESTORED:
            for holders in past.records.get(OUTPUTS, {}).get("tripped", {}).values():
                for name in controller.interlocks.keys() & holders:
                    controller.signals[f"{name}.tripped"].value = True

    @property
    def _leaves_trips(self) -> bool:
        controller = self._memory.controller
        return controller.final_values() != safe_values(controller.plant)

    async def _keep_file(self) -> None:
        def keep(plant: Plant) -> None:
            if warning := last_run.keep(self._directory, plant):
                self._report("warning", "runtime", warning)

        if self._options.simulated is None:
            keeping = asyncio.get_running_loop().run_in_executor(None, keep, self._memory.controller.plant)
            await asyncio.wait([keeping], timeout=_COMMAND_PATIENCE)

    def _tell_manager(self) -> None:
        if self._options.manager is not None:
            heart = Heartbeat(
                self._options.manager,
                lambda: (self._memory.controller, 0 if self._paused else self._options.speed),
            )
            self._stopping.add_done_callback(
                lambda stop: heart.stop(None if stop.result() == RESET else stop.result().reason)
            )

    async def _open_devices(self, stack: contextlib.AsyncExitStack) -> dict[str, Any]:
        options, controller = self._options, self._memory.controller
        devices, simulated = controller.plant.layout.devices, options.simulated or ()
        mixed = 0 < len(simulated) < len(devices)
        if options.simulated is not None:
            self._rig = rig = RigHost(
                controller, simulated, lambda reason: self._stop(Stop(reason, failure=True))
            )
            stack.push_async_callback(rig.close)
            if self._player:
                rig.on_refusal = self._player.refused_by_plant
            if mixed:
                self._publisher.after_scan = rig.scanned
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

    def _begin(self, runtime: Runtime, samples: Sequence[Sample]) -> None:
        if self._past is None:
            self._memory.controller.start(samples)
        else:
            warm_start(self._memory, samples, self._past)
            restored.restrain(self._memory.controller, self._restrained)
        self._runtime, self._past = runtime, None
        self._publisher.watch(self._memory)
        self._publisher.snapshot()
        self._keeper.flush(time.monotonic())

    def _started(self, epoch_ns: int) -> None:
        plant = self._memory.controller.plant
        if self._rig:
            self._rig.start(epoch_ns, self._options.speed)
        tasks = ", ".join(
            f"{name} every {format_duration(task.period)}" for name, task in plant.tasks.items()
        )
        self._report(
            "info", "runtime", f"running {_title(plant, self._options)}; {tasks}; state in {self._directory}"
        )

    # The service process

    def _begin_again(self) -> None:
        self._troubles = dict.fromkeys(self._troubles)
        self._publisher.forget_requests()
        self._publisher.want_snapshot(gap=True)
        self._keeper.begin_again()
        if self._paused:  # no scan will send one
            self._publisher.publish(for_history=False)
        if self._reloading is not None:
            self._reloading.cancel()

    def _look_after(self) -> None:
        now = time.monotonic()
        self._keeper.flush(now)
        overdue = self._keeper.overdue(now)
        if self._runtime is None:
            return
        self._bump_watch.look(self._memory.controller.bumps)
        for part, trouble in (dict.fromkeys(_LOSSES) | self._troubles).items():
            trouble = trouble or (overdue if part == "store" else None)
            self._publisher.trouble(
                f"{part}.failing", trouble and f"{_LOSSES.get(part, f'{part} is not working')}: {trouble}"
            )

    def _hear(self, message: Any) -> None:
        match message:
            case Stored(number):
                self._keeper.stored(number)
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
        body, controller = request.body, self._memory.controller
        if self._runtime is None or self._stopping.done():
            raise Refused("the plant is starting or stopping; try again")
        if body.get("do") == "status":
            about = {
                "ok": True,
                "plant": controller.plant.name,
                "title": _title(controller.plant, self._options),
                "file": self._in_force,
            }
            about |= {
                "simulated": self._options.simulated is not None,
                "pid": os.getpid(),
                "time": self._keeper.time,
            }
            if self._rig is not None:
                pace = {"speed": self._options.speed, "paused": self._paused, "whole": self._is_all_simulated}
                about["simulation"] = pace | self._rig.disturbances
            return about | self._runtime.figures() | status.status(controller, brief=bool(body.get("brief")))
        if body.get("do") == "get":
            names = body.get("names", [])
            if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
                raise Refused("names must be a list of text")
            return {"ok": True, "signals": status.get(controller, names)}
        if body.get("do") == "trace":
            return self._bump_watch.answer(controller.bumps, body)
        if body.get("do") == "simulate":
            self._steer(self._runtime, request)
            return None
        if self._paused:
            raise Refused("the simulation is paused, and a command needs a scan; resume it first")
        if body.get("do") == "reload":
            if self._reloading is not None and not self._reloading.done():
                raise Refused("another reload is under way")
            self._reloading = asyncio.create_task(self._reload(self._runtime, request))
            return None
        if isinstance(command := decode(body), Trouble):
            raise Refused("there is no command 'trouble'")
        if reason := self._publisher.submit(Asked(request.number, request.expires, command)):
            raise Refused(reason)
        return None

    # Simulation

    @property
    def _is_all_simulated(self) -> bool:
        return self._memory.controller.plant.layout.devices.keys() <= {*(self._options.simulated or ())}

    def _steer(self, runtime: Runtime, request: Request) -> None:
        if self._rig is None:
            raise Refused("this is the real plant, not a simulation")
        steer, words = steer_of(request.body, self._memory.controller.plant.layout)
        who = request.body["who"]

        def done(refusal: str | None) -> None:
            if refusal is None:
                self._keeper.note(Event(self._keeper.time, "info", "command", f"{who}: {words}", who))
            answer = {"ok": False, "error": refusal} if refusal else {"ok": True, "message": words}
            self._service.send(Answer(request.number, answer))

        if not steer.moves_time:
            self._rig.disturb(steer.set, steer.fault, done)
            return
        if not self._is_all_simulated:
            raise Refused("some devices are real, so time cannot be changed")
        done(None)
        if steer.reset:
            self._stop(RESET)
            return
        self._options = replace(self._options, speed=steer.speed or self._options.speed)
        self._paused = self._paused if steer.pause is None else steer.pause
        self._rig.start(runtime.set_speed(0 if self._paused else self._options.speed), self._options.speed)
        self._service.reconfigure(self._setup())

    # Online change

    async def _reload(self, runtime: Runtime, request: Request) -> None:
        body, who = request.body, request.body["who"]
        try:
            if body["role"] != "engineer":
                raise Refused("that needs the role of engineer")
            if "problems" in body:
                raise Refused("\n".join(body["problems"]))
            with reload.sparing_the_scan():
                handover, edits = await reload.prepare(self._memory, body)
                try:
                    answer = await self._take_over(runtime, handover, edits, request)
                finally:
                    idle = handover.old if self._memory is handover.new else handover.new
                    await asyncio.to_thread(idle.controller.dismantle)
            if answer["applied"]:
                self._keeper.answer(request.number, answer)
            else:
                self._service.send(Answer(request.number, answer))
        except Exception as error:
            reason = str(error) if isinstance(error, Refused) else f"it failed with {error!r}"
            self._keeper.note(
                Event(self._keeper.time, "warning", "command", f"{who}: reload refused: {reason}", who)
            )
            self._service.send(
                Answer(request.number, {"ok": False, "error": reason, "bad_input": "problems" in body})
            )

    async def _take_over(
        self, runtime: Runtime, handover: Handover, edits: list[str], request: Request
    ) -> dict[str, Any]:
        plant, who = handover.new.controller.plant, request.body["who"]
        devices = self._rig.devices_of(plant) if self._rig else plant.layout.devices
        needed = self._player.needs() if self._player else ()
        if lacking := [name for name in needed if not plant.layout.exists(name)]:
            raise Refused(f"the scenario that is playing reads {min(lacking)}, which the new file lacks")
        handover.check()

        def swapped(time_ns: int, samples: Sequence[Sample]) -> None:
            listed = "; ".join(edits[:_LISTED_EDITS]) + "; ..." * (len(edits) > _LISTED_EDITS)
            self._keeper.note(
                Event(self._keeper.time, "info", "command", f"{who}: reload {plant.file}: {listed}", who)
            )
            self._adopt(handover.new, time_ns, samples)
            self._in_force = plant.file

        warnings = request.body["warnings"]
        if plant.file != self._file:
            warnings = [*warnings, f"warning: a restart will load {self._file}; make this edit there too"]
        if applied := bool(edits) and not request.body["dry_run"]:
            await runtime.change(handover, devices, swapped)
            await self._keep_file()
        return {"ok": True, "applied": applied, "differences": edits, "warnings": warnings}

    def _adopt(self, memory: Memory, time_ns: int, samples: Sequence[Sample]) -> None:
        self._memory = memory
        if self._player:
            self._player.move_to(memory.controller)
        if self._rig:
            self._rig.move_to(memory.controller)
        self._service.reconfigure(self._setup())
        self._publisher.reloaded(memory, time_ns, samples)
