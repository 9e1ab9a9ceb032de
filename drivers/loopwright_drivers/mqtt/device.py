"""The `mqtt` device."""

from typing import Any

from loopwright.core.broker import CREDENTIALS, BrokerKeys
from loopwright.core.config import ConfigError
from loopwright.core.device import Device, Driver, Input, ServedBench, Shared, VirtualBench
from loopwright.core.signals import Kind, Port
from loopwright_drivers.mqtt.config import MqttDeviceConfig
from loopwright_drivers.mqtt.driver import MqttDriver
from loopwright_drivers.mqtt.emulator import Sender, SimulatedDriver
from loopwright_drivers.mqtt.listener import Listener


class MqttDevice(Device[MqttDeviceConfig]):
    """Signals from another Loopwright node, or from any topic that carries JSON or a plain number."""

    Config = MqttDeviceConfig

    def __init__(self, name: str, config: MqttDeviceConfig) -> None:
        super().__init__(name, config)
        self.inputs = []
        fields: dict[str, dict[str, str]] = {}
        for tag, keys in config.inputs.items():
            kind = Kind.SWITCH if keys.is_switch else Kind.NUMBER
            port = Port(tag, keys.description or keys.label, kind, unit=keys.unit, range=keys.range)
            self.inputs.append(Input(port, ("inputs", tag)))
            own, others = f"{keys.field or 'value'}.", fields.setdefault(config.topic_of(tag), {})
            for field, other in others.items():
                if field != own and (field.startswith(own) or own.startswith(field)):
                    message = f"its field and that of {other} lie one inside the other; correct one"
                    raise ConfigError(message, "inputs", tag)
            others[own] = tag

    def refusal(self) -> str | None:
        return self.config.refusal(self.folder)

    def driver(self, shared: Shared) -> Driver:
        way = tuple(getattr(self.config, key) for key in BrokerKeys.model_fields)
        listener = shared.get((Listener, self.folder, way), lambda: Listener(self.config, self.folder))
        return MqttDriver(self.config, listener)

    def simulate(self, bench: VirtualBench) -> Driver:
        return SimulatedDriver(self.name, self.config, bench)

    def virtual_wire_driver(self, shared: Shared, bench: VirtualBench) -> Driver:
        """It has no wire, but it heeds an outage by itself, and waits for no reply."""
        return self.simulate(bench)

    async def emulate(self, bench: ServedBench) -> dict[str, Any]:
        sender = bench.shared.get((Sender, self.name), lambda: Sender(self.name, self.config, bench))
        return {"broker": await sender.open(), "protocol": "3.1.1", **dict.fromkeys(CREDENTIALS)}
