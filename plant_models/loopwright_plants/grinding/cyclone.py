"""The hydrocyclone of Lynch and Rao, as McDougall (1987) gives it in eqs 3.27 to 3.34. It has no holdup.

    pressure        flow = capacity sqrt(P) (water / (solids + water)) ** 0.125,  P in kPa
    overflow water  Wo = water_slope water + water_offset,  kept between none and all of it
    cut size        log10(d50) = cut + cut_per_kpa P + cut_per_water Wo,  d50 in µm
    to underflow    R + (1 - R) (exp(a x) - 1) / (exp(a x) + exp(a) - 2)

Here x is a class's size over d50, a the sharpness, and R the share of the water that goes to the underflow.
The form of the cut size is inferred, because that equation is lost from our copy of the thesis.
"""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from loopwright.core.config import ConfigError
from loopwright.core.signals import clamp
from loopwright_plants.grinding.streams import HARDNESS, WATER, Stream, positive

_LARGEST_POWER: Final = 50.0
_DRIEST: Final = 1e-12


@dataclass(frozen=True, kw_only=True)
class Cyclone:
    """The defaults are those of Lake Dufault. They are fitted constants, and hold only near its flows."""

    capacity: float = 32.42
    water_slope: float = 0.752
    water_offset: float = -9.13
    cut: float = 2.87
    cut_per_kpa: float = 0.0145
    cut_per_water: float = -0.0202
    sharpness: float = 0.89

    def __post_init__(self) -> None:
        positive("cyclone", capacity=self.capacity, water_slope=self.water_slope, sharpness=self.sharpness)
        for name, value in vars(self).items():
            if not math.isfinite(value):
                raise ConfigError(f"cyclone: {name} is {value}; give a finite number")
        if self.sharpness > _LARGEST_POWER / 2:
            raise ConfigError(
                f"cyclone: sharpness is {self.sharpness:g}; give {_LARGEST_POWER / 2:g} at most"
            )

    def pressure(self, feed: Stream) -> float:
        """At the inlet, in kPa."""
        if not feed.flow:
            return 0.0
        wetness = max(feed.water / (feed.solids + feed.water), _DRIEST)
        return float((feed.flow / self.capacity) ** 2 / wetness**0.25)

    def cut_size(self, feed: Stream) -> float:
        """The size that is as likely to go either way, leaving aside what follows the water."""
        power = (
            self.cut
            + self.cut_per_kpa * self.pressure(feed)
            + self.cut_per_water * self._overflow_water(feed)
        )
        return float(10 ** clamp(power, -_LARGEST_POWER, _LARGEST_POWER))

    def _overflow_water(self, feed: Stream) -> float:
        return clamp(self.water_slope * feed.water + self.water_offset, 0.0, feed.water)

    def split(self, feed: Stream) -> tuple[Stream, Stream]:
        """The overflow and the underflow."""
        ore, water, edge = feed.ore, self._overflow_water(feed), math.expm1(self.sharpness)
        parts = np.zeros(len(feed.parts))
        if water:
            powers = np.minimum(ore.sizes * (self.sharpness / self.cut_size(feed)), _LARGEST_POWER)
            solids = (feed.classes * (water / feed.water * edge / (np.expm1(powers) + edge))).ravel()
            parts[:WATER], parts[WATER] = np.minimum(solids, feed.parts[:WATER]), water
            if feed.parts[HARDNESS]:
                parts[HARDNESS] = feed.hardness * solids.sum()
        return Stream(ore, parts), Stream(ore, feed.parts - parts)
