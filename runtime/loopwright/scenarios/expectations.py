"""What a plant file requires of a run: a scenario's expectations, and the invariants of the whole file."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Literal, NamedTuple

from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.expressions import Expression
from loopwright.core.signals import BAD, Signal
from loopwright.plantfile.sections import ExpectConfig, InvariantConfig
from loopwright.plantfile.wiring import Wiring

Status = Literal["passed", "failed", "incomplete"]


@dataclass(frozen=True)
class Check:
    """One thing that a scenario required."""

    name: str
    status: Status
    detail: str = ""


class Breach(NamedTuple):
    """The first time that an invariant was broken in one way."""

    invariant: str
    time: float
    text: str
    rule: str = ""
    """Which of a built-in invariant's rules."""
    subject: str = ""
    """The tag or block that broke that rule."""

    def as_check(self) -> Check:
        return Check(f"invariant {self.invariant}", "failed", f"at {format_duration(self.time)}: {self.text}")


def show(name: str, signal: Signal) -> str:
    if signal.quality is BAD:
        return f"{name} is bad"
    value = signal.value
    return f"{name} = {f'{value:.6g}' if isinstance(value, float) else str(value).lower()}"


class _Test:
    """`absent`, in `observe`, names the signals of a controller that is not running."""

    def __init__(self, test: str, expression: Expression, wiring: Wiring) -> None:
        self._test, self._expression = test, expression
        self.reads = [read.name for read in expression.references]
        self.bind(wiring)

    def bind(self, wiring: Wiring) -> None:
        self._formula = self._expression.bind(lambda read: wiring.signal(read.name))
        self._signals = {name: wiring.signal(name) for name in self.reads}

    def _values(self) -> str:
        return ", ".join(show(*item) for item in self._signals.items())


class Expectation(_Test):
    def __init__(self, config: ExpectConfig, wiring: Wiring) -> None:
        super().__init__(config.tests[0], getattr(config, config.tests[0]), wiring)
        self._from_ns = to_ns(config.after)
        self._before_ns = float("inf") if config.before is None else to_ns(config.before)
        window = [
            f"{key} {format_duration(time)}" for key in ("after", "before") if (time := getattr(config, key))
        ]
        self._name = ", ".join([*window, f"{self._test} {self._expression.text}"])
        self._sampled = self._skipped = False
        self._decided: Check | None = None

    def observe(self, time_ns: int, absent: Set[str]) -> None:
        if self._decided or not self._from_ns <= time_ns < self._before_ns:
            return
        if absent and not absent.isdisjoint(self.reads):
            self._skipped = True
            return
        self._sampled = True
        value, quality = self._formula()
        if self._test == "eventually":
            if value and quality is not BAD:
                self._decided = Check(self._name, "passed")
        elif quality is BAD or bool(value) != (self._test == "always"):
            self._decided = Check(
                self._name, "failed", f"at {format_duration(time_ns / NS)}: {self._values()}"
            )

    def conclude(self, reached_ns: int, complete: bool) -> Check:
        if self._decided:
            return self._decided
        if not complete and reached_ns < self._before_ns:
            return Check(self._name, "incomplete", "the run ended early")
        if not (self._sampled or self._skipped):
            return Check(self._name, "failed", "no sample fell within its times")
        if self._test == "eventually":
            return Check(self._name, "failed", "it was never true")
        return Check(
            self._name, "passed", "" if self._sampled else "not judged: the controller was not running"
        )


class Invariant(_Test):
    def __init__(self, name: str, config: InvariantConfig, wiring: Wiring) -> None:
        super().__init__(*config.test, wiring)
        self._name, self._tolerated_ns = name, to_ns(config.tolerated)
        self._since_ns: int | None = None
        self.breach: Breach | None = None

    def observe(self, time_ns: int, absent: Set[str]) -> None:
        if self.breach or (absent and not absent.isdisjoint(self.reads)):
            self._since_ns = None
            return
        value, quality = self._formula()
        if quality is not BAD and bool(value) == (self._test == "always"):
            self._since_ns = None
            return
        self._since_ns = time_ns if self._since_ns is None else self._since_ns
        if not self._tolerated_ns or time_ns - self._since_ns > self._tolerated_ns:
            state = "bad" if quality is BAD else "true" if value else "false"
            text = f'"{self._expression.text}" is {state}'
            if self._tolerated_ns:
                text += f", and the breach began at {format_duration(self._since_ns / NS)}"
            self.breach = Breach(self._name, time_ns / NS, f"{text}: {self._values()}")

    def conclude(self, reached_ns: int, complete: bool) -> Check:
        if self.breach:
            return self.breach.as_check()
        name = f"invariant {self._name}"
        return Check(name, "passed") if complete else Check(name, "incomplete", "the run ended early")
