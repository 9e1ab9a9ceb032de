"""The keys of the self-tuner, and the predictor that it starts from."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar, Final, NamedTuple

from pydantic import Field

from loopwright.blocks.laws.model_loop import check_model
from loopwright.blocks.laws.sampling import diophantine, penalised, sample, split_delay, times
from loopwright.blocks.loop_config import LoopConfig
from loopwright.core.config import (
    TUNABLE,
    ConfigError,
    Duration,
    NotNegative,
    Number,
    Positive,
    PositiveDuration,
    Section,
    SignalName,
    Switch,
    Whole,
    between,
)
from loopwright.core.durations import to_ns
from loopwright.core.linear import TransferFunction
from loopwright.core.signals import clamp

_MOST_ESTIMATES: Final = 60
Order = Annotated[Whole, between(0, _MOST_ESTIMATES)]


class Pi(Section):
    kp: Positive
    """Gain, in output units per measurement unit. Its sign comes from `b0` or the model."""
    ti: PositiveDuration
    """Integral time. The integral is trapezoidal."""

    def steps(self, period: float, sign: float) -> tuple[float, float]:
        """q0 and q1 in du[k] = q0 e[k] + q1 e[k-1]."""
        half = period / (2 * self.ti)
        return sign * self.kp * (half + 1), sign * self.kp * (half - 1)


class Orders(Section):
    a: Order | None = None
    """The last of a0, a1... The default is the model's order, or 1."""
    b: Order | None = None
    """The last of b1, b2... The default is the model's order, or 1, plus the whole periods of dead time."""


class Estimates(Section):
    a: list[Number] = Field(min_length=1, max_length=_MOST_ESTIMATES)
    """a0, a1..."""
    b: list[Number] = Field(default_factory=list, max_length=_MOST_ESTIMATES)
    """b1, b2..."""

    def problems(self) -> Iterator[ConfigError]:
        if sum(self.a) <= 0:
            yield ConfigError("they would drive the error the wrong way; their sum must be positive", "a")


class Measured(Section):
    signal: SignalName
    """A measured load, or another loop's output as `previous(NAME.out)`. Its changes are used."""
    order: Order = 1
    """How many changes before the latest one the predictor uses."""
    effect: Positive | None = None
    """Roughly how far one unit of it moves the measurement in a sample. The default is the size of b0."""
    start: list[Number] = Field(default_factory=list, max_length=_MOST_ESTIMATES)
    """Its starting coefficients, the latest change's first. The default is zero."""


class SelfTuningConfig(LoopConfig):
    model: TransferFunction | None = None
    """A model to start from. It also gives `b0`, `delay` and the orders."""
    pi: Pi | None = None
    """A PI tuning to start from, and to run under for `learn_for`."""
    estimates: Estimates | None = None
    """Estimates to start from, such as those that an earlier run reached."""
    learn_for: Duration = 0.0
    """For this long in automatic it only learns, and the starting law controls."""
    b0: Number | None = None
    """The measurement's first answer to a unit move, with its sign. It stays fixed. Err on the large side."""
    delay: Duration | None = None
    """The longest dead time. Only its whole periods count."""
    orders: Orders = Field(default_factory=Orders)
    """The size of the predictor."""
    inputs: list[Measured] = Field(default_factory=list, max_length=8)
    """Further measured inputs, for feedforward or the multivariable form."""
    damping: Annotated[NotNegative, TUNABLE] = 0.0
    """The move penalty, in measurement units per output unit."""
    weighting: Pi | None = None
    """In place of `damping`: a PI that acts on the forecast error."""
    sp_weight: Annotated[Number, between(0, 1)] | None = None
    """1 answers a set point as an error; 0 only integrates it. The default suits the model, or is 0."""
    adapt: Annotated[Switch, TUNABLE] = True
    """Whether it learns."""
    forgetting: Annotated[Number, between(0.5, 1), TUNABLE] = 0.998
    """The weight that old data keeps at each sample. Lower is quicker and noisier."""
    covariance: Annotated[Positive, between(1e-6, 1e6)] = 1.0
    """The starting and the largest covariance, which has no units. More learns faster and more roughly."""
    excitation: Annotated[Positive | None, TUNABLE] = None
    """The least error to learn from. The default is 0.05 % of `range`."""
    swing: Annotated[Positive | None, TUNABLE] = None
    """It falls back if the error keeps swinging beyond this. The default is 5 % of `range`."""

    stand_ins: ClassVar = {"b0": 1}

    def problems(self) -> Iterator[ConfigError]:
        yield from super().problems()
        if not (self.model or self.pi or self.estimates or self.weighting):
            yield ConfigError("it has nothing to start from; give a model, pi, estimates or weighting")
        elif self.b0 is None and self.model is None:
            yield ConfigError(
                "b0 is missing; give the measurement's first answer to a unit move, or a model", "b0"
            )
        elif self.b0 is not None and not abs(self.b0) > 1e-50:
            yield ConfigError("it cannot be zero; give the measurement's first answer to a unit move", "b0")
        elif self.b0 and self.model and self.b0 * self.model.gain < 0:
            yield ConfigError("its sign differs from that of the model's gain; correct one of them", "b0")
        if self.pi and self.estimates:
            yield ConfigError("pi and estimates are both a start; remove one", "pi")
        if self.weighting and self.damping:
            yield ConfigError("weighting takes the place of damping; remove one", "damping")
        if self.delay is not None and self.model:
            yield ConfigError("the model gives the delay; remove this one", "delay")
        for index, one in enumerate(self.inputs):
            if len(one.start) > one.order + 1:
                yield ConfigError(
                    f"order {one.order} has {one.order + 1} coefficients; raise it", "inputs", index
                )


