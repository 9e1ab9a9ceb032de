"""Feedforward from a load and from the set point. Wire either to a loop's `feedforward` key.

Poles and zeros are sampled by matching. For first-order models that is the ratio of the two sampled models,
so the cancellation is exact at the samples.
"""

from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field

from loopwright.blocks.laws.model_loop import Replica, check_model
from loopwright.blocks.relay import Converter, ConverterConfig
from loopwright.core.block import Block, BlockConfig, Tick
from loopwright.core.chain import Chain, rates_of
from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, ConfigError, Duration, Number, NumberOrSignal, Switch, check_delay
from loopwright.core.linear import TransferFunction
from loopwright.core.signals import BAD, Port, Quality


def invertible_zeros(model: TransferFunction) -> list[complex]:
    """A zero in the right half-plane cannot be cancelled, and is left as it is."""
    return [time for time in model.zero_times() if time.real > 0]


def quotient(
    above: TransferFunction, below: TransferFunction, period: float, smoothing: float = 0.0
) -> Chain:
    """The dynamics of one model over another's. A dead time that would need prediction is dropped."""
    zeros = [*above.zero_times(), *below.pole_times()]
    poles = [*above.pole_times(), *invertible_zeros(below)]
    poles += [smoothing] * max(len(zeros) - len(poles), 0)
    return Chain(rates_of(zeros, period), rates_of(poles, period), max(above.delay - below.delay, 0) / period)


def needs_derivative(above: TransferFunction, below: TransferFunction) -> bool:
    return len(above.zero_times() + below.pole_times()) > len(above.pole_times() + invertible_zeros(below))


def check_pair(above: TransferFunction, below: TransferFunction, *path: str | int) -> Iterator[ConfigError]:
    if not 1e-50 < abs(below.gain) < 1e50:
        yield ConfigError("a model with no gain cannot cancel anything; give the plant's", *path)
    if above.integrator != below.integrator:
        yield ConfigError("only one of the two models integrates; make both do so, or neither", *path)


def gain_ratio(above: TransferFunction, below: TransferFunction) -> float:
    return above.gain / above.per / (below.gain / below.per)


class FeedforwardConfig(ConverterConfig):
    load: TransferFunction
    """From `in` to the loop's measurement."""
    model: TransferFunction
    """From the loop's output to its measurement."""
    dynamic: Switch = True
    """If false, only the two gains are used."""
    filter: Duration | None = None
    """A lag for each order that `model` has over `load`. It is required where there is such an order."""
    trim: Annotated[Number, TUNABLE] = 1.0
    """Multiplies the result."""

    def problems(self) -> Iterator[ConfigError]:
        yield from check_pair(self.load, self.model, "model")
        if self.dynamic and self.filter is None and needs_derivative(self.load, self.model):
            remedy = "add a filter, such as a tenth of the model's longest lag"
            yield ConfigError(f"it has more lags than load, so this would differentiate; {remedy}", "model")


class Feedforward(Converter[FeedforwardConfig]):
    """The move that cancels a measured load: -load / model, from the load as it was on starting."""

    Config = FeedforwardConfig
    state = (*Converter.state, "_chain", "_last", "_origin")

    def __init__(self, config: FeedforwardConfig, context: Context) -> None:
        super().__init__(config, context)
        check_delay(config.load.delay, context.period, "load", "delay")
        self._chain = (
            quotient(config.load, config.model, context.period, config.filter or 0.0)
            if config.dynamic
            else Chain()
        )
        self._gain = -gain_ratio(config.load, config.model)
        self._last = self._origin = 0.0

    def settle(self, value: float) -> float:
        self._chain.settle(0.0)
        self._origin, self._last = value, 0.0
        return 0.0

    def convert(self, value: float, quality: Quality, tick: Tick) -> tuple[float, Quality]:
        self._chain.advance(self._last, tick.slots)
        self._last = value - self._origin
        return self.config.trim * self._gain * self._chain.output(self._last), quality


class SetPointConfig(BlockConfig):
    sp: Annotated[NumberOrSignal, TUNABLE]
    """The set point."""
    model: TransferFunction
    """From the loop's output to its measurement."""
    response: Duration | None = Field(default=None, alias="lambda")
    """The time constant to answer with. The default is the model's own, from one step of the output."""
    lead: Duration = 0.0
    """Adds this time's worth of the set point's slope."""


class SetPointFeedforward(Block[SetPointConfig]):
    """Conditional feedback: a move for each change of set point, and the answer that the model expects.

    Give the loop `feedforward: NAME.out`, `sp: NAME.reference` and `mode: cascade`. It then sees only loads
    and the model's error, and can be tuned for them. Run both on the same task.
    """

    Config = SetPointConfig
    state = ("_shape", "_model", "_origin", "_last", "_move")

    @classmethod
    def ports(cls, config: SetPointConfig) -> Sequence[Port]:
        return Port("out", "The move."), Port(
            "reference", "Where that move should have brought the measurement."
        )

    def __init__(self, config: SetPointConfig, context: Context) -> None:
        super().__init__(config, context)
        model, period = config.model, context.period
        check_model(model, period, "model")
        self._out, self._reference = context.port("out"), context.port("reference")
        zeros: list[complex] = [period / (period + config.lead)]
        poles: list[complex] = []
        if config.response is not None:
            cancelled = invertible_zeros(model)
            zeros += rates_of(model.pole_times(), period)
            order = max(len(model.pole_times()) - len(cancelled), 1)
            poles = rates_of([*cancelled, *[config.response] * order], period)
        self._shape, self._model = Chain(zeros, poles), Replica(model, period)
        self._origin: float | None = None
        self._last = self._move = 0.0

    def configure(self) -> None:
        self._sp = self.context.operand(self.config.sp)

    def start(self) -> None:
        self._origin = float(self._sp.value) if self._sp.usable() else None
        self._shape.settle(0.0)
        self._model.settle(0.0)
        self._last = self._move = 0.0
        self._out.give(0.0, self._sp.trust())
        self._reference.give(self._origin or 0.0, self._sp.trust())

    def resume(self, missed: Tick) -> None:
        self.step(missed.still())

    def step(self, tick: Tick) -> None:
        if self._origin is None:
            self.start()
            return
        self._shape.advance(self._last, tick.slots)
        self._model.advance(self._move, tick.slots)
        quality = self._sp.trust()
        self._reference.give(self._origin + self._model.output(self._move), quality)
        if quality is not BAD:
            self._last = self._sp.value - self._origin
        self._move = self._shape.output(self._last)
        self._out.give(self._move / self.config.model.gain, quality)
