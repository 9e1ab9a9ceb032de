"""Frames on the wire: Modbus TCP and RTU.

pymodbus supplies the CRC. Its framers are not used: the TCP one gives the same answer for a bad header as
for an unfinished frame, and the RTU one throws away its whole buffer, with any good frame in it, on noise.
"""

import struct
from collections.abc import Container
from typing import Final, NamedTuple

from pymodbus.framer import FramerRTU

_HEADER: Final = struct.Struct(">HHHB")
_MAX_PDU: Final = 253
MAX_RTU_FRAME: Final = 256
RTU_OVERHEAD: Final = 3


class Frame(NamedTuple):
    unit: int
    pdu: bytes
    transaction: int = 0


def pack_tcp(frame: Frame) -> bytes:
    return _HEADER.pack(frame.transaction, 0, len(frame.pdu) + 1, frame.unit) + frame.pdu


def take_tcp(buffer: bytearray) -> Frame | None:
    """Remove the first whole frame, if there is one. Raises ValueError if this is not Modbus TCP."""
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
    return Frame(unit, pdu, transaction)


def pack_rtu(frame: Frame) -> bytes:
    body = bytes([frame.unit]) + frame.pdu
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def unpack_rtu(data: bytes) -> Frame | None:
    """The frame that is exactly these bytes, if their CRC is right."""
    if not RTU_OVERHEAD < len(data) <= MAX_RTU_FRAME:
        return None
    frame = Frame(data[0], data[1:-2])
    return frame if pack_rtu(frame) == data else None


def take_rtu_reply(buffer: bytearray, units: Container[int]) -> tuple[Frame | None, set[int]]:
    """Remove the first whole reply from one of `units`, and any noise before it.

    Frames are told by their length and CRC, not by pauses, which a USB adapter puts anywhere. The second
    result holds the units of any frames that went by with a wrong CRC.
    """
    damaged: set[int] = set()
    while len(buffer) >= 3:
        unit, function, count = buffer[:3]
        length = 5 if function & 0x80 else 5 + count if 1 <= function <= 4 else 8
        if unit in units and function & 0x7F in (1, 2, 3, 4, 5, 6, 15, 16) and length <= MAX_RTU_FRAME:
            if len(buffer) < length:
                break
            if frame := unpack_rtu(bytes(buffer[:length])):
                del buffer[:length]
                return frame, damaged
            damaged.add(unit)
        del buffer[0]
    return None, damaged


def take_rtu_request(buffer: bytearray) -> Frame | None:
    """Remove a request from the front, if a whole one of a function that we serve is there."""
    if len(buffer) < 8 or buffer[1] not in (1, 2, 3, 4, 5, 6, 15, 16):
        return None
    length = 9 + buffer[6] if buffer[1] >= 15 else 8
    frame = unpack_rtu(bytes(buffer[:length])) if len(buffer) >= length else None
    if frame:
        del buffer[:length]
    return frame
