"""The median, mean and deviation of recent samples. A bad sample is left out."""

import math
import statistics
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Final, Literal

from loopwright.blocks.relay import Converter, ConverterConfig
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import ConfigError, PositiveDuration, Whole, between, check_delay
from loopwright.core.signals import BAD, Port, Quality

# Sums are kept in whole multiples of 2^-200. They are then exact: they never drift, and a wild sample leaves
# nothing behind when it drops out of the window.
_BITS: Final = 200


class MedianConfig(ConverterConfig):
    samples: Annotated[Whole, between(3, 999)] = 3
    """How many samples it looks at. A spike of fewer than half as many does not pass."""


class Median(Converter[MedianConfig]):
    """The middle one of the last few samples."""

    Config = MedianConfig
    state = (*Converter.state, "_window")

    def __init__(self, config: MedianConfig, context: Context) -> None:
        super().__init__(config, context)
        self._window: deque[float] = deque(maxlen=config.samples)

    def memory(self) -> float:
        return self.config.samples * self.context.period

    def settle(self, value: float) -> float:
        self._window.extend([value] * self.config.samples)
        return value

    def convert(self, value: float, quality: Quality, tick: Tick) -> tuple[float, Quality]:
        if quality is not BAD:
            self._window.append(value)
        return statistics.median(self._window), quality


class MovingMeanConfig(ConverterConfig):
    window: PositiveDuration
    """The time that it looks back over. Until that has passed, it uses the samples that there are."""
    weighting: Literal["even", "exponential"] = "even"
    """`even` weighs every sample in the window alike. `exponential` has the window as its time constant."""


class MovingMean(Converter[MovingMeanConfig]):
    """The mean of the recent past, and the standard deviation about it."""

    Config = MovingMeanConfig
    state = (*Converter.state, "_window", "_slot", "_mean", "_variance")

    @classmethod
    def ports(cls, config: MovingMeanConfig) -> Sequence[Port]:
        return config.port("out", "The mean."), Port("deviation", "The standard deviation.", unit=config.unit)

    def __init__(self, config: MovingMeanConfig, context: Context) -> None:
        super().__init__(config, context)
        if config.window < context.period:
            raise ConfigError("it is shorter than one scan; lengthen it, or use a faster task", "window")
        if config.weighting == "even":
            check_delay(config.window, context.period, "window")
        self._deviation = context.port("deviation")
        self._size = round(config.window / context.period)
        self.settle(0.0)

    def settle(self, value: float) -> float:
        self._window: deque[tuple[int, float]] = deque()  # each sample with its slot
        self._slot = self._sum = self._squares = 0
        self._mean, self._variance = value, 0.0
        return value

    def memory(self) -> float:
        return self.config.window

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._sum = self._squares = 0
        for _, value in self._window:
            self._count(value, 1)

    def start(self) -> None:
        super().start()
        self._deviation.give(0.0, self.out.quality)

    def resume(self, missed: Tick) -> None:
        super().resume(missed)
        self._deviation.give(math.sqrt(self._variance), self.out.quality)

    def step(self, tick: Tick) -> None:
        super().step(tick)
        self._deviation.give(math.sqrt(self._variance), self.out.quality)

    def convert(self, value: float, quality: Quality, tick: Tick) -> tuple[float, Quality]:
        if self.config.weighting == "even":
            self._slot += tick.slots
            if quality is not BAD:
                self._slide(value)
        elif quality is not BAD:
            self._slot = min(self._slot + tick.slots, self._size)
            share = 1 - (1 - 1 / self._slot) ** tick.slots
            self._mean += share * (value - self._mean)
            self._variance += share * ((value - self._mean) ** 2 - self._variance)
        return self._mean, quality

    def _slide(self, value: float) -> None:
        window = self._window
        window.append((self._slot, value))
        self._count(value, 1)
        while window[0][0] <= self._slot - self._size:
            self._count(window.popleft()[1], -1)
        scale = len(window) << _BITS
        self._mean = self._sum / scale
        self._variance = (len(window) * self._squares - self._sum**2) / scale**2

    def _count(self, value: float, sign: int) -> None:
        whole = int(math.ldexp(value, _BITS))
        self._sum += sign * whole
        self._squares += sign * whole * whole
