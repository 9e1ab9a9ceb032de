"""How late scans start, beside cyclictest: 50 loops on a 2 ms task, with five pages open in Chromium.

The two take turns. In cyclictest's turn the same plant and pages run, with the plant at normal priority so
that it cannot stand in the way of a real-time peer. For both, a wake-up that is over a period late counts as
missed slots, and then as late for the slot that it reached. It needs Chromium and cyclictest (rt-tests).
"""

import argparse
import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from playwright.sync_api import sync_playwright

from harness import Field, Run, free_port, plant_text, priority_option, stolen_ms

PERIOD_US = 2000


class Lateness(NamedTuple):
    median: float
    p99: float
    missed: float

    def __str__(self) -> str:
        return f"{self.median:5.1f} / {self.p99:6.1f} us, {self.missed:4.0f} missed"


def cyclictest(folder: Path, priority: int, seconds: int) -> Lateness:
    policy = f"--priority={priority}" if priority else "--policy=other"
    options = f"--quiet --default-system --interval={PERIOD_US} --duration={seconds} --histogram=200000"
    command = ["cyclictest", policy, *options.split(), f"--json={folder / 'peer.json'}"]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        sys.exit(f"cyclictest failed: {done.stderr}")
    histogram = json.loads((folder / "peer.json").read_text())["thread"]["0"]["histogram"]
    late = np.repeat([int(us) for us in histogram], list(histogram.values()))
    return Lateness(*np.percentile(late % PERIOD_US, [50, 99]), (late // PERIOD_US).sum())


def turn(pages: list[Any], priority: int, seconds: int, *, peer: bool) -> Lateness:
    with tempfile.TemporaryDirectory() as folder, closing(Field()) as field:
        path, port = Path(folder) / "plant.yaml", free_port()
        path.write_text(plant_text(50, f"{PERIOD_US / 1000}ms", field.links))
        with closing(Run(path, "--web", port, *priority_option(0 if peer else priority))) as run:
            for page in pages:
                page.goto(f"http://127.0.0.1:{port}/")
                page.wait_for_selector('[data-signal="L49.out"]:not(.waiting)')
            if peer:
                return cyclictest(Path(folder), priority, seconds)
            missed = run.task()["missed"]
            time.sleep(seconds)
            task = run.task()  # its percentiles go back to the start, so the opening of the pages is in them
            return Lateness(task["late_us"]["p50"], task["late_us"]["p99"], task["missed"] - missed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--priority", type=int, nargs="+", default=[50, 0], help="0 is normal priority")
    arguments = parser.parse_args()
    if not (shutil.which("cyclictest") and shutil.which("chromium")):
        sys.exit("This needs cyclictest and chromium (Debian: apt install rt-tests chromium)")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        pages = [browser.new_page() for _ in range(5)]
        for priority in arguments.priority:
            if os.geteuid() and resource.getrlimit(resource.RLIMIT_RTPRIO)[0] < max(priority, 1):
                sys.exit("cyclictest needs root, or a real-time priority allowed by ulimit -r")
            print(f"Priority {priority or 'normal'}: median / p99, in turns of {arguments.seconds} s")
            rounds = []
            for _ in range(arguments.rounds):
                stolen = stolen_ms()
                rounds.append([turn(pages, priority, arguments.seconds, peer=one) for one in (False, True)])
                print(f"  {rounds[-1][0]}   cyclictest {rounds[-1][1]}   {stolen_ms() - stolen} ms stolen")
            ours, theirs = (
                Lateness(*map(statistics.median, zip(*side, strict=True)))
                for side in zip(*rounds, strict=True)
            )
            print(f"  {ours}   cyclictest {theirs}   medians of the rounds")
            print(
                f"  ratio of medians {ours.median / theirs.median:.2f}; p99 {ours.p99 - theirs.p99:+.0f} us"
            )


if __name__ == "__main__":
    main()
