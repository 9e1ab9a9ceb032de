"""The `modbus` device."""

import os
from collections.abc import Iterator
from typing import Any, cast

from loopwright.core.device import Bench, Claim, Device, DeviceError, Driver, Input, Output, Reading, Shared
from loopwright_drivers.modbus.config import ModbusConfig
from loopwright_drivers.modbus.driver import ModbusDriver
from loopwright_drivers.modbus.emulator import EmulatedUnit
from loopwright_drivers.modbus.link import TcpLink
from loopwright_drivers.modbus.points import Point, merge
from loopwright_drivers.modbus.server import TcpServer


class ModbusDevice(Device[ModbusConfig]):
    """Any Modbus TCP device, described register by register."""

    Config = ModbusConfig

    def __init__(self, name: str, config: ModbusConfig) -> None:
        super().__init__(name, config)
        self._inputs = [Point(tag, keys, config.order) for tag, keys in config.inputs.items()]
        self._outputs = [Point(tag, keys, config.order) for tag, keys in config.outputs.items()]
        self._points = {point.name: point for point in (*self._inputs, *self._outputs)}
        self.inputs = [Input(point.port, ("inputs", point.name)) for point in self._inputs]
        self.outputs = []
        for point, keys in zip(self._outputs, config.outputs.values(), strict=True):
            safe = keys.safe if keys.safe is None or keys.data_type != "bool" else bool(keys.safe)
            self.outputs.append(Output(point.port, ("outputs", point.name), safe, point.limits, keys.bad_for))

    def claims(self) -> Iterator[Claim]:
        for point in self._outputs:
            for address in range(point.address, point.address + point.words):
                place = (self.config.link, self.config.unit_id, point.table, address)
                yield Claim(point.name, place, point.mask, point.table.describe(address))

    def convert(self, tag: str, value: float | bool) -> Reading:
        point = self._points[tag]
        return point.decode(point.encode(value))

    def driver(self, shared: Shared) -> Driver:
        address = self.config.link
        link = shared.get((TcpLink, address), lambda: TcpLink(address))
        return ModbusDriver(self.config, self._inputs, self._outputs, link)

    async def emulate(self, bench: Bench) -> dict[str, Any]:
        config = self.config
        server = bench.shared.get((TcpServer, config.link), TcpServer)
        if not server.listening:
            host, port = bench.address(*config.link)
            try:
                await server.listen(host, port)
            except OSError as error:
                reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                raise DeviceError(f"cannot listen on {host} port {port}: {reason}") from None
        limits = (config.max_gap, config.max_registers, config.max_bits)
        spans = [*merge(self._inputs, *limits), *merge(self._outputs, *limits)]
        bridged = [(span.table, span.address + offset) for span in spans for offset in range(span.count)]
        unit = cast(EmulatedUnit, server.units.setdefault(config.unit_id, EmulatedUnit(bench)))
        unit.add(self._inputs, self._outputs, bridged)
        return {"link": str(server.address)}
