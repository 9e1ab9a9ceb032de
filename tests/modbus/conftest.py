import asyncio

import pytest

from loopwright.core import Shared
from support import plant_of


@pytest.fixture
async def connect():
    """Gives the driver of a device with these keys."""
    shared = Shared()

    def driver(link, keys, kind="modbus"):
        plant = plant_of(f"devices: {{d: {{type: {kind}, link: '{link}', {keys}}}}}")
        return plant.layout.devices["d"].driver(shared)

    yield driver
    await shared.close()


class Scripted:
    """A server on a real socket that answers each request frame with whatever `reply` gives."""

    def __init__(self, reply):
        self.reply, self.requests, self.writers = reply, [], []

    async def serve(self, reader, writer):
        self.writers.append(writer)
        try:
            while True:
                head = await reader.readexactly(7)
                self.requests.append(await reader.readexactly(head[5] - 1))
                answer = self.reply(head + self.requests[-1])
                if answer is None:
                    break
                writer.write(answer)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            writer.close()


@pytest.fixture
async def scripted():
    servers = []

    async def start(reply):
        script = Scripted(reply)
        servers.append(await asyncio.start_server(script.serve, "127.0.0.1", 0))
        script.link = f"tcp://127.0.0.1:{servers[-1].sockets[0].getsockname()[1]}"
        return script

    yield start
    for server in servers:
        server.close()
    await asyncio.sleep(0.01)  # lets the handlers see their connections close
