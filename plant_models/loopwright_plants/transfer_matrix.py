"""The `transfer-matrix` model."""

import math
from collections.abc import Iterator, Sequence

from pydantic import Field

from loopwright.core.component import Context
from loopwright.core.config import ConfigError, Number, Section
from loopwright.core.linear import LinearSystem, Models, check_delays, check_shape
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import GOOD, Port


class Rests(Section):
    inputs: list[Number] | None = Field(default=None, alias="in")
    """Each input at rest."""
    out: list[Number] | None = None
    """Each output at rest."""


class MatrixConfig(ModelConfig):
    model: Models
    """A row for each output, holding a transfer function for each input."""
    rest: Rests = Field(default_factory=Rests)
    """The steady state that it starts from, as in `{in: [2, 1.7], out: [96, 0.5]}`. The default is zeros."""

    def problems(self) -> Iterator[ConfigError]:
        rows, columns = len(self.model), max(len(self.model[0]), 1)
        yield from check_shape(self.model, rows, columns, "model")
        for key, given, count in (("in", self.rest.inputs, columns), ("out", self.rest.out, rows)):
            if given is not None and len(given) != count:
                yield ConfigError(f"there are {count}; give a number for each", "rest", key)


class TransferMatrix(Model[MatrixConfig]):
    """A linear plant with several inputs and outputs, exact at the samples."""

    Config = MatrixConfig

    @classmethod
    def ports(cls, config: MatrixConfig) -> Sequence[Port]:
        rest = config.rest.inputs or [0.0] * len(config.model[0])
        inputs = [Port(f"in{n}", "That input.", settable=True, initial=one) for n, one in enumerate(rest, 1)]
        return [*inputs, *(Port(f"out{n + 1}", "That output.") for n in range(len(config.model)))]

    def __init__(self, config: MatrixConfig, context: Context) -> None:
        super().__init__(config, context)
        signals = [context.port(port.name) for port in self.ports(config)]
        self._inputs = [(signal, signal.value) for signal in signals if signal.port.settable]
        rest = config.rest.out or [0.0] * len(config.model)
        self._outputs = list(zip(signals[len(self._inputs) :], rest, strict=True))
        check_delays(config.model, context.period, "model")
        self._rows = [[(one.gain, LinearSystem(one)) for one in row] for row in config.model]
        acting = [one for row in config.model for one in row if one.gain]
        if all(one.relative_degree() for one in acting):
            self.time_constant = min(
                (abs(time) for one in acting for time in one.pole_times()), default=math.inf
            )

    def advance(self, elapsed_ns: int) -> None:
        for row in self._rows:
            for (_, system), (signal, rest) in zip(row, self._inputs, strict=True):
                system.advance(signal.value - rest, elapsed_ns)

    def observe(self) -> None:
        moves = [signal.value - rest for signal, rest in self._inputs]
        for row, (signal, rest) in zip(self._rows, self._outputs, strict=True):
            answers = (gain * system.output(move) for (gain, system), move in zip(row, moves, strict=True))
            signal.value, signal.quality = rest + sum(answers), GOOD
