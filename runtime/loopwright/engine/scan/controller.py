"""The scan: a function of state, inputs and commands. It reads no clock, does no I/O and never waits.

    read inputs -> apply commands -> interlocks, blocks and outputs, in dataflow order

The fastest task supervises. Commands, interlocks, alarms and the choice of every output run on it, and
blocks of slower tasks get a `supervise` call there. A slower task's own scan solves its blocks and passes
their results on to their outputs at once.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Final

from loopwright.core.block import Block, Tick
from loopwright.core.device import Instrument
from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event
from loopwright.engine.outputs.output import Output
from loopwright.engine.scan.bump import Bumps
from loopwright.engine.scan.commands import Command
from loopwright.engine.scan.exchange import Demand, Outcome, Sample
from loopwright.engine.scan.operations import obey
from loopwright.engine.scan.recurrences import copy_pairs
from loopwright.engine.scan.state import ControllerState
from loopwright.plantfile.layout import ONLINE
from loopwright.plantfile.plant import Plant

_QUIET: Final = Outcome((), ())


class Controller(ControllerState):
    """The state of a running plant file, and the scan that advances it."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        wiring, devices = self.wiring, plant.layout.devices
        self.fastest = next(iter(plant.tasks))
        self.slots = dict.fromkeys(plant.tasks, -1)
        """The slot of each task's last scan."""
        self._periods = {name: (task.period, to_ns(task.period)) for name, task in plant.tasks.items()}
        self._inputs = {
            name: (
                [wiring.channel(port.name) for port in device.channels],
                self.signals[f"{name}.{ONLINE.name}"],
            )
            for name, device in devices.items()
        }
        self._outputs_of = {
            name: [self.outputs[one.port.name] for one in device.outputs] for name, device in devices.items()
        }
        self._instruments = {name: one for name, one in wiring.blocks.items() if isinstance(one, Instrument)}
        self.bumps = Bumps(self)
        self.replan()

    def replan(self) -> None:
        """List each task's steps, leaving out the blocks that have faulted."""
        plant = self.plant
        self._steps: dict[str, list[Callable[[Tick], None]]] = {task: [] for task in plant.tasks}
        self._steps[self.fastest] += [one.listen for one in self.outputs.values() if one.position]
        relays = [self.wiring.blocks[name].relay for name in self._relays() if name not in self.faulted]
        for steps in self._steps.values():
            steps += relays
        for name in plant.order:
            if name in self.outputs:
                output = self.outputs[name]
                self._steps[self.fastest].append(output.step)
                if output.writer and plant.task_of[output.writer] != self.fastest:
                    self._steps[plant.task_of[output.writer]].append(output.update)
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

    def take_first(self, samples: Iterable[Sample], running: Collection[str] = ()) -> None:
        """Nothing has been solved for the outputs not `running`, so their writers have nothing to track."""
        self.take(samples)
        self.forces.impose()
        for tag, output in self.outputs.items():
            output.leave_short_path()
            if tag not in running:
                output.tell_writer(held=output.has_no_value)

    def start_blocks(self, running: Collection[str] = (), resumed: Mapping[str, float] = {}) -> None:
        """Those `running` have their state already. The `resumed`, each with the seconds since its last
        step, may find their neighbours moved.
        """
        plant, blocks = self.plant, self.wiring.blocks
        # A block that depends on its own past goes on from what it has now, however often it is started.
        copy_pairs(self.recurrences.recurring)
        copies = self.recurrences.others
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
                if name in self.outputs:
                    self.outputs[name].preview()
                elif name in self.faulted:
                    continue
                elif name in relays and not forwards:
                    self.guard(name, partial(blocks[name].relay, still if name in running else None))
                elif name not in running or name in resumed:
                    if copies and any(read.previous for _, read in plant.layout.entries[name].reads):
                        copy_pairs(copies)
                    if name in running:
                        self._resume(name, resumed[name] if last else 0.0)
                    else:
                        self.guard(name, blocks[name].start)
        copy_pairs(copies)

    def _resume(self, name: str, seconds: float) -> None:
        period = self.wiring.contexts[name].period
        slots = max(round(seconds / period) - 1, 0)  # its first step counts one
        self.guard(name, partial(self.wiring.blocks[name].resume, Tick(0, period, slots, slots * period)))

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
        if samples:
            self.take(samples)
        if self.outputs.sent:
            self.outputs.acknowledge(now_ns - period_ns)
        if fastest and forces.left_ns:
            forces.run_down(slots * period_ns)
        replies = [self._obey(command) for command in commands] if commands else ()
        if forces.inputs:
            forces.impose()
        for step in self._steps[task]:
            try:
                step(tick)
            except Exception as error:
                self._recover(step, tick, error)
        if previous := self.wiring.previous[task]:
            copy_pairs(previous.values())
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
            return obey(self, self.bumps, command)
        finally:
            self.forces.lift()

    def take(self, samples: Iterable[Sample]) -> None:
        for device, readings, reports, online, fresh, unconfirmed, not_kept in samples:
            facts = self.outputs.devices[device]
            facts.unconfirmed, facts.not_kept = unconfirmed, not_kept
            inputs, status = self._inputs[device]
            status.value = online
            for signal, reading in zip(inputs, readings, strict=True):
                signal.value, signal.quality = reading
            if device in self._instruments and device not in self.faulted:
                self.guard(device, partial(self._instruments[device].measure, fresh))
            for report in reports:
                self.outputs[report.tag].take(report)

    def demand(self, device: str) -> Demand:
        values = [output.command for output in self._outputs_of[device]]
        orders = self._instruments[device].orders() if device in self._instruments else {}
        return Demand(values, frozenset(self.outputs.devices[device].imposed), orders)

    def final_values(self) -> dict[str, float | bool | None]:
        """What each output is to be left at on stopping: its safe value, unless an interlock holds it."""
        return {tag: output.final_value() for tag, output in self.outputs.items()}

    def dismantle(self) -> None:
        self.outputs.dismantle()
        self.wiring.dismantle()
        vars(self).clear()

    def _recover(self, step: Callable[[Tick], None], tick: Tick, error: Exception) -> None:
        owner = step.__self__  # type: ignore[attr-defined]
        if not isinstance(owner, Output):
            self.fault(owner.context.name, error)
        elif owner.writer is None or owner.writer in self.faulted:
            raise error
        else:  # what the writer gave is no number
            self.fault(owner.writer, error)
            step(tick)
