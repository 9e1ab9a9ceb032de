"""Holdup in a Karr reciprocating-plate extraction column.

The rig, its step tests and the correlation between holdup and pressure are from Kusuma (1981). That
thesis gives no nonlinear model: the one here is inferred, fitted to its step tests and operating points,
and the dead times above 3.4 Hz are assumed. With f in Hz and the flows in mm/s:

    steady holdup   S = min(0.40, 0.0055 x^1.5 + 0.011 x^0.6 f / q)
                    x = ud / 1.35,  q = 1 - (f / (5.08 - 0.09 uc))^4
    flooding        W = clip((f - 3.4) / 0.9, 0, 1), the nearness to it
    a rise of f     arrives after 15 + 15 W s, with W at the larger of the old and new f; a fall, 18 + 42 W s
    holdup          approaches S with a time constant of 33 + 29 W s when rising, 24 + 21 W s when falling
    a change of ud  arrives after 5 s, through a lag of 14 s, and moves the holdup with S

The plates put a ripple on the pressure, which a fourth-order Butterworth filter takes out. The filter's own
delay of 1.8 s was part of the step tests, and so is in the dead times already.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Final

from pydantic import Field

from loopwright.core.component import Context
from loopwright.core.config import TUNABLE, ConfigError, NotNegative, Number, Positive, Section, between
from loopwright.core.durations import NS, to_ns
from loopwright.core.linear import DelayLine
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import GOOD, Kind, Port, clamp

_FULL: Final = 0.40
_FLOODED: Final = 0.25
_HALF_STROKE: Final = 0.01275  # m
_LONGEST_STEP_NS: Final = NS // 2
_FLOW_DELAY_NS: Final = 5 * NS
_FLOW_LAG: Final = 14.0
_LEAST_CALIBRATED: Final = 0.005


def steady_holdup(frequency: float, ud: float, uc: float) -> float:
    choke = 5.08 - 0.09 * uc
    if frequency >= choke:
        return _FULL
    flow = ud / 1.35
    return min(
        _FULL, float(0.0055 * flow**1.5 + 0.011 * flow**0.6 * frequency / (1 - (frequency / choke) ** 4))
    )


def _nearness(frequency: float) -> float:
    return clamp((frequency - 3.4) / 0.9, 0.0, 1.0)


class Rest(Section):
    holdup: Annotated[Number, between(0, _FLOODED)] = 0.02
    """The holdup to start at. The frequency that gives it is worked out."""
    frequency: Annotated[Number, between(0, 5)] | None = None
    """The frequency to start at, in Hz, instead of a holdup."""
    ud: Annotated[Positive, between(0, 20)] = 1.35
    """Superficial velocity of the kerosene, in mm/s."""
    uc: Annotated[Number, between(0, 20)] = 0.0
    """Superficial velocity of the water, in mm/s."""

    def problems(self) -> Iterator[ConfigError]:
        least = steady_holdup(0.0, self.ud, self.uc)
        if self.frequency is not None and "holdup" in self.model_fields_set:
            yield ConfigError("holdup and frequency fix each other; give only one", "frequency")
        elif self.frequency is None and self.holdup < least:
            yield ConfigError(f"at this ud the holdup cannot be under {least:.4f}; raise it", "holdup")

    def starting_frequency(self) -> float:
        if self.frequency is not None:
            return self.frequency
        low, high = 0.0, 5.08
        for _ in range(60):  # bisection: importing scipy for this would double the start-up of `run`
            middle = (low + high) / 2
            if steady_holdup(middle, self.ud, self.uc) < self.holdup:
                low = middle
            else:
                high = middle
        return high


class KarrColumnConfig(ModelConfig):
    rest: Rest = Field(default_factory=Rest)
    """The steady state that it starts from."""
    ripple: Annotated[NotNegative, TUNABLE] = 0.0
    """The amplitude, in Pa, of the wave that the plates put on the pressure, before the filter."""
    cutoff: Annotated[Positive, TUNABLE] = 0.234
    """Of the transducer's analogue filter, in Hz."""
    zero: Annotated[Number, TUNABLE] = 0.0
    """What the transducer reads too high, in Pa."""


