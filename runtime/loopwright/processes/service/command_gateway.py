"""The one way in for commands and questions, and the local socket that leads to it.

On the socket, each request and each answer is one line of JSON. An answer has `ok`, and `error` if that is
false. That of a command which was applied has `stored`, which is true only once it is on the disk.
"""

import asyncio
import contextlib
import json
import os
import pwd
import socket
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Final

from loopwright.core import clock
from loopwright.processes.messages import Request, Setup
from loopwright.storage.directory import socket_path

MAX_REQUEST: Final = 1 << 16
_MOST_CLIENTS: Final = 64
_IDLE: Final = 60.0
_STORE_PATIENCE: Final = 3.0
_RELOAD_PATIENCE: Final = 120.0
_CREDENTIALS: Final = struct.Struct("iII")

Body = dict[str, Any]


def refusal(reason: str, **more: object) -> Body:
    return {"ok": False, "error": reason, **more}


class CommandGateway:
    def __init__(self, setup: Setup, send: Callable[[Request], bool]) -> None:
        self.setup, self._send = setup, send
        self._count = 0
        self._waiting: dict[int, asyncio.Future[Body]] = {}
        self._unstored: dict[int, tuple[int, Body]] = {}  # each request's batch and answer
        self._clients: set[asyncio.Task[Any]] = set()
        self._server: asyncio.Server | None = None
        self.is_reloading = False
        self._trouble: str | None = None

    async def ask(self, body: Body, who: str, role: str) -> Body:
        """Every source of commands comes through here, having found out for itself who is asking."""
        body = body | {"who": who, "role": role}
        if body.get("do") != "reload":
            return await self._pass_on(body, self.setup.patience)
        if self.is_reloading:
            return refusal("another reload is under way")
        if role != "engineer":
            return await self._pass_on({"do": "reload", "who": who, "role": role}, self.setup.patience)
        self.is_reloading = True
        try:
            file = str(body.get("file") or self.setup.file)
            try:
                edit = await asyncio.wait_for(asyncio.to_thread(self.read_edit, file), _RELOAD_PATIENCE)
            except TimeoutError:
                edit = {"problems": [f"{file} could not be read and checked in {_RELOAD_PATIENCE:g} s"]}
            request = {"do": "reload", "who": who, "role": role, "dry_run": bool(body.get("dry_run"))}
            return await self._pass_on(request | edit, _RELOAD_PATIENCE)
        finally:
            self.is_reloading = False

    def read_edit(self, file: str) -> Body:
        # Imported here, because most runs never need the plant-file checks in this process.
        from loopwright.processes.edits import read_edit

        return read_edit(file, self.setup)

    async def _pass_on(self, body: Body, patience: float) -> Body:
        self._count += 1
        number = self._count
        answered: asyncio.Future[Body] = asyncio.get_running_loop().create_future()
        self._waiting[number] = answered
        try:
            if not self._send(Request(number, clock.monotonic() + patience, body)):
                return refusal("the control process is not taking requests")
            await asyncio.wait([answered], timeout=patience + _STORE_PATIENCE)
            if answered.done():
                return answered.result()
            return refusal(
                "the control process did not answer; whether it was applied is not known", unknown=True
            )
        finally:
            del self._waiting[number]
            self._unstored.pop(number, None)

    # From the control process and the store

    def answer(self, request: int, body: Body) -> None:
        if request in self._waiting and not self._waiting[request].done():
            self._waiting[request].set_result(body)

    def await_storing(self, batch: int, answers: Sequence[tuple[int, Body]]) -> None:
        for request, body in (one for one in answers if one[0] in self._waiting):
            self._unstored[request] = (batch, body)
            late = body | {"stored": False, "why": self._trouble or "the disk is slow"}
            asyncio.get_running_loop().call_later(
                0 if self._trouble else _STORE_PATIENCE, self.answer, request, late
            )

    def stored(self, batch: int, trouble: str | None) -> None:
        self._trouble = trouble
        for request, (needed, body) in self._unstored.items():
            if trouble or needed <= batch:
                self.answer(
                    request, body | ({"stored": False, "why": trouble} if trouble else {"stored": True})
                )

    # The socket

    async def open(self) -> str | None:
        """Gives why it cannot be."""
        listener = socket.socket(socket.AF_UNIX)
        mask = os.umask(0o117)
        try:
            with socket_path(Path(self.setup.directory)) as path:
                with contextlib.suppress(FileNotFoundError):
                    os.unlink(path)
                listener.bind(path)
        except OSError as error:
            listener.close()
            return f"its socket cannot be made: {error.strerror}"
        finally:
            os.umask(mask | 0o027)
        self._server = await asyncio.start_unix_server(self._serve, sock=listener, limit=MAX_REQUEST)
        return None

    async def close(self) -> None:
        if self._server is not None:
            self._server.close()
            with contextlib.suppress(OSError), socket_path(Path(self.setup.directory)) as path:
                os.unlink(path)
        for request in self._waiting:
            self.answer(request, refusal("the plant has stopped", unknown=True))
        for _ in range(5):  # for those answers to be sent
            await asyncio.sleep(0)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._clients.add(task)
        try:
            who, role = self._identify(writer.get_extra_info("socket"))
            while len(self._clients) <= _MOST_CLIENTS:
                async with asyncio.timeout(_IDLE):
                    line = await reader.readline()
                if not line:
                    return
                answer = (
                    await self.ask(body, who, role)
                    if (body := parse_body(line))
                    else refusal("expected a line of JSON")
                )
                writer.write(json.dumps(answer, default=repr).encode() + b"\n")
                async with asyncio.timeout(_IDLE):
                    await writer.drain()
            writer.write(
                json.dumps(refusal(f"{_MOST_CLIENTS} clients are connected already")).encode() + b"\n"
            )
        except (OSError, ValueError):  # it left, fell silent, or sent an endless line
            writer.transport.abort()
        finally:
            self._clients.discard(task)
            writer.close()

    def _identify(self, end: socket.socket) -> tuple[str, str]:
        """The kernel says who it is. Only the owner and the group can have opened the socket."""
        _, user, _ = _CREDENTIALS.unpack(
            end.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        )
        try:
            name = pwd.getpwuid(user).pw_name
        except KeyError:
            name = f"user {user}"
        return name, "engineer" if user in (0, os.geteuid()) else self.setup.group_role


def parse_body(line: bytes) -> Body | None:
    try:
        body = json.loads(line, parse_constant=str)
    except (ValueError, RecursionError):
        return None
    # Anything deeper than a model could not be passed on to the control process.
    return body if isinstance(body, dict) and _depth(body) < 12 else None


def _depth(value: object) -> int:
    level, depth = [value], 0
    while level := [
        part
        for one in level
        if isinstance(one, dict | list)
        for part in (one.values() if isinstance(one, dict) else one)
    ]:
        depth += 1
    return depth
