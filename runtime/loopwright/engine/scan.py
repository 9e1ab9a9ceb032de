"""The scan: a function of state, inputs and commands. It reads no clock, does no I/O and never waits.

    read inputs -> apply commands -> interlocks, blocks and outputs, in dataflow order

The fastest task supervises. Commands, interlocks, alarms and every output's arbitration run on it, and
blocks of slower tasks get a `supervise` call there. A slower task's own scan solves its blocks and passes
their results on to their outputs at once.
"""

import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from loopwright.core.block import Block, Tick
from loopwright.core.component import Refused
from loopwright.core.device import Instrument
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event
from loopwright.core.signals import BAD, Quality, Signal, Value
from loopwright.engine.commands import Ack, Command, Force, Reset, Set, Tuner
from loopwright.engine.outputs import Arbiter, OutputReport
from loopwright.plantfile.dataflow import dependencies, producer, upstream
from loopwright.plantfile.layout import ONLINE
from loopwright.plantfile.plant import Plant


class Sample(NamedTuple):
    """What a device has to tell a scan."""

    device: str
    readings: Sequence[tuple[float | bool, Quality]]
    """One for each of its channels, in order."""
    reports: Sequence[OutputReport] = ()
    online: bool = True
    fresh: bool = True
    """It has been read since its last sample."""


class Demand(NamedTuple):
    """What a scan wants of a device."""

    values: Sequence[float | bool | None]
    """One for each of its outputs, in order. None is not written."""
    imposed: frozenset[str]
    """The outputs whose value comes from an interlock or the safe state, and so cannot wait."""
    orders: Mapping[str, Value]


class Outcome(NamedTuple):
    events: Sequence[Event]
    replies: Sequence[str | None]
    """For each command, None if it was applied, or else why it was refused."""


