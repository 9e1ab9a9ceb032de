"""Reasons: what decides a block or an output now, and what would free it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Final, Literal, Protocol

from loopwright.core.durations import NS, format_duration
from loopwright.core.signals import BAD, Kind, Signal

_MOST_READINGS: Final = 8


@dataclass(frozen=True)
class Reason:
    by: str
    """The block, interlock, tag or device that decides."""
    text: str
    """A clause that names its subject, as in `P1 lacks the permissive oil`."""
    remedy: str = ""
    """What would free it. A command comes last, as it is typed."""
    causes: tuple[str, ...] = ()
    """The signals to explain next."""
    kind: Literal["normal", "obstacle", "write"] = "normal"
    """An obstacle keeps something from doing what it was asked. So does a write that has not arrived."""
    origin: str = ""
    """Its text before `leading_to`, by which it is known again."""

    @property
    def is_obstacle(self) -> bool:
        return self.kind != "normal"

    @property
    def fact(self) -> str:
        return self.origin or self.text

    def leading_to(self, effect: str) -> "Reason":
        return replace(self, text=f"{effect}, because {self.text}", origin=self.fact)

    def as_json(self) -> dict[str, str]:
        return {"by": self.by, "text": self.text, "remedy": self.remedy}

    def __str__(self) -> str:
        return f"{self.text} (remedy: {self.remedy})" if self.remedy else self.text


class Explainer(Protocol):
    """What the engine can tell a block of the outputs that it drives. Asking changes nothing."""

    def downstream(self, block: str) -> list[Reason]:
        """Why a loop's or a motor's result does not reach its outputs. Empty if it does."""

    def why_not_start(self, motor: str, *, only_failures: bool) -> Reason | None:
        """Why a `start` could not reach the outputs now. A trip, a permissive or a force is no failure."""

    def bad_origins(self, name: str) -> list[str]:
        """The signals at which the bad quality of this signal begins."""


def spoken(value: object) -> str:
    """A value as an operator would say it."""
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def time_left(nanoseconds: int) -> str:
    """Rounded up to a whole second."""
    return format_duration(-(-nanoseconds // NS))


def reading(signal: Signal) -> str:
    if is_bad(signal):
        return "bad"
    return spoken(bool(signal.value) if signal.port.kind is Kind.SWITCH else signal.value)


def is_bad(signal: Signal) -> bool:
    """A user's block may have put anything on its port."""
    if signal.port.kind is Kind.CHOICE:
        return signal.quality is BAD
    try:
        return not signal.usable()
    except (TypeError, ValueError):
        return True


def readings(signals: Iterable[Signal]) -> str:
    """As in `TT1 is 84, PUMP is off`."""
    shown = [f"{one.name} is {reading(one)}" for one in dict.fromkeys(signals)]
    return ", ".join(shown[:_MOST_READINGS]) + ", ..." * (len(shown) > _MOST_READINGS)


def names_of(signals: Iterable[Signal]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(one.name for one in signals))


def from_inputs(name: str, results: list[Signal], inputs: list[Signal]) -> Reason:
    """All that can be said of a block without knowing what it does."""
    text = readings(results) or f"{name} is running"
    if not any(map(is_bad, results)):
        return Reason(name, text + f", while {readings(inputs)}" * bool(inputs), causes=names_of(inputs))
    if bad := [one for one in inputs if is_bad(one)]:
        return Reason(name, f"{text}, because {readings(bad)}", causes=names_of(bad), kind="obstacle")
    return Reason(name, text + f", while {readings(inputs)}" * bool(inputs), kind="obstacle")
