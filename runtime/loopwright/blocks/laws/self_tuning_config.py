"""The keys of the self-tuner."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Final

from pydantic import Field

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
from loopwright.core.linear import TransferFunction

MOST_ESTIMATES: Final = 60
Order = Annotated[Whole, between(0, MOST_ESTIMATES)]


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
    a: list[Number] = Field(min_length=1, max_length=MOST_ESTIMATES)
    """a0, a1..."""
    b: list[Number] = Field(default_factory=list, max_length=MOST_ESTIMATES)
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
    start: list[Number] = Field(default_factory=list, max_length=MOST_ESTIMATES)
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
