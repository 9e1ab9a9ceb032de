"""The flight record: all that the scans were given, from which they can be run again bit for bit.

It is a series of items that fit in JSON. Each is a list that starts with its kind:

    start   wall time, whether it follows on from the item before, the source, a snapshot
    scan    wall time, task, slot, samples, commands, every output's value (null if none has changed)
    reload  wall time, the new source, plant time in nanoseconds, samples
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from loopwright.core.durations import NS, to_ns
from loopwright.core.events import Event
from loopwright.core.signals import Quality
from loopwright.engine.continuity.handover import Handover, definitions
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.continuity.snapshot import release_of, restore, snapshot
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.commands import Command, Set, decode, encode
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Outcome, Sample
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.source import Source

Item = list[Any]
Commanded = float | bool | None


def _pack(samples: Iterable[Sample]) -> list[Any]:
    packed: list[list[Any]] = []
    for device, readings, reports, online, fresh, *doubts in samples:
        values, qualities = zip(*readings, strict=True) if readings else ((), ())
        news = [[tag, int(quality), value, was_reset] for tag, quality, value, was_reset in reports]
        packed.append(
            [device, values, list(bytes(qualities)) if any(qualities) else None, news, online, fresh]
        )
        if any(doubts):
            packed[-1] += [dict(one) for one in doubts]
    return packed


def _unpack(packed: Iterable[Any]) -> list[Sample]:
    return [
        Sample(
            device,
            list(zip(values, map(Quality, qualities or [0] * len(values)), strict=True)),
            [
                OutputReport(tag, Quality(quality), value, was_reset)
                for tag, quality, value, was_reset in news
            ],
            online,
            fresh,
            *doubts,
        )
        for device, values, qualities, news, online, fresh, *doubts in packed
    ]


class Recorder:
    """Makes the items. Whoever takes them from `items` must call `start` again after losing any."""

    def __init__(self) -> None:
        self.items: list[Item] = []
        self._outputs: list[Commanded] | None = None

    def start(self, wall: float, controller: Controller, *, follows: bool) -> None:
        self.items.append(["start", wall, follows, list(controller.plant.source), snapshot(controller)])
        self._outputs = None

    def scan(self, wall: float, task: str, slot: int, outcome: Outcome, outputs: list[Commanded]) -> None:
        changed, self._outputs = outputs != self._outputs, outputs
        commands = [encode(command) for command in outcome.commands]
        self.items.append(
            ["scan", wall, task, slot, _pack(outcome.samples), commands, outputs if changed else None]
        )

    def reload(self, wall: float, plant: Plant, time_ns: int, samples: Iterable[Sample]) -> None:
        self.items.append(["reload", wall, list(plant.source), time_ns, _pack(samples)])
        self._outputs = None


class Difference(NamedTuple):
    wall: float
    time: float
    tag: str
    recorded: Commanded
    replayed: Commanded
    release: str
    """The one that made that part of the record."""


@dataclass
class Findings:
    scans: int = 0
    stretches: int = 0
    """How many unbroken runs of scans there were."""
    span: list[float] = field(default_factory=list)
    """The wall times of the first scan and of the last."""
    first: dict[str, Difference] = field(default_factory=dict)
    """For each output that differs, where it first does, the earliest first."""
    largest: dict[str, float] = field(default_factory=dict)
    overruled: set[str] = field(default_factory=set)
    """The edited parameters whose recorded changes were left out."""


class Step(NamedTuple):
    wall: float
    time: float
    recorded: Mapping[str, Commanded]
    replayed: Mapping[str, Commanded]
    events: Sequence[Event]


class Replay:
    """Runs a record again, as it was or under an edited file. Raises ValueError if it cannot."""

    def __init__(self, load: Callable[[Source], Plant], edited: Plant | None = None) -> None:
        self.findings = Findings()
        self._load, self._edited = load, edited
        self._memory: Memory | None = None  # of the controller that is replayed
        self._plant: Plant | None = None  # as recorded
        self._outputs: Sequence[Commanded] = ()
        self._release = ""

    def run(self, items: Iterable[Item], since: float = 0.0, until: float = float("inf")) -> Iterator[Step]:
        """The scans before `since` only bring the state up to that time."""
        for kind, wall, *rest in items:
            if wall > until:
                return
            if kind == "start":
                self._start(*rest)
            elif self._memory is not None and kind == "reload":
                self._reload(*rest)
            elif self._memory is not None:
                step = self._scan(wall, *rest)
                if wall >= since:
                    self._judge(step)
                    yield step

    def _start(self, follows: bool, source: list[Any], state: Mapping[str, Any]) -> None:
        self._plant = self._load(Source(*source))
        if follows and self._memory is not None:
            return
        self.findings.stretches += 1
        self._release = release_of(state)
        self._memory = Memory(Controller(self._plant))
        restore(self._memory.controller, state)
        if self._edited is not None:
            times = (slot * to_ns(self._plant.tasks[task].period) for task, slot in state["slots"].items())
            self._hand_over(self._edited, max(times), [])

    def _reload(self, source: list[Any], time_ns: int, samples: list[Any]) -> None:
        self._plant = self._load(Source(*source))
        if self._edited is None:
            self._hand_over(self._plant, time_ns, _unpack(samples))
        else:
            self._check_edited(self._edited)

    def _check_edited(self, edited: Plant) -> None:
        assert self._plant is not None
        for what, keys in (
            ("tasks", lambda plant: {name: task.period for name, task in plant.tasks.items()}),
            (
                "devices",
                lambda plant: {
                    name: [port.name for port in one.channels] for name, one in plant.layout.devices.items()
                },
            ),
            (
                "outputs",
                lambda plant: {
                    one.port.name for device in plant.layout.devices.values() for one in device.outputs
                },
            ),
        ):
            if keys(edited) != keys(self._plant):
                raise ValueError(
                    f"{edited.file} has other {what} than were recorded; change only the strategy"
                )
        ours, theirs = definitions(edited), definitions(self._plant)
        if tag := next((tag for tag in theirs if ours[tag][1:] != theirs[tag][1:]), None):
            raise ValueError(
                f"{edited.file} reads or writes {tag} otherwise than was recorded; change only the strategy"
            )

    def _as_edited(self, command: Command) -> Command:
        """A recorded retuning must not overwrite the very parameter that is being tried."""
        if self._edited is None or self._plant is None or not isinstance(command, Set):
            return command
        values = dict(command.values)
        for name in command.values:
            ours, theirs = self._edited.layout.parameter(name), self._plant.layout.parameter(name)
            key = name.partition(".")[2]
            if ours and theirs and ours[0].raw.get(key) != theirs[0].raw.get(key):
                del values[name]
                self.findings.overruled.add(name)
        return replace(command, values=values)

    def _hand_over(self, plant: Plant, time_ns: int, samples: list[Sample]) -> None:
        assert self._memory is not None
        if plant is self._edited:
            self._check_edited(plant)
        old, self._memory = self._memory, Memory(Controller(plant))
        Handover(old, self._memory).carry_out(time_ns, samples)

    def _scan(
        self, wall: float, task: str, slot: int, samples: list[Any], commands: list[Any], outputs: Any
    ) -> Step:
        assert self._memory is not None
        assert self._plant is not None
        controller = self._memory.controller
        orders = (self._as_edited(decode(command)) for command in commands)
        outcome = controller.scan(
            task, slot, _unpack(samples), [one for one in orders if not isinstance(one, Set) or one.values]
        )
        self._outputs = self._outputs if outputs is None else outputs
        recorded = dict(zip(self._plant.layout.outlets, self._outputs, strict=True))
        replayed = {tag: output.command for tag, output in controller.outputs.items()}
        return Step(
            wall, slot * to_ns(controller.plant.tasks[task].period) / NS, recorded, replayed, outcome.events
        )

    def _judge(self, step: Step) -> None:
        findings = self.findings
        findings.scans += 1
        findings.span = [*(findings.span[:1] or [step.wall]), step.wall]
        for tag, recorded in step.recorded.items():
            replayed = step.replayed.get(tag)
            if recorded != replayed:
                findings.first.setdefault(
                    tag, Difference(step.wall, step.time, tag, recorded, replayed, self._release)
                )
                apart = 0.0 if recorded is None or replayed is None else abs(recorded - replayed)
                findings.largest[tag] = max(findings.largest.get(tag, 0.0), apart)
