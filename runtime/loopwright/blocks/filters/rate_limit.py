"""The `rate-limit` block."""

from collections.abc import Sequence
from typing import Annotated

from loopwright.blocks.relay import Converter, ConverterConfig, fate, tell
from loopwright.core.block import Tick
from loopwright.core.config import TUNABLE, Rate
from loopwright.core.signals import BAD, Port, Quality, clamp, common_limits


class RateLimitConfig(ConverterConfig):
    rate: Annotated[Rate, TUNABLE]
    """The fastest that the result may move, as in `5/min`."""
    fall: Annotated[Rate | None, TUNABLE] = None
    """The fastest that it may fall. The default is `rate`."""


class RateLimit(Converter[RateLimitConfig]):
    """Follows its input no faster than a rate. After a start or a trip it moves on from what was applied."""

    Config = RateLimitConfig

    @classmethod
    def relayed(cls, config: RateLimitConfig) -> Sequence[object]:
        return (config.input,)

    @classmethod
    def ports(cls, config: RateLimitConfig) -> Sequence[Port]:
        return (Port("out", "The result.", unit=config.unit, range=config.range, tracks=True),)

    def is_held(self) -> bool:
        return bool(self.out.feedback) and fate(self.out).held and fate(self.out).known

    def input_limits(self) -> tuple[float, float]:
        return common_limits(self.out.feedback)

    def relay(self, tick: Tick | None) -> None:
        if self._upstream is not None:
            tell(self._upstream, fate(self.out), fate(self.out).value)

    def settle(self, value: float) -> float:
        return float(fate(self.out).value) if self.out.feedback and fate(self.out).known else value

    def convert(self, value: float, quality: Quality, tick: Tick) -> tuple[float, Quality]:
        last = float(self.out.value)
        # A reader on a slower task is always behind, which is no reason to wait for it.
        if self.out.feedback and (reader := fate(self.out)).known and reader.period <= tick.period:
            last = float(reader.value)
        if quality is BAD:
            return last, quality
        rise, fall = self.config.rate * tick.dt, (self.config.fall or self.config.rate) * tick.dt
        return clamp(clamp(value, *self.input_limits()), last - fall, last + rise), quality
