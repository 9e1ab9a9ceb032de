"""A two-plate column in which water washes sulphur dioxide out of air (Olgun, 1977).

The plates are ideal, and temperature, pressure, gas flow and holdup are constant. Pure water enters at the
top. With x the liquid's mole fraction, H the holdup, V the gas flow times the equilibrium slope, and T the
plate lag, per minute:

    H dx1/dt = l2 x2 - l1 x1 + V (load - x1)        T dl1/dt = l2 - l1          the bottom plate
    H dx2/dt = V (x1 - x2) - l2 x2                  T dl2/dt = water - l2       the top plate
"""

import math
from collections.abc import Mapping
from typing import Annotated, Final

from pydantic import Field

from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, NotNegative, Positive, PositiveDuration, Section, between
from loopwright.core.equations import EquationConfig, EquationModel, Values, Variable, Variables

_MINUTE: Final = 60.0
_FLOW: Final = "lbmol/min"


class Rest(Section):
    water: NotNegative = 0.4
    """The water feed, in lbmol/min."""
    load: Annotated[NotNegative, between(0, 1)] = 0.00086
    """The load. 0.00086 is 2 % of SO2 in the gas."""


class GasAbsorberConfig(EquationConfig):
    holdup: Positive = 0.1666
    """The liquid on each plate, in lbmol."""
    plate_lag: PositiveDuration = 6.0
    """The time constant of the flow off a plate."""
    gas: Annotated[Positive, TUNABLE] = 0.051
    """The gas flow, in lbmol/min."""
    slope: Positive = 27.0
    """The slope of the equilibrium line: mole fraction in the gas per mole fraction in the liquid."""
    rest: Rest = Field(default_factory=Rest)
    """The steady state that it starts from."""


class GasAbsorber(EquationModel[GasAbsorberConfig]):
    """A two-plate absorber. More water first raises the bottom plate's strength, and then lowers it."""

    Config = GasAbsorberConfig

    @classmethod
    def variables(cls, config: GasAbsorberConfig) -> Variables:
        water, load, gas = config.rest.water, config.rest.load, config.gas * config.slope
        passed_on = gas / (gas + water)
        x1 = load * gas / (gas + water * (1 - passed_on))
        return Variables(
            per=_MINUTE,
            inputs={
                "water": Variable(water, "The water feed.", _FLOW, (0, math.inf)),
                "load": Variable(
                    load, "The liquid's mole fraction in equilibrium with the inlet gas.", "", (0, 1)
                ),
            },
            states={
                "x1": Variable(x1, "Mole fraction of SO2 in the liquid on the bottom plate."),
                "x2": Variable(x1 * passed_on, "The same on the top plate."),
                "l1": Variable(water, "The liquid that leaves the bottom plate.", _FLOW),
                "l2": Variable(water, "The liquid that leaves the top plate.", _FLOW),
            },
        )

    def __init__(self, config: GasAbsorberConfig, context: Context) -> None:
        mixing = _MINUTE * config.holdup / (config.gas * config.slope + config.rest.water)
        self.time_constant = min(config.plate_lag, mixing)
        super().__init__(config, context)

    def derivatives(self, v: Values) -> Mapping[str, float]:
        config = self.config
        gas, lag = config.gas * config.slope, config.plate_lag / _MINUTE
        return {
            "x1": (v.l2 * v.x2 - v.l1 * v.x1 + gas * (v.load - v.x1)) / config.holdup,
            "x2": (gas * (v.x1 - v.x2) - v.l2 * v.x2) / config.holdup,
            "l1": (v.l2 - v.l1) / lag,
            "l2": (v.water - v.l2) / lag,
        }
