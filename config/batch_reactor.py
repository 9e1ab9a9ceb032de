"""A plant of your own. batch-reactor.yaml names it as batch_reactor.py:BatchReactor.

A jacketed batch reactor with the reaction A + B (Olgun, 1977). The cooling water's flow and the pressure
after its valve depend on each other, so that pressure is an unknown.
"""

import math

import numpy as np

from loopwright.core import EquationConfig, EquationModel, Number, Values, Variable, Variables

STEM = (0, 20, 40, 55, 67.5, 77, 86, 93, 97, 100)
AREA = (0, 4, 13, 20.5, 30, 40, 55, 71, 84, 100)


class ReactorConfig(EquationConfig):
    coolant: Number = 40.0
    """The temperature of the cooling water, in degC."""


class BatchReactor(EquationModel[ReactorConfig]):
    Config = ReactorConfig

    @classmethod
    def variables(cls, config: ReactorConfig) -> Variables:
        return Variables(
            per=60,  # the derivatives are per minute
            inputs={"valve": Variable(60, "The signal to the cooling valve.", "%", (0, 100)), "supply": 40},
            states={
                "a": 1,
                "b": 0.8,
                "batch": 70,
                "jacket": config.coolant,
                "well": 70,
                "stem": 60,
                "speed": 0,
            },
            unknowns={"pressure": Variable(30, "After the valve.", "psia")},
            outputs=["area", "water"],
        )

    def outputs(self, v: Values) -> dict[str, float]:
        area = float(np.interp(v.stem, STEM, AREA))
        return {"area": area, "water": 60 * area * math.sqrt(max(v.supply - v.pressure, 0))}

    def residuals(self, v: Values) -> dict[str, float]:
        return {"pressure": 15 + 2e-6 * v.water**1.6 - v.pressure}

    def derivatives(self, v: Values) -> dict[str, float]:
        reaction = 2.58e5 * math.exp(-5000 / (v.batch + 273)) * v.a * v.b
        heat = 40_000 * (v.jacket - v.batch)
        return {
            "a": -reaction,
            "b": -reaction,
            "batch": 200 * reaction + heat / 16_200,
            "jacket": (v.water * (self.config.coolant - v.jacket) - heat) / 2000,
            "well": (v.batch - v.well) / 0.2,
            "stem": v.speed,
            "speed": (v.valve - v.stem) / 0.1**2 - 2 * v.speed / 0.1,
        }
