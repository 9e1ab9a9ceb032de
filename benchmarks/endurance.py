"""Twenty minutes on a 10 ms task, under device faults, broker restarts, reloads and page traffic.

Fifty loops are on five devices. Every 5 s a device fails for 2 s, in one of four ways. Every 20 s one reload
is refused, and another brings new gains. Every 30 s mosquitto is killed and started again. Five pages come
and go, query the history and move set points. Memory and descriptors are medians of each fifth of the run.
"""

import argparse
import asyncio
import itertools
import json
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
from websockets.asyncio.client import connect as open_page

from harness import (
    PI,
    Field,
    Run,
    children,
    free_port,
    get,
    plant_text,
    priority_option,
    resident_mb,
    stolen_ms,
)

LOOPS, DEVICES = 50, 5
FAULTS = ("silent", "hangs up", "refuses", "nonsense")
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or ""


class Ordeal:
    def __init__(self, run: Run, field: Field, path: Path, web: int, broker: int) -> None:
        self.run, self.field, self.path, self.web, self.broker = run, field, path, web, broker
        self.chance, self.done = random.Random(1), Counter[str]()
        self.pids = [run.process.pid, *children(run.process.pid)]
        self.readings: list[list[float]] = []

    async def faults(self) -> None:
        for fault in itertools.cycle(FAULTS):
            await asyncio.sleep(3)
            self.field.ask("fail", unit := self.chance.randrange(DEVICES), fault)
            await asyncio.sleep(2)
            self.field.ask("fail", unit, None)
            self.done["device faults"] += 1

    async def reloads(self) -> None:
        for edit in itertools.count(1):
            await asyncio.sleep(20)
            self.path.write_text(edited(edit, self.field).replace("name: bench", "name: other"))
            assert not (await asyncio.to_thread(self.run.ask, "reload"))["ok"]
            self.path.write_text(edited(edit, self.field))
            answer = await asyncio.to_thread(self.run.ask, "reload")
            assert answer.get("applied"), answer
            self.done["reloads"] += 1

    async def brokers(self) -> None:
        while True:
            mosquitto = await asyncio.create_subprocess_exec(
                MOSQUITTO, "-p", str(self.broker), stderr=subprocess.PIPE
            )
            try:
                await asyncio.sleep(27)
            finally:
                mosquitto.kill()
                log = (await mosquitto.communicate())[1]
            assert b"New client connected" in log, "the plant did not come back to the broker"
            await asyncio.sleep(3)
            self.done["broker restarts"] += 1

    async def page(self) -> None:
        watch = [f"L{n}.{port}" for n in range(LOOPS) for port in ("pv", "sp", "out", "actual_mode")]
        while True:
            async with open_page(f"ws://127.0.0.1:{self.web}/api/live", proxy=None) as live:
                await live.send(json.dumps({"watch": watch}))
                async with asyncio.timeout(120):
                    for _ in range(self.chance.randrange(10, 100)):
                        await live.recv()
            loop = f"L{self.chance.randrange(LOOPS)}"
            await asyncio.to_thread(get, self.web, f"/api/history?name={loop}.pv&since=-600")
            answer = await asyncio.to_thread(
                self.run.ask, "set", values={f"{loop}.sp": self.chance.uniform(49.9, 50.1)}
            )
            assert answer["ok"], answer
            self.done["page visits"] += 1

    async def watch(self, seconds: int) -> None:
        for _ in range(seconds):
            await asyncio.sleep(1)
            self.readings.append(
                [one for pid in self.pids for one in (resident_mb(pid), len(os.listdir(f"/proc/{pid}/fd")))]
            )

    async def endure(self, seconds: int) -> None:
        async with asyncio.TaskGroup() as group:
            work = (self.faults(), self.reloads(), self.brokers(), *(self.page() for _ in range(5)))
            tasks = [group.create_task(one) for one in work]
            await self.watch(seconds)
            for task in tasks:
                task.cancel()


def edited(edit: int, field: Field) -> str:
    return plant_text(LOOPS, "10ms", field.links, PI.replace("kp: 2", f"kp: {2 + edit % 2}"), timeout="50ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=1200)
    parser.add_argument("--priority", type=int, default=50)
    arguments = parser.parse_args()
    if not MOSQUITTO:
        sys.exit("This needs mosquitto (Debian: apt install mosquitto)")
    with tempfile.TemporaryDirectory() as folder, closing(Field(DEVICES)) as field:
        path, log, web, broker = (
            Path(folder) / "plant.yaml",
            Path(folder) / "gc.txt",
            free_port(),
            free_port(),
        )
        path.write_text(edited(0, field))
        program = [sys.executable, str(Path(__file__).with_name("timed_collector.py")), str(log)]
        options = [
            "--web",
            web,
            "--broker",
            f"mqtt://127.0.0.1:{broker}",
            *priority_option(arguments.priority),
        ]
        with closing(Run(path, *options, program=program)) as run:
            ordeal, start, stolen = Ordeal(run, field, path, web, broker), time.monotonic(), stolen_ms()
            asyncio.run(ordeal.endure(arguments.seconds))
            task, end, stolen = run.task(), time.monotonic(), stolen_ms() - stolen
        pauses = np.loadtxt(log)
    print(f"{arguments.seconds} s:", ", ".join(f"{count} {what}" for what, count in ordeal.done.items()))
    print(f"  missed {task['missed']} of {task['scans'] + task['missed']} scans; {stolen} ms stolen")
    names = itertools.product(("control", "service"), ("MB", "descriptors"))
    for name, readings in zip(names, np.transpose(ordeal.readings), strict=True):
        print(" ", *name, *(f"{statistics.median(fifth):.1f}" for fifth in np.array_split(readings, 5)))
    pauses = pauses[(start < pauses[:, 0]) & (pauses[:, 0] < end)]
    print(f"  {pauses[:, 2].sum():.0f} of {len(pauses)} garbage collections were inside a scan")
    for generation in range(3):
        if len(found := pauses[pauses[:, 1] == generation]):
            wall, used = 1000 * found[:, 3:].T
            print(
                f"  generation {generation}: {len(wall)}, of which {sum(wall > 1)} over 1 ms; median "
                f"{np.median(wall):.2f} ms, longest {max(wall):.2f} ms, or {max(used):.2f} in processor time"
            )


if __name__ == "__main__":
    main()
