"""Scripted Modbus units on real sockets and ptys, and the real runtime to point at them."""

import asyncio
import contextlib
import os
import struct
import time
import tty

from loopwright.engine.continuity.handover import Handover
from loopwright.engine.continuity.memory import Memory
from loopwright.engine.realtime.executor import Stop
from loopwright.engine.realtime.runtime import Runtime
from loopwright.engine.scan.controller import Controller
from noisy_line import crc
from support import plant_of


def rtu(text):
    body = bytes.fromhex(text) if isinstance(text, str) else text
    return body + crc(body)


class Units:
    """Plain register storage. `words[unit, address]` serves all four tables."""

    def __init__(self):
        self.words, self.silent, self.log = {}, set(), []

    def __call__(self, body):
        """From a unit and PDU to the same for the reply, or None."""
        unit, function, address, number = struct.unpack(">BBHH", body[:6])
        self.log.append((unit, function, address, number))
        if unit in self.silent:
            return None
        if function <= 4:
            words = [self.words.get((unit, address + n), 0) for n in range(number)]
            data = struct.pack(f">{number}H", *words) if function > 2 else bytes([bool(words[0])])
            return bytes([unit, function, len(data)]) + data
        for n, word in enumerate(struct.unpack(f">{number}H", body[7:]) if function == 16 else [number]):
            self.words[unit, address + n] = word
        return body[:6]

    def over_rtu(self, request):
        assert rtu(request[:-2]) == request
        reply = self(request[:-2])
        return rtu(reply) if reply else b""

    def over_tcp(self, request):
        reply = self(request[6:])
        return request[:4] + struct.pack(">H", len(reply)) + reply if reply else b""


class Scripted:
    """Answers each request frame, in turn, with what `reply` gives: bytes, or a list of bytes and pauses.

    None closes the connection.
    """

    def __init__(self, reply, kind):
        self.reply, self.kind = reply, kind
        self.frames, self.writers, self.tasks, self.gaps = [], [], [], []
        self.cleanup = contextlib.ExitStack()

    @property
    def requests(self):
        return [frame[7:] if self.kind == "tcp" else frame[1:-2] for frame in self.frames]

    async def start(self, settings=""):
        if self.kind != "rtu":
            server = await asyncio.start_server(self.serve, "127.0.0.1", 0)
            self.cleanup.callback(server.close)
            self.link = f"{self.kind}://127.0.0.1:{server.sockets[0].getsockname()[1]}{settings}"
            return
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        self.path = os.ttyname(theirs)
        self.link = f"rtu://{self.path}{settings or '?baud=115200'}"
        reader, loop = asyncio.StreamReader(), asyncio.get_running_loop()
        loop.add_reader(ours, lambda: reader.feed_data(os.read(ours, 512)))
        for close in (lambda: os.close(theirs), lambda: os.close(ours), lambda: loop.remove_reader(ours)):
            self.cleanup.callback(close)
        self.send = lambda data: os.write(ours, data)
        self.tasks.append(asyncio.create_task(self.answer(reader, self.send)))

    async def serve(self, reader, writer):
        self.writers.append(writer)
        self.tasks.append(asyncio.current_task())
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            await self.answer(reader, writer.write)
        writer.close()

    async def answer(self, reader, send):
        replied = None
        while True:
            frame = await reader.readexactly(7)
            if replied:
                self.gaps.append(time.monotonic() - replied)
            rest = frame[5] - 1 if self.kind == "tcp" else frame[6] + 2 if frame[1] >= 15 else 1
            self.frames.append(frame := frame + await reader.readexactly(rest))
            if (reply := self.reply(frame)) is None:
                return
            for part in reply if isinstance(reply, list) else [reply]:
                if isinstance(part, bytes):
                    replied = time.monotonic()
                    send(part)
                else:
                    await asyncio.sleep(part)

    async def close(self):
        self.cleanup.close()
        for task in self.tasks:
            task.cancel()
        await asyncio.gather(*self.tasks, return_exceptions=True)
        await asyncio.sleep(0)


async def line_of(scripted, kind="tcp"):
    bank = Units()
    return bank, await scripted(bank.over_tcp if kind == "tcp" else bank.over_rtu, kind)


def live_plant(*parts, tasks):
    own = any(part.startswith("safe_timeout") for part in parts)
    return plant_of(*["safe_timeout: 200ms"] * (not own), *parts, tasks=tasks)


class Live:
    """The real runtime, in this process, with a record of every scan."""

    def __init__(self, plant):
        self.controller = Controller(plant)
        self.rows, self.messages, self.queued = [], [], []
        self.stopping = asyncio.get_running_loop().create_future()
        report = lambda level, source, message: self.messages.append(f"{source}: {message}")  # noqa: E731
        self.memory = Memory(self.controller)
        self.runtime = Runtime(self.controller, plant.layout.devices, self, report, self.stopping)
        self.task = asyncio.create_task(self.runtime.run())

    async def reload(self, plant):
        new = Memory(Controller(plant))

        def swapped(time_ns, samples):
            self.memory, self.controller = new, new.controller

        await self.runtime.change(Handover(self.memory, new), plant.layout.devices, swapped)

    def commands(self, time_ns):
        queued, self.queued = self.queued, []
        return queued

    def missed(self, task, slots):
        pass

    def scanned(self, task, time_ns, outcome):
        self.messages += [f"{event.source}: {event.message}" for event in outcome.events]
        self.rows.append({name: (one.value, one.quality) for name, one in self.controller.signals.items()})

    def __getitem__(self, name):
        return self.rows[-1][name] if self.rows else (None, None)

    def said(self, words):
        return any(words in message for message in self.messages)

    async def until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, ("it never happened", self.messages, self.rows[-1:])
            assert not self.task.done(), self.task.result()
            await asyncio.wait([self.task], timeout=0.003)

    async def scans(self, count):
        target = len(self.rows) + count
        await self.until(lambda: len(self.rows) >= target)

    async def stop(self):
        if not self.stopping.done():
            self.stopping.set_result(Stop("the test"))
        return await self.task
