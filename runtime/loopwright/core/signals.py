"""Signals: a value with a quality, and the feedback that travels back up a wire."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Any, Final

Value = float | bool | str

HUGE: Final = 1e100
"""Numbers this large count as not finite, so that a product of two usable numbers cannot overflow."""


LONG_AGO: Final = -(1 << 62)
JUST_NOW: Final = 1 << 62
"""Stands for the plant time of a scan that has yet to come to the output."""


class Quality(IntEnum):
    """How far a value can be trusted. A larger member is worse."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2

    def __str__(self) -> str:
        return self.name.lower()


# Looking a member up on an enum class is slow enough to show in a scan.
GOOD: Final = Quality.GOOD
UNCERTAIN: Final = Quality.UNCERTAIN
BAD: Final = Quality.BAD


class Kind(Enum):
    """What a signal carries: a float, a bool, or one word of a fixed set."""

    NUMBER = "number"
    SWITCH = "switch"
    CHOICE = "choice"


@dataclass(frozen=True, slots=True)
class Port:
    """The declaration of one signal of a block, model or device."""

    name: str
    meaning: str = ""
    kind: Kind = Kind.NUMBER
    choices: tuple[str, ...] = ()
    unit: str = ""
    range: tuple[float, float] | None = None
    settable: bool = False
    """A command may set it."""
    initial: Value | None = None
    """Its value before anything has computed one. Without this it starts bad."""
    tracks: bool = False
    """Its writer follows the feedback of its readers."""
    alarm: str = ""
    """For a switch: the priority of a built-in alarm that stands while it is on."""
    button: bool = False
    """For a switch that can be set: true is an order to do something once, and false is no order."""
    renewed: bool = False
    """A host sets it again and again, and it is never stored. While it is good, setting it is no news."""


class Feedback:
    """What one reader really does with a signal: the back-calculation path of a wire.

    `value` is what is in force downstream. The writer may store its own output there, and the reader
    corrects that where it differs. While `held`, the reader is not listening and the writer must track
    `value`; `failed` adds that this is a fault, not a decision. Until `known`, `value` is only a sensible
    place to start from.
    `aside`, on starting, is where the writer stood, if it can stand there again and change nothing.
    """

    __slots__ = ("aside", "drifts", "failed", "held", "known", "limits", "moved_ns", "period", "value")

    def __init__(self, limits: tuple[float, float] = (-HUGE, HUGE)) -> None:
        self.limits = limits
        self.value = 0.0
        self.known = False
        self.held = False
        self.failed = False
        self.moved_ns = LONG_AGO
        """For a switch: the plant time at which its device last changed it, or may have."""
        self.aside: float | None = None
        self.period = 0.0
        """How often the reader takes the signal, if that is not in every scan."""
        self.drifts = False
        """While it is held, `value` may follow a measurement."""

    def place(self) -> float | None:
        """None unless it is held. It changes when the signal is put elsewhere, but never with noise."""
        if not (self.held and self.known):
            return None
        return 0.0 if self.drifts else self.value


def closest_reader(readers: Sequence[Feedback], value: float) -> Feedback:
    """The reader that follows a signal most closely. It is held only when none is listening."""
    if len(readers) == 1:
        return readers[0]
    return min(readers, key=lambda one: (one.held, not one.known, abs(one.value - value)))


def common_limits(
    readers: Sequence[Feedback], own: tuple[float, float] = (-HUGE, HUGE)
) -> tuple[float, float]:
    spans = [own, *(reader.limits for reader in readers)]
    return max(low for low, _ in spans), min(high for _, high in spans)


class Signal:
    """A named value and its quality. A bad signal keeps its last value, which nothing may act on."""

    __slots__ = ("feedback", "name", "port", "quality", "value")

    def __init__(self, name: str, port: Port) -> None:
        self.name = name
        self.port = port
        self.feedback: tuple[Feedback, ...] = ()
        self.quality = BAD if port.initial is None else GOOD
        # Any, because the port's kind is checked once, at load, and not on each use.
        self.value: Any = port.initial
        if port.initial is None:
            self.value = port.choices[0] if port.choices else False if port.kind is Kind.SWITCH else 0.0

    def usable(self) -> bool:
        """Whether a number or switch may be acted on: it is finite, and good or uncertain."""
        return self.quality is not BAD and bool(-HUGE < self.value < HUGE)

    def give(self, value: float | bool, quality: Quality) -> None:
        """Publish a result. One that is bad or not finite leaves the last value, marked bad."""
        if quality is BAD or not -HUGE < value < HUGE:
            self.quality = BAD
        else:
            self.value, self.quality = value, quality

    def trust(self) -> Quality:
        """Its quality, or bad if it is not finite."""
        return self.quality if -HUGE < self.value < HUGE else BAD

    def answer(self, limits: tuple[float, float] = (-HUGE, HUGE)) -> Feedback:
        """Open a reader's back-calculation path to this signal's writer."""
        feedback = Feedback(limits)
        self.feedback += (feedback,)
        return feedback

    def __repr__(self) -> str:
        return f"<{self.name} = {self.value!r} ({self.quality!s})>"


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
