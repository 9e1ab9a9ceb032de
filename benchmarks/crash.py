"""kill -9 at random moments under a stream of commands. None that was reported as stored may be lost.

Each round starts `loopwright run` on one state directory, against `loopwright plant`, and checks what came
back. By turns it kills the control process alone, and both processes at once as a power cut would. The disk's
own cache is not lost that way, so this tests the order of the writes and not the disk's honesty.
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from harness import LOOPWRIGHT, children, connect, served
from loopwright.processes.client import Client
from loopwright.storage import store
from loopwright.storage.directory import StateError

PLANT = """
version: 1
name: crash
tasks: {main: {period: 10ms}}
devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    timeout: 10s # a stall of the machine is not what this measures
    inputs: {PV: {input: 0, type: float32}}
    outputs: {OUT: {holding: 0, type: float32, range: [0, 100], safe: 0}}
blocks:
  L: {type: pid, pv: PV, out: OUT, sp: 50, mode: auto, action: reverse, kp: 0.5, ti: 1s}
  a: {type: value, value: 0}
  b: {type: value, value: 0}
models:
  m: {type: transfer-function, gain: 1, lags: [1s], rest: {in: 50, out: 50}, ports: {in: OUT, out: PV}}
"""


@dataclass
class Tally:
    kills: int = 0
    stored: int = 0
    lost: int = 0
    torn: int = 0
    unopened: int = 0
    bumped: int = 0
    in_doubt: int = 0


def crash(kills: int, seed: int = 1) -> Tally:
    chance, tally, sent = random.Random(seed), Tally(), 0
    promised: list[int] = []
    with tempfile.TemporaryDirectory() as folder, served(Path(folder), PLANT) as path:
        state = Path(folder) / "state"
        command = [*LOOPWRIGHT, "run", str(path), "--state", str(state)]
        for round_ in range(kills + 1):
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
                try:
                    client = connect(process, state)
                    if client is None:
                        tally.unopened += 1
                        continue
                    with contextlib.closing(client):
                        _check(client, promised[-1] if promised else 0, tally)
                        if round_ < kills:
                            victims = [process.pid, *children(process.pid) * (round_ % 2)]
                            sent = _stream(client, victims, chance.uniform(0, 0.4), sent, promised)
                            tally.kills += 1
                        else:  # after a kill, its service process would still be writing to the folder
                            process.terminate()
                            process.wait(60)
                finally:
                    process.kill()
        journalled = {
            change.new for event in store.events(state, 0, float("inf")) for change in event.changes
        }
        tally.stored, tally.lost = len(promised), tally.lost + len(set(promised) - journalled)
        tally.unopened += len(list(state.glob("*.damaged-*")))
    return tally


def _check(client: Client, promised: int, tally: Tally) -> None:
    names = ["a.value", "b.value", "L.mode", "L.out"]
    a, b, mode, out = (one["value"] for one in client.ask({"do": "get", "names": names})["signals"].values())
    tally.lost += a < promised
    tally.torn += a != b
    tally.bumped += abs(out - 50) > 0.01
    if mode != "auto":
        tally.in_doubt += 1
        client.ask({"do": "set", "values": {"L.mode": "auto"}})


def _stream(client: Client, victims: list[int], delay: float, sent: int, promised: list[int]) -> int:
    def kill() -> None:
        for pid in victims:
            os.kill(pid, signal.SIGKILL)

    killer = threading.Timer(delay, kill)
    killer.start()
    with contextlib.suppress(StateError):
        while True:
            sent += 1
            if client.ask({"do": "set", "values": {"a.value": sent, "b.value": sent}}).get("stored"):
                promised.append(sent)
    killer.join()
    return sent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    tally = crash(parser.parse_args().kills)
    print(tally)
    sys.exit(bool(tally.lost or tally.torn or tally.unopened or tally.bumped))


if __name__ == "__main__":
    main()
