"""Playing a scenario: its events as they fall due, its expectations and figures. `sim` and `hil` share it."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from collections.abc import Set as Names
from dataclasses import dataclass, field
from typing import NamedTuple

from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.events import Event
from loopwright.core.faults import Fault
from loopwright.core.signals import BAD, Value
from loopwright.engine.scan.commands import Ack, Bypass, Command, Force, Reset, Set, Shelve
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.forces import not_forced
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.layout import Layout
from loopwright.plantfile.sections import INTERRUPTIONS, EventConfig
from loopwright.scenarios.expectations import Check, Expectation, Invariant, Status
from loopwright.scenarios.figures import Figures, Meter, measures_of
from loopwright.scenarios.world import Interruption


@dataclass(frozen=True)
class Verdict:
    scenario: str
    checks: Sequence[Check]
    complete: bool = True
    """It ran to its end."""
    events: Sequence[Event] = field(default=())
    shown: Mapping[str, Value | None] = field(default_factory=dict)
    """The last value of each signal that the scenario shows; None if it is bad."""
    figures: Mapping[str, Figures] = field(default_factory=dict)
    """For each measure."""

    @property
    def status(self) -> Status:
        if any(check.status == "failed" for check in self.checks):
            return "failed"
        return "passed" if self.complete else "incomplete"


class PlantChange(NamedTuple):
    at_ns: int
    values: dict[str, object]
    faults: dict[str, Fault]
    interruption: Interruption | None = None


def plant_changes(scenario: Scenario, layout: Layout) -> deque[PlantChange]:
    """What the events do to the simulated plant, in order of time."""
    changes = [
        PlantChange(
            to_ns(event.at),
            {name: one for name, one in event.set.items() if layout.in_plant(name)},
            event.fault,
        )
        for event in sorted(scenario.events.values(), key=lambda event: event.at)
        if event.fault or any(map(layout.in_plant, event.set))
    ]
    for event in scenario.events.values():
        for kind in INTERRUPTIONS:
            for name, seconds in getattr(event, kind).items():
                for at, begins in ((event.at, True), (event.at + seconds, False)):
                    changes.append(PlantChange(to_ns(at), {}, {}, Interruption(kind, name, begins)))
    return deque(sorted(changes, key=lambda change: change.at_ns))


def commands_of(event: EventConfig, layout: Layout) -> Iterator[Command]:
    who = "scenario"
    yield from (Bypass(name, seconds, who=who) for name, seconds in event.bypass.items())
    if event.reset:
        yield Reset(event.reset, who=who)
    if event.ack:
        yield Ack(None if event.ack == "all" else event.ack, who=who)
    yield from (Shelve(name, seconds, who=who) for name, seconds in event.shelve.items())
    if values := {name: value for name, value in event.set.items() if not layout.in_plant(name)}:
        yield Set(values, who=who)
    yield from (Force(tag, value, who=who) for tag, value in event.force.items())


def _judge(
    measure: str, limits: Mapping[str, tuple[float, float]], figures: Figures, complete: bool
) -> Iterator[Check]:
    lost = figures["bad"] if "bad" not in limits else 0
    for figure, value in figures.items():
        if figure in limits:
            low, high = limits[figure]
            name = f"{measure}: {figure} from {low:g} to {high:g}"
            if not complete:
                yield Check(name, "incomplete", "the run ended early")
            elif value is None:
                yield Check(name, "failed", "the run gives no such figure")
            elif lost:
                yield Check(
                    name, "failed", f"{lost:.3g} % of the time was bad; give limits for bad to allow it"
                )
            else:
                yield Check(name, "passed" if low <= value <= high else "failed", f"{value:.6g}")


class Player:
    """The controller's side of a scenario."""

    def __init__(self, scenario: Scenario, controller: Controller) -> None:
        self.scenario = scenario
        self.duration_ns = to_ns(scenario.duration)
        self._controller = controller
        self._events = deque(sorted(scenario.events.values(), key=lambda event: event.at))
        self._next_ns: float = 0
        self._started = False
        self._issued: list[tuple[EventConfig, list[Command]]] = []
        self._expectations = [Expectation(one, controller.wiring) for one in scenario.expect.values()]
        self.invariants = [
            Invariant(*item, controller.wiring) for item in controller.plant.invariants.items()
        ]
        self._tests: list[Expectation | Invariant] = [*self._expectations, *self.invariants]
        slowest = max(task.period for task in controller.plant.tasks.values())
        self.meters = {
            name: Meter(config, controller.wiring, slowest)
            for name, config in measures_of(scenario, controller.plant.layout).items()
        }
        for name in scenario.show:  # a parameter is followed only once something has asked for it
            controller.wiring.signal(name)
        self._failures: list[Check] = []
        self._faulted: set[str] = set()
        self._reached_ns = 0
        self.absent: Names[str] = frozenset()
        """The controller's signals while it is not running. A test that reads one is not judged then."""

    def needs(self) -> set[str]:
        """The signals that it reads."""
        measured = (one for measure in self.scenario.measure.values() for one in measure.expressions.values())
        names = {*self.scenario.show, *(read.name for one in measured for read in one.references)}
        return names.union(*(test.reads for test in self._tests))

    def move_to(self, controller: Controller) -> None:
        self._controller = controller
        exists = controller.plant.layout.can_be_tested
        for name, meter in list(self.meters.items()):  # that of a loop goes when the loop does
            if not all(
                exists(read.name) for one in meter.config.expressions.values() for read in one.references
            ):
                del self.meters[name]
        for observer in (*self._tests, *self.meters.values()):
            observer.bind(controller.wiring)

    def start(self) -> None:
        """Note how things stand before the first event. Only the first call counts."""
        if not self._started:
            self._started = True
            for meter in self.meters.values():
                meter.look_ahead()

    def commands(self, time_ns: int) -> Sequence[Command]:
        """The commands that have fallen due. Give their replies to `hear`."""
        if time_ns < self._next_ns:
            return ()
        self.start()
        while self._events and to_ns(self._events[0].at) <= time_ns:
            event = self._events.popleft()
            self._issued.append((event, list(commands_of(event, self._controller.plant.layout))))
        self._next_ns = to_ns(self._events[0].at) if self._events else float("inf")
        return [command for _, commands in self._issued for command in commands]

    @property
    def is_waiting(self) -> bool:
        """For the replies to events that it has issued."""
        return bool(self._issued)

    def hear(self, replies: Iterable[str | None], events: Iterable[Event]) -> None:
        """Take the outcome of a scan."""
        remaining = iter(replies)
        for event, commands in self._issued:
            self.judge_replies(event, [reply for _, reply in zip(commands, remaining, strict=False) if reply])
        self._issued.clear()
        for one in events:
            if one.source in self._controller.faulted:
                self.block_faulted(one)

    def block_faulted(self, event: Event) -> None:
        """An event of a block that is out of the scan."""
        if event.level == "error" and event.source not in self._faulted:
            self._faulted.add(event.source)
            self.fail(f"block {event.source}", f"at {format_duration(event.time)}: {event.message}")

    def judge_replies(self, event: EventConfig, refusals: Sequence[str]) -> None:
        name = f"event at {format_duration(event.at)}"
        # A tag that is free already is as the event wants it, and a device's reset may have freed it.
        harmless = {not_forced(tag) for tag in event.force}
        if (faults := [one for one in refusals if one not in harmless]) and not event.refused:
            self.fail(name, f"refused: {'; '.join(faults)}")
        elif event.refused and not refusals:
            self.fail(name, "it was applied, but should have been refused")

    def refused_by_plant(self, at_ns: int, reason: str) -> None:
        self.fail(f"event at {format_duration(at_ns / NS)}", f"refused: {reason}")

    def fail(self, name: str, detail: str) -> None:
        self._failures.append(Check(name, "failed", detail))

    def observe(self, time_ns: int) -> None:
        self._reached_ns = time_ns
        for test in self._tests:
            test.observe(time_ns, self.absent)
        for meter in self.meters.values():
            meter.observe(time_ns)

    def verdict(self, complete: bool, events: Sequence[Event] = ()) -> Verdict:
        checks = [one.conclude(self._reached_ns, complete) for one in self._tests]
        figures = {name: meter.figures() for name, meter in self.meters.items()}
        for name, meter in self.meters.items():
            checks += _judge(name, meter.config.expect, figures[name], complete)
        signals = {name: self._controller.wiring.signal(name) for name in self.scenario.show}
        shown = {name: None if one.quality is BAD else one.value for name, one in signals.items()}
        return Verdict(self.scenario.name, [*self._failures, *checks], complete, events, shown, figures)
