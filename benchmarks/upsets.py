"""What a reload, or the loss of the service process, costs a plant of 50 loops on a 20 ms task.

The measurements are constant and the set points off them, so each output climbs by one integral step a scan.
Any other move in the flight record is a bump. Each reload retunes every loop and changes one's law.
"""

import argparse
import contextlib
import math
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from crash import LOOPWRIGHT, children, connect, served
from loopwright.services.storage import archive

LOOPS = 50
STEP = 0.02 * 0.01  # the period times the integral gain times the error


def plant_text(edit: int) -> str:
    kp = 1 + edit % 2
    lines = [
        "version: 1",
        "name: upsets",
        "tasks: {main: {period: 20ms}}",
        "devices:",
        "  rack:",
        "    type: modbus",
    ]
    lines += [
        "    link: %s",
        "    inputs:",
        *(f"      T{n}: {{input: {n}}}" for n in range(LOOPS)),
        "    outputs:",
    ]
    lines += [
        f"      V{n}: {{holding: {2 * n}, type: float32, range: [0, 100], safe: 0}}" for n in range(LOOPS)
    ]
    lines.append("blocks:")
    for n in range(LOOPS):
        law = f"type: pid, action: reverse, kp: {kp}, ti: {100 * kp}s"
        if n == edit % LOOPS:
            law = "type: imc, model: {gain: 1, lags: [50s]}, lambda: 100s"
        lines.append(f"  L{n}: {{{law}, pv: T{n}, out: V{n}, sp: 51, mode: auto}}")
    models = (f"  M{n}: {{type: constant, value: 50, ports: {{out: T{n}}}}}" for n in range(LOOPS))
    return "\n".join([*lines, "models:", *models, ""])


def largest_move(state: Path) -> float:
    """In integral steps."""
    largest, last = 0.0, None
    for kind, *rest in archive.flight(state, 0):
        if kind == "start" and not rest[1]:
            last = None
        elif kind == "scan" and (outputs := rest[-1]) is not None:
            largest = max(
                largest, *(abs(new - old) for new, old in zip(outputs, last or outputs, strict=True))
            )
            last = outputs
    return largest / STEP


def stolen_ms() -> int:
    """The time for which a hypervisor has kept this machine's processors from it. It costs scans too."""
    return int(Path("/proc/stat").read_text().split()[8]) * 1000 // os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reloads", type=int, default=100)
    parser.add_argument("--priority", default=None)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, served(Path(folder), plant_text(0)) as path:
        state, link = Path(folder) / "state", path.read_text().split("link: ")[1].split()[0]
        command = [
            *LOOPWRIGHT,
            "run",
            str(path),
            "--state",
            str(state),
            *["--priority", arguments.priority] * bool(arguments.priority),
        ]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
            try:
                _upset(process, state, path, link, arguments.reloads)
            finally:
                process.terminate()
        print(f"largest move in one scan: {largest_move(state):.2f} integral steps")
        print(
            subprocess.run(
                [*LOOPWRIGHT, "replay", "--state", str(state)], capture_output=True, text=True
            ).stdout,
            end="",
        )


def _upset(process: "subprocess.Popen[bytes]", state: Path, path: Path, link: str, reloads: int) -> None:
    seen, stolen = {"scans": 0, "missed": 0}, [stolen_ms()]

    def ask(body: dict[str, object]) -> dict:  # type: ignore[type-arg]
        client = connect(process, state)
        assert client is not None
        with contextlib.closing(client):
            return client.ask(body)

    def tell(what: str) -> None:
        task = ask({"do": "status"})["tasks"]["main"]
        memory = Path(f"/proc/{process.pid}/statm").read_text().split()[1]
        scans, missed = (task[key] - seen[key] for key in seen)
        seen.update({key: task[key] for key in seen})
        latest, megabytes = task["late_us"]["max"] / 1000, int(memory) * 4 // 1024
        stolen.append(stolen_ms())
        figures = f"latest yet {latest:.1f} ms; {megabytes} MB; the host stole {stolen[-1] - stolen[-2]} ms"
        print(f"{what:30} missed {missed} of {scans + missed}; {figures}")

    time.sleep(5)
    tell("left alone")
    for edit in range(1, reloads + 1):
        path.write_text(plant_text(edit) % link, encoding="utf-8")
        assert (answer := ask({"do": "reload"})).get("applied"), answer
    tell(f"{reloads} reloads")
    for number, times in ((signal.SIGKILL, 5), (signal.SIGSTOP, 2)):
        longest = -math.inf
        for _ in range(times):
            (service,) = children(process.pid)
            os.kill(service, number)
            started = time.monotonic()
            while service in children(process.pid):
                time.sleep(0.05)
            ask({"do": "status"})
            longest = max(longest, time.monotonic() - started)
            time.sleep(1)
        tell(f"{times} x {number.name}, back in {longest:.1f} s")


if __name__ == "__main__":
    main()
