"""The secondary and tertiary crushers of Hacker (1993), with their bins, screens and recycle belt.

    headfeed -> splitter -> bins C, D -> secondary crushers -> screens -> undersize -> product
                                                                 | oversize
                                  +------------ belt <-----------+
                                  v                              | oversize
                splitter -> bins E, F -> gates -> tertiary crushers -> screens -> undersize -> product

Crushers and screens have no dynamics. Their feeds and splits are straight lines in the gap, which Hacker
assumed; he measured only the bin gain and the belt. The tertiaries answer to the mean of the two gaps, since
that sets the size of the ore that they get.

Every flow is constant between two events: a change arriving on the belt, or a bin becoming full or empty.
A step is cut at each, so the result does not depend on its length.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Final

from pydantic import Field

from loopwright.core.component import Context
from loopwright.core.config import (
    TUNABLE,
    ConfigError,
    Limits,
    NotNegative,
    Number,
    PositiveDuration,
    Section,
    between,
    check_delay,
)
from loopwright.core.durations import NS, to_ns
from loopwright.core.linear import DelayLine
from loopwright.core.model import Model, ModelConfig
from loopwright.core.signals import BAD, GOOD, Kind, Port, clamp

_HOUR_NS: Final = 3600.0 * NS
_SHORTEST_BELT: Final = 1.0  # s; under empty bins, a step is cut at each lap of the belt

Percent = Annotated[Number, between(0, 100)]
Share = Annotated[Number, between(0, 1), TUNABLE]
Coefficient = Annotated[Number, between(-1_000_000, 1_000_000)]


class Line(Section):
    """intercept + slope * gap."""

    intercept: Coefficient
    """The value at a gap of zero."""
    slope: Coefficient
    """The change for each mm of gap."""


def _feed(line: Line, gap: float) -> float:
    return max(line.intercept + line.slope * gap, 0.0)


def _passing(line: Line, gap: float) -> float:
    return clamp(line.intercept + line.slope * gap, 0.0, 1.0)


class Rest(Section):
    headfeed: NotNegative = 320.0
    """In t/h. The gap, the gates and the load on the belt that balance it are worked out."""
    secondary_level: Percent = 50.0
    """The level in bins C and D, in %."""
    tertiary_level: Percent = 50.0
    """The level in bins E and F, in %."""


class CrusherPlantConfig(ModelConfig):
    rest: Rest = Field(default_factory=Rest)
    """The balance that it starts from."""
    bin_gain: Annotated[Number, between(0.001, 1000)] = 0.81
    """The rise in a bin's level for each tonne, in %."""
    belt_delay: PositiveDuration = 205.0
    """The time that oversize takes to reach the tertiary bins."""
    gap_limits: Limits = (16.0, 30.0)
    """The travel of a secondary crusher's gap, in mm. The default is 16 to 30."""
    share_c: Share = 0.5
    """The share of the headfeed that goes to bin C while neither it nor D is full."""
    share_e: Share = 0.5
    """The share of the oversize that goes to bin E while neither it nor F is full."""
    secondary_rate: Annotated[Line, TUNABLE] = Field(default_factory=lambda: Line(intercept=-800, slope=50))
    """What each secondary crusher takes, in t/h. The default is 50 gap - 800."""
    tertiary_rate: Annotated[Line, TUNABLE] = Field(default_factory=lambda: Line(intercept=1300, slope=-50))
    """What each tertiary crusher takes through an open gate, in t/h. The default is 1300 - 50 gap."""
    secondary_passing: Annotated[Line, TUNABLE] = Field(
        default_factory=lambda: Line(intercept=1.7, slope=-0.053)
    )
    """The share that passes a secondary screen. The default is 1.7 - 0.053 gap."""
    tertiary_passing: Annotated[Line, TUNABLE] = Field(
        default_factory=lambda: Line(intercept=0.98, slope=-0.025)
    )
    """The share that passes a tertiary screen. The default is 0.98 - 0.025 gap."""

    def problems(self) -> Iterator[ConfigError]:
        low, high = self.gap_limits
        if self.belt_delay < _SHORTEST_BELT:
            yield ConfigError("no belt is so short; give 1s or more", "belt_delay")
        if low < 0 or high > 1000:
            yield ConfigError("no gap is negative, or over a metre; keep within 0 to 1000", "gap_limits")
        if self.secondary_rate.slope < 0.001:
            yield ConfigError("a wider gap takes more; give 0.001 or more", "secondary_rate", "slope")

    def balance(self) -> tuple[float, float]:
        """The gap and the gate at which the crushers take just the headfeed at rest."""
        half = self.rest.headfeed / 2
        gap = (half - self.secondary_rate.intercept) / self.secondary_rate.slope
        oversize = half * (1 - _passing(self.secondary_passing, gap))
        most = _feed(self.tertiary_rate, gap) * _passing(self.tertiary_passing, gap)
        return gap, oversize / most if most else math.inf if oversize else 0.0


