"""The sump and its pump (McDougall, 1987, eqs 3.35 to 3.46)."""

import math
from dataclasses import dataclass
from typing import Final

from loopwright.core.config import ConfigError
from loopwright_plants.grinding.cyclone import Cyclone
from loopwright_plants.grinding.streams import HOUR, Ore, Stream, check_ore, not_negative, positive

_GRAVITY: Final = 9.81
_HAZEN_WILLIAMS: Final = 91.87 / 30.48  # for c = 100: m of head for each m of pipe, in m³/h and cm


class Sump:
    """A perfectly mixed tank of `area` m² and `height` m. It starts dry.

    In each step, `draw` from it and then `fill` it, so that a recycle needs no iteration. Both only move
    mass, so none is ever lost. At the level `floor` the pump sucks air, and takes only what flowed in during
    the step before. A falling inflow can therefore leave the level a little under the floor.
    """

    def __init__(self, ore: Ore, *, area: float, height: float, floor: float = 0.1) -> None:
        positive("sump", area=area, height=height, floor=floor)
        if floor >= height:
            raise ConfigError(f"sump: its floor, {floor:g} m, must be under its height, {height:g} m")
        self.area, self.height, self.floor = area, height, floor
        self.contents = ore.water(0)
        """What it holds: in t and m³, where a stream has t/h and m³/h."""
        self.starved = False
        """The last `draw` got less than it asked for."""
        self.spilling = False
        """The last `fill` ran over."""
        self._inflow = 0.0

    @property
    def level(self) -> float:
        return self.contents.flow / self.area

    def settle(self, feed: Stream, level: float) -> None:
        """As if it had had this feed, and stood at this level, for ever."""
        check_ore("sump", self.contents.ore, feed)
        positive("sump", flow=feed.flow)
        if not self.floor <= level <= self.height:
            fate, remedy = ("overflow", "less") if level > self.height else ("run empty", "more")
            raise ConfigError(
                f"the sump would {fate}: its steady level is {level:.3g} m, and must be from {self.floor:g} "
                f"to {self.height:g} m; feed it {remedy}"
            )
        self.contents, self._inflow = feed.scaled(level * self.area / feed.flow), feed.flow
        self.starved = self.spilling = False

    def discharge(self, flow: float) -> Stream:
        """What leaves it at this instant, if the pump would take `flow`. Nothing changes."""
        return self._part(min(flow, self._inflow) if self.starved else flow)

    def draw(self, flow: float, dt: float) -> Stream:
        """Pump this many m³/h out of it for `dt`, or as much as there is. Gives what leaves."""
        not_negative("sump", flow=flow, dt=dt)
        if not dt:
            return self.discharge(flow)
        volume, hours = self.contents.flow, dt / HOUR
        most = max(0.0, min((volume - self.floor * self.area) / hours + self._inflow, volume / hours))
        self.starved = flow > most
        leaving = self._part(min(flow, most))
        if leaving.flow:
            self.contents = self.contents.scaled(max(0.0, 1 - leaving.flow * hours / volume))
        return leaving

    def fill(self, feed: Stream, dt: float) -> Stream:
        """Feed it for `dt`. Gives what spills."""
        ore, room = self.contents.ore, self.area * self.height
        check_ore("sump", ore, feed)
        not_negative("sump", dt=dt)
        self._inflow = feed.flow
        self.contents = Stream(ore, self.contents.parts + feed.parts * (dt / HOUR))
        excess = self.contents.flow - room
        if dt:
            self.spilling = excess > 0
        if not (dt and self.spilling):
            return ore.water(0)
        spill, self.contents = self._part(excess * HOUR / dt), self._part(room)
        return spill

    def _part(self, flow: float) -> Stream:
        return self.contents.scaled(flow / self.contents.flow if self.contents.flow else 0.0)


@dataclass(frozen=True, kw_only=True)
class Pump:
    """A centrifugal pump and its line. The defaults are those of Lake Dufault.

    At a flow Q and a `speed` n, as a share of its rated speed, it gives a head in m of pulp of

        shutoff n² - slope n Q - droop Q²

    That meets the `lift` from the bottom of the sump, less the level, the pressure of any cyclone, and the
    friction of a pipe of `diameter` cm whose `length` in m includes its fittings.
    """

    shutoff: float = 21.934
    slope: float = 3.414e-3
    droop: float = 1.454e-5
    lift: float = 12.2
    diameter: float = 20.3
    length: float = 262.55  # not in the thesis: fitted to its sump level, and far more than the real pipe

    def __post_init__(self) -> None:
        positive("pump", shutoff=self.shutoff, droop=self.droop, diameter=self.diameter)
        not_negative("pump", slope=self.slope, lift=self.lift, length=self.length)

    def _losses(self, pulp: Stream, cyclone: Cyclone | None) -> tuple[float, float]:
        """The factors of Q² and Q ** 1.85 in the head that is lost."""
        density = pulp.density
        back = cyclone.pressure(pulp) / pulp.flow**2 / (_GRAVITY * density) if cyclone else 0.0
        return self.droop + back, _HAZEN_WILLIAMS * self.length * density / self.diameter**4.8655

    def steady_level(self, pulp: Stream, cyclone: Cyclone | None = None, speed: float = 1) -> float:
        """The sump level at which it delivers just this stream."""
        positive("pump", flow=pulp.flow)
        flow, (square, friction) = pulp.flow, self._losses(pulp, cyclone)
        lost = self.slope * speed * flow + square * flow**2 + friction * math.pow(flow, 1.85)
        return self.lift + lost - self.shutoff * speed**2

    def flow(self, sump: Sump, cyclone: Cyclone | None = None, speed: float = 1) -> float:
        """What it would take from this sump now, in m³/h."""
        not_negative("pump", speed=speed)
        spare, slope = self.shutoff * speed**2 + sump.level - self.lift, self.slope * speed
        if spare <= 0 or sump.level < 1e-9:
            return 0.0
        square, friction = self._losses(sump.contents, cyclone)
        # The loss is convex, so Newton's method falls straight to the root from any flow above it.
        flow, move = math.sqrt(spare / square), math.inf
        while move > 1e-8 * flow:
            rough = friction * flow**0.85
            move = ((slope + square * flow + rough) * flow - spare) / (
                slope + 2 * square * flow + 1.85 * rough
            )
            flow -= move
        return flow
