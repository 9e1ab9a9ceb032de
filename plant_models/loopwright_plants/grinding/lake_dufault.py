"""The Lake Dufault circuit of McDougall (1987), chapter 5, and the linear model that was fitted to it.

    ore, water -> rod mill -> sump <- sump water
                               ^  `-> pump -> cyclone -> overflow, the product
                               `--- ball mill <--' underflow

Inferred, because the thesis does not give them: the density of the ore, that the rod mill's water follows
the ore, and what a change of hardness does to the breakage rates.
"""

from collections.abc import Iterator
from typing import Annotated, Final, Literal, get_args

from pydantic import Field

from loopwright.core.config import ConfigError, Duration, Number, Positive, Section, Switch, between
from loopwright.core.durations import to_ns
from loopwright.core.linear import DelayLine, LinearSystem, TransferFunction
from loopwright.core.signals import clamp
from loopwright_plants.grinding.cyclone import Cyclone
from loopwright_plants.grinding.delays import FixedDelay, VariableDelay
from loopwright_plants.grinding.flowsheet import FlowsheetConfig, steady_recycle
from loopwright_plants.grinding.mill import Breakage, Mill
from loopwright_plants.grinding.pumping import Pump, Sump
from loopwright_plants.grinding.streams import Ore, Stream, blend

# Tables 5.1 to 5.3.
SIZES: Final = (4757, 3364, 2378, 1682, 1189, 841, 595, 420, 297, 210, 149, 105, 74, 53, 37, 10)
FEED: Final = (61, 8, 6, 5.24, 2.84, 1.8, 1.6, 1.04, 1.09, 1.16, 1.21, 1.17, 1.13, 1.36, 0.52, 4.84)
# fmt: off
ROD: Final = Breakage(
    (22.95, 4.86, 1.028, 0.218, 0.046, *[0.021] * 10),
    (0.209, 0.165, 0.131, 0.103, 0.082, 0.065, 0.051, 0.041, 0.032, 0.025, 0.02, 0.016, 0.013, 0.01),
)
BALL: Final = Breakage(
    (17.804, 9.483, 5.047, 2.69, 1.432, 0.763, 0.407, 0.216, 0.115, 0.061, 0.033, 0.017, 0.009, 0.005, 0.003),
    (0.202, 0.161, 0.129, 0.103, 0.082, 0.065, 0.052, 0.042, 0.033, 0.027, 0.021, 0.017, 0.013, 0.011),
)
# fmt: on
DENSITY: Final = 2.4
SUMP_HEIGHT: Final = 2.43
_ROD_WATER: Final = 15 / 85
_SOFTEST: Final = -1000.0

# Table 5.5: the gain, and the lag and dead time in minutes, from the ore, the sump water and the hardness.
_LINEAR: Final = (
    ((-0.179, 4.18, 0), (0.337, 2.32, 0.18), (-0.136, 17.6, 6)),
    ((0.161, 77.6, 0.62), (0.199, 80.1, 0.1), (0.0141, 82.3, 8)),
)
_LINEAR_REST: Final = (81.048, 0.95573)

StreamName = Literal["rod_feed", "rod_product", "cyclone_feed", "overflow", "underflow", "ball_product"]


class Rest(Section):
    ore: Annotated[Positive, between(0, 1000)] = 65.4
    """Fresh ore, in t/h."""
    sump_water: Annotated[Number, between(0, 1000)] = 47.79
    """In t/h."""
    hardness: Annotated[Number, between(-100, 90)] = 0.0
    """In %."""


class CircuitConfig(FlowsheetConfig):
    linear: Switch = False
    """Use the linear model of McDougall's Table 5.5. It takes no other key, and has only two outputs."""
    rest: Rest = Field(default_factory=Rest)
    """The inputs that it starts from. Its steady state is worked out, and must fit in the sump."""
    hardness_model: Literal["instant", "carried", "two-ores"] = "instant"
    """`instant` scales the breakage rates of a whole mill at once. `carried` lets the change travel with the
    pulp. `two-ores` blends in so much of a second ore as gives that mean hardness."""
    hardness_delay: Duration = 360.0
    """For `instant`: how much later a change reaches the ball mill than the rod mill."""
    second_ore: Annotated[Number, between(_SOFTEST, 100)] = 50.0
    """For `two-ores`: the hardness of the second, in %. A softer one is negative."""
    conveyor_delay: Duration = 0.0
    """From the feeder to the rod mill."""
    samples: list[StreamName] = Field(default_factory=list, max_length=len(get_args(StreamName)))
    """Streams to publish. Each adds the ports `STREAM_solids`, `STREAM_water` and `STREAM_flow`, and
    `STREAM_1` to `STREAM_16`, the % of its solids in each size class from the coarsest."""

    def problems(self) -> Iterator[ConfigError]:
        given = self.model_fields_set
        if self.linear:
            for key in sorted(given - {"linear", "type", "ports", "label", "description"}):
                yield ConfigError("the linear model has no use for this; remove it, or linear", key)
            return
        for key, model in (("hardness_delay", "instant"), ("second_ore", "two-ores")):
            if key in given and self.hardness_model != model:
                yield ConfigError(f"it applies only to hardness_model: {model}; remove it", key)
        low, high = self.hardness_range()
        if not self.second_ore:
            yield ConfigError("it would be the same as the first; give another hardness", "second_ore")
        elif not low <= self.rest.hardness <= high:
            yield ConfigError(
                f"no blend of the two ores has it; give {low:g} to {high:g}", "rest", "hardness"
            )
        if len(set(self.samples)) < len(self.samples):
            yield ConfigError("a stream is named twice; remove one", "samples")

    def hardness_range(self) -> tuple[float, float]:
        if self.hardness_model == "two-ores":
            return min(0.0, self.second_ore), max(0.0, self.second_ore)
        return _SOFTEST, 100.0