class _Bins:
    """A splitter over two bins, each with a crusher under it. Stocks are in t, and flows in t/h.

    A full bin takes no more than leaves it, and the rest goes to the other. What neither can take is spilt.
    An empty bin gives no more than comes in.
    """

    __slots__ = ("capacity", "net_a", "net_b", "out_a", "out_b", "spill", "stock_a", "stock_b")

    def __init__(self, capacity: float, level: float) -> None:
        self.capacity = capacity
        self.stock_a = self.stock_b = capacity * (level / 100)
        self.net_a = self.net_b = self.out_a = self.out_b = self.spill = 0.0

    def route(self, inflow: float, share: float, want_a: float, want_b: float) -> None:
        """Set the flows from what comes in and what the crushers would take."""
        capacity, a, b = self.capacity, self.stock_a, self.stock_b
        in_a = inflow * share
        in_b, spill = inflow - in_a, 0.0
        if a >= capacity and in_a > want_a:
            in_a, in_b = want_a, inflow - want_a
        if b >= capacity and in_b > want_b:
            in_a, in_b = inflow - want_b, want_b
            if a >= capacity and in_a > want_a:
                in_a, spill = want_a, in_a - want_a
        self.out_a = out_a = want_a if a > 0 or want_a < in_a else in_a
        self.out_b = out_b = want_b if b > 0 or want_b < in_b else in_b
        self.net_a, self.net_b, self.spill = in_a - out_a, in_b - out_b, spill

    def until_limit(self, at_most_ns: int) -> int:
        """For how much of the coming time neither bin becomes full or empty, rounded up."""
        hours, capacity = at_most_ns / _HOUR_NS, self.capacity
        if (
            0 <= self.stock_a + self.net_a * hours <= capacity
            and 0 <= self.stock_b + self.net_b * hours <= capacity
        ):
            return at_most_ns
        for stock, net in ((self.stock_a, self.net_a), (self.stock_b, self.net_b)):
            if net:
                hours = min(hours, (capacity * (net > 0) - stock) / net)
        return min(at_most_ns, math.floor(hours * _HOUR_NS) + 1)

    def move(self, hours: float) -> None:
        """The flows become their means over this time, so that passing a limit by rounding loses nothing."""
        capacity = self.capacity
        a, b = self.stock_a + self.net_a * hours, self.stock_b + self.net_b * hours
        if not (0 <= a <= capacity and 0 <= b <= capacity):
            if a < 0:
                a, self.out_a = 0.0, max(self.out_a + a / hours, 0.0)
            if b < 0:
                b, self.out_b = 0.0, max(self.out_b + b / hours, 0.0)
            if a > capacity:
                a, b = capacity, b + (a - capacity)
            if b > capacity:
                a, b = a + (b - capacity), capacity
            if a > capacity:
                a, self.spill = capacity, self.spill + (a - capacity) / hours
        self.stock_a, self.stock_b = a, b


