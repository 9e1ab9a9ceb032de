"""What the benchmarks share: a plant file of many loops, real processes, and readings of the machine."""

import contextlib
import itertools
import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from loopwright.processes.client import Client
from loopwright.storage.directory import StateError

LOOPWRIGHT = [sys.executable, "-m", "loopwright"]
NO_LINK = "tcp://127.0.0.1:5020"
PI = "type: pid, action: reverse, kp: 2, ti: 30s, sp: 50, mode: auto"
_BLOCK, _turns = 100, itertools.count()


def plant_text(
    loops: int,
    period: str,
    links: Sequence[str] = (NO_LINK,),
    law: str | Callable[[int], str] = PI,
    timeout: str = "200ms",
    models: bool = False,
) -> str:
    """Loop `Ln` reads `Tn` and drives `Vn`. The loops are dealt out to the links, in equal runs."""
    lines, each = ["version: 1", "name: bench", f"tasks: {{main: {{period: {period}}}}}", "devices:"], loops
    each //= len(links)
    for rack, link in enumerate(links):
        tags = list(enumerate(range(rack * each, (rack + 1) * each)))
        lines += [f"  rack{rack or ''}:", "    type: modbus", f"    link: {link}", f"    timeout: {timeout}"]
        lines += ["    inputs:"]
        lines += [f"      T{n}: {{input: {at}, raw: [0, 10000], range: [0, 100]}}" for at, n in tags]
        lines += ["    outputs:"]
        lines += [
            f"      V{n}: {{holding: {at}, raw: [0, 10000], range: [0, 100], safe: 0}}" for at, n in tags
        ]
    lines += ["blocks:"]
    lines += [f"  L{n}: {{pv: T{n}, out: V{n}, {law(n) if callable(law) else law}}}" for n in range(loops)]
    if models:
        lines += ["models:"]
        lines += [f"  M{n}: {{type: constant, value: 50, ports: {{out: T{n}}}}}" for n in range(loops)]
    return "\n".join([*lines, ""])


@contextlib.contextmanager
def served(folder: Path, text: str) -> Iterator[Path]:
    """The plant file, with its link pointing at a `loopwright plant` that serves it."""
    path = folder / "plant.yaml"
    path.write_text(text, encoding="utf-8")
    command = [*LOOPWRIGHT, "plant", str(path), "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as plant:
        try:
            assert plant.stdout is not None
            link = json.loads(plant.stdout.readline())["devices"]["rack"]["link"]
            path.write_text(text.replace(NO_LINK, link), encoding="utf-8")
            yield path
        finally:
            plant.kill()


class Field:
    """The devices of `field.py`, in a process of their own."""

    def __init__(self, count: int = 1) -> None:
        command = [sys.executable, str(Path(__file__).with_name("field.py")), str(count)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.links: list[str] = self.ask("links")

    def ask(self, *words: object) -> Any:
        assert self._process.stdout is not None
        print(json.dumps(words), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate("")


class Run:
    """`loopwright run`, once it takes commands. Its state is kept beside the plant file."""

    def __init__(self, path: Path, *options: object, program: Sequence[str] = LOOPWRIGHT) -> None:
        self.state, self._log = path.with_name("state"), path.with_name("log.txt")
        command = [*program, "run", str(path), "--state", str(self.state), *map(str, options)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            self.task()
            if "--web" in options:
                self._await_page()
            for refusal in re.findall("cannot (?:take priority|lock memory).*", self._log.read_text()):
                print(f"  ({refusal})")
        except BaseException:
            self.close()
            raise

    def _await_page(self) -> None:
        deadline = time.monotonic() + 60
        while "the operator page is at" not in self._log.read_text():
            assert time.monotonic() < deadline, self._log.read_text()
            time.sleep(0.05)

    def ask(self, do: str, **body: object) -> Any:
        client = connect(self.process, self.state)
        assert client is not None, self._log.read_text()
        with contextlib.closing(client):
            return client.ask({"do": do} | body)

    def task(self) -> Any:
        return self.ask("status", brief=True)["tasks"]["main"]

    def close(self) -> None:
        self.process.terminate()
        self.process.wait(60)


def connect(process: "subprocess.Popen[bytes]", state: Path) -> Client | None:
    """None if it ends without ever taking commands."""
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(StateError):
            client = Client(state)
            try:
                if client.ask({"do": "status", "brief": True})["ok"]:
                    return client
            except StateError:
                pass
            client.close()
        time.sleep(0.02)
    return None


def priority_option(priority: int) -> list[str]:
    return ["--priority", str(priority)] if priority else []


def free_port() -> int:
    """Below those that the kernel hands out, and from this process's own block, so that it stays free."""
    for _ in range(_BLOCK):
        port = 11_000 + _BLOCK * (os.getpid() % 200) + next(_turns) % _BLOCK
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def get(port: int, path: str) -> Any:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}{path}", timeout=120) as answer:
        return json.load(answer)


def children(pid: int) -> list[int]:
    return [
        int(one) for file in Path(f"/proc/{pid}/task").glob("*/children") for one in file.read_text().split()
    ]


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def stolen_ms() -> int:
    """The time for which a hypervisor has kept this machine's processors from it. It costs scans too."""
    return int(Path("/proc/stat").read_text().split()[8]) * 1000 // os.sysconf("SC_CLK_TCK")
