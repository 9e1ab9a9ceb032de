"""A link: the connection that any number of units share, one request at a time, each with a deadline.

The connection is ours and not pymodbus's, because its 3.16 client takes a reply with transaction number 0
as the answer to anything, takes a late RTU reply as the next answer, keeps no silence between serial
frames, waits out the timeout on a closed socket, and can swallow a cancellation on Python 3.11.
"""

import asyncio
from collections import Counter
from typing import Final, NamedTuple, Protocol, cast

from loopwright_drivers.modbus.address import Address
from loopwright_drivers.modbus.framing import Frame, pack_tcp, take_tcp
from loopwright_drivers.modbus.line_lock import Lane, LineLock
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
    """It connects when needed. A subclass frames the requests and picks out the replies.

    An exchange that is cancelled once its request has gone is abandoned: its caller is free at once, but the
    line stays taken until the reply has come or timed out. On TCP too, since a gateway may lead to a bus.
    """

    def __init__(self, address: Address, opener: WireOpener = open_wire) -> None:
        self.address, self._open_wire = address, opener
        self.connections = self.breaks = 0
        self._wire: Wire | None = None
        self._buffer = bytearray()
        self._deadline: asyncio.TimerHandle | None = None  # while a reply is owed
        self._settled: asyncio.Future[None] | None = None  # from a request's sending to its exchange's end
        self._outcome: Frame | OSError | None = None
        self._sent_at = 0.0
        self._abandoned: Request | None = None
        self._abandoned_ended = asyncio.Event()
        self._line_lock = LineLock()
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
        await self._line_lock.acquire(lane)
        try:
            if failures != self._failures[None] + self._failures[request.unit] and not request.is_read:
                # The device may have been reset, so its outputs must be read back before this is sent.
                raise OSError("withdrawn, because contact was lost while it waited")
            await self._connect(request.timeout)
            if (rest := self._ended + request.pause - loop.time()) > 0:
                await asyncio.sleep(rest)
            settled = await self._send(request)
            await settled
            return self._take_reply(request).pdu, loop.time() - self._sent_at
        except OSError as error:
            self._count_failure(request, error)
            raise
        finally:
            if self._settled is None:
                self._free_line()
            else:
                self._abandon(request)

    def doubt(self, unit: int) -> None:
        self.breaks += 1
        self._failures[unit] += 1

    async def _send(self, request: Request) -> "asyncio.Future[None]":
        """Frame the request, and give what `_put_on_wire` does."""
        raise NotImplementedError

    def _receive(self, data: bytes) -> None:
        """Call `_settle` when the reply is there."""
        raise NotImplementedError

    def _conclude(self, request: Request, reply: Frame | None) -> None:
        """The wait is over, with this reply or with none. Raises BadReply if it will not do."""
        raise NotImplementedError

    def _put_on_wire(self, data: bytes, request: Request, longest: float) -> "asyncio.Future[None]":
        """Gives a future that is done once the exchange is settled."""
        loop = asyncio.get_running_loop()
        if self._wire is None or self._wire.closed:
            raise ConnectionError("the connection was lost")
        self._settled, self._sent_at = loop.create_future(), loop.time()
        self._deadline = loop.call_later(longest, self._settle, NoReply(request))
        self._wire.write(data)
        return self._settled

    def _settle(self, outcome: Frame | OSError) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
            self._deadline, self._outcome = None, outcome
            if self._settled is not None and not self._settled.done():
                self._settled.set_result(None)

    def _take_reply(self, request: Request) -> Frame:
        """Once it is settled. Raises OSError."""
        reply = self._outcome if isinstance(self._outcome, Frame) else None
        self._settled = None
        try:
            self._conclude(request, reply)
            if reply is None:
                raise cast(OSError, self._outcome)  # in a variable it would make a cycle with this frame
        finally:
            self._outcome = None
        self._suspects.discard(request.unit)
        self._replies += 1
        self._silences = 0
        return reply

    def _count_failure(self, request: Request, error: OSError) -> None:
        if isinstance(error, ConnectionError):
            self._failures[None] += 1
        elif isinstance(error, BadReply | NoReply):
            self._failures[request.unit] += 1
        if isinstance(error, NoReply):
            # One silent unit behind a gateway is no reason to drop the others' connection.
            self._suspects.add(request.unit)
            self._silences += 1
            if self._silences >= _SILENCES_BEFORE_RECONNECT:
                self._disconnect()

    def _free_line(self) -> None:
        self._ended = asyncio.get_running_loop().time()
        self._line_lock.release()

    def _abandon(self, request: Request) -> None:
        """End the exchange without its caller, once it is settled."""

        def end(_: object = None) -> None:
            try:
                self._take_reply(request)
            except OSError as error:
                self._count_failure(request, error)
            self._abandoned = None
            self._abandoned_ended.set()
            self._free_line()

        if self._deadline is None:
            end()
        else:
            self._abandoned = request
            self._abandoned_ended.clear()
            self._settled = asyncio.get_running_loop().create_future()
            self._settled.add_done_callback(end)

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

    async def _send(self, request: Request) -> "asyncio.Future[None]":
        self._transaction = self._transaction % 0xFFFF + 1
        data = pack_tcp(Frame(request.unit, request.pdu, self._transaction))
        return self._put_on_wire(data, request, request.timeout)

    def _conclude(self, request: Request, reply: Frame | None) -> None:
        if reply is None:
            if self._buffer:  # the next reply would be read as the rest of this one
                self._disconnect()
        elif not request.fits(reply):
            self._disconnect()
            raise BadReply(
                f"the reply does not fit the request (unit {reply.unit}: {reply.pdu[:12].hex(' ')})"
            )

    def _receive(self, data: bytes) -> None:
        self._buffer += data
        try:
            while frame := take_tcp(self._buffer):
                if frame.transaction == self._transaction:  # any other answers a request that was given up
                    self._settle(frame)
        except ValueError as error:
            self._settle(BadReply(str(error)))
            self._disconnect()