_OUTPUTS: Final = (
    *(Port(f"level_{one}", f"The level in bin {one.upper()}.", unit="%") for one in "cdef"),
    *(Port(f"feed_{one}", f"What crusher {one.upper()} is taking.", unit="t/h") for one in "cdef"),
    Port("product", "The undersize of all four screens.", unit="t/h"),
    Port("tertiary_feed", "What the belt is bringing to the tertiary bins.", unit="t/h"),
    Port("recycle", "The oversize of the tertiary screens, as it goes on to the belt.", unit="t/h"),
    Port("spill", "What is lost because both bins of a pair are full.", unit="t/h"),
    Port("headfeed_total", "The headfeed taken in since the start.", unit="t"),
    Port("product_total", "The product made since the start.", unit="t"),
    Port("spill_total", "What has been spilt since the start.", unit="t"),
    Port("on_belt", "The ore on the belt.", unit="t"),
    Port("pass_rate", "How many crushers a tonne goes through, in balance at the present gaps."),
    Port("recycle_ratio", "Tertiary over secondary oversize, in balance at the present gaps.", unit="%"),
)


class CrusherPlant(Model[CrusherPlantConfig]):
    """Two secondary and two tertiary crushers, each under a bin, with screens and a recycle belt."""

    Config = CrusherPlantConfig

    @classmethod
    def ports(cls, config: CrusherPlantConfig) -> Sequence[Port]:
        def given(name: str, meaning: str, initial: float | bool, unit: str = "") -> Port:
            kind = Kind.SWITCH if initial is True else Kind.NUMBER
            return Port(name, meaning, kind, unit=unit, settable=True, initial=initial)

        gap, gate = config.balance()
        return (
            given("headfeed", "The ore on offer. It arrives with no delay.", config.rest.headfeed, "t/h"),
            *(given(f"gap_{one}", f"The gap of secondary crusher {one.upper()}.", gap, "mm") for one in "cd"),
            *(given(f"gate_{one}", f"The gate under bin {one.upper()}, 0 to 1.", gate) for one in "ef"),
            given("run_headfeed", "The headfeed belt runs. Ore that is refused does not wait.", True),
            *(given(f"run_{one}", f"Crusher {one.upper()} runs.", True) for one in "cdef"),
            *_OUTPUTS,
        )

    def __init__(self, config: CrusherPlantConfig, context: Context) -> None:
        super().__init__(config, context)
        check_delay(config.belt_delay, context.period, "belt_delay")
        # Not among the config's own problems, or a later change of ore would have to suit the start too.
        (gap, gate), (low, high) = config.balance(), config.gap_limits
        if not low <= gap <= high:
            message = f"it needs a gap of {gap:.4g} mm, outside {low:g} to {high:g}; change it or gap_limits"
            raise ConfigError(message, "rest", "headfeed")
        if gate > 1:
            message = "the tertiary crushers cannot keep up with it, even through open gates; lower it"
            raise ConfigError(message, "rest", "headfeed")
        self._inputs = [context.port(port.name) for port in self.ports(config) if port.settable]
        self._outputs = [context.port(port.name) for port in _OUTPUTS]
        self._delay_ns = to_ns(config.belt_delay)
        self._secondary = _Bins(100 / config.bin_gain, config.rest.secondary_level)
        self._tertiary = _Bins(100 / config.bin_gain, config.rest.tertiary_level)
        self._fed = self._made = self._spilt = 0.0
        self.configure()
        self._take_inputs()
        # In balance the belt carries just what the tertiaries take.
        self._belt = DelayLine(self._want_e + self._want_f)
        self._on_belt = self._belt.output * self._delay_ns / _HOUR_NS

    def configure(self) -> None:
        self._gap_c = self._gap_d = math.nan  # so that what depends on them is worked out afresh

    def _take_inputs(self) -> None:
        headfeed, gap_c, gap_d, gate_e, gate_f, run_headfeed, run_c, run_d, run_e, run_f = self._inputs
        if gap_c.value != self._gap_c or gap_d.value != self._gap_d:
            self._set_gaps(gap_c.value, gap_d.value)
        self._headfeed: float = headfeed.value if run_headfeed.value and headfeed.value > 0 else 0.0
        self._want_c = self._rate_c if run_c.value else 0.0
        self._want_d = self._rate_d if run_d.value else 0.0
        self._want_e = self._open_rate * clamp(gate_e.value, 0.0, 1.0) if run_e.value else 0.0
        self._want_f = self._open_rate * clamp(gate_f.value, 0.0, 1.0) if run_f.value else 0.0

    def _set_gaps(self, gap_c: float, gap_d: float) -> None:
        config = self.config
        self._gap_c, self._gap_d = gap_c, gap_d
        low, high = config.gap_limits
        gap_c, gap_d = clamp(gap_c, low, high), clamp(gap_d, low, high)
        rate, passing, mean = config.secondary_rate, config.secondary_passing, (gap_c + gap_d) / 2
        self._rate_c, self._rate_d = _feed(rate, gap_c), _feed(rate, gap_d)
        self._pass_c, self._pass_d = _passing(passing, gap_c), _passing(passing, gap_d)
        self._open_rate = _feed(config.tertiary_rate, mean)
        self._pass_tertiary = _passing(config.tertiary_passing, mean)

    def advance(self, elapsed_ns: int) -> None:
        self._take_inputs()
        config, secondary, tertiary, belt = self.config, self._secondary, self._tertiary, self._belt
        while elapsed_ns:
            arriving = belt.output
            secondary.route(self._headfeed, config.share_c, self._want_c, self._want_d)
            tertiary.route(arriving, config.share_e, self._want_e, self._want_f)
            piece = belt.until_change(elapsed_ns if elapsed_ns < self._delay_ns else self._delay_ns)
            piece = tertiary.until_limit(secondary.until_limit(piece))
            hours = piece / _HOUR_NS
            secondary.move(hours)
            tertiary.move(hours)
            c, d, both = secondary.out_a, secondary.out_b, tertiary.out_a + tertiary.out_b
            product = c * self._pass_c + d * self._pass_d + both * self._pass_tertiary
            oversize = c + d + both - product
            belt.push(oversize, self._delay_ns)
            belt.advance(piece)
            self._on_belt += (oversize - arriving) * hours
            self._fed += self._headfeed * hours
            self._made += product * hours
            self._spilt += (secondary.spill + tertiary.spill) * hours
            elapsed_ns -= piece

    def observe(self) -> None:
        self._take_inputs()
        config, secondary, tertiary = self.config, self._secondary, self._tertiary
        secondary.route(self._headfeed, config.share_c, self._want_c, self._want_d)
        tertiary.route(self._belt.output, config.share_e, self._want_e, self._want_f)
        (
            level_c, level_d, level_e, level_f, feed_c, feed_d, feed_e, feed_f, product, tertiary_feed,
            recycle, spill, fed, made, spilt, on_belt, pass_rate, recycle_ratio,
        ) = self._outputs  # fmt: skip
        for signal in self._outputs:  # each time, since a bad feeder has them marked uncertain
            signal.quality = GOOD
        capacity, passing = secondary.capacity, self._pass_tertiary
        level_c.value, level_d.value = secondary.stock_a / capacity * 100, secondary.stock_b / capacity * 100
        level_e.value, level_f.value = tertiary.stock_a / capacity * 100, tertiary.stock_b / capacity * 100
        feed_c.value, feed_d.value = c, d = secondary.out_a, secondary.out_b
        feed_e.value, feed_f.value = e, f = tertiary.out_a, tertiary.out_b
        undersize = c * self._pass_c + d * self._pass_d
        product.value, recycle.value = undersize + (e + f) * passing, (e + f) * (1 - passing)
        tertiary_feed.value, spill.value = self._belt.output, secondary.spill + tertiary.spill
        fed.value, made.value, spilt.value = self._fed, self._made, self._spilt
        on_belt.value = self._on_belt if self._on_belt > 0 else 0.0
        # Where nothing passes the tertiary screens there is no balance.
        pass_rate.quality = recycle_ratio.quality = GOOD if passing else BAD
        if passing:
            first_time = undersize / (c + d) if c + d else (self._pass_c + self._pass_d) / 2
            pass_rate.value = 1 + (1 - first_time) / passing
            recycle_ratio.value = 100 * (1 - passing) / passing