class Predictor(NamedTuple):
    """The forecast of the error, `ahead` samples on. See `self_tuning`."""

    ahead: int
    b0: float
    a: list[float]
    b: list[float]
    c: list[list[float]]
    sp_weight: float

    def estimates(self) -> dict[str, float]:
        found = {f"a{index}": one for index, one in enumerate(self.a)}
        found |= {f"b{index}": one for index, one in enumerate(self.b, 1)}
        for number, weights in enumerate(self.c, 1):
            found |= {f"c{number}_{index}": one for index, one in enumerate(weights)}
        return found


def starting_predictor(config: SelfTuningConfig, period: float) -> Predictor:
    model, order = config.model, 1
    whole = to_ns(config.delay or 0.0) // to_ns(period)
    if model:
        check_model(model, period, "model")
        whole, order = split_delay(model, period)[0], max(len(model.pole_times()), 1)
    _check_size(whole + order)
    b0 = config.b0 or 0.0
    a: list[float] = [1.0]  # the forecast is the present error, so a weighting acts as the PI that it is
    b: list[float] = []
    sp_weight = 0.0
    if model:
        first, a, b = _from_model(config, model, period)
        b0 = b0 or first
        if b0 * model.gain < 0:
            remedy = "count the inverse response as dead time, or give b0"
            raise ConfigError(f"its first answer has the wrong sign; {remedy}", "model")
    sign = 1.0 if b0 > 0 else -1.0
    if config.estimates:
        a, b = config.estimates.a, config.estimates.b
        if (b0 + sum(b)) * sign + config.damping <= 0:
            raise ConfigError(
                "with b0 they would drive the error the wrong way; check them", "estimates", "b"
            )
    elif config.pi and not config.weighting:
        a, b = [step * (b0 + sign * config.damping) for step in config.pi.steps(period, sign)], []
    elif model and a[0] > 1 - 1e-9 and a[0] - sum(a) > 1e-9:
        sp_weight = clamp((1 - sum(a)) / (a[0] - sum(a)), 0, 1)  # which makes the forecast the model's own

    last_a = max(order, len(a) - 1) if config.orders.a is None else config.orders.a
    last_b = max(order + whole, len(b)) if config.orders.b is None else config.orders.b
    c = [_resized(one.start, one.order + 1) for one in config.inputs]
    _check_size(last_a + 1 + last_b + sum(map(len, c)))
    return Predictor(
        whole + 1,
        b0,
        _resized(a, last_a + 1),
        _resized(b, last_b),
        c,
        sp_weight if config.sp_weight is None else config.sp_weight,
    )


def rough_model(config: SelfTuningConfig, start: Predictor, period: float) -> TransferFunction:
    """The model, or else the one lag that has the first answer b0 and that the starting law would cancel."""
    if config.model:
        return config.model
    rate = sum(start.a) / max(start.a)
    if config.weighting and not config.estimates:
        rate = period / config.weighting.ti
    rate = clamp(rate, 1e-6, 0.99)
    return TransferFunction.model_construct(
        gain=start.b0 / rate, lags=[-period / math.log1p(-rate)], delay=(start.ahead - 1) * period
    )


def _from_model(
    config: SelfTuningConfig, model: TransferFunction, period: float
) -> tuple[float, list[float], list[float]]:
    """b0, a and b. For a first-order model they give the minimum-variance law for a random-walk load."""
    sampled = sample(model, period)
    if not (config.pi or config.estimates or config.weighting):
        penalised(model, period, config.damping)
    answer, poles = sampled.polynomials(model.gain)
    slowest = min(map(abs, [*sampled.poles, 1.0]))
    steps, a = diophantine([1.0, slowest - 1], times(poles, [1, -1]), sampled.whole + 1)
    return answer[0], a, times(answer, steps)[1:]


def _resized(values: list[float], size: int) -> list[float]:
    """Those that do not fit are added to the last that does, which keeps the steady gain."""
    padded = [*values, *[0.0] * size]
    return [*padded[: size - 1], sum(padded[size - 1 :])] if size else []


def _check_size(count: int) -> None:
    if count > _MOST_ESTIMATES:
        remedy = "run it on a slower task, so that the dead time is a few periods, or lower the orders"
        raise ConfigError(f"it would need over {_MOST_ESTIMATES} estimates; {remedy}")
