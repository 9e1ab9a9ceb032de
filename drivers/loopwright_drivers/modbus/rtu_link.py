"""RTU frames, on a serial port or through a converter.

An RTU reply does not say which request it answers, so one that comes late looks like the answer to the next
request of its shape. Each unanswered request is therefore kept as a debt of its unit and function. While
there is one, that function is not asked of that unit for a further timeout, unless the late reply turns up
and pays it; other units carry on. If it has not turned up by then, a read is made once and thrown away, with
whatever else the unit had queued, before an answer is believed.
"""

import asyncio
import contextlib
from dataclasses import dataclass, field
from typing import Final

from loopwright_drivers.modbus.address import Address, SerialAddress
from loopwright_drivers.modbus.framing import RTU_OVERHEAD, Frame, pack_rtu, take_rtu_reply
from loopwright_drivers.modbus.link import BadReply, Request, StreamLink

_SETTLE: Final = 0.02
"""Seconds of quiet after which nothing more is on its way: a USB adapter may hold bytes for 16 ms."""
_ECHOES: Final = "the line hands back what is sent; add echo=true to the link"


@dataclass
class _Debt:
    until: float
    replies: int = 0
    paid: asyncio.Event = field(default_factory=asyncio.Event)


class RtuLink(StreamLink):
    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._character = address.character if isinstance(address, SerialAddress) else 0.0
        self._silence = address.silence if isinstance(address, SerialAddress) else 0.0
        self._debts: dict[tuple[int, int], _Debt] = {}
        self._slowest: dict[int, float] = {}  # each unit's longest recent round trip
        self._heard = 0.0  # when the line was last busy
        self._request: Request | None = None
        self._sent = b""  # while the start of what comes in may still be its echo
        self._echoing = False
        self._giving_up: asyncio.TimerHandle | None = None
        self._damaged = False

    async def exchange(self, request: Request) -> tuple[bytes, float]:
        if debt := self._debts.get((request.unit, request.pdu[0])):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(debt.until):
                    await debt.paid.wait()
        return await super().exchange(request)

    async def _transact(self, request: Request) -> tuple[Frame, float]:
        key = (request.unit, request.pdu[0])
        if self._echoing and not request.is_read:
            raise BadReply(_ECHOES)  # its own echo would pass for the reply to a write
        if key in self._debts and request.is_read:
            await self._ask(request)
            slowest = self._slowest.get(request.unit, request.timeout)
            await self._quiet(min(max(_SETTLE, 2 * slowest, request.pause), request.timeout), request)
        self._debts.pop(key, None)
        reply, round_trip = await self._ask(request)
        self._slowest[request.unit] = max(round_trip, 0.9 * self._slowest.get(request.unit, 0.0))
        return reply, round_trip

    async def _quiet(self, needed: float, request: Request) -> None:
        loop = asyncio.get_running_loop()
        give_up = loop.time() + needed + request.timeout
        while (rest := self._heard + needed - loop.time()) > 0:
            if loop.time() > give_up:
                raise BadReply("the line is never quiet; is there another master on it?")
            await asyncio.sleep(rest)

    async def _ask(self, request: Request) -> tuple[Frame, float]:
        loop = asyncio.get_running_loop()
        await self._quiet(self._silence, request)
        data = pack_rtu(Frame(request.unit, request.pdu))
        self._buffer.clear()
        self._request, self._damaged = request, False
        self._sent = data if self.address.echo or request.is_read else b""
        on_the_wire = (len(data) + request.reply_size + RTU_OVERHEAD) * self._character
        answered = False
        try:
            result = await self._send_and_wait(data, request, request.timeout + on_the_wire)
            answered = True
            return result
        finally:
            self._request, self._sent = None, b""
            self._stop_giving_up()
            if not answered:
                debt = self._debts.setdefault((request.unit, request.pdu[0]), _Debt(0.0))
                debt.replies += 1
                # A damaged frame was most likely the reply itself, so there is nothing to wait for.
                debt.until = loop.time() + (0.0 if self._damaged else request.timeout)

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
        if request is not None and self._damaged:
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
            if debt.replies == 0:
                self._debts.pop(key).paid.set()

    def _stop_giving_up(self) -> None:
        if self._giving_up is not None:
            self._giving_up.cancel()
            self._giving_up = None
