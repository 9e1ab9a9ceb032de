"""Timers, a latch, an edge and a counter. Their inputs are conditions, written as expressions.

While a condition is bad the result is bad, and nothing is taken to have happened.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal

from loopwright.core.block import Block, BlockConfig, Tick
from loopwright.core.component import Context, Refused
from loopwright.core.config import TUNABLE, Duration, Switch, Whole
from loopwright.core.durations import NS, to_ns
from loopwright.core.expressions import Formula, Test
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Kind, Port, Quality
from loopwright.core.state import Stateful


def _never() -> tuple[bool, Quality]:
    return False, GOOD


class Watch(Stateful):
    """A condition and its last usable value. How it stands on starting is no change."""

    state = ("last",)

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.last: bool | None = None

    def start(self) -> Quality:
        self.last = None
        return self.step()[1]

    def step(self) -> tuple[int, Quality]:
        """1 if it has turned true, -1 if false, and otherwise 0."""
        value, quality = self.formula()
        if quality is BAD:
            return 0, BAD
        before, self.last = self.last, bool(value)
        return 0 if before is None else self.last - before, quality


class TimerConfig(BlockConfig):
    when: Test
    """The condition."""
    time: Annotated[Duration, TUNABLE]
    """The delay, or the length of the pulse."""
    kind: Literal["on-delay", "off-delay", "pulse", "retentive"] = "on-delay"
    """`on-delay`, `off-delay` and `pulse` are TON, TOF and TP of IEC 61131-3. `retentive` adds spells up."""
    reset: Test | None = None
    """Holds it at its start. A `reset` command takes it there too, unless an on-delay's `when` holds."""

    misnomers: ClassVar = {"in": "when", "delay": "time"}


