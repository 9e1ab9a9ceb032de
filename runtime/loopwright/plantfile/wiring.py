"""Builds a fresh set of signals, blocks and models from a layout, with every name resolved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from loopwright.core.block import Block
from loopwright.core.component import Component
from loopwright.core.config import ConfigError, Path
from loopwright.core.events import Level
from loopwright.core.expressions import Expression, Formula, Reference, actual_tag
from loopwright.core.model import Model
from loopwright.core.reasons import Explainer
from loopwright.core.roles import AlarmRole, InterlockRole, LoopRole, MotorRole, Role
from loopwright.core.signals import BAD, GOOD, HUGE, Feedback, Kind, Port, Signal
from loopwright.core.upsets import MotorOutputs
from loopwright.plantfile.entries import Entry, reference
from loopwright.plantfile.layout import Layout, reporting
from loopwright.plantfile.problems import Findings
from loopwright.plantfile.sections import TaskConfig
from loopwright.plantfile.validation import walk


class Wiring:
    """The live objects of one run. Each simulation and each runtime builds its own."""

    def __init__(
        self,
        layout: Layout,
        order: Sequence[str],
        tasks: Mapping[str, TaskConfig],
        task_of: Mapping[str, str],
        findings: Findings,
    ) -> None:
        self.layout = layout
        self.signals = {name: Signal(name, declared.port) for name, declared in layout.signals.items()}
        self.channels: dict[str, Signal] = {}
        """Raw readings, which only their device's instrument sees."""
        self.is_overridden: Callable[[str], bool] = lambda tag: False
        self.motor_outputs: dict[str, MotorOutputs] = {}
        self.explainer: Explainer
        self.switches_reached: Callable[[str], Sequence[Feedback]] = lambda block: ()
        self.recurring: set[str] = set()
        """The blocks that depend on their own past. The engine fills in these four."""
        self.parameters: dict[str, Signal] = {}
        """Only those that something reads."""
        self.actual: dict[str, Signal] = {}
        """What is really so at each tag. Only a simulation knows that."""
        self.previous: dict[str, dict[str, tuple[Signal, Signal]]] = {task: {} for task in tasks}
        """For each task, the signals that it reads through `previous()`: each source and its copy."""
        self.feedback: dict[str, Feedback] = {}
        """From each output tag to the block that writes it."""
        self.contexts: dict[str, Context] = {}
        self.blocks: dict[str, Block[Any]] = {}
        self.models: dict[str, Model[Any]] = {}
        self.reports: list[tuple[Any, ...]] = []
        """Events that have yet to be given their time, as the rest of their fields."""

        for tag, outlet in layout.outlets.items():
            if writer := self.signals.get(outlet.source):
                self.feedback[tag] = writer.answer(outlet.output.limits if outlet.output else (-HUGE, HUGE))
        self.findings = findings
        self.tracked = {name for name, signal in self.signals.items() if signal.port.tracks}
        """The outputs of loops, and those of the blocks that relay feedback to them."""
        for entry in (layout.entries[name] for name in order if name in layout.entries):
            if not self.tracked.isdisjoint(entry.relayed()):
                self.tracked.update(layout.results(entry.name))
        # Readers are built before writers, so that each writer finds all of its feedback.
        names = [name for name in reversed(order) if name in layout.entries]
        for entry in (*(layout.entries[name] for name in names), *layout.section("models")):
            complete = entry.config is not None and entry.name in task_of
            if complete and all(layout.exists(read.name) for _, read in entry.reads):
                task = task_of[entry.name]
                context = Context(self, entry, task, tasks[task].period, task != next(iter(tasks)))
                with reporting(findings, entry.path):
                    self._build(entry, context)
        self.blocks = dict(reversed(self.blocks.items()))
        for name, device in layout.devices.items():
            ports = (port for port in device.channels if port.name not in self.signals)
            self.channels |= {port.name: Signal(port.name, port) for port in ports}
            if name in task_of and all(point.port.name in self.signals for point in device.inputs):
                task = next(iter(tasks))
                context = Context(self, layout.entries[name], task, tasks[task].period, supervised=False)
                with reporting(findings, context.entry.path):
                    if instrument := device.instrument(context):
                        self.contexts[name], self.blocks[name] = context, instrument
        self.loops: dict[str, LoopRole] = self._with_role("loop")
        self.motors: dict[str, MotorRole] = self._with_role("motor")
        self.interlocks: dict[str, InterlockRole] = self._with_role("interlock")
        self.alarms: dict[str, AlarmRole] = self._with_role("alarm")

    def _with_role(self, role: Role) -> dict[str, Any]:
        return {name: block for name, block in self.blocks.items() if block.engine_role == role}

    def _build(self, entry: Entry, context: "Context") -> None:
        component = entry.cls(entry.config, context)
        if getattr(component, "context", None) is not context:
            raise ConfigError(f"{entry.cls.__name__}.__init__ must call super().__init__(config, context)")
        component.configure()
        self.contexts[entry.name] = context
        (self.models if entry.section == "models" else self.blocks)[entry.name] = component

    def dismantle(self) -> None:
        """Break its reference cycles, so that it is freed without the pause of a garbage collection."""
        for part in (*self.contexts.values(), *self.blocks.values(), *self.models.values(), self):
            vars(part).clear()

    def channel(self, name: str) -> Signal:
        return self.channels[name] if name in self.channels else self.signals[name]

    def component(self, name: str) -> Component[Any]:
        return self.blocks[name] if name in self.blocks else self.models[name]

    def signal(self, name: str) -> Signal:
        """A signal or parameter. Raises ValueError for a parameter that is no single value."""
        if name in self.signals:
            return self.signals[name]
        if tag := actual_tag(name):
            return self.actual.setdefault(tag, Signal(name, self.signals[tag].port))
        if name not in self.parameters:
            parameter = self.layout.parameter(name)
            if parameter is None:
                raise KeyError(name)
            entry, key = parameter
            built = entry.name in self.contexts
            value = parameter_value(self.component(entry.name).config if built else entry.config, key)
            if not isinstance(value, float | bool | None):
                raise ValueError(f"{name} is not a single number or switch; keep it in a value block instead")
            kind = Kind.SWITCH if isinstance(value, bool) else Kind.NUMBER
            self.parameters[name] = Signal(name, Port(key, kind=kind, initial=value))
        return self.parameters[name]

    def refresh_parameters(self) -> None:
        """Call after a change of parameters. One that is switched off reads as bad."""
        for name, signal in self.parameters.items():
            value = parameter_value(self.component(name.partition(".")[0]).config, signal.port.name)
            signal.quality = GOOD if isinstance(value, float | bool) else BAD
            if signal.quality is GOOD:
                signal.value = value


