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

from harness import (
    LOOPWRIGHT,
    NO_LINK,
    Run,
    children,
    plant_text,
    priority_option,
    resident_mb,
    served,
    stolen_ms,
)
from loopwright.storage import archive

LOOPS = 50
STEP = 0.02 * 0.01  # the period times the integral gain times the error


def edited(edit: int, link: str = NO_LINK) -> str:
    def law(loop: int) -> str:
        if loop == edit % LOOPS:
            return "type: imc, model: {gain: 1, lags: [50s]}, lambda: 100s, sp: 51, mode: auto"
        return (
            f"type: pid, action: reverse, kp: {1 + edit % 2}, ti: {100 * (1 + edit % 2)}s, sp: 51, mode: auto"
        )

    return plant_text(LOOPS, "20ms", [link], law, models=True)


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reloads", type=int, default=100)
    parser.add_argument("--priority", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, served(Path(folder), edited(0)) as path:
        with contextlib.closing(Run(path, *priority_option(arguments.priority))) as run:
            _upset(run, path, arguments.reloads)
        print(f"largest move in one scan: {largest_move(run.state):.2f} integral steps", flush=True)
        subprocess.run([*LOOPWRIGHT, "replay", "--state", str(run.state)], check=True)


def _upset(run: Run, path: Path, reloads: int) -> None:
    seen, stolen = {"scans": 0, "missed": 0}, [stolen_ms()]
    process, link = run.process, path.read_text().split("link: ")[1].split()[0]

    def tell(what: str) -> None:
        task = run.task()
        scans, missed = (task[key] - seen[key] for key in seen)
        seen.update({key: task[key] for key in seen})
        latest, megabytes = task["late_us"]["max"] / 1000, round(resident_mb(process.pid))
        stolen.append(stolen_ms())
        figures = f"latest yet {latest:.1f} ms; {megabytes} MB; the host stole {stolen[-1] - stolen[-2]} ms"
        print(f"{what:30} missed {missed} of {scans + missed}; {figures}")

    time.sleep(5)
    tell("left alone")
    for edit in range(1, reloads + 1):
        path.write_text(edited(edit, link), encoding="utf-8")
        assert (answer := run.ask("reload")).get("applied"), answer
    tell(f"{reloads} reloads")
    for number, times in ((signal.SIGKILL, 5), (signal.SIGSTOP, 2)):
        longest = -math.inf
        for _ in range(times):
            (service,) = children(process.pid)
            os.kill(service, number)
            started = time.monotonic()
            while service in children(process.pid):
                time.sleep(0.05)
            run.task()
            longest = max(longest, time.monotonic() - started)
            time.sleep(1)
        tell(f"{times} x {number.name}, back in {longest:.1f} s")


if __name__ == "__main__":
    main()
