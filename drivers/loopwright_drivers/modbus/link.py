"""The Modbus TCP client: one request at a time, with a deadline, and each reply checked against it.

pymodbus encodes and decodes the messages. The connection is ours, because its 3.16 client takes a reply
with transaction number 0 as the answer to anything, waits out the timeout on a closed socket, can
swallow a cancellation on Python 3.11, and keeps a silent connection for several requests.
"""

import asyncio
import os
from collections.abc import Sequence
from typing import Final, cast

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers

from loopwright.core.device import DeviceError
from loopwright_drivers.modbus.address import TcpAddress
from loopwright_drivers.modbus.protocol import (
    GATEWAY_NO_ANSWER,
    GATEWAY_NO_PATH,
    ExceptionReply,
    Frame,
    Table,
    pack_frame,
    take_frame,
)

_READS: Final[dict[Table, tuple[type[ModbusPDU], type[ModbusPDU]]]] = {
    Table.COIL: (bits.ReadCoilsRequest, bits.ReadCoilsResponse),
    Table.DISCRETE: (bits.ReadDiscreteInputsRequest, bits.ReadDiscreteInputsResponse),
    Table.HOLDING: (registers.ReadHoldingRegistersRequest, registers.ReadHoldingRegistersResponse),
    Table.INPUT: (registers.ReadInputRegistersRequest, registers.ReadInputRegistersResponse),
}
_SILENCES_BEFORE_RECONNECT: Final = 2


class _Connection(asyncio.Protocol):
    def __init__(self) -> None:
        self.buffer = bytearray()
        self.transaction = 0
        self.reply: asyncio.Future[Frame] | None = None
        self.closed = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self.buffer += data
        try:
            while frame := take_frame(self.buffer):
                # Anything else is a late reply to a request that has been given up.
                if frame.transaction == self.transaction and self.reply and not self.reply.done():
                    self.reply.set_result(frame)
        except ValueError as error:
            self.abort(str(error))

    def connection_lost(self, exc: Exception | None) -> None:
        self.abort("the device closed the connection")

    def abort(self, reason: str) -> None:
        self.closed = True
        self.transport.abort()
        if self.reply and not self.reply.done():
            self.reply.set_exception(ConnectionError(reason))


class TcpLink:
    """A connection that any number of units share. It connects when needed, and never repeats a request.

    `read` and `write` raise ExceptionReply if the unit refuses, and DeviceError on any other failure.
    """

    def __init__(self, address: TcpAddress) -> None:
        self._address = address
        self._connection: _Connection | None = None
        self._turn = asyncio.Lock()
        self._silences = 0
        self._connections = 0

    @property
    def breaks(self) -> int:
        """How many connections have ended."""
        return self._connections - (self._connection is not None and not self._connection.closed)

    async def read(self, unit: int, table: Table, address: int, count: int, wait: float) -> Sequence[int]:
        request, response = _READS[table]
        what = f"reading {table.describe(address, count)}"
        size = (count + 7) // 8 if table.holds_bits else 2 * count
        data = await self._ask(
            unit, request(address=address, count=count), wait, what, bytes([size]), 1 + size
        )
        reply = response()
        reply.decode(data)
        return reply.bits[:count] if table.holds_bits else reply.registers

    async def write(
        self, unit: int, table: Table, address: int, values: Sequence[int], single: bool, wait: float
    ) -> None:
        """Write with function 5 or 6 if `single`, and otherwise with 15 or 16."""
        request: ModbusPDU
        if table is Table.COIL:
            coils = bits.WriteSingleCoilRequest if single else bits.WriteMultipleCoilsRequest
            request = coils(address=address, bits=[bool(value) for value in values])
        else:
            words = (
                registers.WriteSingleRegisterRequest if single else registers.WriteMultipleRegistersRequest
            )
            request = words(address=address, registers=values)
        # Each of the four replies repeats the request's first four bytes.
        await self._ask(
            unit, request, wait, f"writing {table.describe(address, len(values))}", request.encode()[:4], 4
        )

    async def _ask(
        self, unit: int, request: ModbusPDU, wait: float, what: str, start: bytes, size: int
    ) -> bytes:
        """The data of the reply, which must begin with `start` and be `size` bytes long."""
        function = request.function_code
        try:
            async with self._turn:  # each holder is bounded, and there is at most one waiter per device
                reply = await self._exchange(unit, bytes([function]) + request.encode(), wait)
                answered, data = reply.pdu[0], reply.pdu[1:]
                if reply.unit == unit and answered == function | 0x80 and len(data) == 1:
                    refusal = ExceptionReply(data[0])
                    if refusal.code in (GATEWAY_NO_PATH, GATEWAY_NO_ANSWER):
                        raise ConnectionError(str(refusal))
                    raise refusal
                if (reply.unit, answered, len(data)) != (unit, function, size) or not data.startswith(start):
                    self._disconnect()
                    raise ConnectionError(
                        f"the reply does not fit the request (unit {reply.unit}: {reply.pdu[:12].hex(' ')})"
                    )
                return data
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            raise DeviceError(
                f"{self._address} unit {unit}, {what} (function {function}): {reason}"
            ) from None

    async def _exchange(self, unit: int, pdu: bytes, wait: float) -> Frame:
        connection = await self._connect(wait)
        connection.transaction = connection.transaction % 0xFFFF + 1
        connection.reply = asyncio.get_running_loop().create_future()
        connection.transport.write(pack_frame(Frame(connection.transaction, unit, pdu)))
        try:
            async with asyncio.timeout(wait):
                frame = await connection.reply
        except TimeoutError:
            # One silent unit behind a gateway is no reason to drop the others' connection; half a frame is.
            self._silences += 1
            if connection.buffer or self._silences >= _SILENCES_BEFORE_RECONNECT:
                self._disconnect()
            raise ConnectionError(f"no reply within {wait:g} s") from None
        self._silences = 0
        return frame

    async def _connect(self, wait: float) -> _Connection:
        if self._connection is None or self._connection.closed:
            try:
                async with asyncio.timeout(wait):
                    _, self._connection = await asyncio.get_running_loop().create_connection(
                        _Connection, *self._address
                    )
            except TimeoutError:
                raise ConnectionError(f"no connection within {wait:g} s") from None
            self._silences = 0
            self._connections += 1
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.abort("the connection was closed")

    async def close(self) -> None:
        self._disconnect()
        await asyncio.sleep(0)  # the transport closes its socket in the next turn of the loop
