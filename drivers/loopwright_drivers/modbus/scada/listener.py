"""The server's connections: who may have one, how many there are, and how long they last."""

import asyncio
import ipaddress
import time
from collections import Counter, deque
from typing import Final

from loopwright.core.service import PlantView, ServiceError, split_address
from loopwright.core.text import describe_failure
from loopwright.core.waiting import wait_for_event
from loopwright_drivers.modbus.framing import Frame, pack_tcp, take_tcp
from loopwright_drivers.modbus.scada.config import ServiceConfig
from loopwright_drivers.modbus.scada.responder import WRITE_COST, Client, Responder
from loopwright_drivers.modbus.wire import SocketWire, reason_of

MOST_CONNECTIONS: Final = 32
MOST_WAITING: Final = 256  # requests on one connection
_MOST_CLIENTS: Final = 256
_START_PATIENCE: Final = 10.0


class _Connection(SocketWire):
    """Its requests are answered one at a time, in order."""

    client: Client

    def __init__(self, listener: "Listener") -> None:
        super().__init__(self._receive, self._end)
        self._listener, self._buffer = listener, bytearray()
        self._waiting: deque[tuple[Frame, float]] = deque()
        self._stirred, self._finished = asyncio.Event(), False
        self._task: asyncio.Task[None] | None = None
        self.heard: float | None = None
        """When its last request came."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        peer = transport.get_extra_info("peername")
        if peer and (client := self._listener.admit(self, peer[0])):
            self.client, self._task = client, asyncio.create_task(self._attend())
        else:
            self.close()

    def eof_received(self) -> bool:
        """A client that has said all it has to say still gets its answers."""
        self._finished = True
        self._stirred.set()
        return True

    def _receive(self, data: bytes) -> None:
        self._buffer += data
        try:
            while frame := take_tcp(self._buffer):
                if len(self._waiting) >= MOST_WAITING:
                    self.drop(f"over {MOST_WAITING} requests are waiting")
                    return
                self.heard = time.monotonic()
                self._waiting.append((frame, self.heard))
                self._stirred.set()
        except ValueError:
            self.drop("what it sends is not Modbus TCP")

    def drop(self, why: str) -> None:
        self._listener.responder.remark(self.client.address, f"disconnected, because {why}")
        self.close()

    def _end(self, reason: str) -> None:
        self._listener.connections.pop(self, None)
        if self._task is not None:
            self._task.cancel()

    async def _attend(self) -> None:
        listener = self._listener
        try:
            while await wait_for_event(self._stirred, listener.config.idle_timeout):
                while self._waiting:
                    request, arrived = self._waiting.popleft()
                    cost = 1 if request.pdu[0] <= 4 else WRITE_COST
                    await asyncio.sleep(self.client.delay(cost, time.monotonic()))
                    reply = await listener.responder.reply(request, self.client, arrived)
                    self.write(pack_tcp(request._replace(pdu=reply)))
                if self._finished:
                    return
                self._stirred.clear()
        except Exception as error:
            self.drop(f"its request failed with {describe_failure(error)}")
        finally:
            self.close()


class Listener:
    def __init__(self, config: ServiceConfig, plant_view: PlantView) -> None:
        self.config, self._plant_view = config, plant_view
        self.responder = Responder(config, plant_view)
        self.connections: dict[_Connection, str] = {}
        """Each with its address, the oldest first."""
        self._clients: dict[str, Client] = {}
        self._open = True

    def admit(self, connection: _Connection, address: str) -> Client | None:
        if not self._open:
            return None
        allowed = self.config.allow
        if allowed is not None and not any(ipaddress.ip_address(address) in one for one in allowed):
            self.responder.remark(address, "connection refused, because the address is not in allow")
            return None
        if len(self.connections) >= MOST_CONNECTIONS:
            # A client that has lost its cable leaves connections behind, and must be able to come back.
            held = Counter(self.connections.values())
            spare = min(self.connections, key=lambda one: (-held[self.connections[one]], one.heard or 0.0))
            spare.drop(f"{MOST_CONNECTIONS} connections are open, and it has been silent longest")
        self.connections[connection] = address
        self._clients[address] = self._clients.pop(address, Client(address))
        if len(self._clients) > _MOST_CLIENTS:
            connected = set(self.connections.values())
            del self._clients[next(one for one in self._clients if one not in connected)]
        return self._clients[address]

    async def serve(self) -> None:
        listen, loop = self.config.listen, asyncio.get_running_loop()
        # A client that connects as soon as it can should find values, not a plant that is still starting.
        deadline = loop.time() + _START_PATIENCE
        while not self._plant_view.is_live and loop.time() < deadline:
            await self._plant_view.next_values()
        try:
            server = await loop.create_server(lambda: _Connection(self), *split_address(listen))
        except OSError as error:
            raise ServiceError(f"cannot listen on {listen}: {reason_of(error)}") from None
        try:
            where = f"{listen.rpartition(':')[0]}:{server.sockets[0].getsockname()[1]}"
            self._plant_view.trouble("modbus", None)
            self._plant_view.report("info", "modbus", f"serving unit {self.config.unit_id} at {where}")
            await loop.create_future()
        finally:
            self._open = False
            server.close()
            for connection in list(self.connections):
                connection.close()
