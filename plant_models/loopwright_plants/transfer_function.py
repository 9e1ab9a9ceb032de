"""The `transfer-function` model."""

import math
from collections.abc import Sequence

from pydantic import Field

from loopwright.core.component import Context
from loopwright.core.config import check_delay
from loopwright.core.linear import LinearSystem, Rest, TransferFunction
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import GOOD, Port


class TransferFunctionConfig(TransferFunction, ModelConfig):
    rest: Rest = Field(default_factory=Rest)
    """The steady state that it starts from, as in `{in: 37.5, out: 50}`. The default is 0, 0."""


class TransferFunctionModel(Model[TransferFunctionConfig]):
    """A linear plant with dead time, exact at the samples."""

    Config = TransferFunctionConfig

    @classmethod
    def ports(cls, config: TransferFunctionConfig) -> Sequence[Port]:
        return Port("in", "The input.", settable=True, initial=config.rest.input), Port("out", "The output.")

    def __init__(self, config: TransferFunctionConfig, context: Context) -> None:
        super().__init__(config, context)
        check_delay(config.delay, context.period, "delay")
        self._in, self._out = context.port("in"), context.port("out")
        self._system = LinearSystem(config)
        if config.relative_degree():
            self.time_constant = min(map(abs, config.pole_times()), default=math.inf)
        self.configure()

    def configure(self) -> None:
        # The gain acts at the input, so that a change of gain reaches the output through the dynamics.
        rest = self.config.rest
        self._gain, self._rest_in, self._rest_out = float(self.config.gain), rest.input, rest.out

    def advance(self, elapsed_ns: int) -> None:
        self._system.advance(self._gain * (self._in.value - self._rest_in), elapsed_ns)

    def observe(self) -> None:
        deviation = self._system.output(self._gain * (self._in.value - self._rest_in))
        self._out.value, self._out.quality = self._rest_out + deviation, GOOD
