"""A Modbus TCP server for emulated units.

It is written here because pymodbus 3.16's server drops pipelined requests, gives malformed answers to an
illegal count or function, and takes any value as "on" for a coil.
"""

import asyncio
import struct
from collections.abc import Sequence
from typing import Final, Protocol, cast

from pymodbus.pdu.utils import pack_bitstring, unpack_bitstring

from loopwright_drivers.modbus import protocol
from loopwright_drivers.modbus.address import TcpAddress
from loopwright_drivers.modbus.protocol import ExceptionReply, Table, pack_frame, take_frame

MAX_CONNECTIONS: Final = 64
_COIL_STATES: Final = {0x0000: 0, 0xFF00: 1}


class Unit(Protocol):
    """The registers of one served unit. Both methods raise ExceptionReply to refuse."""

    def read(self, table: Table, address: int, count: int) -> Sequence[int]: ...

    def write(self, table: Table, address: int, values: Sequence[int]) -> None: ...


def answer(unit: Unit | None, pdu: bytes) -> bytes:
    """The reply to one request."""
    function, data = pdu[0], pdu[1:]
    try:
        if unit is None:
            raise ExceptionReply(protocol.GATEWAY_NO_ANSWER)
        if function not in (1, 2, 3, 4, 5, 6, 15, 16):
            raise ExceptionReply(protocol.ILLEGAL_FUNCTION)
        _require(len(data) == 4 if function <= 6 else len(data) > 5)
        address, number = struct.unpack_from(">HH", data)
        if function <= 4:
            return bytes([function]) + _read(unit, Table(function), address, number)
        unit.write(
            Table.COIL if function in (5, 15) else Table.HOLDING,
            address,
            _written(function, number, data[4:]),
        )
        return pdu[:5]
    except ExceptionReply as refusal:
        return bytes([function | 0x80, refusal.code])


def _require(legal: bool) -> None:
    if not legal:
        raise ExceptionReply(protocol.ILLEGAL_VALUE)


def _read(unit: Unit, table: Table, address: int, count: int) -> bytes:
    _require(1 <= count <= (protocol.MAX_READ_BITS if table.holds_bits else protocol.MAX_READ_REGISTERS))
    values = unit.read(table, address, count)
    data = (
        pack_bitstring([bool(value) for value in values])
        if table.holds_bits
        else struct.pack(f">{count}H", *values)
    )
    return bytes([len(data)]) + data


def _written(function: int, number: int, rest: bytes) -> Sequence[int]:
    if function == 6:
        return [number]
    if function == 5:
        _require(number in _COIL_STATES)
        return [_COIL_STATES[number]]
    most, size = (
        (protocol.MAX_WRITE_BITS, (number + 7) // 8)
        if function == 15
        else (protocol.MAX_WRITE_REGISTERS, 2 * number)
    )
    _require(1 <= number <= most and rest[0] == size == len(rest) - 1)
    return unpack_bitstring(rest[1:])[:number] if function == 15 else struct.unpack(f">{number}H", rest[1:])


class TcpServer:
    def __init__(self) -> None:
        self.units: dict[int, Unit] = {}
        self.clients: set[asyncio.Transport] = set()
        self._server: asyncio.Server | None = None

    async def listen(self, host: str, port: int) -> TcpAddress:
        self._server = await asyncio.get_running_loop().create_server(lambda: _Client(self), host, port)
        return self.address

    @property
    def listening(self) -> bool:
        return self._server is not None

    @property
    def address(self) -> TcpAddress:
        assert self._server is not None
        return TcpAddress(*self._server.sockets[0].getsockname()[:2])

    async def close(self) -> None:
        if self._server is not None:
            self._server.close()
        for client in list(self.clients):
            client.abort()
        await asyncio.sleep(0)  # the transports close their sockets in the next turn of the loop


class _Client(asyncio.Protocol):
    def __init__(self, server: TcpServer) -> None:
        self._server = server
        self._buffer = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if len(self._server.clients) >= MAX_CONNECTIONS:
            self._transport.abort()
        else:
            self._server.clients.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while not self._transport.is_closing():
            try:
                frame = take_frame(self._buffer)
            except ValueError:
                self._transport.abort()
                return
            if frame is None:
                return
            self._transport.write(
                pack_frame(frame._replace(pdu=answer(self._server.units.get(frame.unit), frame.pdu)))
            )

    # A client that does not read its replies is not read from either, which bounds both buffers.
    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()
