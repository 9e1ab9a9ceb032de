"""Linear blocks. Each is exact at the samples for an input that is held between scans.

So a lag answers a step from the scan after it, and a lead-lag at once. Each starts at rest on its first
usable input.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Final, TypeVar

from pydantic import Field

from loopwright.blocks.relay import Converter, ConverterConfig, fate
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import (
    TUNABLE,
    Duration,
    Number,
    Positive,
    PositiveDuration,
    SignedDuration,
    Whole,
    between,
    check_delay,
)
from loopwright.core.durations import to_ns
from loopwright.core.expressions import Test
from loopwright.core.linear import MAX_ORDER, LinearSystem, Quadratic, Rest, TransferFunction
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Quality, Value

_FOR_EVER_NS: Final = 1 << 62


class LinearConfig(ConverterConfig):
    gain: Annotated[Number, TUNABLE] = 1.0
    """The steady result for an input of one."""
    pause: Test | None = None
    """It stands still while this holds, until any loop behind it moves. If this is bad, so is the result."""

    def system(self) -> TransferFunction:
        """Its dynamics."""
        raise NotImplementedError

    def origin(self) -> Rest:
        return Rest()


def _system(**keys: object) -> TransferFunction:
    empty: dict[str, object] = {
        "lags": [],
        "leads": [],
        "resonances": [],
        "notches": [],
    }  # pydantic is slow to call a default factory
    return TransferFunction.model_construct(None, gain=1.0, **empty | keys)


LinearConfigT = TypeVar("LinearConfigT", bound=LinearConfig)


class Linear(Converter[LinearConfigT]):
    state = (*Converter.state, "_woken", "_system", "_last", "_doubt_ns")
    _system: LinearSystem

    @classmethod
    def relayed(cls, config: LinearConfigT) -> Sequence[object]:
        return () if config.system().integrator else (config.input,)

    def __init__(self, config: LinearConfigT, context: Context) -> None:
        super().__init__(config, context)
        self._pause = context.bind(config.pause) if config.pause else None
        self._woken = False

    def check(self, config: LinearConfigT, entries: Mapping[str, Value]) -> None:
        check_delay(config.system().delay, self.context.period, "delay")

    def configure(self) -> None:
        self.check(self.config, {})
        model, self._origin = self.config.system(), self.config.origin()
        self._integrates, self._delay_ns = model.integrator, to_ns(model.delay)
        self._memory = (
            sum(map(abs, model.pole_times()))
            if model.pole_times() and not (model.delay or model.integrator)
            else math.inf
        )
        system = LinearSystem(model, self.context.period)
        if hasattr(self, "_system"):
            system.carry_on(self._system)
        else:
            self._last, self._doubt_ns = 0.0, 0
        self._system = system

    def memory(self) -> float:
        paused, trust = self._pause() if self._pause else (False, GOOD)
        return math.inf if paused and trust is not BAD else self._memory

    def resume(self, missed: Tick) -> None:
        super().resume(missed)
        self._doubt_ns = _FOR_EVER_NS if self._integrates else self._delay_ns
        trust = self._pause()[1] if self._pause else GOOD
        self.out.quality = max(self.out.quality, trust, UNCERTAIN if self._doubt_ns else GOOD)

    def reset(self) -> None:
        if not self._integrates:
            super().reset()
        self.start()

    def settle(self, value: float) -> float:
        self._last, self._doubt_ns = self._drive(value), 0
        self._system.settle(0.0 if self._integrates else self._last)
        return self._result()

    def _drive(self, value: float) -> float:
        # An integrator's gain acts at its input, so that a change of gain is a change of slope.
        return (value - self._origin.input) * (self.config.gain if self._integrates else 1.0)

    def _result(self) -> float:
        return self._origin.out + self._system.output(self._last) * (
            1.0 if self._integrates else self.config.gain
        )

    def convert(self, value: float, quality: Quality, tick: Tick) -> tuple[float, Quality]:
        if self._pause is not None:
            paused, trust = self._pause()
            quality = max(quality, trust)
            # An operator's entry, or the value for a bad measurement, must reach the output.
            self._woken = bool(paused) and (
                self._woken or (self._upstream is not None and value != self._last)
            )
            if paused and trust is not BAD and not self._woken:
                return self._result(), max(quality, UNCERTAIN if self._doubt_ns else GOOD)
        elapsed = to_ns(tick.dt)
        self._system.advance(self._last, elapsed)
        missed = self._integrates and quality is BAD
        self._last = 0.0 if missed else self._drive(value)
        # What went in while the input was in doubt comes out one dead time later. An integral keeps it.
        doubted, self._doubt_ns = self._doubt_ns > 0, max(self._doubt_ns - elapsed, 0)
        if quality is not GOOD:
            self._doubt_ns = max(self._doubt_ns, _FOR_EVER_NS if missed else self._delay_ns)
        return self._result(), max(quality, UNCERTAIN if doubted else GOOD)

    def inverse(self, applied: float) -> float | None:
        gain = self.config.gain
        if not gain:
            return None
        if self._taken is None or fate(self.out).held:
            return self._origin.input + (applied - self._origin.out) / gain
        # Only what was cut off goes back. The lag itself is part of the plant that the loop is tuned for.
        return self._taken + (applied - float(self.out.value)) / gain


class LagConfig(LinearConfig):
    time: Annotated[PositiveDuration, TUNABLE]
    """The time constant."""
    order: Annotated[Whole, between(1, MAX_ORDER)] = 1
    """How many such lags stand in series."""

    misnomers: ClassVar = {**LinearConfig.misnomers, "lag": "time", "tau": "time"}

    def system(self) -> TransferFunction:
        return _system(lags=[self.time] * self.order)


class Lag(Linear[LagConfig]):
    """gain / (time s + 1)."""

    Config = LagConfig


class SecondOrderConfig(LinearConfig):
    time: Annotated[PositiveDuration, TUNABLE]
    """One over the natural frequency in radians."""
    damping: Annotated[Positive, between(0.001, 1000), TUNABLE] = 1.0
    """The damping ratio. Under 1 it overshoots."""

    def system(self) -> TransferFunction:
        return _system(resonances=[Quadratic.model_construct(time=self.time, damping=self.damping)])


class SecondOrder(Linear[SecondOrderConfig]):
    """gain / (time² s² + 2 damping time s + 1)."""

    Config = SecondOrderConfig


class LeadLagConfig(LinearConfig):
    lead: Annotated[SignedDuration, TUNABLE]
    """The time constant of the zero."""
    lag: Annotated[PositiveDuration, TUNABLE]
    """The time constant of the pole."""
    delay: Annotated[Duration, TUNABLE] = 0.0
    """Dead time."""

    def system(self) -> TransferFunction:
        return _system(leads=[self.lead], lags=[self.lag], delay=self.delay)


class LeadLag(Linear[LeadLagConfig]):
    """gain (lead s + 1) / (lag s + 1)."""

    Config = LeadLagConfig


class DeadTimeConfig(LinearConfig):
    delay: Annotated[Duration, TUNABLE]
    """The dead time. A change shows in the first scan that is at least this much later."""

    misnomers: ClassVar = {**LinearConfig.misnomers, "time": "delay"}

    def system(self) -> TransferFunction:
        return _system(delay=self.delay)


class DeadTime(Linear[DeadTimeConfig]):
    """The input as it was `delay` ago."""

    Config = DeadTimeConfig


class TransferConfig(TransferFunction, LinearConfig):
    rest: Rest = Field(default_factory=Rest)
    """An input and the result that it gives, as in `{in: 37.5, out: 50}`. An integrator starts there."""

    def system(self) -> TransferFunction:
        return self

    def origin(self) -> Rest:
        return self.rest


class Transfer(Linear[TransferConfig]):
    """Any transfer function, with the keys of a model."""

    Config = TransferConfig
