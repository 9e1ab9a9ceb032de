"""The `sample-hold` block."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from loopwright.blocks.relay import ConverterConfig
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context
from loopwright.core.config import ConfigError, PositiveDuration
from loopwright.core.durations import to_ns
from loopwright.core.expressions import Test
from loopwright.core.signals import BAD, GOOD, Port, Quality


class HoldConfig(ConverterConfig):
    every: PositiveDuration | None = None
    """Take a sample at this interval, from the first scan on."""
    when: Test | None = None
    """Or follow the input while this holds. For one sample on an event, use an `edge` block."""

    def problems(self) -> Iterator[ConfigError]:
        if (self.every is None) == (self.when is None):
            yield ConfigError("it needs to know when to sample; give either every or when")


class Hold(Block[HoldConfig]):
    """Keeps a sample of its input, with that sample's quality. It takes its first at the first start."""

    Config = HoldConfig
    state = ("_due_ns", "_kept")

    @classmethod
    def ports(cls, config: HoldConfig) -> Sequence[Port]:
        return (config.port("out", "The last sample."),)

    def __init__(self, config: HoldConfig, context: Context) -> None:
        super().__init__(config, context)
        self._input, self._out = context.read(config.input), context.port("out")
        self._when = context.bind(config.when) if config.when else None
        self._due_ns: int | None = None
        self._kept = int(BAD)
        self._is_recalled = False

    def start(self) -> None:
        if self._is_recalled and self._when is not None:
            self._out.quality = max(self._when()[1], Quality(self._kept))
        else:
            self._sample()

    def _sample(self) -> None:
        self._out.give(float(self._input.value), self._input.quality)
        self._kept = int(self._out.quality)

    def retain(self) -> dict[str, Any]:
        if self._when is None:
            return {}
        return {"sample": [] if self._kept == BAD else [self._out.value, self._kept]}

    def recall(self, kept: Mapping[str, Any]) -> None:
        if kept.get("sample"):
            (self._out.value, self._kept), self._is_recalled = kept["sample"], True

    def resume(self, missed: Tick) -> None:
        self.step(missed.still())

    def step(self, tick: Tick) -> None:
        due, trust = self._when() if self._when else (self._is_due(tick), GOOD)
        if (due or (self._when is None and self._kept == BAD)) and trust is not BAD:
            self._sample()
        self._out.quality = max(trust, Quality(self._kept))

    def _is_due(self, tick: Tick) -> bool:
        left = 0 if self._due_ns is None else self._due_ns - to_ns(tick.dt)
        every = to_ns(self.config.every or 0.0)
        self._due_ns = left if left > 0 else left % every or every
        return left <= 0
