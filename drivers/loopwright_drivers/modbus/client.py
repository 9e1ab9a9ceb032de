"""One device's use of a link: its requests, encoded by pymodbus, and the count of how they fared."""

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
from loopwright_drivers.modbus.wire import reason_of

_READS: Final[dict[Table, tuple[type[ModbusPDU], type[ModbusPDU]]]] = {
    Table.COIL: (bits.ReadCoilsRequest, bits.ReadCoilsResponse),
    Table.DISCRETE: (bits.ReadDiscreteInputsRequest, bits.ReadDiscreteInputsResponse),
    Table.HOLDING: (registers.ReadHoldingRegistersRequest, registers.ReadHoldingRegistersResponse),
    Table.INPUT: (registers.ReadInputRegistersRequest, registers.ReadInputRegistersResponse),
}


def make_link(address: Address) -> StreamLink:
    return RtuLink(address) if address.rtu else TcpLink(address)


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
        request, response = _READS[table]
        size = table.size_of(count)
        data = await self._ask(request(address=address, count=count), bytes([size]), 1 + size, table, count)
        reply = response()
        reply.x_decode(data)
        return reply.bits[:count] if table.holds_bits else reply.registers

    async def write(self, table: Table, address: int, values: Sequence[int], single: bool) -> None:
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
        await self._ask(request, request.x_encode()[:4], 4, table, len(values))

    async def _ask(self, message: ModbusPDU, start: bytes, size: int, table: Table, count: int) -> bytes:
        """The data of the reply, which must begin with `start` and be `size` bytes long."""
        function = bytes([message.function_code])
        request = Request(
            self._unit, function + message.x_encode(), function + start, 1 + size, self._timeout, self._pause
        )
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
            refusal = ExceptionReply(reply[1])
            if refusal.code not in (GATEWAY_NO_PATH, GATEWAY_NO_ANSWER):
                raise refusal
            reason = str(refusal)
        self.failures += 1
        what = f"{'reading' if request.is_read else 'writing'} {table.describe(message.address, count)}"
        raise DeviceError(f"{self._address} unit {self._unit}, {what} (function {function[0]}): {reason}")
