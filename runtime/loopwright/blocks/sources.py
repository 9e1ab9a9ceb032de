"""Test signals: base + amplitude * shape(time)."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Final, TypeVar

from loopwright.blocks.relay import ResultConfig
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context
from loopwright.core.config import (
    TUNABLE,
    ConfigError,
    Duration,
    Number,
    Positive,
    PositiveDuration,
    Whole,
    between,
)
from loopwright.core.durations import to_ns
from loopwright.core.expressions import Test
from loopwright.core.signals import BAD, GOOD, Port

# For each length of shift register from 3 bits up, the feedback that takes it through every state but zero.
_TAPS: Final = (0x6, 0xC, 0x14, 0x30, 0x60, 0xB8, 0x110, 0x240, 0x500, 0xE08, 0x1C80, 0x3802, 0x6000, 0xD008)


class SourceConfig(ResultConfig):
    amplitude: Annotated[Number, TUNABLE]
    """How far it goes from `base`."""
    base: Annotated[Number, TUNABLE] = 0.0
    """Its value before it begins."""
    at: Duration = 0.0
    """When it begins, from the first scan or from `when` turning true."""
    when: Test | None = None
    """It runs only while this holds, and begins afresh each time. Without it, every start runs it."""


SourceConfigT = TypeVar("SourceConfigT", bound=SourceConfig)


class Source(Block[SourceConfigT]):
    state = ("_elapsed_ns",)
    acts_alone = starts_from_output = True

    def shape(self, time_ns: int) -> float:
        """Its value, for an amplitude of one, this long after it began."""
        raise NotImplementedError

    @classmethod
    def ports(cls, config: SourceConfigT) -> Sequence[Port]:
        return (config.port("out", "The signal."),)

    def __init__(self, config: SourceConfigT, context: Context) -> None:
        super().__init__(config, context)
        self._out = context.port("out")
        self._when = context.bind(config.when) if config.when else None
        self._elapsed_ns: int | None = None
        for key, scans in (("period", 2), ("width", 1), ("duration", 1), ("interval", 1)):
            if (getattr(config, key, None) or math.inf) < scans * context.period:
                raise ConfigError("this task is too slow to show it; lengthen it, or use a faster task", key)

    def start(self) -> None:
        self._elapsed_ns = None
        self._out.give(self.config.base, self._when()[1] if self._when else GOOD)

    def resume(self, missed: Tick) -> None:
        self.step(missed.still())

    def step(self, tick: Tick) -> None:
        config = self.config
        running, quality = self._when() if self._when else (True, GOOD)
        if quality is BAD:
            self._out.quality = BAD
            return
        if not running:
            self.start()
            return
        self._elapsed_ns = 0 if self._elapsed_ns is None else self._elapsed_ns + to_ns(tick.dt)
        time = self._elapsed_ns - to_ns(config.at)
        self._out.give(config.base + (config.amplitude * self.shape(time) if time >= 0 else 0.0), quality)


class StepConfig(SourceConfig):
    duration: PositiveDuration | None = None
    """How long it lasts before going back. The default is for ever."""


class Step(Source[StepConfig]):
    """A step, or one square pulse."""

    Config = StepConfig

    def shape(self, time_ns: int) -> float:
        return float(self.config.duration is None or time_ns < to_ns(self.config.duration))


class RampConfig(SourceConfig):
    duration: PositiveDuration
    """How long it takes. It then stays there."""


class Ramp(Source[RampConfig]):
    """A straight line from `base` to `base + amplitude`."""

    Config = RampConfig

    def shape(self, time_ns: int) -> float:
        return min(time_ns / to_ns(self.config.duration), 1.0)


class WaveConfig(SourceConfig):
    period: PositiveDuration
    """The length of one cycle."""
    cycles: Positive | None = None
    """How many it makes before going back to `base`; 0.5 is a single peak. The default is no end."""

    def phase(self, time_ns: int) -> float | None:
        """How far through its cycle it is, or None when it is over."""
        period = to_ns(self.period)
        return None if self.cycles and time_ns >= self.cycles * period else time_ns % period / period


class Sine(Source[WaveConfig]):
    """A sine wave about `base`, rising first."""

    Config = WaveConfig

    def shape(self, time_ns: int) -> float:
        return math.sin(2 * math.pi * (self.config.phase(time_ns) or 0.0))


class Triangle(Source[WaveConfig]):
    """A triangular wave about `base`, rising first."""

    Config = WaveConfig

    def shape(self, time_ns: int) -> float:
        phase = self.config.phase(time_ns) or 0.0
        return 4 * phase if phase < 0.25 else 2 - 4 * phase if phase < 0.75 else 4 * phase - 4


class PulseTrainConfig(WaveConfig):
    width: PositiveDuration | None = None
    """The length of each pulse. The default is half the period."""

    def problems(self) -> Iterator[ConfigError]:
        if self.width is not None and self.width >= self.period:
            yield ConfigError("it leaves no gap between pulses; make it shorter than the period", "width")


class PulseTrain(Source[PulseTrainConfig]):
    """Square pulses up from `base`."""

    Config = PulseTrainConfig

    def shape(self, time_ns: int) -> float:
        config = self.config
        within = time_ns % to_ns(config.period) < to_ns(config.width or config.period / 2)
        return float(within and config.phase(time_ns) is not None)


class PrbsConfig(SourceConfig):
    interval: PositiveDuration
    """The shortest time between two changes."""
    bits: Annotated[Whole, between(3, 16)] = 7
    """The length of its shift register. It repeats after 2^bits - 1 intervals."""
    shift: Annotated[Whole, between(0, 2**16)] = 0
    """How many intervals into the sequence it begins. Two that are far apart are nearly uncorrelated."""


class Prbs(Source[PrbsConfig]):
    """A pseudo-random binary sequence of maximal length, to either side of `base`."""

    Config = PrbsConfig

    def __init__(self, config: PrbsConfig, context: Context) -> None:
        super().__init__(config, context)
        taps, register = _TAPS[config.bits - 3], 1
        self._sequence = bytearray()
        for _ in range(2**config.bits - 1):
            self._sequence.append(register & 1)
            register = register >> 1 ^ taps * (register & 1)

    def shape(self, time_ns: int) -> float:
        index = time_ns // to_ns(self.config.interval) + self.config.shift
        return 2.0 * self._sequence[index % len(self._sequence)] - 1
