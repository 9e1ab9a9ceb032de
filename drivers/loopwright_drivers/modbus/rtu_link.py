"""RTU frames, on a serial port or through a converter.

An RTU reply does not say which request it answers, so one that comes late looks like the answer to the next
request of its shape. Each unanswered request is therefore kept as a debt of its unit and function, and a
late reply pays it. While there is a debt, other units carry on, but this function of this unit:

1. waits one more timeout for the reply to turn up;
2. if it is a read, is then asked once and the answer thrown away, since it may be the late one;
3. waits a timeout again for whatever else the unit had queued, and writes off the rest as lost.
"""

import asyncio
import contextlib
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Final

from loopwright_drivers.modbus.address import Address, SerialAddress
from loopwright_drivers.modbus.framing import RTU_OVERHEAD, Frame, pack_rtu, take_rtu_reply
from loopwright_drivers.modbus.link import BadReply, Request, StreamLink
from loopwright_drivers.modbus.wire import WireOpener, open_wire

_SETTLE: Final = 0.02
"""Seconds of quiet after which nothing more is on its way: a USB adapter may hold bytes for 16 ms."""
_ECHOES: Final = "the line hands back what is sent; add echo=true to the link"


@dataclass
class _Debt:
    timeout: float
    until: float = 0.0
    replies: int = 0
    paid: asyncio.Event = field(default_factory=asyncio.Event)


class RtuLink(StreamLink):
    def __init__(self, address: Address, opener: WireOpener = open_wire) -> None:
        super().__init__(address, opener)
        self._character = address.character if isinstance(address, SerialAddress) else 0.0
        self._silence = address.silence if isinstance(address, SerialAddress) else 0.0
        self._debts: dict[tuple[int, int], _Debt] = {}
        self._locks: defaultdict[tuple[int, int], asyncio.Lock] = defaultdict(asyncio.Lock)
        self._heard = 0.0  # when the line was last busy
        self._request: Request | None = None
        self._sent = b""  # while the start of what comes in may still be its echo
        self._echoing = False
        self._giving_up: asyncio.TimerHandle | None = None
        self._damaged: set[int] = set()  # the units of frames that had a wrong CRC

    async def exchange(self, request: Request) -> tuple[bytes, float]:
        key = (request.unit, request.pdu[0])
        async with self._locks[key]:  # two devices may share a unit
            if self._abandoned is not None and (self._abandoned.unit, self._abandoned.pdu[0]) == key:
                await self._abandoned_ended.wait()  # it may leave a debt
            await self._wait_for_debt(key)
            if key in self._debts and request.is_read:
                await super().exchange(request)
                await self._wait_for_debt(key, request.timeout)
            self._debts.pop(key, None)
            return await super().exchange(request)

    async def _wait_for_debt(self, key: tuple[int, int], longest: float | None = None) -> None:
        """Until it is paid, or nothing has come of it for a timeout."""
        loop = asyncio.get_running_loop()
        if (debt := self._debts.get(key)) is None:
            return
        if longest is not None:
            debt.until = loop.time() + longest
        while debt.replies and loop.time() < debt.until:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(debt.until):
                    await debt.paid.wait()

    async def _keep_silence(self, request: Request) -> None:
        loop = asyncio.get_running_loop()
        give_up = loop.time() + self._silence + request.timeout
        while (rest := self._heard + self._silence - loop.time()) > 0:
            if loop.time() > give_up:
                raise BadReply("the line is never quiet; is there another master on it?")
            await asyncio.sleep(rest)

    async def _send(self, request: Request) -> "asyncio.Future[None]":
        if self._echoing and not request.is_read:
            raise BadReply(_ECHOES)  # its own echo would pass for the reply to a write
        await self._keep_silence(request)
        data = pack_rtu(Frame(request.unit, request.pdu))
        self._buffer.clear()
        self._request, self._damaged = request, set()
        self._sent = data if self.address.echo or request.is_read else b""
        on_the_wire = (len(data) + request.reply_size + RTU_OVERHEAD) * self._character
        try:
            return self._put_on_wire(data, request, request.timeout + on_the_wire)
        except ConnectionError:
            self._request, self._sent = None, b""
            raise

    def _conclude(self, request: Request, reply: Frame | None) -> None:
        self._request, self._sent = None, b""
        self._stop_giving_up()
        key = (request.unit, request.pdu[0])
        # With nothing else owed, a damaged frame from the unit was the reply itself.
        if reply is None and (key in self._debts or self._damaged != {request.unit}):
            debt = self._debts.setdefault(key, _Debt(request.timeout))
            debt.replies += 1
            debt.until = asyncio.get_running_loop().time() + request.timeout

    def _receive(self, data: bytes) -> None:
        self._heard = asyncio.get_running_loop().time()
        self._buffer += data
        self._stop_giving_up()
        if self._sent and not self._pass_echo():
            return
        request = self._request
        units = {unit for unit, _ in self._debts} | ({request.unit} if request else set())
        while True:
            frame, damaged = take_rtu_reply(self._buffer, units)
            self._damaged |= damaged
            if frame is None:
                break
            if request is not None and request.fits(frame):
                self._settle(frame)
                request = self._request = None
            else:
                self._pay(frame)
        if request is not None and request.unit in self._damaged:
            wrong = BadReply("the reply has a wrong CRC")
            self._giving_up = asyncio.get_running_loop().call_later(
                _SETTLE + self._silence, self._settle, wrong
            )

    def _pass_echo(self) -> bool:
        """Deal with the echo of the request. Gives whether what is left may be read as replies."""
        sent, buffer = self._sent, self._buffer
        if len(buffer) < len(sent) and sent.startswith(buffer):
            # On a line that does not echo, a short reply can look like the start of its own request.
            return (
                not self.address.echo
                and self._request is not None
                and len(buffer) >= self._request.reply_size + RTU_OVERHEAD
            )
        self._sent, echoed = b"", buffer.startswith(sent)
        if self.address.echo and echoed:
            del buffer[: len(sent)]
        elif echoed or self.address.echo:
            self._echoing = echoed
            self._settle(
                BadReply(
                    _ECHOES if echoed else "the echo is not what was sent; check the line, or remove echo"
                )
            )
            self._request = None
        else:
            self._echoing = False
        return True

    def _pay(self, frame: Frame) -> None:
        key = (frame.unit, frame.pdu[0] & 0x7F)
        if debt := self._debts.get(key):
            debt.replies -= 1
            debt.until = self._heard + debt.timeout
            if debt.replies == 0:
                self._debts.pop(key).paid.set()

    def _stop_giving_up(self) -> None:
        if self._giving_up is not None:
            self._giving_up.cancel()
            self._giving_up = None
