"""The `selector` block."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from loopwright.blocks.link import Relay, ResultConfig, fate, send, tell
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import ConfigError, NumberOrSignal, Whole, between
from loopwright.core.signals import BAD, UNCERTAIN, Port, common_limits


class SelectorConfig(ResultConfig):
    select: Literal["high", "low", "median"]
    """Which input it passes on. The median of an even number is the mean of the middle two."""
    inputs: list[NumberOrSignal] = Field(min_length=2, max_length=32)
    """Signals, or numbers."""
    need: Annotated[Whole, between(1, 32)] | None = None
    """The fewest usable inputs for a result. The default is all, or for a median over half of them."""

    def problems(self) -> Iterator[ConfigError]:
        if self.need is not None and self.need > len(self.inputs):
            yield ConfigError(f"there are only {len(self.inputs)} inputs; lower it", "need")


class Selector(Relay[SelectorConfig]):
    """The highest, lowest or middle input. With some inputs bad, the result is at best uncertain.

    Every loop behind it is told the value that was applied. One that is not selected therefore stands off
    from that by its proportional action, and takes over as its error changes sign.
    """

    Config = SelectorConfig

    @classmethod
    def ports(cls, config: SelectorConfig) -> Sequence[Port]:
        return config.port("out", "The value selected."), Port("selected", "Which input that is, from 1.")

    @classmethod
    def relayed(cls, config: SelectorConfig) -> Sequence[object]:
        return config.inputs

    def __init__(self, config: SelectorConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out, self._selected = context.port("out"), context.port("selected")
        self._inputs = [context.operand(one) for one in config.inputs]
        count = len(self._inputs)
        self._need = config.need or (count // 2 + 1 if config.select == "median" else count)
        tracked = (
            one for one in dict.fromkeys(self._inputs) if self._out.feedback and context.is_tracked(one)
        )
        self._paths = [context.answer(one, common_limits(self._out.feedback)) for one in tracked]

    def is_held(self) -> bool:
        return any(path.held for path in self._paths)

    def relay(self, tick: Tick | None) -> None:
        downstream = fate(self._out)
        for path in self._paths:
            tell(path, downstream, downstream.value)

    def start(self) -> None:
        self._choose(starting=True)

    def step(self, tick: Tick) -> None:
        self._choose(starting=False)

    def _choose(self, *, starting: bool) -> None:
        usable = sorted(
            (float(one.value), number) for number, one in enumerate(self._inputs, 1) if one.usable()
        )
        if len(usable) < self._need:
            self._out.quality = self._selected.quality = BAD
            return
        if self.config.select == "median":
            value, number = usable[(len(usable) - 1) // 2]
            value = (value + usable[len(usable) // 2][0]) / 2
        else:
            value, number = usable[0 if self.config.select == "low" else -1]
        quality = min(max(one.trust() for one in self._inputs), UNCERTAIN)
        send(self._out, value, quality, starting=starting)
        self._selected.give(float(number), quality)