class Timer(Block[TimerConfig]):
    """Delays or stretches a condition."""

    Config = TimerConfig
    acts_alone = True
    state = ("_when", "_elapsed_ns", "_timing", "_inherited")
    fleeting: ClassVar = {"timed": ""}

    @classmethod
    def ports(cls, config: TimerConfig) -> Sequence[Port]:
        return (
            Port("out", "The timed condition.", Kind.SWITCH, initial=False),
            Port("elapsed", "How long it has been timing, up to `time`.", unit="s", initial=0.0),
        )

    def __init__(self, config: TimerConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out, self._elapsed = context.port("out"), context.port("elapsed")
        self._when = Watch(context.bind(config.when))
        self._reset = context.bind(config.reset) if config.reset else _never
        self._elapsed_ns, self._timing = 0, False
        self._inherited = False

    def start(self) -> None:
        if not self._inherited:
            self._clear()
        self._out.quality = self._elapsed.quality = max(self._when.start(), self._reset()[1])
        self._out.value |= self.config.kind == "off-delay" and bool(self._when.last)
        self._end_broken_delay()

    def resume(self, missed: Tick) -> None:
        self._out.quality = self._elapsed.quality = max(self._when.formula()[1], self._reset()[1])
        self._end_broken_delay()

    def _end_broken_delay(self) -> None:
        holds, quality = self._when.formula()
        if self.config.kind == "on-delay" and not holds and quality is not BAD:
            self._clear()
            self._elapsed.value = 0.0

    def reset(self) -> None:
        # Were it allowed, a reset every so often would keep an interlock behind it from ever tripping.
        if self.config.kind == "on-delay" and self._when.last:
            raise Refused(f"{self.context.name} cannot be reset while {self.config.when.text}")
        self._clear()

    def _clear(self) -> None:
        self._elapsed_ns, self._timing, self._out.value = 0, False, False

    def retain(self) -> dict[str, Any]:
        timed = [self.config.kind, self._elapsed_ns / NS, self._timing, self._out.value]
        if self.config.kind == "retentive":  # like any total, it outlasts any restart
            return {"total": timed}
        return {"timed": timed if any(timed[1:]) else None}

    def recall(self, kept: Mapping[str, Any]) -> None:
        if (timed := kept.get("timed") or kept.get("total")) and timed[0] == self.config.kind:
            _, elapsed, self._timing, self._out.value = timed
            self._elapsed_ns, self._inherited = to_ns(elapsed), True
            self._elapsed.value = min(elapsed, self.config.time)

    def step(self, tick: Tick) -> None:
        (change, quality), (clear, trust) = self._when.step(), self._reset()
        self._inherited = False
        kind, out, time = self.config.kind, self._out, to_ns(self.config.time)
        out.quality = self._elapsed.quality = max(quality, trust)
        if quality is BAD and kind in ("on-delay", "retentive"):
            return  # nothing says that the condition has lasted, or that it has not
        if self._timing:
            self._elapsed_ns += to_ns(tick.dt)
        on, done = bool(self._when.last) and quality is not BAD, self._elapsed_ns >= time
        if clear and trust is not BAD:
            self._clear()
        elif kind == "retentive":
            self._timing, out.value = on, done and (on or out.value or self._timing)
        elif kind == "on-delay":
            self._elapsed_ns *= on
            self._timing, out.value = on, on and done
        elif kind == "off-delay":
            self._elapsed_ns *= not on
            out.value = on or (out.value and not done)
            self._timing = out.value and not on
        elif change > 0 and (done or not out.value):
            self._elapsed_ns, self._timing, out.value = 0, True, time > 0
        elif done:
            self._elapsed_ns *= on
            self._timing = out.value = False
        self._elapsed.value = min(self._elapsed_ns, time) / NS


class LatchConfig(BlockConfig):
    set: Test
    """Turns it on."""
    reset: Test | None = None
    """Turns it off. A `reset` command does too."""
    dominant: Literal["reset", "set"] = "reset"
    """Which wins when both hold."""
    initial: Switch = False
    """How it starts."""


class Latch(Block[LatchConfig]):
    """Remembers a condition until another clears it."""

    Config = LatchConfig
    retained = ("out",)

    @classmethod
    def ports(cls, config: LatchConfig) -> Sequence[Port]:
        return (Port("out", "It is set.", Kind.SWITCH, initial=config.initial),)

    def __init__(self, config: LatchConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out = context.port("out")
        inputs = [
            (True, context.bind(config.set)),
            (False, context.bind(config.reset) if config.reset else _never),
        ]
        self._inputs = inputs if config.dominant == "set" else inputs[::-1]
        self._start_from: bool | None = config.initial  # None once it has had a step

    def start(self) -> None:
        if self._start_from is not None and self.context.supervised:
            # The fastest task reads it before its first step, and must not see a change that never was.
            self._out.value = self._start_from
            self._solve()
        self._out.quality = max(formula()[1] for _, formula in self._inputs)

    def recall(self, kept: Mapping[str, Any]) -> None:
        super().recall(kept)
        self._start_from = bool(self._out.value)

    def step(self, tick: Tick) -> None:
        self._start_from = None
        self._solve()

    def _solve(self) -> None:
        self._out.quality = GOOD
        for result, formula in self._inputs:
            value, quality = formula()
            self._out.quality = max(self._out.quality, quality)
            if quality is BAD and result is False and self.config.dominant == "reset":
                return  # it may be being held off
            if value and quality is not BAD:
                self._out.value = result
                return

    def reset(self) -> None:
        self._out.value = False


class EdgeConfig(BlockConfig):
    when: Test
    """The condition."""
    edge: Literal["rising", "falling", "both"] = "rising"
    """Which change counts."""


class Edge(Block[EdgeConfig]):
    """On for one scan when a condition changes. A slower task may miss it; use a `pulse` timer there."""

    Config = EdgeConfig
    acts_alone = True
    state = ("_when",)

    @classmethod
    def ports(cls, config: EdgeConfig) -> Sequence[Port]:
        return (Port("out", "It has just changed.", Kind.SWITCH, initial=False),)

    def __init__(self, config: EdgeConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out, self._when = context.port("out"), Watch(context.bind(config.when))
        self._changes = {"rising": (1,), "falling": (-1,), "both": (1, -1)}[config.edge]

    def start(self) -> None:
        self._out.value, self._out.quality = False, self._when.start()

    def resume(self, missed: Tick) -> None:
        self._out.value, self._out.quality = False, self._when.formula()[1]

    def step(self, tick: Tick) -> None:
        change, self._out.quality = self._when.step()
        self._out.value = change in self._changes


class CounterConfig(BlockConfig):
    when: Test
    """It counts up each time that this turns true."""
    down: Test | None = None
    """It counts down each time that this does."""
    reset: Test | None = None
    """Holds the count at zero. A `reset` command clears it too."""
    preset: Annotated[Whole | None, TUNABLE] = None
    """The count from which `done` is on."""


class Counter(Block[CounterConfig]):
    """Counts events. After a spell of bad input it may have missed some, and is uncertain until reset."""

    Config = CounterConfig
    retained = ("out",)
    state = ("_up", "_down", "_gap")

    @classmethod
    def ports(cls, config: CounterConfig) -> Sequence[Port]:
        return (
            Port("out", "The count.", initial=0.0),
            Port("done", "It has reached `preset`.", Kind.SWITCH, initial=False),
        )

    def __init__(self, config: CounterConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out, self._done = context.port("out"), context.port("done")
        self._up = Watch(context.bind(config.when))
        self._down = Watch(context.bind(config.down) if config.down else _never)
        self._reset = context.bind(config.reset) if config.reset else _never
        self._gap = False

    def start(self) -> None:
        self._publish(max(self._up.start(), self._down.start()))

    def reset(self) -> None:
        self._out.value, self._gap = 0.0, False

    def recall(self, kept: Mapping[str, Any]) -> None:
        super().recall(kept)
        self._gap = True

    def resume(self, missed: Tick) -> None:
        self._gap = True
        self._publish(max(self._up.formula()[1], self._down.formula()[1], self._reset()[1]))

    def step(self, tick: Tick) -> None:
        (up, rising), (down, falling), (clear, trust) = self._up.step(), self._down.step(), self._reset()
        self._out.value += (up > 0) - (down > 0)
        if clear and trust is not BAD:
            self.reset()
        quality = max(rising, falling, trust)
        self._gap |= quality is BAD
        self._publish(quality)

    def _publish(self, quality: Quality) -> None:
        self._out.quality = self._done.quality = max(quality, UNCERTAIN if self._gap else GOOD)
        self._done.value = self.config.preset is not None and self._out.value >= self.config.preset
