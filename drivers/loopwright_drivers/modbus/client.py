"""One device's use of a link: its requests, encoded by pymodbus, and the count of how they fared."""

import functools
from collections.abc import Sequence
from typing import Any, Final

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers

from loopwright.core.device import DeviceError
from loopwright.core.durations import to_ns
from loopwright.core.histogram import Histogram
from loopwright_drivers.modbus.address import Address
from loopwright_drivers.modbus.link import BadReply, Link, NoReply, Request, StreamLink, TcpLink
from loopwright_drivers.modbus.protocol import GATEWAY_NO_ANSWER, GATEWAY_NO_PATH, ExceptionReply, Table
from loopwright_drivers.modbus.rtu_link import RtuLink
from loopwright_drivers.modbus.wire import WireOpener, open_wire, reason_of

_READS: Final[dict[Table, tuple[type[ModbusPDU], type[ModbusPDU]]]] = {
    Table.COIL: (bits.ReadCoilsRequest, bits.ReadCoilsResponse),
    Table.DISCRETE: (bits.ReadDiscreteInputsRequest, bits.ReadDiscreteInputsResponse),
    Table.HOLDING: (registers.ReadHoldingRegistersRequest, registers.ReadHoldingRegistersResponse),
    Table.INPUT: (registers.ReadInputRegistersRequest, registers.ReadInputRegistersResponse),
}


def make_link(address: Address, opener: WireOpener = open_wire) -> StreamLink:
    return (RtuLink if address.rtu else TcpLink)(address, opener)


# A plant asks the same things in every scan, so each request is encoded only once.


@functools.lru_cache(maxsize=4096)
def _read_request(unit: int, table: Table, address: int, count: int, timeout: float, pause: float) -> Request:
    message, size = _READS[table][0](address=address, count=count), table.size_of(count)
    function = bytes([message.function_code])
    return Request(unit, function + message.x_encode(), function + bytes([size]), 2 + size, timeout, pause)


@functools.lru_cache(maxsize=1024)
def _write_request(
    unit: int, table: Table, address: int, values: tuple[int, ...], single: bool, timeout: float, pause: float
) -> Request:
    message: ModbusPDU
    if table is Table.COIL:
        coils = bits.WriteSingleCoilRequest if single else bits.WriteMultipleCoilsRequest
        message = coils(address=address, bits=[bool(value) for value in values])
    else:
        words = registers.WriteSingleRegisterRequest if single else registers.WriteMultipleRegistersRequest
        message = words(address=address, registers=list(values))
    pdu = bytes([message.function_code]) + message.x_encode()
    # Each of the four replies repeats the request's first five bytes.
    return Request(unit, pdu, pdu[:5], 5, timeout, pause)


class Client:
    """`read` and `write` raise ExceptionReply if the unit refuses, and DeviceError on any other failure."""

    def __init__(self, link: Link, address: Address, unit: int, timeout: float, pause: float = 0.0) -> None:
        self.link = link
        self.answers = self.failures = 0
        self._address, self._unit, self._timeout, self._pause = address, unit, timeout, pause
        self._counts = dict.fromkeys(("requests", "timeouts", "bad_replies", "exceptions"), 0)
        self._round_trips = Histogram()

    def counters(self) -> dict[str, Any]:
        reconnects = max(self.link.connections - 1, 0)
        return {**self._counts, "reconnects": reconnects, "round_trip_us": self._round_trips.summary_us()}

    def doubt(self) -> None:
        """Tell every device on this unit that its outputs may have been dropped."""
        self.link.doubt(self._unit)

    async def read(self, table: Table, address: int, count: int) -> Sequence[int]:
        request = _read_request(self._unit, table, address, count, self._timeout, self._pause)
        data = await self._ask(request, table, address, count)
        reply = _READS[table][1]()
        reply.x_decode(data)
        return reply.bits[:count] if table.holds_bits else reply.registers

    async def write(self, table: Table, address: int, values: Sequence[int], single: bool) -> None:
        """Write with function 5 or 6 if `single`, and otherwise with 15 or 16."""
        request = _write_request(
            self._unit, table, address, tuple(values), single, self._timeout, self._pause
        )
        await self._ask(request, table, address, len(values))

    async def _ask(self, request: Request, table: Table, address: int, count: int) -> bytes:
        """The data of the reply."""
        function = request.pdu[:1]
        self._counts["requests"] += 1
        try:
            reply, round_trip = await self.link.exchange(request)
        except OSError as error:
            self._counts["timeouts"] += isinstance(error, NoReply)
            self._counts["bad_replies"] += isinstance(error, BadReply)
            reason = reason_of(error)
        else:
            self.answers += 1
            self._round_trips.add(to_ns(round_trip))
            if reply.startswith(function):
                return reply[1:]
            self._counts["exceptions"] += 1
            if reply[1] not in (GATEWAY_NO_PATH, GATEWAY_NO_ANSWER):
                raise ExceptionReply(reply[1])  # in a variable it would make a cycle with this frame
            reason = str(ExceptionReply(reply[1]))
        self.failures += 1
        what = f"{'reading' if request.is_read else 'writing'} {table.describe(address, count)}"
        raise DeviceError(f"{self._address} unit {self._unit}, {what} (function {function[0]}): {reason}")
