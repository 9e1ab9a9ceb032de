"""The `totaliser` block."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from loopwright.blocks.relay import ConverterConfig
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, NotNegative, PositiveDuration
from loopwright.core.expressions import Test
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Port


class TotaliserConfig(ConverterConfig):
    per: PositiveDuration
    """The time unit of the input: `1h` for a flow in tonnes an hour."""
    cutoff: Annotated[NotNegative, TUNABLE] = 0.0
    """An input smaller than this counts as none."""
    reset: Test | None = None
    """Holds the total at zero. A `reset` command clears it too."""


class Totaliser(Block[TotaliserConfig]):
    """The integral of a rate. After a spell of bad input it is uncertain, until it is reset."""

    Config = TotaliserConfig
    state = ("_rate", "_lost", "_gap")

    @classmethod
    def ports(cls, config: TotaliserConfig) -> Sequence[Port]:
        return (Port("out", "The total.", unit=config.unit, range=config.range, initial=0.0),)

    def __init__(self, config: TotaliserConfig, context: Context) -> None:
        super().__init__(config, context)
        self._input, self._out = context.read(config.input), context.port("out")
        self._reset = context.bind(config.reset) if config.reset else None
        self._rate = 0.0  # since the last step
        self._lost = 0.0  # to rounding, and to be added again (Kahan, 1965)
        self._gap = False

    def step(self, tick: Tick) -> None:
        amount = self._rate * tick.dt / self.config.per + self._lost
        total = self._out.value + amount
        self._lost = amount - (total - self._out.value)
        quality = self._input.trust()
        rate = float(self._input.value)
        self._rate = rate if quality is not BAD and abs(rate) >= self.config.cutoff else 0.0
        clear, trust = self._reset() if self._reset else (False, GOOD)
        if clear and trust is not BAD:
            total = self._lost = 0.0
            self._gap = False
        self._gap |= BAD in (quality, trust)
        self._out.value = total
        self._out.give(total, max(quality, trust, UNCERTAIN if self._gap else GOOD))

    def retain(self) -> dict[str, Any]:
        return {"out": self._out.value}

    def recall(self, kept: Mapping[str, Any]) -> None:
        """It has not counted meanwhile."""
        self._out.value = kept["out"]
        self._gap, self._out.quality = True, UNCERTAIN

    def resume(self, missed: Tick) -> None:
        self._gap, self._out.quality = True, max(self._input.trust(), UNCERTAIN)

    def reset(self) -> None:
        self._out.value = self._lost = 0.0
        self._gap = False
