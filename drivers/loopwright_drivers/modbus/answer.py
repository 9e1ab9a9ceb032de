"""The server's side of the protocol: the reply to a request.

It is written here because pymodbus 3.16's server drops pipelined requests, gives malformed answers to an
illegal count or function, takes any value as "on" for a coil, and on RTU answers for units that it is not.
"""

import struct
from collections.abc import Sequence
from typing import Final, Protocol

from pymodbus.pdu.utils import pack_bitstring, unpack_bitstring

from loopwright_drivers.modbus import protocol
from loopwright_drivers.modbus.protocol import ExceptionReply, Table

_COIL_STATES: Final = {0x0000: 0, 0xFF00: 1}


class Unit(Protocol):
    """The registers of one served unit. Both methods raise ExceptionReply to refuse."""

    def read(self, table: Table, address: int, count: int) -> Sequence[int]: ...

    def write(self, table: Table, address: int, values: Sequence[int]) -> None: ...


def answer(unit: Unit, pdu: bytes) -> bytes:
    """The reply to one request."""
    function, data = pdu[0], pdu[1:]
    try:
        if function not in (1, 2, 3, 4, 5, 6, 15, 16):
            raise ExceptionReply(protocol.ILLEGAL_FUNCTION)
        _require(len(data) == 4 if function <= 6 else len(data) > 5)
        address, number = struct.unpack_from(">HH", data)
        if function <= 4:
            return bytes([function]) + _read(unit, Table(function), address, number)
        values = _written(function, number, data[4:])
        _require_within(address, len(values))
        unit.write(Table.COIL if function in (5, 15) else Table.HOLDING, address, values)
        return pdu[:5]
    except ExceptionReply as refusal:
        return refuse(pdu, refusal.code)


def refuse(pdu: bytes, code: int) -> bytes:
    return bytes([pdu[0] | 0x80, code])


def _require(legal: bool) -> None:
    if not legal:
        raise ExceptionReply(protocol.ILLEGAL_VALUE)


def _require_within(address: int, count: int) -> None:
    if address + count > protocol.ADDRESSES:
        raise ExceptionReply(protocol.ILLEGAL_ADDRESS)


def _read(unit: Unit, table: Table, address: int, count: int) -> bytes:
    _require(1 <= count <= (protocol.MAX_READ_BITS if table.holds_bits else protocol.MAX_READ_REGISTERS))
    _require_within(address, count)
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
