"""Internal model control (Morari and Zafiriou, 1989).

The dead time cannot be inverted, nor can a zero in the right half-plane, which is paired with its mirror
image as an all-pass factor. The rest of the model is inverted and multiplied by a filter f, so that the loop
answers its set point as f times those two parts. With n the model's excess of poles over zeros:

    a stable model     f = 1 / (lambda s + 1)^n
    an integrator      f = (β s + 1) / ((lambda² s² + 2 ζ lambda s + 1) (lambda s + 1)^(n-1))

β leaves no lasting error on a ramp, which is what a step of load makes of an integrator. For a bare one it is
2 ζ lambda: Hacker's (1993) filter 1 with ζ = 1, and otherwise filter 2 with ωn = 1 / lambda. The law is then
a PI of gain 2 ζ / (gain lambda) and integral time 2 ζ lambda. Poles and zeros are sampled by matching.

Seen from a limit on the output, the loop on its own model is 1 + L = W, the model over the filter. A limit
acts as a gain between 0 and 1, so the loop can cycle if W turns the phase by half a turn at any frequency.
That takes three or more lags, counting an integrator as two, that are all much slower than lambda.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Final

import numpy as np
from pydantic import Field

from loopwright.blocks.laws.model_loop import Design, ModelLoop, ModelLoopConfig, Replica, check_model
from loopwright.core.chain import Chain, mean_delay, rates_of
from loopwright.core.config import TUNABLE, ConfigError, Positive, PositiveDuration, Whole, between
from loopwright.core.linear import Quadratic, TransferFunction
from loopwright.core.signals import HUGE
from loopwright.core.state import Stateful

_MOST_LAG: Final = 170.0  # degrees; the describing function is approximate, so it stops short of 180


class ImcConfig(ModelLoopConfig):
    closed_loop_time: Annotated[PositiveDuration, TUNABLE] = Field(alias="lambda")
    """The time constant of the filter, and so of the closed loop."""
    filter_order: Annotated[Whole, between(1, 60)] | None = None
    """n. The default, and the least, is the model's excess of poles over zeros. More passes less noise."""
    filter_damping: Annotated[Positive, between(0.1, 100), TUNABLE] = 1.0
    """For an integrator, the filter's damping ratio. Over 1 overshoots less."""

    def problems(self) -> Iterator[ConfigError]:
        yield from super().problems()
        if self.filter_order is not None and self.filter_order < (least := self.model.relative_degree()):
            yield ConfigError(
                f"the law would need a perfect derivative; give {least} or more", "filter_order"
            )
        if self.filter_damping != 1 and not self.model.integrator:
            yield ConfigError("it applies only to an integrating model; remove it", "filter_damping")
        if any(abs(time.real) < 1e-6 * abs(time) for time in self.model.zero_times()):
            yield ConfigError("a notch with no damping cannot be inverted; give it some", "model")


class Imc(ModelLoop[ImcConfig]):
    """Internal model control of a stable or integrating plant of any order."""

    Config = ImcConfig

    def design(self, config: ImcConfig) -> Design:
        model, period, time = config.model, self.context.period, config.closed_loop_time
        check_model(model, period, "model", integrators=True)
        low, high = self._output_limits(config)
        if (low > -HUGE or high < HUGE) and self._can_cycle(config, time):
            ladder = (float(f"{time * 1.1**step:.2g}") for step in range(1, 300))
            enough = next((one for one in ladder if not self._can_cycle(config, one)), None)
            remedy = f"lengthen it to {enough:g}s or more" if enough else "use type: pid"
            raise ConfigError(f"once its output met a limit, so fast a loop could cycle; {remedy}", "lambda")
        inverse = Chain(*self._rates(config, time))
        if not model.integrator:
            return Design(model.gain, Replica(model, period), inverse)
        poles, zeros = rates_of(model.pole_times(), period), rates_of(model.zero_times(), period)
        rest = Chain(zeros, poles, _lateness(model, period) - mean_delay(poles) + mean_delay(zeros))
        return Design(model.gain * period / model.per, None, _Classical(inverse, rest))

    def _rates(self, config: ImcConfig, time: float) -> tuple[list[complex], list[complex]]:
        """The zeros and poles of W for this lambda, less any integrator."""
        model, period = config.model, self.context.period
        order = config.filter_order or max(model.relative_degree(), 1)
        mirrored = [zero if zero.real > 0 else -zero for zero in model.zero_times()]
        poles = rates_of(model.pole_times(), period)
        if not model.integrator:
            return rates_of([*mirrored, *[time] * order], period), poles
        pair = Quadratic.model_construct(time=time, damping=config.filter_damping).times()
        zeros = rates_of([*mirrored, *pair, *[time] * (order - 1)], period)
        beta = _lateness(model, period) + 1 - mean_delay(poles) + mean_delay(zeros)
        if beta < 0:
            raise ConfigError("its leads are too short for this period to show; leave them out", "model")
        return zeros, [*poles, 1 / (1 + beta)]

    def _can_cycle(self, config: ImcConfig, time: float) -> bool:
        zeros, poles = self._rates(config, time)
        # Each factor is within a quarter turn, so their phases add with no unwrapping.
        angles = np.geomspace(min(map(abs, [*zeros, *poles])) / 100, np.pi, 1000)
        change = -np.expm1(-1j * angles)
        lead, lag = (
            sum(np.angle(change + rate * (1 - change)) for rate in rates)
            for rates in (zeros, [*poles, *[0.0] * config.model.integrator])
        )
        return bool(np.degrees(np.max(lag - lead)) > _MOST_LAG)


def _lateness(model: TransferFunction, period: float) -> float:
    """Less its integrator, the model delays a ramp by this many samples, and its sampled match must too."""
    return (sum(model.pole_times()) - sum(model.zero_times()) + model.delay).real / period


class _Classical(Stateful):
    """W less the model, for an integrator. Each alone would drift without bound under a load.

    Both are a sum of a chain's outputs. Their difference is that of what the two chains store, which depends
    only on their present states. This is the classical controller q / (1 - model q), with no drifting state.
    """

    state = ("_ahead", "_model")

    def __init__(self, ahead: Chain, model: Chain) -> None:
        self._ahead, self._model = ahead, model
        self.poles = ahead.poles

    def output(self, value: float) -> float:
        return self._ahead.output(value) + self._model.stored() - self._ahead.stored()

    def input_for(self, output: float) -> float:
        return self._ahead.input_for(output + self._ahead.stored() - self._model.stored())

    def response(self, change: Any) -> Any:
        ahead = self._ahead.response(change)
        return ahead + (ahead - self._model.response(change)) * (1 - change) / change

    def advance(self, value: float, samples: int) -> None:
        self._ahead.advance(value, samples)
        self._model.advance(value, samples)

    def settle(self, value: float) -> None:
        self._ahead.settle(value)
        self._model.settle(value)

    def carry_on(self, old: "_Classical") -> None:
        self._ahead.carry_on(old._ahead)
        self._model.carry_on(old._model)
