"""The real runtime on four bad lines: Modbus TCP, RTU over TCP, and two ptys, with two units on each.

Every unit is asked for two values of the same shape, so a reply that is taken for another's shows at once.
A run with no faults comes first, to show how many scans the machine misses by itself.
"""

import argparse
import asyncio
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harness import resident_mb
from loopwright.core import Quality
from loopwright.engine.realtime.executor import Stop
from loopwright.engine.realtime.runtime import RealTime, Runtime
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile import Plant
from noisy_line import TIMEOUT, WRITTEN, signature

UNITS, ADDRESSES = (1, 2), (0, 10)


def units_text(links: Sequence[str]) -> str:
    lines = ["version: 1", "name: soak", "tasks: {main: {period: 10ms}}", "devices:"]
    for n, link in enumerate(links):
        for unit in UNITS:
            inputs = ", ".join(f"I{n}_{unit}_{at}: {{input: {at}, type: uint32}}" for at in ADDRESSES)
            lines += [f"  d{n}_{unit}:", "    type: modbus", f"    link: {link}", f"    unit_id: {unit}"]
            lines += [f"    timeout: {TIMEOUT}s", f"    inputs: {{{inputs}}}"]
            lines += [f"    outputs: {{O{n}_{unit}: {{holding: 0, safe: {WRITTEN}}}}}"]
    return "\n".join(lines)


class Checker:
    """Looks at every input in every scan."""

    def __init__(self, controller: Controller, exchanges: int, stopping: "asyncio.Future[Stop]") -> None:
        self.exchanges, self.stopping = exchanges, stopping
        self.inputs = {one: 0 for name, one in controller.signals.items() if name.startswith("I")}
        self.seen = dict.fromkeys(("good", "uncertain", "bad", "wrong"), 0)
        self.counts: dict[str, int] = {}
        self.memory: list[int] = []

    def commands(self, time_ns: int) -> Sequence[Any]:
        return ()

    def missed(self, task: str, slots: int) -> None:
        pass

    def scanned(self, task: str, time_ns: int, outcome: object) -> None:
        for signal, last in self.inputs.items():
            self.seen[str(signal.quality)] += 1
            if signal.quality is not Quality.BAD:
                line, unit, address = signal.name.split("_")
                named, count = divmod(int(signal.value), 1 << 24)
                if named != signature(int(unit), int(address)) or count < last:
                    self.seen["wrong"] += 1
                    continue
                self.inputs[signal] = count
                self.counts[line] = max(count, self.counts.get(line, 0))
        progress = sum(self.counts.values()) / self.exchanges
        if progress >= (len(self.memory) + 1) / 4:
            self.memory.append(round(1000 * resident_mb(os.getpid())))
        if progress >= 1 and not self.stopping.done():
            self.stopping.set_result(Stop("done"))


async def soak(exchanges: int, share: float, seed: int, priority: int | None = None) -> dict[str, Any]:
    command = [sys.executable, str(Path(__file__).with_name("noisy_line.py")), str(seed), str(share)]
    server = await asyncio.create_subprocess_exec(*command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert server.stdout
    try:
        controller = Controller(Plant(units_text(json.loads(await server.stdout.readline()))))
        stopping: asyncio.Future[Stop] = asyncio.get_running_loop().create_future()
        checker = Checker(controller, exchanges, stopping)
        runtime = Runtime(controller, controller.plant.layout.devices, checker, lambda *event: None, stopping)
        ending = await runtime.run(duration_ns=(60 + exchanges // 50) * 10**9, real_time=RealTime(priority))
    finally:
        served = json.loads((await server.communicate(b""))[0])
    return {
        "stopped_by": ending.stop.reason,
        "served": served,
        "samples": checker.seen,
        "scans": {key: ending.tasks["main"][key] for key in ("scans", "missed")},
        "resident_kb_by_quarter": checker.memory,
        "unwritten": ending.unwritten,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exchanges", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--priority", type=int, default=50)
    arguments = parser.parse_args()
    for share in (0.0, 0.05):
        result = asyncio.run(soak(arguments.exchanges, share, arguments.seed, arguments.priority))
        print(
            f"{share:.0%} of exchanges spoilt",
            *(f"  {key}: {value}" for key, value in result.items()),
            sep="\n",
        )
        if result["samples"]["wrong"] or result["served"]["wrong writes"] or result["stopped_by"] != "done":
            sys.exit("FAILED")


if __name__ == "__main__":
    main()
