"""An open-circuit regrind mill: perfectly mixed, at constant holdup and power (Adel, Ulsoy and Sastry, 1983).

With H the holdup, P the power, F the feed, S the specific surface and G the grindability, per hour:

    H dS/dt = F (feed_surface - S) + P G
    H dG/dt = F (grindability - G)

The linear model keeps F at rest in both, and adds -(F - rest) (S - feed_surface), with S and feed_surface at
rest, to the first. Under held inputs each has a closed form, so any step is exact.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Final

from pydantic import Field

from loopwright.core.component import Context
from loopwright.core.config import ConfigError, Duration, NotNegative, Positive, Section, Switch, check_delay
from loopwright.core.durations import NS, to_ns
from loopwright.core.linear import DelayLine
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import GOOD, HUGE, UNCERTAIN, Port

_HOUR_NS: Final = 3600 * NS


class Rest(Section):
    feed: Positive = 10_000.0
    """The feed rate, in kg/h."""
    feed_surface: NotNegative = 75.0
    """The feed's specific surface, in m2/kg."""
    grindability: NotNegative = 100_000.0
    """The feed's grindability, in m2/kWh."""


class RegrindMillConfig(ModelConfig):
    holdup: Positive = 10_000.0
    """The solids in the mill, in kg."""
    power: Positive = 10.0
    """The power drawn, in kW."""
    linear: Switch = False
    """Use the model linearised at `rest`. It takes any input as it is, even a negative feed."""
    analyser_delay: Duration = 0.0
    """How long the analysis of the product takes."""
    rest: Rest = Field(default_factory=Rest)
    """The steady state that it starts from."""

    def surface_made(self) -> float:
        """What the mill adds to the feed's specific surface, at rest."""
        return self.power * self.rest.grindability / self.rest.feed

    def problems(self) -> Iterator[ConfigError]:
        if not self.surface_made() < HUGE:
            yield ConfigError("so small a feed has no steady state at this power; raise it", "rest")


class RegrindMill(Model[RegrindMillConfig]):
    """The fineness of a mill's product. More feed makes it coarser."""

    Config = RegrindMillConfig
    state = ("_now", "_analysed", "_lines")

    @classmethod
    def ports(cls, config: RegrindMillConfig) -> Sequence[Port]:
        inputs = (
            ("feed", "The feed rate.", "kg/h"),
            ("feed_surface", "The feed's specific surface.", "m2/kg"),
            ("grindability", "The surface that a unit of energy makes in the feed.", "m2/kWh"),
        )
        return (
            *(
                Port(name, meaning, unit=unit, settable=True, initial=getattr(config.rest, name))
                for name, meaning, unit in inputs
            ),
            Port("surface", "The product's specific surface.", unit="m2/kg"),
            Port("analysis", "`surface` as it was `analyser_delay` ago.", unit="m2/kg"),
            Port("charge_grindability", "The grindability of what is in the mill.", unit="m2/kWh"),
        )

    def __init__(self, config: RegrindMillConfig, context: Context) -> None:
        super().__init__(config, context)
        check_delay(config.analyser_delay, context.period, "analyser_delay")
        *self._inputs, self._surface, self._analysis, self._charge = (
            context.port(port.name) for port in self.ports(config)
        )
        self._now = [config.rest.feed_surface + config.surface_made(), config.rest.grindability]
        # The analyser sees a twin of the mill whose inputs come late, so no history is interpolated.
        self._analysed = self._now
        self._lines = [DelayLine(signal.value) for signal in self._inputs]
        self._delay_ns = to_ns(config.analyser_delay)
        self.time_constant = max(3600 * config.holdup / config.rest.feed, 1 / NS)

    def advance(self, elapsed_ns: int) -> None:
        inputs = [one.value if self.config.linear else max(one.value, 0.0) for one in self._inputs]
        self._now = self._later(self._now, inputs, elapsed_ns)
        if not self._delay_ns:
            self._analysed = self._now
            return
        for line, value in zip(self._lines, inputs, strict=True):
            line.push(value, self._delay_ns)
        while elapsed_ns:
            piece = min(line.until_change(elapsed_ns) for line in self._lines)
            self._analysed = self._later(self._analysed, [line.output for line in self._lines], piece)
            for line in self._lines:
                line.advance(piece)
            elapsed_ns -= piece

    def _later(self, states: list[float], inputs: list[float], elapsed_ns: int) -> list[float]:
        config, (surface, charge), (feed, feed_surface, grindability) = self.config, states, inputs
        if config.linear:
            feed_surface -= config.surface_made() * (feed / config.rest.feed - 1)
            feed = config.rest.feed
        hours = elapsed_ns / _HOUR_NS
        turnovers = feed * hours / config.holdup
        kept, replaced = math.exp(-turnovers), -math.expm1(-turnovers)
        mean_kept = replaced / turnovers if turnovers else 1.0
        made = config.power * hours / config.holdup * (charge * kept + grindability * (mean_kept - kept))
        return [surface * kept + feed_surface * replaced + made, charge * kept + grindability * replaced]

    def observe(self) -> None:
        results = self._now[0], self._analysed[0], self._now[1]
        for signal, value in zip((self._surface, self._analysis, self._charge), results, strict=True):
            # Only the linear model can go negative. Bad would freeze an unstable loop, and so hide it.
            signal.give(value, UNCERTAIN if self.config.linear and value < 0 else GOOD)
