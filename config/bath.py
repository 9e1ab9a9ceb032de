"""A device of your own. own-device.yaml names it as bath.py:Bath.

It is a heated bath that speaks lines of text over TCP. `T?` gives its temperature and `P?` its power, and
`P 40` sets the power and gives it back. It answers `ERR` while its sensor is broken.
"""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import Any

from loopwright.core import (
    Device,
    DeviceConfig,
    DeviceError,
    Driver,
    Failure,
    Input,
    Output,
    Port,
    Quality,
    Reading,
    ServedBench,
    Shared,
    Text,
    VirtualBench,
    Whole,
)


class BathConfig(DeviceConfig):
    host: Text
    """Its address."""
    port: Whole
    """Its TCP port."""
    temperature: Text
    """The tag that it measures."""
    power: Text
    """The tag that it drives, from 0 to 100 %."""


class BathDriver(Driver):
    def __init__(self, config: BathConfig, ask: Callable[[str], Awaitable[str]]) -> None:
        self.config, self.ask = config, ask

    async def number(self, request: str) -> float | None:
        with contextlib.suppress(ValueError):
            if math.isfinite(value := float(await self.ask(request))):
                return value
        return None

    async def read(self) -> Sequence[Reading | Failure]:
        value = await self.number("T?")
        return [
            Failure("it gives no temperature", definite=True)
            if value is None
            else Reading(value, Quality.GOOD)
        ]

    async def write(self, values: Mapping[str, float | bool]) -> Mapping[str, Failure]:
        taken = await self.number(f"P {values[self.config.power]}")
        return {self.config.power: Failure("it refused the power")} if taken is None else {}

    async def read_back(self) -> Mapping[str, float | bool | Failure]:
        value = await self.number("P?")
        return {self.config.power: Failure("it gives no power") if value is None else value}


class Bath(Device[BathConfig]):
    """A heated bath."""

    Config = BathConfig

    def __init__(self, name: str, config: BathConfig) -> None:
        super().__init__(name, config)
        self.inputs = [Input(Port(config.temperature, unit="degC"), ("temperature",))]
        power = Port(config.power, unit="%", range=(0, 100))
        self.outputs = [Output(power, ("power",), safe=0.0, limits=(0, 100))]

    def driver(self, shared: Shared) -> Driver:
        return BathDriver(self.config, self.ask)

    async def ask(self, request: str) -> str:
        """A connection for each request, so that a late reply cannot pass for that to another."""
        config = self.config
        try:
            async with asyncio.timeout(config.timeout):
                reader, writer = await asyncio.open_connection(config.host, config.port)
                with contextlib.closing(writer):
                    writer.write(f"{request}\n".encode())
                    return (await reader.readuntil()).decode(errors="replace")
        except (OSError, EOFError, asyncio.LimitOverrunError) as error:
            raise DeviceError(f"{config.host}:{config.port} did not answer {request}: {error!r}") from None

    # The rest is its emulator, which only sim, hil and plant need.

    async def answer(self, bench: VirtualBench | ServedBench, request: str) -> str:
        bench.catch_up()
        if request.startswith("P "):
            bench.write(self.config.power, float(request[2:]))
        value, quality = bench.read(self.config.power if request.startswith("P") else self.config.temperature)
        return "ERR" if quality is Quality.BAD else str(value)

    def simulate(self, bench: VirtualBench) -> Driver:
        return BathDriver(self.config, partial(self.answer, bench))

    async def emulate(self, bench: ServedBench) -> dict[str, Any]:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with contextlib.closing(writer), contextlib.suppress(OSError, ValueError):
                request = await asyncio.wait_for(reader.readline(), self.config.timeout)
                writer.write(f"{await self.answer(bench, request.decode())}\n".encode())

        try:
            self.server = await asyncio.start_server(
                serve, *bench.address(self.config.host, self.config.port)
            )
        except OSError as error:
            raise DeviceError(f"cannot listen: {error}") from None
        host, port = self.server.sockets[0].getsockname()[:2]
        return {"host": host, "port": port}
