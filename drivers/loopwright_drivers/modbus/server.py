"""Serves emulated units in real time: on a TCP port, a pty or a serial port."""

import asyncio
import contextlib
import os
import tty
from collections.abc import Callable
from pathlib import Path
from typing import Final

from loopwright.core.device import DeviceError, ServedBench
from loopwright_drivers.modbus.address import Address, SerialAddress, TcpAddress
from loopwright_drivers.modbus.answer import refuse
from loopwright_drivers.modbus.emulator import EmulatedUnit
from loopwright_drivers.modbus.framing import (
    MAX_RTU_FRAME,
    Frame,
    pack_rtu,
    pack_tcp,
    take_rtu_request,
    take_tcp,
    unpack_rtu,
)
from loopwright_drivers.modbus.protocol import GATEWAY_NO_ANSWER
from loopwright_drivers.modbus.wire import FileWire, SocketWire, Wire, open_wire, reason_of

MAX_CONNECTIONS: Final = 64
_MOST_DELAYED: Final = 64
_RTU_FRAME_ENDS: Final = 0.02
_BROADCAST: Final = 0


class _Session:
    """One master's stream of requests."""

    wire: Wire

    def __init__(self, units: dict[int, EmulatedUnit], address: Address) -> None:
        self._units, self._address = units, address
        self._buffer = bytearray()
        self._delayed = 0
        self._quiet: asyncio.TimerHandle | None = None

    def receive(self, data: bytes) -> None:
        self._buffer += data
        if self._address.rtu:
            self._receive_rtu(data)
            return
        try:
            while not self.wire.closed and (frame := take_tcp(self._buffer)):
                self._serve(frame, pack_tcp)
        except ValueError:
            self.wire.close()

    def _receive_rtu(self, data: bytes) -> None:
        if self._address.echo:
            self.wire.write(data)
        while frame := take_rtu_request(self._buffer):
            self._serve(frame, pack_rtu)
        del self._buffer[:-MAX_RTU_FRAME]
        if self._quiet is not None:
            self._quiet.cancel()
        if self._buffer:
            self._quiet = asyncio.get_running_loop().call_later(_RTU_FRAME_ENDS, self._end_of_frame)

    def _end_of_frame(self) -> None:
        """What is left after a silence is a request of a shape that we do not know, or noise."""
        frame = unpack_rtu(bytes(self._buffer))
        self._buffer.clear()
        if frame and frame.pdu[0] < 0x80:
            self._serve(frame, pack_rtu)

    def _serve(self, request: Frame, pack: Callable[[Frame], bytes]) -> None:
        unit, rtu = self._units.get(request.unit), self._address.rtu
        if rtu and request.unit == _BROADCAST:
            for each in self._units.values():
                each.respond(request.pdu)
            return
        if unit is None:
            reply, delay = None if rtu else refuse(request.pdu, GATEWAY_NO_ANSWER), 0.0
        else:
            reply, delay = unit.respond(request.pdu)
        if reply is not None and not delay:
            self.wire.write(pack(request._replace(pdu=reply)))
        elif reply is not None and self._delayed < _MOST_DELAYED:
            self._delayed += 1
            asyncio.get_running_loop().call_later(delay, self._send_late, pack(request._replace(pdu=reply)))

    def _send_late(self, data: bytes) -> None:
        self._delayed -= 1
        self.wire.write(data)


class Server:
    """Stands in for everything on one link."""

    def __init__(self) -> None:
        self.units: dict[int, EmulatedUnit] = {}
        self.address: Address | None = None
        """Where a master can reach it."""
        self._wires: set[Wire] = set()
        self._cleanup = contextlib.ExitStack()

    def add(self, unit_id: int, unit: EmulatedUnit) -> None:
        self.units[unit_id] = unit
        unit.on_power_loss.append(self._hang_up)

    def _hang_up(self) -> None:
        """Several units are behind a gateway, which keeps its connections when one of them loses power."""
        if len(self.units) == 1 and self.address is not None and not self.address.rtu:
            for wire in list(self._wires):
                wire.close()

    async def open(self, link: Address, bench: ServedBench) -> None:
        where = link.line
        try:
            if isinstance(link, TcpAddress):
                host, port = bench.address(link.host, link.port)
                where = f"{host} port {port}"
                self.address = await self._listen(link._replace(host=host, port=port))
            elif bench.may_use(link.path) and _exists(link.path):
                session = _Session(self.units, link._replace(echo=False))
                self._wires.add(wire := await open_wire(link, session.receive, lambda reason: None))
                session.wire, self.address = wire, link
            else:
                self.address = self._open_pty(link, bench.may_use(link.path))
        except OSError as error:
            raise DeviceError(f"cannot listen on {where}: {reason_of(error)}") from None

    async def _listen(self, address: TcpAddress) -> TcpAddress:
        def accept() -> SocketWire:
            session = _Session(self.units, address)
            wire = session.wire = SocketWire(session.receive, lambda reason: self._wires.discard(wire))
            self._wires.add(wire)
            if len(self._wires) > MAX_CONNECTIONS:
                wire.close()
            return wire

        server = await asyncio.get_running_loop().create_server(accept, address.host, address.port)
        self._cleanup.callback(server.close)
        host, port = server.sockets[0].getsockname()[:2]
        return address._replace(host=host, port=port)

    def _open_pty(self, link: SerialAddress, create_path: bool) -> SerialAddress:
        ours, theirs = os.openpty()
        self._cleanup.callback(os.close, theirs)  # held open, so that masters may come and go
        tty.setraw(theirs)
        session = _Session(self.units, link)
        wire = session.wire = FileWire(session.receive, lambda reason: None)
        wire.attach(ours, lambda: os.close(ours))
        self._wires.add(wire)
        if not create_path:
            return link._replace(path=os.ttyname(theirs), parity="N")  # a pty has no parity
        path = Path(link.path)
        path.symlink_to(os.ttyname(theirs))
        self._cleanup.callback(path.unlink, missing_ok=True)
        return link._replace(parity="N")

    async def close(self) -> None:
        for wire in list(self._wires):
            wire.close()
        self._cleanup.close()
        await asyncio.sleep(0)  # the transports close their sockets in the next turn of the loop


def _exists(path: str) -> bool:
    return Path(path).exists()
