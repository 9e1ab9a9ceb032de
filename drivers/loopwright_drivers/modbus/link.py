"""A link: the connection that any number of units share, one request at a time, each with a deadline.

The connection is ours and not pymodbus's, because its 3.16 client takes a reply with transaction number 0
as the answer to anything, takes a late RTU reply as the next answer, keeps no silence between serial
frames, waits out the timeout on a closed socket, and can swallow a cancellation on Python 3.11.
"""

import asyncio
from collections import Counter
from typing import Final, NamedTuple, Protocol

from loopwright_drivers.modbus.address import Address
from loopwright_drivers.modbus.framing import Frame, pack_tcp, take_tcp
from loopwright_drivers.modbus.turn import Lane, Turn
from loopwright_drivers.modbus.wire import Wire, WireOpener, open_wire

_SILENCES_BEFORE_RECONNECT: Final = 2
_HANG_UP_MS: Final = 20


class Request(NamedTuple):
    unit: int
    pdu: bytes
    reply_start: bytes
    """How the reply's PDU must begin."""
    reply_size: int
    timeout: float
    pause: float = 0.0

    @property
    def is_read(self) -> bool:
        return self.pdu[0] <= 4

    def fits(self, reply: Frame) -> bool:
        """Whether a frame could be the answer, or the refusal."""
        if len(reply.pdu) == 2 and reply.pdu[0] == self.pdu[0] | 0x80:
            return reply.unit == self.unit
        return (reply.unit, len(reply.pdu)) == (self.unit, self.reply_size) and reply.pdu.startswith(
            self.reply_start
        )


class NoReply(OSError):
    def __init__(self, request: Request) -> None:
        super().__init__(f"no reply within {request.timeout:g} s")


class BadReply(OSError):
    pass


class Link(Protocol):
    connections: int
    """How many have been made."""
    breaks: int
    """How often the outputs behind it may have been lost, as when a connection ends."""

    def doubt(self, unit: int) -> None:
        """Count a break, and withdraw the writes that are waiting for this unit."""

    async def exchange(self, request: Request) -> tuple[bytes, float]:
        """The PDU of a reply that fits, and its round trip in seconds. Raises OSError."""


class StreamLink:
    """It connects when needed. A subclass frames the requests and picks out the replies."""

    def __init__(self, address: Address, opener: WireOpener = open_wire) -> None:
        self.address, self._open_wire = address, opener
        self.connections = self.breaks = 0
        self._wire: Wire | None = None
        self._buffer = bytearray()
        self._reply: asyncio.Future[Frame] | None = None
        self._turn = Turn()
        self._suspects: set[int] = set()
        self._silences = 0
        self._failures: Counter[int | None] = Counter()  # by unit; None is the connection itself
        self._replies = 0  # on this connection
        self._hangs_up = False
        self._ended = 0.0  # when the last exchange did

    async def exchange(self, request: Request) -> tuple[bytes, float]:
        loop = asyncio.get_running_loop()
        lane = (
            Lane.SUSPECT if request.unit in self._suspects else Lane.READ if request.is_read else Lane.WRITE
        )
        failures = self._failures[None] + self._failures[request.unit]
        await self._turn.acquire(lane)
        try:
            if failures != self._failures[None] + self._failures[request.unit] and not request.is_read:
                # The device may have been reset, so its outputs must be read back before this is sent.
                raise OSError("withdrawn, because contact was lost while it waited")
            await self._connect(request.timeout)
            if (rest := self._ended + request.pause - loop.time()) > 0:
                await asyncio.sleep(rest)
            reply, round_trip = await self._transact(request)
        except ConnectionError:
            self._failures[None] += 1
            raise
        except BadReply:
            self._failures[request.unit] += 1
            raise
        except NoReply:
            self._failures[request.unit] += 1
            # One silent unit behind a gateway is no reason to drop the others' connection.
            self._suspects.add(request.unit)
            self._silences += 1
            if self._silences >= _SILENCES_BEFORE_RECONNECT:
                self._disconnect()
            raise
        finally:
            self._ended = loop.time()
            self._turn.release()
        self._suspects.discard(request.unit)
        self._replies += 1
        self._silences = 0
        return reply.pdu, round_trip

    def doubt(self, unit: int) -> None:
        self.breaks += 1
        self._failures[unit] += 1

    async def _transact(self, request: Request) -> tuple[Frame, float]:
        raise NotImplementedError

    def _receive(self, data: bytes) -> None:
        raise NotImplementedError

    async def _send_and_wait(self, data: bytes, request: Request, longest: float) -> tuple[Frame, float]:
        """Send, and wait for `_receive` to call `_settle`."""
        loop = asyncio.get_running_loop()
        if self._wire is None or self._wire.closed:
            raise ConnectionError("the connection was lost")
        self._reply = loop.create_future()
        sent = loop.time()
        deadline = loop.call_later(longest, self._settle, NoReply(request))
        try:
            self._wire.write(data)
            return await self._reply, loop.time() - sent
        finally:
            deadline.cancel()
            self._reply = None

    def _settle(self, outcome: Frame | OSError) -> None:
        if self._reply is not None and not self._reply.done():
            if isinstance(outcome, OSError):
                self._reply.set_exception(outcome)
            else:
                self._reply.set_result(outcome)

    async def _connect(self, longest: float) -> None:
        if self._hangs_up and self._replies == 1:
            # Some gateways close the connection after each reply, and a request sent meanwhile is lost.
            for _ in range(_HANG_UP_MS):
                if self._wire is not None and not self._wire.closed:
                    await asyncio.sleep(0.001)
            self._hangs_up = self._wire is None or self._wire.closed
        if self._wire is None or self._wire.closed:
            self._buffer.clear()
            try:
                async with asyncio.timeout(longest):
                    self._wire = await self._open_wire(self.address, self._receive, self._lost)
            except TimeoutError:
                raise ConnectionError(f"no connection within {longest:g} s") from None
            self.connections += 1
            self._silences = self._replies = 0

    def _lost(self, reason: str) -> None:
        self.breaks += 1
        self._hangs_up |= self._replies == 1
        self._settle(ConnectionError(reason))

    def _disconnect(self) -> None:
        if self._wire is not None:
            self._wire.close()

    async def close(self) -> None:
        self._disconnect()
        await asyncio.sleep(0)  # a transport closes its socket in the next turn of the loop


class TcpLink(StreamLink):
    def __init__(self, address: Address, opener: WireOpener = open_wire) -> None:
        super().__init__(address, opener)
        self._transaction = 0

    async def _transact(self, request: Request) -> tuple[Frame, float]:
        self._transaction = self._transaction % 0xFFFF + 1
        data = pack_tcp(Frame(request.unit, request.pdu, self._transaction))
        try:
            reply, round_trip = await self._send_and_wait(data, request, request.timeout)
        except NoReply:
            if self._buffer:  # the next reply would be read as the rest of this one
                self._disconnect()
            raise
        if not request.fits(reply):
            self._disconnect()
            raise BadReply(
                f"the reply does not fit the request (unit {reply.unit}: {reply.pdu[:12].hex(' ')})"
            )
        return reply, round_trip

    def _receive(self, data: bytes) -> None:
        self._buffer += data
        try:
            while frame := take_tcp(self._buffer):
                if frame.transaction == self._transaction:  # any other answers a request that was given up
                    self._settle(frame)
        except ValueError as error:
            self._settle(BadReply(str(error)))
            self._disconnect()
