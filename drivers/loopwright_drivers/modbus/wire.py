"""Byte streams that never block the event loop: a socket, and a serial port."""

import asyncio
import contextlib
import os
import termios
import threading
from collections.abc import Awaitable, Callable
from typing import cast

import serial

from loopwright_drivers.modbus.address import Address, SerialAddress, TcpAddress


class Wire:
    """`on_data` gets each piece as it comes, and `on_closed` the reason, once."""

    def __init__(self, on_data: Callable[[bytes], None], on_closed: Callable[[str], None]) -> None:
        self._on_data, self._on_closed = on_data, on_closed
        self.closed = False

    def write(self, data: bytes) -> None:
        raise NotImplementedError

    def _release(self) -> None:
        raise NotImplementedError

    def close(self, reason: str = "the connection was closed") -> None:
        if not self.closed:
            self.closed = True
            self._release()
            self._on_closed(reason)


WireOpener = Callable[[Address, Callable[[bytes], None], Callable[[str], None]], Awaitable[Wire]]
"""As `open_wire`."""


class SocketWire(Wire, asyncio.Protocol):
    _transport: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self.closed:
            self._release()

    def data_received(self, data: bytes) -> None:
        self._on_data(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.close("the other side closed the connection")
        # Python 3.11's transport refers to itself. One that was open at a reload would never be collected.
        vars(self._transport).pop("_read_ready_cb", None)

    def write(self, data: bytes) -> None:
        if self._transport is not None and not self._transport.is_closing():
            self._transport.write(data)

    def pause_writing(self) -> None:
        self.close("the other side has stopped reading")  # rather than buffer without bound

    def _release(self) -> None:
        if self._transport is not None:
            self._transport.abort()


class FileWire(Wire):
    """A serial port or a pty, by its descriptor."""

    def attach(self, descriptor: int, release: Callable[[], None]) -> None:
        self._descriptor, self._close_port = descriptor, release
        os.set_blocking(descriptor, False)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(descriptor, self._read)

    def _read(self) -> None:
        try:
            data = os.read(self._descriptor, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._on_data(data)
        else:
            self.close("the port has gone")

    def write(self, data: bytes) -> None:
        """What the port will not take at once is lost, as on a noisy line."""
        try:
            with contextlib.suppress(BlockingIOError):
                if not self.closed:
                    os.write(self._descriptor, data)
        except OSError:
            self.close("the port has gone")

    def _release(self) -> None:
        self._loop.remove_reader(self._descriptor)
        self._close_port()


def _close_in_background(port: serial.Serial) -> None:
    def close() -> None:
        with contextlib.suppress(OSError, termios.error):
            port.reset_output_buffer()
        with contextlib.suppress(OSError):
            port.close()

    threading.Thread(target=close, daemon=True).start()  # a stuck USB adapter can take half a minute


def _open_port(address: SerialAddress) -> serial.Serial:
    try:
        return serial.Serial(
            address.path,
            address.baud,
            parity=address.parity,
            stopbits=address.stop,
            timeout=0,
            exclusive=True,
        )
    except (termios.error, ValueError) as error:
        raise OSError(f"the port does not take these settings: {error.args[-1]}") from None
    except serial.SerialException as error:
        if "exclusively lock" in str(error):
            raise OSError("another program has the port") from None
        raise


async def open_wire(
    address: Address, on_data: Callable[[bytes], None], on_closed: Callable[[str], None]
) -> Wire:
    """Raises OSError."""
    loop = asyncio.get_running_loop()
    if isinstance(address, TcpAddress):
        return (
            await loop.create_connection(lambda: SocketWire(on_data, on_closed), address.host, address.port)
        )[1]
    # Opening a USB adapter takes many milliseconds. If this is cancelled, the dropped port closes itself.
    port = await asyncio.to_thread(_open_port, address)
    wire = FileWire(on_data, on_closed)
    wire.attach(port.fileno(), lambda: _close_in_background(port))
    return wire


def reason_of(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
