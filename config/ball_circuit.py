"""A flowsheet of your own: one ball mill that takes both the fresh ore and the cyclone's underflow.

ore -> conveyor -> ball mill -> sump <- water
                       ^         `-> pump -> cyclone -> product
                       `-----------------------' underflow
"""

from collections.abc import Sequence

from loopwright.core import Context, Port, Positive, Quality
from loopwright_plants import grinding

ORE = grinding.Ore(sizes=[2400, 1200, 600, 300, 150, 75, 37.5, 15], density=2.7)
FEED = [10, 25, 22, 14, 10, 7, 4, 8]


class Keys(grinding.FlowsheetConfig):
    mill_volume: Positive = 20
    """The pulp in the mill, in m³."""


class BallCircuit(grinding.Flowsheet[Keys]):
    Config = Keys

    @classmethod
    def ports(cls, config: Keys) -> Sequence[Port]:
        return (
            Port("ore", unit="t/h", settable=True, initial=50.0),
            Port("water", unit="t/h", settable=True, initial=60.0),
            Port("speed", "Of the pump.", unit="%", settable=True, initial=90.0),
            Port("size", "The product that passes 150 µm.", unit="%"),
            Port("product", unit="t/h"),
            Port("level", unit="m"),
        )

    def __init__(self, config: Keys, context: Context) -> None:
        super().__init__(config, context)
        breakage = grinding.Breakage.from_laws(ORE, rate=1.0, exponent=1.5, modulus=0.65)
        self.conveyor = grinding.FixedDelay(ORE, delay=90)
        self.mill = grinding.Mill(ORE, config.mill_volume, breakage)
        self.sump = grinding.Sump(ORE, area=6, height=2.5)
        self.pump, self.cyclone = grinding.Pump(), grinding.Cyclone()

        # Start at the steady state: go round the recycle until it stops changing.
        ore, water, speed = self.inputs()
        self.conveyor.settle(ore)

        def once_round(pumped: grinding.Stream) -> grinding.Stream:
            _, underflow = self.cyclone.split(pumped)
            return grinding.blend(self.mill.settle(grinding.blend(ore, underflow)), water)

        pumped = grinding.steady_recycle(once_round, water)
        self.sump.settle(pumped, self.pump.steady_level(pumped, self.cyclone, speed))

    def inputs(self) -> tuple[grinding.Stream, grinding.Stream, float]:
        ore, water, speed = (max(0.0, self.context.port(name).value) for name in ("ore", "water", "speed"))
        return ORE.stream(ore, 0, FEED), ORE.water(water), speed / 100

    def step(self, dt: float) -> None:
        ore, water, speed = self.inputs()
        pumped = self.sump.draw(self.pump.flow(self.sump, self.cyclone, speed), dt)
        _, underflow = self.cyclone.split(pumped)
        ground = self.mill.step(grinding.blend(self.conveyor.step(ore, dt), underflow), dt)
        self.sump.fill(grinding.blend(ground, water), dt)

    def observe(self) -> None:
        flow = self.pump.flow(self.sump, self.cyclone, self.inputs()[2])
        product, _ = self.cyclone.split(self.sump.discharge(flow))
        # With no product its size is NaN, which `give` marks as bad.
        values = {"size": product.passing(150), "product": product.solids, "level": self.sump.level}
        for name, value in values.items():
            self.context.port(name).give(value, Quality.GOOD)