class Circuit:
    """The units and their connections."""

    def __init__(self, config: CircuitConfig) -> None:
        self._config, self._range = config, config.hardness_range()
        kinds = [0.0, config.second_ore] if config.hardness_model == "two-ores" else [0.0]
        self._ore = ore = Ore(SIZES, DENSITY, len(kinds))
        self._conveyor = FixedDelay(ore, config.conveyor_delay)
        # Each pipe stands for the plug flow in its mill: a minute at the nominal flow.
        self._rod_mill, self._rod_pipe = Mill(ore, 3.9, *map(ROD.harder, kinds)), VariableDelay(ore, 0.647)
        self._ball_mill, self._ball_pipe = (
            Mill(ore, 15.9, *map(BALL.harder, kinds)),
            VariableDelay(ore, 1.371),
        )
        self.sump, self._pump, self.cyclone = Sump(ore, area=5.94, height=SUMP_HEIGHT), Pump(), Cyclone()
        self._streams: dict[StreamName, Stream] = {}
        self.spill = ore.water(0)
        self._settle(config.rest)

    def _feed(self, solids: float, hardness: float) -> tuple[Stream, float]:
        """The dry ore, and the hardness that acts on the mills at once."""
        ore, model, hardness = self._ore, self._config.hardness_model, clamp(hardness, *self._range)
        if model == "instant":
            return ore.stream(solids, 0, FEED), hardness
        if model == "carried":
            return ore.stream(solids, 0, FEED, hardness=hardness), 0.0
        share = hardness / self._config.second_ore
        return blend(
            ore.stream(solids * (1 - share), 0, FEED), ore.stream(solids * share, 0, FEED, kind=1)
        ), 0.0

    def _wetted(self, dry: Stream) -> Stream:
        self._streams["rod_feed"] = feed = blend(dry, self._ore.water(_ROD_WATER * dry.solids))
        return feed

    def _settle(self, rest: Rest) -> None:
        dry, hardness = self._feed(rest.ore, rest.hardness)
        self._late_hardness = DelayLine(hardness)
        rod = self._rod_pipe.settle(self._rod_mill.settle(self._wetted(self._conveyor.settle(dry)), hardness))
        fresh = blend(rod, self._ore.water(rest.sump_water))

        def once_round(feed: Stream) -> Stream:
            ball = self._ball_pipe.settle(self._ball_mill.settle(self.cyclone.split(feed)[1], hardness))
            self._streams.update({"rod_product": rod, "ball_product": ball})
            return blend(fresh, ball)

        try:
            feed = steady_recycle(once_round, fresh)
            self.sump.settle(feed, self._pump.steady_level(feed, self.cyclone))
        except ConfigError as error:
            raise ConfigError(str(error), "rest") from None
        self._flow = self._pump.flow(self.sump, self.cyclone)

    def step(self, dt: float, ore: float, sump_water: float, hardness: float) -> None:
        dry, hardness = self._feed(max(ore, 0.0), hardness)
        self._late_hardness.push(hardness, to_ns(self._config.hardness_delay))
        rod = self._rod_mill.step(self._wetted(self._conveyor.step(dry, dt)), dt, hardness)
        rod = self._streams["rod_product"] = self._rod_pipe.step(rod, dt)
        _, underflow = self.cyclone.split(self.sump.draw(self._flow, dt))
        ball = self._ball_mill.step(underflow, dt, self._late_hardness.output)
        ball = self._streams["ball_product"] = self._ball_pipe.step(ball, dt)
        self.spill = self.sump.fill(blend(rod, ball, self._ore.water(max(sump_water, 0.0))), dt)
        self._flow = self._pump.flow(self.sump, self.cyclone)
        self._late_hardness.advance(to_ns(dt))

    def streams(self) -> dict[StreamName, Stream]:
        """Those of the cyclone as they are now, and those of the mills as they were over the last step."""
        feed = self.sump.discharge(self._flow)
        overflow, underflow = self.cyclone.split(feed)
        return {**self._streams, "cyclone_feed": feed, "overflow": overflow, "underflow": underflow}


class LinearCircuit:
    def __init__(self) -> None:
        rest = Rest()
        self._rest = (rest.ore, rest.sump_water, rest.hardness)
        self._rows = [
            [
                (
                    gain,
                    LinearSystem(TransferFunction.model_construct(gain=1, lags=[60 * lag], delay=60 * delay)),
                )
                for gain, lag, delay in row
            ]
            for row in _LINEAR
        ]

    def advance(self, elapsed_ns: int, *inputs: float) -> None:
        for row in self._rows:
            for (_, system), value, rest in zip(row, inputs, self._rest, strict=True):
                system.advance(value - rest, elapsed_ns)

    def outputs(self) -> list[float]:
        """The overflow size and the sump level."""
        return [
            rest + sum(gain * system.output(0.0) for gain, system in row)
            for rest, row in zip(_LINEAR_REST, self._rows, strict=True)
        ]