class KarrColumn(Model[KarrColumnConfig]):
    """Kerosene holdup in a reciprocating-plate extraction column. Its gain rises steeply near flooding."""

    Config = KarrColumnConfig
    time_constant = _FLOW_LAG

    @classmethod
    def ports(cls, config: KarrColumnConfig) -> Sequence[Port]:
        rest = config.rest
        return (
            Port(
                "frequency", "Plate frequency.", unit="Hz", settable=True, initial=rest.starting_frequency()
            ),
            Port("ud", "Superficial velocity of the kerosene.", unit="mm/s", settable=True, initial=rest.ud),
            Port("uc", "Superficial velocity of the water.", unit="mm/s", settable=True, initial=rest.uc),
            Port("holdup", "Volume fraction of kerosene."),
            Port("dp", "Differential pressure over the plate stack, from the filter.", unit="Pa"),
            Port("flooded", "The holdup is above 0.25.", Kind.SWITCH),
        )

    def __init__(self, config: KarrColumnConfig, context: Context) -> None:
        super().__init__(config, context)
        self._inputs = [context.port(name) for name in ("frequency", "ud", "uc")]
        self._outputs = [context.port(name) for name in ("holdup", "dp", "flooded")]
        frequency, ud, uc = self._read_inputs()
        self._frequency, self._flow = DelayLine(frequency), DelayLine(ud)
        self._lagged_flow, self._strokes = ud, 0.0
        self._holdup = steady_holdup(frequency, ud, uc)

    def _read_inputs(self) -> list[float]:
        return [max(0.0, signal.value) for signal in self._inputs]

    def advance(self, elapsed_ns: int) -> None:
        frequency, ud, uc = self._read_inputs()
        self._strokes = (self._strokes + frequency * elapsed_ns / NS) % 1
        last = self._frequency.input
        near = _nearness(max(frequency, last))
        self._frequency.push(frequency, to_ns(15 + 15 * near if frequency > last else 18 + 42 * near))
        self._flow.push(ud, _FLOW_DELAY_NS)
        while elapsed_ns:
            piece = self._flow.until_change(self._frequency.until_change(min(elapsed_ns, _LONGEST_STEP_NS)))
            self._settle(piece / NS, uc)
            self._frequency.advance(piece)
            self._flow.advance(piece)
            elapsed_ns -= piece

    def _settle(self, dt: float, uc: float) -> None:
        frequency = self._frequency.output
        before = steady_holdup(frequency, self._lagged_flow, uc)
        self._lagged_flow -= (self._flow.output - self._lagged_flow) * math.expm1(-dt / _FLOW_LAG)
        target = steady_holdup(frequency, self._lagged_flow, uc)
        holdup = max(0.0, self._holdup + target - before)
        near = _nearness(frequency)
        lag = 33 + 29 * near if target > holdup else 24 + 21 * near
        self._holdup = holdup - (target - holdup) * math.expm1(-dt / lag)

    def observe(self) -> None:
        frequency, ud, uc = self._read_inputs()
        # Kusuma's equation 4.3.11, solved for the pressure. It takes the flows in m/s.
        offset = 2.289e-3 * ud - 2e-3 * uc - 0.016 * _HALF_STROKE * frequency + 0.00476
        offset *= min(self._holdup / _LEAST_CALIBRATED, 1.0)  # plain water shows no difference
        passed = 1 / math.hypot(1, min(frequency / self.config.cutoff, 1e9) ** 4)
        error = self.config.zero + self.config.ripple * passed * math.sin(math.tau * self._strokes)
        values = (self._holdup, (self._holdup - offset) / 0.00023 + error, self._holdup > _FLOODED)
        for signal, value in zip(self._outputs, values, strict=True):
            signal.value, signal.quality = value, GOOD
