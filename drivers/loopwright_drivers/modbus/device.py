"""The `modbus` device."""

from functools import partial

from loopwright.core.device import Input, Output
from loopwright.core.faults import REGISTER_FAULTS
from loopwright.core.signals import Kind, Port
from loopwright_drivers.calibration import FAILED, widen
from loopwright_drivers.modbus.config import InputConfig, ModbusConfig, OutputConfig
from loopwright_drivers.modbus.driver import Driven
from loopwright_drivers.modbus.emulator import EmulatedUnit, sensed
from loopwright_drivers.modbus.linked import LinkedDevice
from loopwright_drivers.modbus.points import Point


class ModbusDevice(LinkedDevice[ModbusConfig]):
    """Any Modbus device, described register by register."""

    Config = ModbusConfig

    def __init__(self, name: str, config: ModbusConfig) -> None:
        super().__init__(name, config)
        self.inputs, self.outputs = [], []
        for tag, keys in config.inputs.items():
            self.registers.inputs.append(point := self._point(tag, keys))
            self.inputs.append(Input(_port(point, keys), ("inputs", tag)))
        for tag, output in config.outputs.items():
            point, on_change = self._point(tag, output), output.write == "on-change"
            # One that is seldom written is watched instead, or a reset of the device would go unnoticed.
            self.add_output(
                Driven(point, point if output.readback else None, on_change, on_change), output.unit
            )
            safe = bool(output.safe) if output.safe is not None and point.kind is Kind.SWITCH else output.safe
            limits = output.range or point.limits
            port, path = _port(point, output), ("outputs", tag)
            self.outputs.append(
                Output(
                    port, path, safe, limits, output.bad_for, faults=REGISTER_FAULTS, restart=output.restart
                )
            )

    def _point(self, tag: str, keys: InputConfig | OutputConfig) -> Point:
        scaling = (keys.raw, keys.range) if keys.raw and keys.range else None
        if isinstance(keys, OutputConfig):
            return Point(tag, keys, self.config.order, scaling=scaling)
        valid = keys.valid or (widen(keys.raw, FAILED) if keys.raw else None)
        return Point(tag, keys, self.config.order, scaling=scaling, codes=keys.bad, valid=valid)

    def fill(self, unit: EmulatedUnit) -> None:
        for point in self.registers.inputs:
            unit.serve(point, partial(sensed, unit.bench, point.name))
        for point, *_ in self.registers.outputs:
            unit.accept(point, partial(unit.bench.write, point.name))
            unit.put(point, unit.bench.read(point.name).value)


def _port(point: Point, keys: InputConfig | OutputConfig) -> Port:
    return Port(point.name, keys.description or keys.label, point.kind, unit=keys.unit, range=keys.range)
