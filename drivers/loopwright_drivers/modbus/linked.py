"""What every device on a Modbus link has in common: connecting, emulating, and its share of the line."""

from collections.abc import Iterator
from typing import Any, Final, TypeVar

from loopwright.core.device import Claim, Device, Driver, ServedBench, Shared, Usage, VirtualBench
from loopwright.core.signals import Kind, Port
from loopwright_drivers.modbus.address import SerialAddress
from loopwright_drivers.modbus.client import Client, make_link
from loopwright_drivers.modbus.config import LinkedConfig
from loopwright_drivers.modbus.driver import Driven, RegisterMap, RegistersDriver, merge_reads, merge_writes
from loopwright_drivers.modbus.emulator import DirectLink, EmulatedUnit
from loopwright_drivers.modbus.habits import EmulatedHabits
from loopwright_drivers.modbus.link import Link
from loopwright_drivers.modbus.points import WHOLE_WORD, Point
from loopwright_drivers.modbus.server import Server
from loopwright_drivers.modbus.virtual_wire import VirtualLine

LinkedConfigT = TypeVar("LinkedConfigT", bound=LinkedConfig)
_TURNAROUND: Final = 0.005
"""An assumed time for a device to start its reply, in seconds."""
_RTU_TIMEOUTS: Final = 4
"""A lost RTU reply costs its timeout, two waits for it to turn up late, and a read that is thrown away."""


class LinkedDevice(Device[LinkedConfigT]):
    """A subclass fills `registers` in `__init__`, and writes `fill`."""

    can_have_habits = True

    def __init__(self, name: str, config: LinkedConfigT) -> None:
        super().__init__(name, config)
        self.registers = RegisterMap()
        self.ports: list[Port] = []
        self._points: dict[str, Point] = {}

    def fill(self, unit: EmulatedUnit) -> None:
        """Make the unit behave as this device."""
        raise NotImplementedError

    def make_driver(self, client: Client) -> Driver:
        return RegistersDriver(self.config, self.registers, client)

    def add_output(self, output: Driven, unit: str) -> None:
        self.registers.outputs.append(output)
        self._points[output.point.name] = output.point
        if output.watched and output.readback:
            tag = output.point.name
            self.ports += [
                Port(
                    f"{tag}.readback",
                    "What the device says that the output is.",
                    output.point.kind,
                    unit=unit,
                ),
                Port(f"{tag}.mismatch", "That is not what was written.", Kind.SWITCH),
            ]

    @property
    def channels(self) -> list[Port]:
        channels = [Port(point.name, kind=point.kind) for point in self.registers.inputs]
        return channels + [port for port in self.ports if port.name.endswith((".readback", ".mismatch"))]

    def claim(self, tag: str, point: Point) -> Iterator[Claim]:
        for place in point.places:
            where = (self.config.link.line, self.config.unit_id, place)
            yield Claim(tag, where, point.mask, point.table.describe(place[1]))

    def claims(self) -> Iterator[Claim]:
        for output in self.registers.outputs:
            yield from self.claim(output.point.name, output.point)

    def quantise(self, tag: str, value: float | bool) -> float | bool:
        return self._points[tag].decode(self._points[tag].encode(value)).value

    def exchanges(self) -> list[int]:
        """The bytes of each request of one poll and its reply together, as RTU frames."""
        sizes = [13 + span.table.size_of(span.count) for span in self.registers.reads(self.config)]
        for span in merge_writes(
            (one.point for one in self.registers.outputs if not one.on_change), self.config
        ):
            sizes.append(16 if span.count == 1 else 17 + span.table.size_of(span.count))
            if any(point.mask != WHOLE_WORD for point in span.points):
                sizes.append(13 + span.table.size_of(span.count))
        return sizes

    def usage(self) -> Usage:
        config, link, busy = self.config, self.config.link, 0.0
        if isinstance(link, SerialAddress):
            overhead = max(link.silence, config.pause) + max(link.silence, _TURNAROUND)
            busy = sum(size * link.character + overhead for size in self.exchanges())
        return Usage(link.line, str(link), busy, config.timeout * (_RTU_TIMEOUTS if link.rtu else 1))

    def _driver_on(self, link: Link) -> Driver:
        config = self.config
        return self.make_driver(Client(link, config.link, config.unit_id, config.timeout, config.pause))

    def driver(self, shared: Shared) -> Driver:
        return self._driver_on(shared.get((Client, self.config.link), lambda: make_link(self.config.link)))

    def _unit(self, bench: VirtualBench | ServedBench) -> EmulatedUnit:
        config = self.config
        unit = bench.shared.get((EmulatedUnit, config.link, config.unit_id), lambda: EmulatedUnit(bench))
        unit.devices.append(self.name)
        for point, allowed, _, _ in self.registers.guards:
            unit.put(point, allowed[0])
        read_backs = merge_reads((one.readback for one in self.registers.outputs if one.readback), config)
        for span in (*self.registers.reads(config), *read_backs):
            unit.pad(span.table, range(span.address, span.address + span.count))
        self.fill(unit)
        EmulatedHabits(unit, self.name, self.registers.outputs, self.outputs)
        bench.on_power_loss(self.name, unit.lose_power)
        return unit

    def simulate(self, bench: VirtualBench) -> Driver:
        unit = self._unit(bench)
        return self._driver_on(bench.shared.get((DirectLink, unit), lambda: DirectLink(unit, bench)))

    def _virtual_line(self, bench: VirtualBench) -> VirtualLine:
        return bench.shared.get((VirtualLine, self.config.link.line), VirtualLine)

    def join_virtual_wire(self, bench: VirtualBench) -> None:
        self._virtual_line(bench).add(self.config.unit_id, self._unit(bench))

    def virtual_wire_driver(self, shared: Shared, bench: VirtualBench) -> Driver:
        link, line = self.config.link, self._virtual_line(bench)
        return self._driver_on(shared.get((Client, link), lambda: make_link(link, line.open)))

    async def emulate(self, bench: ServedBench) -> dict[str, Any]:
        server = bench.shared.get((Server, self.config.link), Server)
        server.add(self.config.unit_id, self._unit(bench))
        if server.address is None:
            await server.open(self.config.link, bench)
        return {"link": str(server.address)}
