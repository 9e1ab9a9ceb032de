"""Messages between the control process and a child of its own, over a private socket pair."""

import asyncio
import contextlib
import pickle
import socket
import struct
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any, Final, cast

from loopwright.engine.realtime import linux

MAX_BUFFERED: Final = 4 * 1024 * 1024
_STARTER: Final = "loopwright.processes.child"
_LENGTH: Final = struct.Struct("<I")


def take_messages(buffer: bytearray) -> Iterator[Any]:
    """Remove and decode each whole message."""
    while len(buffer) >= _LENGTH.size:
        end = _LENGTH.size + _LENGTH.unpack_from(buffer)[0]
        if len(buffer) < end:
            return
        message = pickle.loads(buffer[_LENGTH.size : end])
        del buffer[:end]
        yield message


class Channel(asyncio.Protocol):
    """Sending never waits: a message that would overfill the buffer is refused."""

    def __init__(self, on_message: Callable[[Any], None]) -> None:
        self._on_message = on_message
        self._buffer = bytearray()
        self._finished = False
        self.closed = asyncio.Event()

    @classmethod
    async def open(cls, end: socket.socket, on_message: Callable[[Any], None]) -> "Channel":
        _, channel = await asyncio.get_running_loop().create_connection(lambda: cls(on_message), sock=end)
        return channel

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        for message in take_messages(self._buffer):
            self._on_message(message)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()

    @property
    def backlog(self) -> int:
        """Bytes that the other process has yet to take."""
        return 0 if self._transport.is_closing() else self._transport.get_write_buffer_size()

    @property
    def has_room(self) -> bool:
        return not (self._finished or self._transport.is_closing()) and self.backlog <= MAX_BUFFERED

    def send(self, message: object, *, always: bool = False) -> bool:
        if self._finished or self._transport.is_closing() or not (always or self.has_room):
            return False
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._transport.write(_LENGTH.pack(len(data)) + data)
        return True

    def finish(self) -> None:
        """Send what is buffered, then tell the other side that no more is coming."""
        self._finished = True
        if not self._transport.is_closing():
            with contextlib.suppress(OSError):
                self._transport.write_eof()

    def abort(self) -> None:
        self._transport.abort()


class Child:
    """A process that calls `start` of a module. It ends when its channel does, and so with its parent."""

    def __init__(self, process: "subprocess.Popen[bytes]", channel: Channel) -> None:
        self.process, self.channel = process, channel

    @classmethod
    async def spawn(cls, module: str, on_message: Callable[[Any], None], control_cpu: int | None) -> "Child":
        ours, theirs = socket.socketpair()

        def launch() -> "subprocess.Popen[bytes]":
            linux.keep_off(control_cpu)
            with theirs:
                # In a session of its own it does not get the terminal's Ctrl-C, and so can report the stop.
                return subprocess.Popen(
                    [sys.executable, "-P", "-m", _STARTER, module, str(theirs.fileno())],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                )

        try:
            process = await asyncio.to_thread(launch)  # an exec takes milliseconds
            return cls(process, await Channel.open(ours, on_message))
        except BaseException:
            ours.close()
            raise

    async def end(self, patience: float) -> int | None:
        """Let it finish for `patience` seconds, then kill it. Gives its exit status, once it has one."""
        self.channel.finish()
        loop = asyncio.get_running_loop()
        kill_at = loop.time() + patience
        while self.process.poll() is None and loop.time() < kill_at + 1.0:
            if loop.time() >= kill_at:
                self.process.kill()
            await asyncio.sleep(0.01)
        self.channel.abort()
        await asyncio.sleep(0)  # the transport closes its socket in the next turn of the loop
        return self.process.returncode


def inherited_end() -> socket.socket:
    """In a child, its end of the channel."""
    linux.wake_when_orphaned()
    return socket.socket(fileno=int(sys.argv[1]))
