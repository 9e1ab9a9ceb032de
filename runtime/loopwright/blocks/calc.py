"""The `calc` block."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from loopwright.blocks.relay import ResultConfig
from loopwright.core.block import Block, Tick
from loopwright.core.component import Context
from loopwright.core.config import NumberOrSwitch
from loopwright.core.diagnosis import Diagnosis
from loopwright.core.expressions import Expr
from loopwright.core.reasons import Reason, reading, readings
from loopwright.core.signals import BAD, Kind, Port


class CalcConfig(ResultConfig):
    expr: Expr
    """The expression. A comparison or logic gives a switch, and anything else a number."""
    initial: NumberOrSwitch = 0.0
    """Its previous result at the first start, where it depends on that through `previous()`."""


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
        self._is_recalled = False

    def start(self) -> None:
        if self._is_recalled:  # to work it out again would count a scan that never was
            self._out.quality = self._formula()[1]
        else:
            self._solve()

    def step(self, tick: Tick) -> None:
        self._solve()

    def _solve(self) -> None:
        value, self._out.quality = self._formula()
        if self._out.quality is not BAD:
            self._out.value = self._cast(value)

    def explain(self, port: str) -> Iterator[Reason]:
        name, expression = self.context.name, self.config.expr
        found, text = Diagnosis(expression, self.context), f"{name}.out is {reading(self._out)}"
        if found.is_bad or expression.kind is Kind.SWITCH:
            text += f", because {found.parts()}"
        else:
            inputs = self.context.inputs()
            text += f", from {expression.text}" + f" ({readings(inputs)})" * bool(inputs)
        yield Reason(
            name, text, causes=found.causes, kind="obstacle" if self._out.quality is BAD else "normal"
        )

    def retain(self) -> dict[str, Any]:
        """A result that depends on its own past is durable."""
        if not self.context.recurs():
            return {}
        return {"out": self._out.value, "bad": self._out.quality is BAD or None}

    def recall(self, kept: Mapping[str, Any]) -> None:
        if kept:
            self._out.value, self._is_recalled = self._cast(kept["out"]), True
            if kept["bad"]:
                self._out.quality = BAD
