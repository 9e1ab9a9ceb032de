"""The `grinding-circuit` model: the ports of the Lake Dufault circuit."""

from collections.abc import Sequence
from typing import Final

from loopwright.core.component import Context
from loopwright.core.config import check_delay
from loopwright.core.signals import BAD, GOOD, UNCERTAIN, Kind, Port
from loopwright_plants.grinding.flowsheet import Flowsheet
from loopwright_plants.grinding.lake_dufault import SIZES, SUMP_HEIGHT, Circuit, CircuitConfig, LinearCircuit

_100_MESH: Final = 149.0  # µm
_LEAST_SOLIDS: Final = 1e-6  # t/h; a stream with less has no size
_INPUTS: Final = (
    ("ore", "Fresh ore. The rod mill's water follows it.", "t/h"),
    ("sump_water", "Water to the sump.", "t/h"),
    ("hardness", "How much more slowly the ore breaks.", "%"),
)
_CONTROLLED: Final = (
    Port("overflow_size", "The share of the product that passes 100 mesh. Bad if there is none.", unit="%"),
    Port("sump_level", "The level of pulp in the sump.", unit="m"),
)
_WATCHED: Final = (
    Port("product", "Solids in the cyclone's overflow.", unit="t/h"),
    Port("recycle", "Solids in the cyclone's underflow.", unit="t/h"),
    Port("pump_flow", "Pulp to the cyclone.", unit="m³/h"),
    Port("pulp_density", "Of the pulp to the cyclone.", unit="t/m³"),
    Port("pressure", "At the cyclone's inlet.", unit="kPa"),
    Port("spill", "Pulp that runs over the top of the sump.", unit="m³/h"),
    Port("sump_empty", "The pump is sucking air, and takes only what flows in.", Kind.SWITCH),
    Port("sump_full", "The sump is running over.", Kind.SWITCH),
)


def _sample_ports(name: str) -> list[Port]:
    return [
        Port(f"{name}_solids", "Solids in that stream.", unit="t/h"),
        Port(f"{name}_water", "Water in that stream.", unit="t/h"),
        Port(f"{name}_flow", "Pulp in that stream.", unit="m³/h"),
        *(Port(f"{name}_{n + 1}", "Its solids in that size class.", unit="%") for n in range(len(SIZES))),
    ]


class GrindingCircuit(Flowsheet[CircuitConfig]):
    """A rod mill, and a ball mill in closed circuit with a hydrocyclone: Lake Dufault (McDougall, 1987)."""

    Config = CircuitConfig
    time_constant = 60.0

    @classmethod
    def ports(cls, config: CircuitConfig) -> Sequence[Port]:
        return (
            *(
                Port(name, meaning, unit=unit, settable=True, initial=getattr(config.rest, name))
                for name, meaning, unit in _INPUTS
            ),
            *_CONTROLLED,
            *(() if config.linear else _WATCHED),
            *(port for name in config.samples for port in _sample_ports(name)),
        )

    def __init__(self, config: CircuitConfig, context: Context) -> None:
        super().__init__(config, context)
        if "hardness_delay" in config.model_fields_set:
            check_delay(config.hardness_delay, context.period, "hardness_delay")
        signals = [context.port(port.name) for port in self.ports(config)]
        self._inputs, self._outputs = signals[:3], signals[3:]
        self._plant = LinearCircuit() if config.linear else Circuit(config)

    def advance(self, elapsed_ns: int) -> None:
        if isinstance(self._plant, LinearCircuit):
            self._plant.advance(elapsed_ns, *(signal.value for signal in self._inputs))
        else:
            super().advance(elapsed_ns)

    def step(self, dt: float) -> None:
        assert isinstance(self._plant, Circuit)
        self._plant.step(dt, *(signal.value for signal in self._inputs))

    def observe(self) -> None:
        plant = self._plant
        if isinstance(plant, LinearCircuit):
            for signal, value, most in zip(self._outputs, plant.outputs(), (100, SUMP_HEIGHT), strict=True):
                signal.give(value, GOOD if 0 <= value <= most else BAD)
            return
        streams, sump = plant.streams(), plant.sump
        feed, overflow = streams["cyclone_feed"], streams["overflow"]
        values = [overflow.passing(_100_MESH), sump.level, overflow.solids, streams["underflow"].solids]
        values += [feed.flow, sump.contents.density, plant.cyclone.pressure(feed), plant.spill.flow]
        values += [sump.starved, sump.spilling]
        for stream in map(streams.__getitem__, self.config.samples):
            values += [stream.solids, stream.water, stream.flow, *(100 * stream.fractions).tolist()]
        low, high = self.config.hardness_range()
        quality = GOOD if low <= self._inputs[2].value <= high else UNCERTAIN
        for signal, value in zip(self._outputs, values, strict=True):
            signal.give(value, quality)
        if overflow.solids < _LEAST_SOLIDS:
            self._outputs[0].quality = BAD