class Controller:
    """The state of a running plant file, and the scan that advances it."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.wiring = wiring = plant.wire()
        self.signals = wiring.signals
        self.tuner = Tuner(wiring)
        self.fastest = next(iter(plant.tasks))
        self.slots = dict.fromkeys(plant.tasks, -1)
        """The slot of each task's last scan."""
        self.faulted: dict[str, list[int]] = {}
        """The blocks that have raised, each with the qualities that its ports had until then."""
        self._periods = {name: (task.period, to_ns(task.period)) for name, task in plant.tasks.items()}

        layout = plant.layout
        self._imposed: dict[str, set[str]] = {name: set() for name in (*layout.devices, "")}
        resume = plant.header.restart == "resume"
        self.arbiters = {
            tag: Arbiter(tag, wiring, self._imposed[layout.signals[tag].owner], resume)
            for tag in layout.outlets
        }
        self._inputs = {
            name: (
                [wiring.channel(port.name) for port in device.channels],
                self.signals[f"{name}.{ONLINE.name}"],
            )
            for name, device in layout.devices.items()
        }
        self._outputs = {
            name: [self.arbiters[one.port.name] for one in device.outputs]
            for name, device in layout.devices.items()
        }
        self._instruments = {name: one for name, one in wiring.blocks.items() if isinstance(one, Instrument)}
        wiring.is_overridden = lambda tag: self.arbiters[tag].is_overridden
        self.plan()

    def plan(self) -> None:
        """List each task's steps, leaving out the blocks that have faulted."""
        plant = self.plant
        self._steps: dict[str, list[Callable[[Tick], None]]] = {task: [] for task in plant.tasks}
        self._steps[self.fastest] += [one.listen for one in self.arbiters.values() if one.position]
        relays = [self.wiring.blocks[name].relay for name in self._relays() if name not in self.faulted]
        for steps in self._steps.values():
            steps += relays
        for name in plant.order:
            if name in self.arbiters:
                arbiter = self.arbiters[name]
                self._steps[self.fastest].append(arbiter.step)
                if arbiter.writer and plant.task_of[arbiter.writer] != self.fastest:
                    self._steps[plant.task_of[arbiter.writer]].append(arbiter.update)
            elif name not in self.faulted:
                block, task = self.wiring.blocks[name], plant.task_of[name]
                self._steps[task].append(block.step)
                if task != self.fastest and type(block).supervise is not Block.supervise:
                    self._steps[self.fastest].append(block.supervise)

    def _relays(self) -> list[str]:
        """The blocks that pass feedback on towards a loop, the furthest downstream first."""
        blocks = self.wiring.blocks
        names = (name for name in reversed(self.plant.order) if name in blocks)
        return [
            name
            for name in names
            if type(blocks[name]).relay is not Block.relay and self.wiring.contexts[name].answers
        ]

    def start(self, samples: Iterable[Sample] = ()) -> None:
        """Take up from the plant as it is found. Call once, before the first scan."""
        self.take(samples)
        for arbiter in self.arbiters.values():
            arbiter.settle_at_start()
        # A block that depends on its own past starts from its declared value, however often it is started.
        graph = dependencies(self.plant.layout, with_previous=True)
        copies = [pair for task in self.wiring.previous.values() for pair in task.values()]
        copies = [pair for pair in copies if not self._recurs(pair[0], graph)]
        relays = dict.fromkeys(self._relays())
        backwards = [name for name in reversed(self.plant.order) if name in self.wiring.blocks]
        # Feedback settles against the dataflow and values along it, so each way is walked twice.
        for forwards, names in (
            (False, relays),
            (True, self.plant.order),
            (False, backwards),
            (True, self.plant.order),
        ):
            for name in names:
                if name in self.arbiters:
                    self.arbiters[name].preview()
                elif name not in self.faulted:
                    if copies and any(read.previous for _, read in self.plant.layout.entries[name].reads):
                        _copy(copies)
                    block = self.wiring.blocks[name]
                    self._guard(
                        name, block.start if forwards or name not in relays else partial(block.relay, None)
                    )
        _copy(copies)

    def _recurs(self, signal: Signal, graph: dict[str, Any]) -> bool:
        step = producer(self.plant.layout, signal.name)
        return signal.port.initial is not None and step is not None and step in upstream(graph, step, bool)

    def scan(
        self, task: str, slot: int, samples: Iterable[Sample] = (), commands: Sequence[Command] = ()
    ) -> Outcome:
        """Run one scan of a task. Slots must rise; commands belong to the fastest task's scans."""
        period, period_ns = self._periods[task]
        slots = slot - self.slots[task]
        if slots < 1 or (commands and task != self.fastest):
            raise ValueError(f"slot {slot} of {task} is past, or a slower task was given commands")
        self.slots[task] = slot
        tick = Tick(slot, period, slots, slots * period)

        if task == self.fastest:
            for instrument in self._instruments.values():
                instrument.now = slot * period_ns / NS
        self.take(samples)
        replies = [self._obey(command) for command in commands] if commands else ()
        for step in self._steps[task]:
            try:
                step(tick)
            except Exception as error:
                owner = step.__self__  # type: ignore[attr-defined]
                if isinstance(owner, Arbiter):
                    raise
                self._fault(owner.context.name, error)
        _copy(self.wiring.previous[task].values())

        reports = self.wiring.reports
        if not reports:
            return Outcome((), replies)
        events = [Event(slot * period_ns / NS, *report) for report in reports]
        reports.clear()
        return Outcome(events, replies)

    def take(self, samples: Iterable[Sample]) -> None:
        for device, readings, reports, online, fresh in samples:
            inputs, status = self._inputs[device]
            status.value = online
            for signal, reading in zip(inputs, readings, strict=True):
                signal.value, signal.quality = reading
            if device in self._instruments and device not in self.faulted:
                self._guard(device, partial(self._instruments[device].measure, fresh))
            for report in reports:
                self.arbiters[report.tag].take(report)

    def demand(self, device: str) -> Demand:
        values = [arbiter.command for arbiter in self._outputs[device]]
        orders = self._instruments[device].orders() if device in self._instruments else {}
        return Demand(values, frozenset(self._imposed[device]), orders)

    def final_values(self) -> dict[str, float | bool | None]:
        """What each output is to be left at on stopping: its safe value, unless an interlock holds it."""
        return {tag: arbiter.final_value() for tag, arbiter in self.arbiters.items()}

    def read(self, name: str) -> tuple[Value, Quality]:
        """The value and quality of a signal or parameter. Raises KeyError for an unknown name."""
        signal = self.wiring.signal(name)
        return signal.value, signal.quality

    # Faults

    def _guard(self, name: str, call: Callable[[], None]) -> bool:
        try:
            call()
        except Refused:
            raise
        except Exception as error:
            self._fault(name, error)
        return name not in self.faulted

    def _ports(self, name: str) -> list[Signal]:
        owned = (one for one, declared in self.plant.layout.signals.items() if declared.owner == name)
        return [
            self.signals[one] for one in owned if one not in self.arbiters and one != f"{name}.{ONLINE.name}"
        ]

    def _fault(self, name: str, error: Exception) -> None:
        ports = self._ports(name)
        self.faulted[name] = [int(signal.quality) for signal in ports]
        for signal in ports:
            signal.quality = BAD
        for feedback in self.wiring.contexts[name].answers:
            feedback.held = True
        self._mark_outputs(name)
        # Unlike a formatted traceback, this reads no file.
        frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
        place = f"{Path(frame.f_code.co_filename).name}:{line}"
        self.wiring.reports.append(("error", name, f"stopped until it is reset: {error!r} at {place}"))

    def _mark_outputs(self, name: str) -> None:
        for arbiter in self.arbiters.values():
            if arbiter.writer == name:
                arbiter.set_writer_faulted(name in self.faulted)
        self.plan()

    # Commands

    def _obey(self, command: Command) -> str | None:
        try:
            match command:
                case Set():
                    self._set(command)
                case Force():
                    self._force(command)
                case Reset(name) if name in self.arbiters:
                    self._reset_output(self.arbiters[name])
                case Reset(name) if name in self.faulted:
                    self._restart(name)
                case Reset(name) | Ack(name):
                    if name not in self.wiring.blocks:
                        raise Refused(f"there is no block, interlock, alarm or instrument called {name}")
                    block = self.wiring.blocks[name]
                    self._guard(name, block.reset if isinstance(command, Reset) else block.acknowledge)
        except Refused as refusal:
            self.wiring.reports.append(("warning", "command", f"{command} refused: {refusal}"))
            return str(refusal)
        self.wiring.reports.append(("info", "command", str(command)))
        return None

    def _output_value(self, tag: str, value: object) -> float | bool:
        try:
            return self.plant.layout.output_value(tag, value)
        except ValueError as error:
            raise Refused(str(error)) from None

    def _set(self, command: Set) -> None:
        layout = self.plant.layout
        outputs = {}
        for name, value in command.values.items():
            if layout.in_plant(name):
                raise Refused(f"{name} belongs to the plant, not to the controller")
            if (owner := layout.owner(name)) in self.faulted:
                raise Refused(f"{owner} has faulted; reset it first")
            if name in self.arbiters:
                if reason := layout.why_not_settable(name) or self.arbiters[name].why_not_free():
                    raise Refused(f"{name} cannot be set: {reason}")
                outputs[name] = self._output_value(name, value)
        changes = self.tuner.prepare(
            {name: value for name, value in command.values.items() if name not in outputs}
        )
        for tag, entered in outputs.items():
            self.arbiters[tag].enter(entered)
        for owner, change in changes.items():
            self._guard(owner, change)

    def _force(self, command: Force) -> None:
        release = command.value is None and command.tag in self.arbiters
        value = None if release else self._output_value(command.tag, command.value)
        self.arbiters[command.tag].force(value)

    def _reset_output(self, arbiter: Arbiter) -> None:
        if not arbiter.stopped:
            raise Refused(f"{arbiter.tag.name} has not been stopped by a fault")
        arbiter.stopped = False

    def _restart(self, name: str) -> None:
        for signal, quality in zip(self._ports(name), self.faulted.pop(name), strict=True):
            signal.quality = Quality(quality)
        self._mark_outputs(name)
        if not self._guard(name, self.wiring.blocks[name].start):
            raise Refused(f"{name} failed again on starting")


def _copy(pairs: Iterable[tuple[Signal, Signal]]) -> None:
    for source, copy in pairs:
        copy.value, copy.quality = source.value, source.quality
