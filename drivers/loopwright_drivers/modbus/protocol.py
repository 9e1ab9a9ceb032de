"""Modbus tables, limits and TCP framing, as both the client and the server need them."""

import struct
from enum import Enum
from typing import Final, NamedTuple

MAX_READ_REGISTERS: Final = 125
MAX_READ_BITS: Final = 2000
MAX_WRITE_REGISTERS: Final = 123
MAX_WRITE_BITS: Final = 1968
ADDRESSES: Final = 65536

ILLEGAL_FUNCTION: Final = 1
ILLEGAL_ADDRESS: Final = 2
ILLEGAL_VALUE: Final = 3
DEVICE_FAILURE: Final = 4
GATEWAY_NO_PATH: Final = 10
GATEWAY_NO_ANSWER: Final = 11
_EXCEPTIONS: Final = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    DEVICE_FAILURE: "device failure",
    5: "acknowledged but not done",
    6: "busy",
    7: "negative acknowledge",
    8: "memory parity error",
    GATEWAY_NO_PATH: "the gateway has no path to this unit",
    GATEWAY_NO_ANSWER: "this unit does not answer the gateway",
}


class Table(Enum):
    """A member's value is the function code that reads it."""

    COIL = 1
    DISCRETE = 2
    HOLDING = 3
    INPUT = 4

    @property
    def holds_bits(self) -> bool:
        return self in (Table.COIL, Table.DISCRETE)

    def describe(self, address: int, count: int = 1) -> str:
        return f"{self.name.lower()} {address}" + (f" to {address + count - 1}" if count > 1 else "")


class ExceptionReply(Exception):
    """A Modbus exception: raised by the link on receiving one, and by a served unit to send one."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.code = code


class Frame(NamedTuple):
    transaction: int
    unit: int
    pdu: bytes


_HEADER: Final = struct.Struct(">HHHB")
_MAX_PDU: Final = 253


def pack_frame(frame: Frame) -> bytes:
    return _HEADER.pack(frame.transaction, 0, len(frame.pdu) + 1, frame.unit) + frame.pdu


def take_frame(buffer: bytearray) -> Frame | None:
    """Remove the first whole frame, if there is one. Raises ValueError if this is not Modbus TCP.

    pymodbus's framer gives the same answer for a bad header as for an unfinished frame, and would go on
    waiting, and buffering, on a stream that can never come right.
    """
    if len(buffer) < _HEADER.size:
        return None
    transaction, protocol, length, unit = _HEADER.unpack_from(buffer)
    if protocol != 0 or not 2 <= length <= _MAX_PDU + 1:
        raise ValueError(f"{bytes(buffer[: _HEADER.size]).hex(' ')} is not a Modbus TCP header")
    end = _HEADER.size + length - 1
    if len(buffer) < end:
        return None
    pdu = bytes(buffer[_HEADER.size : end])
    del buffer[:end]
    return Frame(transaction, unit, pdu)
