"""The `modbus` service. The server itself is imported only when it is to run."""

import asyncio
import importlib
from collections.abc import Iterator

from loopwright.core.config import ConfigError
from loopwright.core.service import Keys, Outline, PlantView, Service, on_loopback
from loopwright_drivers.modbus.scada.config import ServiceConfig
from loopwright_drivers.modbus.scada.table import RegisterMap


class ModbusService(Service[ServiceConfig]):
    """A Modbus TCP server, through which a SCADA system reads and sets what its map names."""

    Config = ServiceConfig

    @classmethod
    def in_simulation(cls, keys: Keys, given: Keys) -> Keys:
        wanted = {**keys, **given}
        private = on_loopback(wanted)
        # The clients of the plant's network cannot reach loopback, and their list would shut out this PC.
        return private if private == wanted else {**private, "allow": None}

    def problems(self, outline: Outline) -> Iterator[ConfigError]:
        return iter(RegisterMap(self.config.map, outline).problems)

    async def serve(self, plant_view: PlantView) -> None:
        # In a thread, because importing pymodbus takes long enough to hold up commands.
        listener = await asyncio.to_thread(importlib.import_module, f"{__package__}.listener")
        await listener.Listener(self.config, plant_view).serve()
