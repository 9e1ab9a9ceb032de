"""The Smith predictor (Smith, 1957): PID on the measurement as it would be with no dead time."""

from collections.abc import Mapping
from typing import ClassVar

from loopwright.blocks.laws.model_loop import ModelLoopConfig, Replica, check_model
from loopwright.blocks.laws.pid import PidLaw
from loopwright.blocks.laws.pid_config import PidTuning
from loopwright.core.block import Tick
from loopwright.core.component import Context
from loopwright.core.linear import TransferFunction
from loopwright.core.signals import Value
from loopwright.core.state import Stateful


class Lookahead(Stateful):
    """The part of a model's answer that is still inside its dead time."""

    state = ("_prompt", "_late", "input", "value")

    def __init__(self, model: TransferFunction, period: float) -> None:
        self.model = model
        self._prompt = Replica(model.model_copy(update={"delay": 0.0}), period)
        self._late = Replica(model, period)
        self.settle(0.0)

    def settle(self, value: float) -> None:
        self._prompt.settle(value)
        self._late.settle(value)
        self.input, self.value = value, 0.0

    def advance(self, value: float, samples: int) -> None:
        self._prompt.advance(value, samples)
        self._late.advance(value, samples)
        self._take(value)

    def carry_on(self, old: "Lookahead") -> None:
        self._prompt.carry_on(old._prompt)
        self._late.carry_on(old._late)
        self._take(old.input)

    def _take(self, value: float) -> None:
        self.input = value
        self.value = self.model.gain * (self._prompt.output(value) - self._late.output(value))


class SmithConfig(PidTuning, ModelLoopConfig):
    misnomers: ClassVar = {}


class Smith(PidLaw[SmithConfig]):
    """PID with a Smith predictor. Tune it for the model without its dead time."""

    Config = SmithConfig
    state = (*PidLaw.state, "_ahead")

    def __init__(self, config: SmithConfig, context: Context) -> None:
        super().__init__(config, context)
        check_model(config.model, context.period, "model")
        self._ahead = Lookahead(config.model, context.period)

    def sign(self) -> float:
        return 1.0 if self.config.model.gain > 0 else -1.0

    def check(self, config: SmithConfig, entries: Mapping[str, Value]) -> None:
        super().check(config, entries)
        check_model(config.model, self.context.period, "model")

    def configure(self) -> None:
        super().configure()
        if self._ahead.model != self.config.model:
            old, self._ahead = self._ahead, Lookahead(self.config.model, self.context.period)
            self._ahead.carry_on(old)

    def settle(self, output: float) -> None:
        super().settle(output)
        self._ahead.settle(output)

    def follow(self, applied: float, tick: Tick) -> None:
        self._ahead.advance(applied, tick.slots)

    def align(self, sp: float, pv: float, output: float) -> None:
        super().align(sp, pv + self._ahead.value, output)

    def control(self, sp: float, pv: float, applied: float, tick: Tick) -> float:
        return super().control(sp, pv + self._ahead.value, applied, tick)