def parameter_value(config: Any, key: str) -> Any:
    fields = type(config).model_fields
    return getattr(config, next(name for name, one in fields.items() if (one.alias or name) == key))


@dataclass
class Context:
    """See `loopwright.core.Context`."""

    wiring: Wiring
    entry: Entry
    task: str
    period: float
    supervised: bool
    answers: list[Feedback] = field(default_factory=list)
    name: str = field(init=False)

    def __post_init__(self) -> None:
        self.name = self.entry.name

    def port(self, name: str) -> Signal:
        return self.wiring.signals[f"{self.name}.{name}"]

    def signal(self, name: str) -> Signal:
        return self.wiring.channel(name)

    def inputs(self, expression: Expression | None = None) -> list[Signal]:
        reads = expression.references if expression else (read for _, read in self.entry.reads)
        found = (self._known(read) for read in dict.fromkeys(reads))
        return [one for one in found if one is not None]

    def _known(self, read: Reference) -> Signal | None:
        """None for a name in the config that the component has never asked for."""
        wiring = self.wiring
        if read.previous:
            pair = wiring.previous[self.task].get(read.name)
            return pair[1] if pair else None
        return wiring.signals.get(read.name) or wiring.parameters.get(read.name)

    def results(self) -> list[Signal]:
        return [self.wiring.signals[name] for name in self.wiring.layout.results(self.name)]

    def explainer(self) -> Explainer:
        return self.wiring.explainer

    def recurs(self) -> bool:
        return self.name in self.wiring.recurring

    def switches_reached(self) -> Sequence[Feedback]:
        return self.wiring.switches_reached(self.name)

    def motor_outputs(self) -> MotorOutputs:
        return self.wiring.motor_outputs[self.name]

    def is_overridden(self, tag: str) -> bool:
        return self.wiring.is_overridden(tag)

    def read(self, name: str) -> Signal:
        try:
            signal = self._lookup(reference(name))
            if signal.port.kind is Kind.CHOICE:
                raise ValueError(f"{name} is a word, not a number; compare it in a calc block")
        except ValueError as error:
            raise ConfigError(str(error), *self._place_of(name)) from None
        return signal

    def operand(self, given: float | str) -> Signal:
        return self.read(given) if isinstance(given, str) else Signal(str(given), Port("", initial=given))

    def answer(self, signal: Signal, limits: tuple[float, float] = (-HUGE, HUGE)) -> Feedback:
        self.answers.append(signal.answer(limits))
        self.answers[-1].period = self.period
        return self.answers[-1]

    def is_tracked(self, signal: Signal) -> bool:
        return signal.name in self.wiring.tracked

    def bind(self, expression: Expression) -> Formula:
        try:
            return expression.bind(self._lookup)
        except ValueError as error:
            raise ConfigError(str(error), *self._place_of(expression)) from None

    def report(self, level: Level, message: str) -> None:
        self.wiring.reports.append((level, self.name, message))

    def warn(self, message: str, *path: str | int) -> None:
        self.wiring.findings.warning((*self.entry.path, *path), message)

    def _place_of(self, value: object) -> Path:
        return next((path for path, part in walk(self.entry.values, ()) if part is value), ())

    def _lookup(self, read: Reference) -> Signal:
        source = self.wiring.signal(read.name)
        if not read.previous:
            return source
        copies = self.wiring.previous[self.task]
        if read.name not in copies:
            copies[read.name] = (source, Signal(f"previous({read.name})", source.port))
        return copies[read.name][1]
