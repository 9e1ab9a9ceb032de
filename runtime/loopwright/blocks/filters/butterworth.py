"""A Butterworth low-pass filter, by the bilinear transform with the cut-off prewarped."""

import cmath
import math
from collections.abc import Mapping
from typing import Annotated

from loopwright.blocks.relay import Converter, ConverterConfig
from loopwright.core.block import Tick
from loopwright.core.chain import Chain
from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, ConfigError, Positive, Whole, between
from loopwright.core.signals import Quality, Value


class ButterworthConfig(ConverterConfig):
    cutoff: Annotated[Positive, between(1e-9, 1e9), TUNABLE]
    """The frequency, in Hz, at which it passes 0.707 of a wave."""
    order: Annotated[Whole, between(1, 12)] = 2
    """Beyond the cut-off, it falls by 20 dB a decade for each."""


class Butterworth(Converter[ButterworthConfig]):
    """A low-pass filter that is as flat as can be below its cut-off."""

    Config = ButterworthConfig
    state = (*Converter.state, "_chain", "_last")

    def __init__(self, config: ButterworthConfig, context: Context) -> None:
        super().__init__(config, context)
        self._chain, self._last = Chain(), 0.0

    def check(self, config: ButterworthConfig, entries: Mapping[str, Value]) -> None:
        if config.cutoff >= (limit := 0.5 / self.context.period):
            message = f"this task cannot see beyond {limit:g} Hz; lower it, or use a faster task"
            raise ConfigError(message, "cutoff")

    def configure(self) -> None:
        self.check(self.config, {})
        order, warped = self.config.order, math.tan(math.pi * self.config.cutoff * self.context.period)
        poles = (warped * cmath.exp(1j * math.pi * (2 * n + 1 - order) / (2 * order)) for n in range(order))
        chain = Chain([2.0] * order, [2 * pole / (1 + pole) for pole in poles])
        chain.carry_on(self._chain)
        self._chain = chain

    def memory(self) -> float:
        return 0.5 / self.config.cutoff

    def settle(self, value: float) -> float:
        self._chain.settle(value)
        self._last = value
        return value

    def convert(self, value: float, quality: Quality, tick: Tick) -> tuple[float, Quality]:
        self._chain.advance(self._last, tick.slots)
        self._last = value
        return self._chain.output(value), quality
