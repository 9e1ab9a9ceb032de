"""A block of your own. own-block.yaml names it as peak.py:Peak."""

from collections.abc import Sequence
from typing import Annotated

from loopwright.core import TUNABLE, Block, BlockConfig, Context, Port, Rate, SignalName, Tick


class PeakConfig(BlockConfig):
    of: SignalName
    """The signal to watch."""
    decay: Annotated[Rate, TUNABLE]
    """How fast the peak falls, as in `2/min`."""


class Peak(Block[PeakConfig]):
    """The highest recent value of a signal."""

    Config = PeakConfig
    state = ("peak",)

    @classmethod
    def ports(cls, config: PeakConfig) -> Sequence[Port]:
        return [Port("out", "The peak.")]

    def __init__(self, config: PeakConfig, context: Context) -> None:
        super().__init__(config, context)
        self.source, self.out = context.read(config.of), context.port("out")
        self.peak = -1e99

    def step(self, tick: Tick) -> None:
        self.peak -= self.config.decay * tick.dt
        if self.source.usable():
            self.peak = max(self.peak, self.source.value)
        self.out.give(self.peak, self.source.trust())
