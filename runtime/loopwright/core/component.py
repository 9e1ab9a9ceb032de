"""What blocks and models have in common: a config, ports, parameters and explicit state."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from loopwright.core.config import Described, Section
from loopwright.core.events import Level
from loopwright.core.expressions import Expression, Formula
from loopwright.core.reasons import Explainer
from loopwright.core.signals import GOOD, HUGE, Feedback, Port, Signal, Value
from loopwright.core.state import Stateful
from loopwright.core.upsets import MotorOutputs


class Refused(Exception):
    """A command that cannot be carried out. The message gives the reason, and nothing has changed."""


class ComponentConfig(Described):
    type: str
    """Which kind it is."""


class Context(Protocol):
    """A component's connection to the rest of the plant. Resolve names with it once, in `__init__`."""

    name: str
    period: float
    """Of its task, in seconds."""
    supervised: bool
    """It runs on a slower task, so its `supervise` is called in each scan of the fastest."""

    def port(self, name: str) -> Signal:
        """One of the component's own signals."""

    def signal(self, name: str) -> Signal:
        """For an instrument: a tag, channel or port of its device, by its full name."""

    def read(self, name: str) -> Signal:
        """A number or switch that a `SignalName` key of the config names."""

    def operand(self, given: float | str) -> Signal:
        """A `NumberOrSignal` key of the config as a signal, whichever it is."""

    def answer(self, signal: Signal, limits: tuple[float, float] = (-HUGE, HUGE)) -> Feedback:
        """A back-calculation path to the writer of a signal that the component reads."""

    def is_tracked(self, signal: Signal) -> bool:
        """Whether the signal is a loop's output, or comes from one through blocks that relay feedback."""

    def bind(self, expression: Expression) -> Formula:
        """An `Expr` key of the config, ready to evaluate."""

    def inputs(self, expression: Expression | None = None) -> list[Signal]:
        """The signals that the component reads, or that one of its expressions does."""

    def results(self) -> list[Signal]:
        """Its port `out`, or its ports `out1`, `out2` and so on."""

    def explainer(self) -> Explainer:
        """For the words of a refusal, of a journal line or of `explain`."""

    def recurs(self) -> bool:
        """Whether the component depends on its own past, through `previous()`."""

    def switches_reached(self) -> Sequence[Feedback]:
        """For a running block with no tag: the feedback of the switches that it helps to decide."""

    def motor_outputs(self) -> MotorOutputs:
        """For a motor, once it has started."""

    def is_overridden(self, tag: str) -> bool:
        """Whether an interlock, the safe state or a force had this output tag in the last scan."""

    def report(self, level: Level, message: str) -> None:
        """Record an event. It does no I/O, so a step may call it."""

    def warn(self, message: str, *path: str | int) -> None:
        """From `__init__`: a warning for `check`, about the key at this path."""


ConfigT = TypeVar("ConfigT", bound=Section)


class Component(Stateful, Generic[ConfigT]):
    """`__init__` may raise ConfigError, which is shown with its place in the plant file."""

    Config: ClassVar[type[Any]]
    """The `ConfigT` class: the keys that the plant file may give."""

    def __init__(self, config: ConfigT, context: Context) -> None:
        self.config = config
        self.context = context

    @classmethod
    def ports(cls, config: ConfigT) -> Sequence[Port]:
        """The signals that it owns. Each is published as `NAME.port`."""
        raise NotImplementedError

    @classmethod
    def ports_at(cls, config: ConfigT, period: float) -> Sequence[Port]:
        """In place of `ports`, where they depend on the period of its task."""
        return cls.ports(config)

    def configure(self) -> None:
        """Derive whatever depends on the tunable keys of `self.config`. It must not disturb the state."""

    def check(self, config: ConfigT, entries: Mapping[str, Value]) -> None:
        """Raise Refused or ConfigError unless this config and these values for ports can be taken."""

    def retune(self, config: ConfigT) -> None:
        """Take a checked change of parameters, between two scans."""
        self.config = config
        self.configure()

    def enter(self, entries: Mapping[str, Value]) -> None:
        """Take checked values for settable ports, between two scans."""
        for name, value in entries.items():
            signal = self.context.signal(name) if "." in name else self.context.port(name)
            signal.value, signal.quality = value, GOOD
