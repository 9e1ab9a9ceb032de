"""A link in virtual time. Whole frames pass between the plant's own link and the emulated units.

A request takes effect when it is sent. Its reply comes after the time that both frames take on the line, and
is lost if the unit has fallen silent meanwhile. An RTU line carries one transaction at a time: a unit that
is preparing a reply does not hear a request, and two frames that overlap are both lost.
"""

import asyncio
from collections.abc import Callable
from typing import Final

from loopwright_drivers.modbus.address import Address, SerialAddress
from loopwright_drivers.modbus.answer import refuse
from loopwright_drivers.modbus.emulator import EmulatedUnit
from loopwright_drivers.modbus.framing import Frame, pack_rtu, pack_tcp, take_tcp, unpack_rtu
from loopwright_drivers.modbus.protocol import GATEWAY_NO_ANSWER
from loopwright_drivers.modbus.wire import Wire

ROUND_TRIP: Final = 0.001
"""The seconds that an exchange takes, apart from its bytes on a serial line and a slow device."""


class VirtualLine:
    """The units at one host and port, or on one serial port."""

    def __init__(self) -> None:
        self.units: dict[int, EmulatedUnit] = {}
        self.power_losses = 0
        self.owed: dict[int, tuple[float, float]] = {}
        """On RTU, when each unit's last reply begins and ends."""

    def add(self, unit_id: int, unit: EmulatedUnit) -> None:
        if unit_id not in self.units:
            self.units[unit_id] = unit
            unit.on_power_loss.append(self._count_power_loss)

    def _count_power_loss(self) -> None:
        self.power_losses += len(self.units) == 1  # several are behind a gateway, which keeps its connection

    async def open(
        self, address: Address, on_data: Callable[[bytes], None], on_closed: Callable[[str], None]
    ) -> Wire:
        return _VirtualWire(self, address, on_data, on_closed)


class _VirtualWire(Wire):
    def __init__(
        self,
        line: VirtualLine,
        address: Address,
        on_data: Callable[[bytes], None],
        on_closed: Callable[[str], None],
    ) -> None:
        super().__init__(on_data, on_closed)
        self._line, self._address, self._loop = line, address, asyncio.get_running_loop()
        self._power_losses = line.power_losses

    def write(self, data: bytes) -> None:
        if not self.closed:
            (self._send_rtu if self._address.rtu else self._send_tcp)(data)

    def _send_tcp(self, data: bytes) -> None:
        request = take_tcp(bytearray(data))
        assert request is not None
        unit = self._line.units.get(request.unit)
        if unit is None:
            reply, delay = refuse(request.pdu, GATEWAY_NO_ANSWER) if self._line.units else None, 0.0
        elif self._power_losses != self._line.power_losses and not unit.is_silent:
            self._loop.call_later(ROUND_TRIP, self.close, "the other side closed the connection")
            return
        else:
            reply, delay = unit.respond(request.pdu)
        if reply is not None:
            frame = pack_tcp(Frame(request.unit, reply, request.transaction))
            self._loop.call_later(ROUND_TRIP + delay, self._deliver, unit, frame)

    def _send_rtu(self, data: bytes) -> None:
        request, owed, now = unpack_rtu(data), self._line.owed, self._loop.time()
        assert request is not None
        character = self._address.character if isinstance(self._address, SerialAddress) else 0.0
        sent = now + len(data) * character
        if self._address.echo:
            self._loop.call_at(sent, self._deliver, None, data)
        garbled = [one for one, (begins, ends) in owed.items() if begins <= sent and now < ends]
        is_busy = request.unit in owed and now < owed[request.unit][1]
        for one in garbled:
            del owed[one]
        if garbled or is_busy or (unit := self._line.units.get(request.unit)) is None:
            return
        reply, delay = unit.respond(request.pdu)
        if reply is not None:
            frame, begins = pack_rtu(Frame(request.unit, reply)), sent + ROUND_TRIP + delay
            times = owed[request.unit] = begins, begins + len(frame) * character
            self._loop.call_at(times[1], self._deliver_rtu, unit, frame, times)

    def _deliver_rtu(self, unit: EmulatedUnit, frame: bytes, times: tuple[float, float]) -> None:
        if self._line.owed.get(frame[0]) is times:
            del self._line.owed[frame[0]]
            self._deliver(unit, frame)

    def _deliver(self, unit: EmulatedUnit | None, frame: bytes) -> None:
        if not (self.closed or (unit is not None and unit.is_silent)):
            self._on_data(frame)

    def _release(self) -> None:
        """It holds nothing."""
