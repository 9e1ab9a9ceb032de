"""Minimum-variance control (Box and Jenkins, 1970), with Clarke's one-step move penalty.

The load n follows an ARIMA model, φ(B) (1 - B)^d n = θ(B) a, where a is white. An output takes N + 1 samples
to show, and the best forecast of the load that far ahead is G(B) / θ(B) n, from the Diophantine equation

    θ = F φ (1 - B)^d + B^(N+1) G

The law sets the forecast of the error, plus the penalty, to zero:

    forecast of (y - r)  +  damping sign(gain) (u[k] - u[k-1])  =  0

That minimises forecast² + w (u[k] - u[k-1])², with w = damping times the model's first answer to a step.
"""

from collections.abc import Iterator
from operator import mul
from typing import Annotated

import numpy as np
from pydantic import Field

from loopwright.blocks.laws.model_loop import Design, ModelLoop, ModelLoopConfig, Replica, check_model
from loopwright.blocks.laws.sampling import Sampled, diophantine, penalised, split_delay, times
from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, ConfigError, NotNegative, Number, Section, Whole, between
from loopwright.core.linear import TransferFunction
from loopwright.core.signals import clamp
from loopwright.core.state import Stateful


class Noise(Section):
    """(1 - ar[0] B - ar[1] B² ...) (1 - B)^differences n = (1 - ma[0] B - ma[1] B² ...) a"""

    ar: list[Number] = Field(default_factory=list, max_length=20)
    """The φ of Box and Jenkins: n[k] = φ1 n[k-1] + ..."""
    differences: Annotated[Whole, between(0, 2)] = 1
    """1 or 2 for a load that wanders. With 0 the law has no integral action."""
    ma: list[Number] = Field(default_factory=list, max_length=20)
    """The θ of Box and Jenkins, with their sign: ... + a[k] - θ1 a[k-1] - ..."""

    def problems(self) -> Iterator[ConfigError]:
        for key, remedy in (("ar", "use differences for a load that wanders"), ("ma", "refit the model")):
            if np.any(abs(np.roots(_factor(getattr(self, key)))) >= 1 - 1e-9):
                yield ConfigError(f"its polynomial has a root that does not die away; {remedy}", key)


def _factor(weights: list[float]) -> list[float]:
    return [1.0, *(-weight for weight in weights)]


class MinVarianceConfig(ModelLoopConfig):
    damping: Annotated[NotNegative, TUNABLE] = 0.0
    """The move penalty, in measurement units per output unit. More is calmer; 0 is the least variance."""
    noise: Noise = Field(default_factory=Noise)
    """The load's ARIMA model, at the task's period. The default is a random walk."""


class _Penalised(Stateful):
    """W: the model's next output without its whole periods of dead time, plus the penalty on the move.

    Its states are the plant's own, so they still hold after a change of gain or damping.
    """

    state = ("_model", "_last")

    def __init__(self, model: TransferFunction, sampled: Sampled, period: float, damping: float) -> None:
        self._model = Replica(model.model_copy(update={"delay": sampled.fraction * period}), period)
        self._penalty, self.poles = damping / abs(model.gain), sampled.poles
        self.settle(0.0)
        self._direct = self.output(1.0)

    def output(self, value: float) -> float:
        return self._model.next_output(value) + self._penalty * (value - self._last)

    def input_for(self, output: float) -> float:
        return self._last + (output - self.output(self._last)) / self._direct

    def advance(self, value: float, samples: int) -> None:
        self._model.advance(value, samples)
        self._last = value

    def settle(self, value: float) -> None:
        self._model.settle(value)
        self._last = value

    def carry_on(self, old: "_Penalised") -> None:
        self._model.carry_on(old._model)
        self._last = old._last


class MinVariance(ModelLoop[MinVarianceConfig]):
    """The law that leaves the least variance in the measurement, for a given cost of moving the output."""

    Config = MinVarianceConfig
    state = (*ModelLoop.state, "_loads", "_forecasts", "_rest")

    def __init__(self, config: MinVarianceConfig, context: Context) -> None:
        super().__init__(config, context)
        self._loads: list[float] = []  # newest first, as departures from the mean
        self._forecasts: list[float] = []
        # A measurement and the output that held it there. Unlike the mean load, they outlast a new gain.
        self._rest: list[float] = []

    def design(self, config: MinVarianceConfig) -> Design:
        period = self.context.period
        check_model(config.model, period, "model")
        sampled = penalised(config.model, period, config.damping)
        inverse = _Penalised(config.model, sampled, period, config.damping)
        return Design(config.model.gain, Replica(config.model, period), inverse)

    def configure(self) -> None:
        super().configure()
        noise = self.config.noise
        below = _factor(noise.ar)
        for _ in range(noise.differences):
            below = times(below, [1, -1])
        steps = split_delay(self.config.model, self.context.period)[0] + 1
        self.weights = diophantine(_factor(noise.ma), below, steps)[1]

    def settle(self, output: float) -> None:
        super().settle(output)
        self._rest = []

    def aim(self, sp: float, load: float, *, afresh: bool) -> float:
        noise = self.config.noise
        if not self._rest or (afresh and noise.differences):
            self._rest = [load + self._gain * self._applied, self._applied]
        mean = self._rest[0] - self._gain * self._rest[1]
        departure = load - mean
        if afresh:
            forecast = departure * sum(self.weights) / (1 - sum(noise.ma))
            self._loads, self._forecasts = [departure] * len(self.weights), [forecast] * len(noise.ma)
        else:
            self._loads = [departure, *self._loads[:-1]]
            forecast = sum(map(mul, self.weights, self._loads)) + sum(map(mul, noise.ma, self._forecasts))
            reach = abs(self._gain) * self.beyond_reach()
            self._forecasts = [clamp(forecast, -reach, reach), *self._forecasts][:-1]
        return sp - mean - forecast
