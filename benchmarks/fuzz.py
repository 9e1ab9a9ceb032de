"""Coverage-guided fuzzing of the frame and register decoders. It needs `pip install atheris`.

Run it as `python benchmarks/fuzz.py -max_total_time=120`. The tests call `check` with seeded data.
"""

import math
import sys
from typing import get_args

from loopwright.core import DeviceError, Quality
from loopwright_drivers.modbus import framing
from loopwright_drivers.modbus.address import parse_link
from loopwright_drivers.modbus.answer import answer
from loopwright_drivers.modbus.client import Client
from loopwright_drivers.modbus.codec import FORMATS, Order
from loopwright_drivers.modbus.link import BadReply, Request
from loopwright_drivers.modbus.points import Point
from loopwright_drivers.modbus.protocol import ExceptionReply, Table
from loopwright_drivers.modbus.register import Register

ORDERS, TYPES = get_args(Order), list(FORMATS)


class AnyUnit:
    def read(self, table: Table, address: int, count: int) -> list[int]:
        assert address + count <= 65536
        return [1] * count

    def write(self, table: Table, address: int, values: list[int]) -> None:
        assert values
        assert address + len(values) <= 65536


def tcp_frames(data: bytes) -> None:
    buffer, taken = bytearray(data), b""
    try:
        while frame := framing.take_tcp(buffer):
            taken += framing.pack_tcp(frame)
    except ValueError:
        pass
    assert taken + buffer == data


def rtu_frames(data: bytes) -> None:
    """Whatever comes first, and however the bytes arrive, only frames that were really there come out."""
    stream = data[1:] + framing.pack_rtu(framing.Frame(1, b"\x03\x02\x12\x34"))
    size, buffer = 1 + data[0], bytearray()
    for start in range(0, len(stream), size):
        buffer += stream[start : start + size]
        while frame := framing.take_rtu_reply(buffer, {1, 2})[0]:
            assert framing.pack_rtu(frame) in stream
        assert len(buffer) < framing.MAX_RTU_FRAME
    if request := framing.take_rtu_request(bytearray(data)):
        assert data.startswith(framing.pack_rtu(request))


def requests(data: bytes) -> None:
    reply = answer(AnyUnit(), data[:253])
    assert 2 <= len(reply) <= 253
    assert reply[0] & 0x7F == data[0] & 0x7F


def replies(data: bytes) -> None:
    class Line:
        connections = breaks = 0

        async def exchange(self, request: Request) -> tuple[bytes, float]:
            if not request.fits(framing.Frame(1, data[2:])):
                raise BadReply
            return data[2:], 0.0

    count = 1 + sum(data[1:2]) % 125
    reading = Client(Line(), parse_link("tcp://127.0.0.1"), 1, 1.0).read(Table(1 + data[0] % 4), 0, count)
    try:
        reading.send(None)
    except StopIteration as result:
        values = result.value
    except (DeviceError, ExceptionReply):
        return
    assert len(values) == count


def registers(data: bytes) -> None:
    choice, order, options, *rest = data.ljust(11, b"\0")
    register = Register(input=0, type=TYPES[choice % len(TYPES)], order=ORDERS[order % 4])
    form = FORMATS[register.data_type]
    scaling = ((0.0, 1e-3), (0.0, 1e6)) if options & 1 else None
    bits = 0x7FF8 if options & 2 and not form.is_float else None
    point = Point(
        "x", register, "ABCD", scaling=scaling, open_ended=True, bits=bits, valid=(-math.inf, math.inf)
    )
    words = [rest[2 * n] << 8 | rest[2 * n + 1] for n in range(point.words)]
    value, quality = point.decode(words)
    assert abs(value) < 1e100
    again = point.decode(point.encode(value))
    if quality is Quality.GOOD and scaling is None:
        assert again.quality is Quality.GOOD
        assert math.isclose(again.value, value, rel_tol=1e-15)
    if bits and quality is Quality.GOOD and scaling is None:
        assert 0 <= value <= bits  # a mask without the sign bit leaves no sign


def links(data: bytes) -> None:
    try:
        address = parse_link(("tcp://", "rtu://", "rtu+tcp://")[data[0] % 3] + data[1:].decode("latin-1"))
    except ValueError:
        return
    assert parse_link(str(address)) == address


TARGETS = (tcp_frames, rtu_frames, requests, replies, registers, links)


def check(data: bytes) -> None:
    if len(data) >= 2:
        TARGETS[data[0] % len(TARGETS)](data[1:])


if __name__ == "__main__":
    import atheris

    atheris.instrument_all()
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
