"""The scan: a function of state, inputs and commands. It reads no clock, does no I/O and never waits.

    read inputs -> apply commands -> interlocks, blocks and outputs, in dataflow order

The fastest task supervises. Commands, interlocks, alarms and every output's arbitration run on it, and
blocks of slower tasks get a `supervise` call there. A slower task's own scan solves its blocks and passes
their results on to their outputs at once.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Final, NamedTuple

from loopwright.blocks.supervision.interlock import Interlock
from loopwright.core.block import Block, Tick
from loopwright.core.component import Refused
from loopwright.core.device import Instrument
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event
from loopwright.core.signals import BAD, Quality, Signal, Value
from loopwright.core.text import describe_failure
from loopwright.engine.outputs.output import Arbiter, OutputReport
from loopwright.engine.scan.alarms import Alarms
from loopwright.engine.scan.bump import Bumps
from loopwright.engine.scan.commands import Command
from loopwright.engine.scan.forces import Forces
from loopwright.engine.scan.operations import obey
from loopwright.engine.scan.tuner import Tuner
from loopwright.plantfile.dataflow import blocks_behind, producer, upstream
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
    samples: Sequence[Sample] = ()
    commands: Sequence[Command] = ()
    """What the scan was given."""


_QUIET: Final = Outcome((), ())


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
        self.setters: dict[str, str] = {}
        """Who last set each name. It decides only what is journalled, so it is no part of the state."""
        self._periods = {name: (task.period, to_ns(task.period)) for name, task in plant.tasks.items()}

        layout = plant.layout
        self._imposed: dict[str, set[str]] = {name: set() for name in (*layout.devices, "")}
        resume = plant.header.restart == "resume"
        self.arbiters = {
            tag: Arbiter(
                tag,
                wiring,
                self._imposed[layout.signals[tag].owner],
                resume,
                blocks_behind(layout, plant.graph, tag),
            )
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
        self.interlocks = {name: one for name, one in wiring.blocks.items() if isinstance(one, Interlock)}
        wiring.is_overridden = lambda tag: self.arbiters[tag].is_overridden
        self.ports_of: dict[str, list[Signal]] = {name: [] for name in wiring.blocks}
        for name, declared in layout.signals.items():
            if (
                declared.owner in self.ports_of
                and name not in self.arbiters
                and name != f"{declared.owner}.{ONLINE.name}"
            ):
                self.ports_of[declared.owner].append(self.signals[name])
        self.forces = Forces(wiring, self.arbiters)
        self.bumps = Bumps(self)
        self.alarms = Alarms(wiring, self.arbiters, self.forces, self.faulted)
        self.replan()

    def replan(self) -> None:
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
        self.take_first(samples)
        self.start_blocks()

    def take_first(self, samples: Iterable[Sample]) -> None:
        self.take(samples)
        for arbiter in self.arbiters.values():
            arbiter.settle_at_start()

    def start_blocks(self, running: Collection[str] = (), resumed: Mapping[str, float] = {}) -> None:
        """Those `running` have their state already. The `resumed`, each with the seconds since its last
        step, may find their neighbours moved.
        """
        plant, blocks = self.plant, self.wiring.blocks
        for arbiter in self.arbiters.values():
            arbiter.catch_up()
        # A block that depends on its own past starts from its declared value, however often it is started.
        pairs = (pair for task in self.wiring.previous.values() for pair in task.values())
        copies = [pair for pair in pairs if not self._recurs(pair[0])]
        relays, still = dict.fromkeys(self._relays()), Tick(0, plant.fastest_period, 0, 0.0)
        backwards = [name for name in reversed(plant.order) if name in blocks]
        # Feedback settles against the dataflow and values along it, so each way is walked twice.
        for forwards, names, last in (
            (False, relays, False),
            (True, plant.order, False),
            (False, backwards, False),
            (True, plant.order, True),
        ):
            for name in names:
                if name in self.arbiters:
                    self.arbiters[name].preview()
                elif name in self.faulted:
                    continue
                elif name in relays and not forwards:
                    self.guard(name, partial(blocks[name].relay, still if name in running else None))
                elif name not in running or name in resumed:
                    if copies and any(read.previous for _, read in plant.layout.entries[name].reads):
                        _copy(copies)
                    if name in running:
                        self._resume(name, resumed[name] if last else 0.0)
                    else:
                        self.guard(name, blocks[name].start)
        _copy(copies)

    def _resume(self, name: str, seconds: float) -> None:
        period = self.wiring.contexts[name].period
        slots = max(round(seconds / period) - 1, 0)  # its first step counts one
        self.guard(name, partial(self.wiring.blocks[name].resume, Tick(0, period, slots, slots * period)))

    def _recurs(self, signal: Signal) -> bool:
        step = producer(self.plant.layout, signal.name)
        return (
            signal.port.initial is not None
            and step is not None
            and step in upstream(self.plant.graph, step, bool)
        )

    def scan(
        self, task: str, slot: int, samples: Sequence[Sample] = (), commands: Sequence[Command] = ()
    ) -> Outcome:
        """Run one scan of a task. Slots must rise; commands belong to the fastest task's scans."""
        period, period_ns = self._periods[task]
        slots, now_ns, fastest = slot - self.slots[task], slot * period_ns, task == self.fastest
        if slots < 1 or (commands and not fastest):
            raise ValueError(f"slot {slot} of {task} is past, or a slower task was given commands")
        if slots > 1 and self.slots[task] >= 0:
            self.alarms.overrun_ns[task] = now_ns
        self.slots[task] = slot
        tick = tuple.__new__(Tick, (slot, period, slots, slots * period))  # thrice as fast as Tick(...)
        forces, reports = self.forces, self.wiring.reports

        if forces.inputs:
            forces.lift()
        if fastest:
            for instrument in self._instruments.values():
                instrument.now = now_ns / NS
            if forces.left_ns:
                forces.run_down(slots * period_ns)
        if samples:
            self.take(samples)
        replies = [self._obey(command) for command in commands] if commands else ()
        if forces.inputs:
            forces.impose()
        for step in self._steps[task]:
            try:
                step(tick)
            except Exception as error:
                self._recover(step, tick, error)
        if previous := self.wiring.previous[task]:
            _copy(previous.values())
        if fastest:
            if self.bumps.run:
                self.bumps.step(tick.dt)
            self.alarms.step(now_ns, at_once=bool(reports or commands))

        if not (reports or samples or commands):
            return _QUIET
        events = [Event(now_ns / NS, *report) for report in reports] if reports else ()
        reports.clear()
        return Outcome(events, replies, samples, commands)

    def _obey(self, command: Command) -> str | None:
        """A command sees the inputs as the scan will: a reset goes by a forced value."""
        self.forces.impose()
        try:
            return obey(self, command)
        finally:
            self.forces.lift()

    def take(self, samples: Iterable[Sample]) -> None:
        for device, readings, reports, online, fresh in samples:
            inputs, status = self._inputs[device]
            status.value = online
            for signal, reading in zip(inputs, readings, strict=True):
                signal.value, signal.quality = reading
            if device in self._instruments and device not in self.faulted:
                self.guard(device, partial(self._instruments[device].measure, fresh))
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

    def dismantle(self) -> None:
        self.wiring.dismantle()
        vars(self).clear()

    # Faults

    def guard(self, name: str, call: Callable[[], None]) -> bool:
        """Call a block's own code. Gives whether it is still sound."""
        try:
            call()
        except Refused:
            raise
        except Exception as error:
            self._fault(name, error)
        return name not in self.faulted

    def _recover(self, step: Callable[[Tick], None], tick: Tick, error: Exception) -> None:
        owner = step.__self__  # type: ignore[attr-defined]
        if not isinstance(owner, Arbiter):
            self._fault(owner.context.name, error)
        elif owner.writer is None or owner.writer in self.faulted:
            raise error
        else:  # what the writer gave is no number
            self._fault(owner.writer, error)
            step(tick)

    def _fault(self, name: str, error: Exception) -> None:
        self.mark_faulted(name, [int(signal.quality) for signal in self.ports_of[name]])
        self.wiring.reports.append(("error", name, f"stopped until it is reset: {describe_failure(error)}"))

    def mark_faulted(self, name: str, qualities: list[int]) -> None:
        self.faulted[name] = qualities
        for signal in self.ports_of[name]:
            signal.quality = BAD
            if not isinstance(signal.value, float | int | str) or (
                isinstance(signal.value, str) and not signal.port.choices
            ):
                signal.value = 0.0
        for feedback in self.wiring.contexts[name].answers:
            feedback.held = True
        self._mark_outputs(name)

    def _mark_outputs(self, name: str) -> None:
        for arbiter in self.arbiters.values():
            if arbiter.writer == name:
                arbiter.set_writer_faulted(name in self.faulted)
        self.replan()

    def restart(self, name: str) -> None:
        """Put a faulted block back in the scan. Raises Refused if it fails again."""
        for signal, quality in zip(self.ports_of[name], self.faulted.pop(name), strict=True):
            signal.quality = Quality(quality)
        self._mark_outputs(name)
        if not self.guard(name, self.wiring.blocks[name].start):
            raise Refused(f"{name} failed again on starting")


def _copy(pairs: Iterable[tuple[Signal, Signal]]) -> None:
    for source, copy in pairs:
        copy.value, copy.quality = source.value, source.quality
