"""Modbus TCP devices, written without any of Loopwright's code. The argument is how many.

Input registers hold 5000 plus noise. Each line of input is a JSON list that calls a method of `Devices`,
and is answered by a line. It ends when its input does.
"""

import json
import random
import selectors
import socket
import struct
import sys
import time
from functools import partial

REGISTERS = 1000


class Devices:
    def __init__(self, count: int) -> None:
        self.selector, self.chance = selectors.DefaultSelector(), random.Random(1)
        self.servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
        self.holding = [bytearray(struct.pack(">H", 4000) * REGISTERS) for _ in self.servers]
        self.noise = b"".join(struct.pack(">H", round(self.chance.gauss(5000, 10))) for _ in range(REGISTERS))
        self.faults: dict[int, str | None] = {}
        self.changes: list[float] = []
        self.changed, self.latencies = 0, []
        self.first_write: float | None = None
        for unit, server in enumerate(self.servers):
            self.selector.register(server, selectors.EVENT_READ, partial(self._accept, unit))

    def links(self) -> list[str]:
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in self.servers]

    def fail(self, unit: int, fault: str | None) -> None:
        """It is `silent`, `hangs up`, `refuses` or talks `nonsense`, until this is called with null."""
        self.faults[unit] = fault

    def change(self, count: int) -> float:
        """Have input register 0 count up at random instants. Gives how long that will take."""
        start = time.monotonic()
        self.changes, self.changed, self.latencies = [start], 0, []
        for _ in range(count):
            self.changes.append(self.changes[-1] + self.chance.uniform(0.03, 0.05))
        return self.changes[-1] - start

    def results(self) -> dict[str, object]:
        """For each change, the time until holding register 0 had the new count, or a later one."""
        return {"latencies": self.latencies, "first_write": self.first_write}

    def _accept(self, unit: int, server: socket.socket) -> None:
        client = server.accept()[0]
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.selector.register(client, selectors.EVENT_READ, partial(self._serve, unit))

    def _serve(self, unit: int, client: socket.socket) -> None:
        fault = self.faults.get(unit)
        try:
            request = client.recv(300)  # one at a time, and on loopback each comes whole
            if not request or fault == "hangs up":
                raise ConnectionError
            if fault == "nonsense":
                client.sendall(self.chance.randbytes(20))
            elif fault != "silent":
                reply = bytes([request[7] | 0x80, 4]) if fault else self._reply(unit, request[7:])
                client.sendall(request[:4] + struct.pack(">HB", len(reply) + 1, request[6]) + reply)
        except ConnectionError:
            self.selector.unregister(client)
            client.close()

    def _reply(self, unit: int, pdu: bytes) -> bytes:
        function, address, count = struct.unpack_from(">BHH", pdu)
        now, holding = time.monotonic(), self.holding[unit]
        if function == 3:
            return bytes([3, 2 * count]) + holding[2 * address : 2 * (address + count)]
        if function == 4:
            start = 2 * self.chance.randrange(REGISTERS - count)
            data = self.noise[start : start + 2 * count]
            if self.changes:
                while self.changed + 1 < len(self.changes) and self.changes[self.changed + 1] <= now:
                    self.changed += 1
                data = struct.pack(">H", self.changed) + data[2:]
            return bytes([4, 2 * count]) + data
        data = pdu[3:] if function == 6 else pdu[6:]
        holding[2 * address : 2 * address + len(data)] = data
        self.first_write = self.first_write or now
        if self.changes and (written := int.from_bytes(holding[:2])) <= self.changed:
            self.latencies += [now - at for at in self.changes[len(self.latencies) + 1 : written + 1]]
        return pdu[:5]

    def obey(self, _: object) -> None:
        if not (line := sys.stdin.readline()):
            sys.exit()
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(self, method)(*arguments)), flush=True)


def main() -> None:
    devices = Devices(int(sys.argv[1]))
    devices.selector.register(sys.stdin, selectors.EVENT_READ, devices.obey)
    while True:
        for key, _ in devices.selector.select():
            key.data(key.fileobj)


if __name__ == "__main__":
    main()
