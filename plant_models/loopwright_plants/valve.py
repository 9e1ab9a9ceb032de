"""A control valve, after Olgun (1977). With s the position as a share of the stroke:

    area     s (linear), rangeability^(s - 1) (equal-percentage), or sqrt(s) (square-root)
    liquid   flow = cv area sqrt(p1 - p2)
    gas      flow = cv area sqrt(p1² - p2²), with p2 taken as no less than 0.53 p1, where the flow chokes

p1 is the higher pressure, and the flow is negative when that is downstream. The last two areas and the law
for a gas are inferred. As printed, those areas do not reach 1, and sqrt(p1 (p1 - p2)) falls 24 % short of
the printed choked flow of 0.85 p1, which the law here meets.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Final, Literal

from pydantic import Field

from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, ConfigError, Duration, Number, Positive, Section, between
from loopwright.core.durations import NS
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import GOOD, Port, clamp

_CHOKED: Final = 0.53


class Rest(Section):
    demand: Annotated[Number, between(0, 100)] = 0.0
    """The opening, in %."""
    upstream: Number = 1.0
    """The pressure before it."""
    downstream: Number = 0.0
    """The pressure after it."""


class ValveConfig(ModelConfig):
    cv: Annotated[Positive, TUNABLE]
    """The flow of a liquid when it is fully open, at a pressure drop of one. The units are yours."""
    characteristic: Literal["linear", "equal-percentage", "square-root"] = "linear"
    """How the area grows with the position."""
    rangeability: Annotated[Number, between(2, 1000)] = 50.0
    """For `equal-percentage`: the area at 100 % over that at 0 %."""
    fluid: Literal["liquid", "gas"] = "liquid"
    """A `gas` chokes, and needs absolute pressures; a `liquid` does neither."""
    lag: Duration = 0.0
    """The time constant of the actuator."""
    rest: Rest = Field(default_factory=Rest)
    """The steady state that it starts from."""

    def problems(self) -> Iterator[ConfigError]:
        if "rangeability" in self.model_fields_set and self.characteristic != "equal-percentage":
            yield ConfigError(
                "it applies only to characteristic: equal-percentage; remove it", "rangeability"
            )
        if self.fluid == "gas" and min(self.rest.upstream, self.rest.downstream) < 0:
            yield ConfigError(
                "a gas needs absolute pressures, and one is negative; add the atmosphere's", "rest"
            )


class Valve(Model[ValveConfig]):
    """A control valve with a lagging actuator, for a liquid or a gas."""

    Config = ValveConfig
    state = ("_position",)

    @classmethod
    def ports(cls, config: ValveConfig) -> Sequence[Port]:
        rest = config.rest
        return (
            Port("demand", "The opening asked for.", unit="%", settable=True, initial=rest.demand),
            Port("upstream", "The pressure before it.", settable=True, initial=rest.upstream),
            Port("downstream", "The pressure after it.", settable=True, initial=rest.downstream),
            Port("position", "The opening.", unit="%"),
            Port("flow", "The flow. It is negative when the pressures are reversed."),
        )

    def __init__(self, config: ValveConfig, context: Context) -> None:
        super().__init__(config, context)
        self._demand, self._upstream, self._downstream, self._shown, self._flow = (
            context.port(port.name) for port in self.ports(config)
        )
        self._position = config.rest.demand
        self.time_constant = config.lag or None

    def advance(self, elapsed_ns: int) -> None:
        if lag := self.config.lag:
            gap = clamp(self._demand.value, 0.0, 100.0) - self._position
            self._position = clamp(self._position - gap * math.expm1(-elapsed_ns / NS / lag), 0.0, 100.0)

    def observe(self) -> None:
        if not self.config.lag:
            self._position = clamp(self._demand.value, 0.0, 100.0)
        self._shown.give(self._position, GOOD)
        self._flow.give(self.config.cv * self._area(self._position / 100) * self._drive(), GOOD)

    def _area(self, share: float) -> float:
        if self.config.characteristic == "equal-percentage":
            return math.pow(self.config.rangeability, share - 1)
        return share if self.config.characteristic == "linear" else math.sqrt(share)

    def _drive(self) -> float:
        before, after = self._upstream.value, self._downstream.value
        if self.config.fluid == "liquid":
            return math.copysign(math.sqrt(abs(before - after)), before - after)
        high = max(before, after, 0.0)
        low = max(min(before, after), _CHOKED * high)
        return math.copysign(math.sqrt((high - low) * (high + low)), before - after)
