"""From a number to a switch: on/off control, and time proportioning."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from loopwright.blocks.relay import InputConfig, Relay, fate
from loopwright.core.block import BlockConfig, Tick
from loopwright.core.component import Context
from loopwright.core.config import (
    TUNABLE,
    ConfigError,
    Duration,
    Limits,
    NotNegative,
    NumberOrSignal,
    PositiveDuration,
    SignalName,
)
from loopwright.core.curve import rescale
from loopwright.core.durations import to_ns
from loopwright.core.signals import BAD, LONG_AGO, Kind, Port, Signal, clamp


class DwellConfig(BlockConfig):
    min_on: Annotated[Duration, TUNABLE] = 0.0
    """Once on, it stays on for at least this long. An interlock on its tag does not wait for it."""
    min_off: Annotated[Duration, TUNABLE] = 0.0
    """Once off, it stays off for at least this long."""


def _held_at(out: Signal) -> bool | None:
    """How the tag is being kept, if something else has it."""
    return bool(fate(out).value) if out.feedback and fate(out).held and fate(out).known else None


def _unmoved_ns(out: Signal, tick: Tick) -> int:
    """For how long its device is known not to have switched it. A least time counts from there."""
    moved_ns = max((reader.moved_ns for reader in out.feedback), default=LONG_AGO)
    return max(tick.slot * to_ns(tick.period) - moved_ns, 0)


class OnOffConfig(DwellConfig):
    pv: SignalName
    """The measurement."""
    sp: Annotated[NumberOrSignal, TUNABLE]
    """The set point."""
    action: Literal["direct", "reverse"]
    """`reverse` is on below the set point, as for a heater. `direct` is on above it."""
    hysteresis: Annotated[NotNegative, TUNABLE]
    """The whole width of the band, centred on the set point, in which it stays as it is."""


class OnOff(Relay[OnOffConfig]):
    """Two-position control. It starts as its tag was found, and as if it had only just switched."""

    Config = OnOffConfig
    state = ("_since_ns",)
    acts_alone = True

    @classmethod
    def ports(cls, config: OnOffConfig) -> Sequence[Port]:
        return (Port("out", "On or off.", Kind.SWITCH),)

    def __init__(self, config: OnOffConfig, context: Context) -> None:
        super().__init__(config, context)
        self._pv, self._out = context.read(config.pv), context.port("out")
        self._since_ns: int | None = None

    def configure(self) -> None:
        self._sp = self.context.operand(self.config.sp)

    def is_held(self) -> bool:
        return _held_at(self._out) is not None

    def start(self) -> None:
        found = bool(self._out.feedback) and fate(self._out).known and bool(fate(self._out).value)
        self._out.value, self._out.quality = found, max(self._pv.trust(), self._sp.trust())
        self._since_ns = None

    def step(self, tick: Tick) -> None:
        config, out = self.config, self._out
        self._since_ns = 0 if self._since_ns is None else self._since_ns + to_ns(tick.dt)
        out.quality = max(self._pv.trust(), self._sp.trust())
        if (kept := _held_at(out)) is not None and kept != out.value:
            out.value, self._since_ns = kept, 0
        if out.value and config.min_off and not out.feedback and self._was_cut_off(tick):
            out.value, self._since_ns = False, 0
        if out.quality is BAD or kept is not None:
            return
        error = (self._sp.value - self._pv.value) * (1 if config.action == "reverse" else -1)
        wanted = error >= -config.hysteresis / 2 if out.value else error > config.hysteresis / 2
        least_ns = to_ns(config.min_on if out.value else config.min_off)
        if wanted != out.value and min(self._since_ns, _unmoved_ns(out, tick)) >= least_ns:
            out.value, self._since_ns = wanted, 0

    def _was_cut_off(self, tick: Tick) -> bool:
        """Whether a trip or a fault has switched off, since it came on, a tag behind other blocks."""
        came_on_ns = tick.slot * to_ns(tick.period) - (self._since_ns or 0)
        switches = self.context.switches_reached()
        return any(one.held and not one.value and one.moved_ns > came_on_ns for one in switches)


class PulsingConfig(DwellConfig, InputConfig):
    cycle: Annotated[PositiveDuration, TUNABLE]
    """The time from one pulse to the next."""
    range: Limits = (0.0, 100.0)
    """The inputs for always off and always on. The default is `[0, 100]`."""

    def problems(self) -> Iterator[ConfigError]:
        if self.min_on + self.min_off > self.cycle:
            yield ConfigError("it has no room for both least times; lengthen it", "cycle")


class TimeProportioning(Relay[PulsingConfig]):
    """One pulse in each cycle, as long as the input says. What is too short to give is carried over.

    A pulse ends early if the input falls. The loop behind it tracks to the low end while its tag is held off.
    """

    Config = PulsingConfig
    state = ("_phase_ns", "_owed_ns", "_on_ns", "_off_ns", "_width_ns", "_failed")
    acts_alone = True

    @classmethod
    def ports(cls, config: PulsingConfig) -> Sequence[Port]:
        return (Port("out", "On or off.", Kind.SWITCH),)

    @classmethod
    def relayed(cls, config: PulsingConfig) -> Sequence[object]:
        return (config.input,)

    def __init__(self, config: PulsingConfig, context: Context) -> None:
        super().__init__(config, context)
        self._input, self._out = context.read(config.input), context.port("out")
        relays = self._out.feedback and context.is_tracked(self._input)
        self._upstream = context.answer(self._input, config.range) if relays else None
        self._failed = False
        self.start()

    def configure(self) -> None:
        self.check(self.config, {})

    def check(self, config: PulsingConfig, entries: object) -> None:
        if config.cycle < 2 * self.context.period:
            raise ConfigError("it is under two scans; lengthen it, or use a faster task", "cycle")

    def relay(self, tick: Tick | None) -> None:
        upstream, downstream, (low, high) = self._upstream, fate(self._out), self.config.range
        assert upstream is not None
        upstream.held, upstream.failed = downstream.held, downstream.failed
        # One look at a pulsed tag says nothing of its share, unless it is being kept off.
        kept_off = downstream.held and not (downstream.value or downstream.failed or self._failed)
        upstream.known = tick is not None and (kept_off or not downstream.held)
        upstream.value = low if kept_off or tick is None else clamp(float(self._input.value), low, high)
        self._failed = downstream.failed

    def is_held(self) -> bool:
        return _held_at(self._out) is not None

    def start(self) -> None:
        self._out.value, self._out.quality = False, self._input.trust()
        self._phase_ns: int | None = None
        self._owed_ns = self._width_ns = 0.0
        self._on_ns, self._off_ns = 0, to_ns(self.config.min_off)

    def step(self, tick: Tick) -> None:
        config, out, elapsed = self.config, self._out, to_ns(tick.dt)
        out.quality = self._input.trust()
        share = 0.0 if out.quality is BAD else clamp(rescale(self._input.value, config.range, (0, 1)), 0, 1)
        cycle, least_on, least_off = to_ns(config.cycle), to_ns(config.min_on), to_ns(config.min_off)
        if self._phase_ns is None:
            self._phase_ns = cycle
        else:
            self._phase_ns += elapsed
            self._owed_ns -= elapsed * out.value
            self._on_ns, self._off_ns = (
                (self._on_ns + elapsed, 0) if out.value else (0, self._off_ns + elapsed)
            )
        if self._phase_ns >= cycle:
            self._phase_ns %= cycle
            slack = max(least_on, least_off, to_ns(tick.period))
            self._owed_ns, self._width_ns = clamp(self._owed_ns, -slack, slack), 0.0
        self._owed_ns += share * cycle - self._width_ns
        self._width_ns = share * cycle

        rest = cycle - self._phase_ns
        if not 0 < share < 1:
            wanted, self._owed_ns = share == 1, rest * share
        elif out.value:
            wanted = self._owed_ns >= to_ns(tick.period) / 2 or rest < least_off
        else:  # it may start late, but only once in a cycle
            wanted = self._owed_ns >= max(least_on, to_ns(tick.period) / 2) and self._off_ns >= self._phase_ns
        if (kept := _held_at(out)) is not None:
            out.value, self._owed_ns = kept, 0.0
        elif wanted != out.value:
            lasted, least = (self._on_ns, least_on) if out.value else (self._off_ns, least_off)
            if min(lasted, _unmoved_ns(out, tick)) >= least:
                out.value = wanted
