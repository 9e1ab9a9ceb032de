"""The `calc` block."""

from collections.abc import Sequence

from loopwright.blocks.relay import ResultConfig
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context
from loopwright.core.config import NumberOrSwitch
from loopwright.core.expressions import Expr
from loopwright.core.signals import BAD, Kind, Port


class CalcConfig(ResultConfig):
    expr: Expr
    """The expression. A comparison or logic gives a switch, and anything else a number."""
    initial: NumberOrSwitch = 0.0
    """Its previous result in the first scan, where it depends on that through `previous()`."""


class Calc(Block[CalcConfig]):
    """The result of an expression. While that is bad, `out` is bad and keeps its last value."""

    Config = CalcConfig

    @classmethod
    def ports(cls, config: CalcConfig) -> Sequence[Port]:
        kind = config.expr.kind
        initial = bool(config.initial) if kind is Kind.SWITCH else float(config.initial)
        return (Port("out", "The result.", kind, unit=config.unit, range=config.range, initial=initial),)

    def __init__(self, config: CalcConfig, context: Context) -> None:
        super().__init__(config, context)
        self._out = context.port("out")
        self._formula = context.bind(config.expr)
        self._cast = bool if config.expr.kind is Kind.SWITCH else float

    def start(self) -> None:
        value, self._out.quality = self._formula()
        if self._out.quality is not BAD:
            self._out.value = self._cast(value)

    def step(self, tick: Tick) -> None:
        self.start()
