"""Modbus units behind a bad line, written without any of Loopwright's code.

Arguments: a seed and the share of exchanges to spoil. It prints its links as JSON, serves until its input
ends, and then prints what it did. Each value that it serves names its own unit and address, and counts up.
"""

import json
import os
import random
import socket
import struct
import sys
import threading
import time
import tty
from collections import Counter
from collections.abc import Callable

TIMEOUT = 0.03
FAULTS = ("dropped", "delayed", "cut", "corrupted", "split")
WRITTEN = 0x5A5A
done: Counter[str] = Counter()


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return struct.pack("<H", value)


def signature(unit: int, address: int) -> int:
    return unit << 5 | address


class Line:
    def __init__(self, seed: str, share: float, rtu: bool) -> None:
        self.chance, self.share, self.rtu = random.Random(seed), share, rtu
        self.count = 0

    def reply(self, request: bytes) -> bytes:
        unit, function, address, number = struct.unpack(">BBHH", request[:6] if self.rtu else request[6:])
        self.count += 1
        if function == 6:
            done["wrong writes"] += number != WRITTEN
            body = struct.pack(">BBHH", unit, function, address, number)
        elif function == 3:
            body = struct.pack(">BBBH", unit, function, 2, WRITTEN)
        else:
            body = struct.pack(">BBBI", unit, function, 4, signature(unit, address) << 24 | self.count)
        return body + crc(body) if self.rtu else request[:4] + struct.pack(">H", len(body)) + body

    def serve(self, receive: Callable[[int], bytes], send: Callable[[bytes], object]) -> None:
        size, chance = 8 if self.rtu else 12, self.chance
        while True:
            request = b""
            while len(request) < size:
                if not (piece := receive(size - len(request))):
                    return
                request += piece
            data = bytearray(self.reply(request))
            fault = chance.choice(FAULTS) if chance.random() < self.share else "clean"
            done[fault] += 1
            if fault == "delayed":
                time.sleep(TIMEOUT * chance.uniform(0.5, 6))
            elif fault == "cut":
                del data[chance.randrange(1, len(data)) :]
            elif fault == "corrupted":
                # Modbus TCP has no check of its own on the data, so only the header can be spoilt there.
                for bit in chance.sample(range(8 * (len(data) if self.rtu else 9)), chance.randint(1, 3)):
                    data[bit // 8] ^= 1 << bit % 8
            while fault == "split" and len(data) > 1:
                send(bytes(data[: (cut := chance.randrange(1, len(data)))]))
                del data[:cut]
                time.sleep(0.004)
            if fault != "dropped":
                send(bytes(data))


def over_tcp(line: Line) -> str:
    server = socket.create_server(("127.0.0.1", 0))

    def accept() -> None:
        while True:
            with server.accept()[0] as client:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                try:
                    line.serve(client.recv, client.sendall)
                except OSError:
                    continue

    threading.Thread(target=accept, daemon=True).start()
    return f"{'rtu+' * line.rtu}tcp://127.0.0.1:{server.getsockname()[1]}"


def over_pty(line: Line) -> str:
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    arguments = (lambda size: os.read(ours, size), lambda data: os.write(ours, data))
    threading.Thread(target=line.serve, args=arguments, daemon=True).start()
    return f"rtu://{os.ttyname(theirs)}?baud=115200"


def main() -> None:
    seed, share = sys.argv[1], float(sys.argv[2])
    kinds = [(over_tcp, False), (over_tcp, True), (over_pty, True), (over_pty, True)]
    print(
        json.dumps([start(Line(f"{seed} {n}", share, rtu)) for n, (start, rtu) in enumerate(kinds)]),
        flush=True,
    )
    sys.stdin.read()
    print(json.dumps(done))


if __name__ == "__main__":
    main()
