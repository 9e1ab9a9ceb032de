"""The `ratio` block."""

from collections.abc import Sequence
from typing import Annotated

from loopwright.blocks.relay import ConverterConfig, Relay, pass_back, send, tell
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, Number, NumberOrSignal
from loopwright.core.signals import BAD, Port


class RatioConfig(ConverterConfig):
    ratio: Annotated[NumberOrSignal, TUNABLE]
    """A number, or a signal such as the output of a loop that trims it."""
    bias: Annotated[Number, TUNABLE] = 0.0
    """Added to the product."""


class Ratio(Relay[RatioConfig]):
    """in * ratio + bias. It relays to whichever of the two a loop gives; to `in`, if both."""

    Config = RatioConfig
    state = ("_taken", "_relayed")

    @classmethod
    def ports(cls, config: RatioConfig) -> Sequence[Port]:
        return (config.port("out", "The result."),)

    @classmethod
    def relayed(cls, config: RatioConfig) -> Sequence[object]:
        return config.input, config.ratio

    def __init__(self, config: RatioConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out = context.port("out")
        self._factors = [context.read(config.input), context.operand(config.ratio)]
        self._paths = [
            (index, context.answer(factor))
            for index, factor in enumerate(self._factors)
            if self._out.feedback and context.is_tracked(factor)
        ]
        self._taken: list[float] | None = None
        self._relayed = not self._paths

    def configure(self) -> None:
        self._factors[1] = self.context.operand(self.config.ratio)

    def is_held(self) -> bool:
        return any(path.held for _, path in self._paths)

    def relay(self, tick: Tick | None) -> None:
        (index, first), *others = self._paths
        taken, other = self._taken, self._factors[1 - index]
        # What was applied answers the other factor as it was then.
        by = taken[1 - index] if taken else float(other.value) if other.usable() else 0.0
        pass_back(
            first,
            self._out,
            taken[index] if taken else None,
            lambda applied: (applied - self.config.bias) / by if by else None,
        )
        first.drifts |= isinstance(self.config.ratio, str)
        self._relayed |= bool(by)
        for _, path in others:
            tell(path, first, float(self._factors[1].value))
            path.known &= tick is not None

    def start(self) -> None:
        self._solve(starting=True)

    def step(self, tick: Tick) -> None:
        self._relayed = True
        self._solve(starting=False)

    def _solve(self, *, starting: bool) -> None:
        flow, ratio = self._factors
        quality = max(flow.trust(), ratio.trust())
        self._taken = None if quality is BAD else [float(flow.value), float(ratio.value)]
        value = 0.0 if self._taken is None else self._taken[0] * self._taken[1] + self.config.bias
        if self._relayed:
            send(self._out, value, quality, starting=starting)
        else:  # the loop has yet to hear where the output stands, so that must not be overwritten
            self._out.give(value, quality)
