"""The cost of a scan of PID loops, beside as many bare simple-pid calls in the same run.

Each loop reads its own device input and drives its own device output. A timed scan takes a fresh sample of
every input, solves, arbitrates every output, and gathers the values for the device.
"""

import argparse
import random
import statistics
import time
from collections.abc import Callable

from simple_pid import PID

from harness import PI, plant_text
from loopwright.core import Quality, Reading
from loopwright.engine.outputs.output import OutputReport
from loopwright.engine.scan.controller import Controller
from loopwright.engine.scan.exchange import Sample
from loopwright.plantfile import Plant

PERIOD, TURN = 0.1, 5
VARIANTS = {
    "PI": PI,
    "PID": f"{PI}, td: 2s",
    "PID, rate limit and ramp": f"{PI}, td: 2s, rate_limit: 50/s, sp_ramp: 1/s",
    "PID, feedforward": f"{PI}, td: 2s, feedforward: T0",
    "PID, wired set point": PI.replace("sp: 50, mode: auto", "td: 2s, sp: T0, mode: cascade"),
}


def measurements(loops: int) -> list[list[float]]:
    noise = random.Random(1)
    return [[noise.gauss(50, 0.1) for _ in range(loops)] for _ in range(8)]


def ours(loops: int, law: str) -> Callable[[int], None]:
    controller = Controller(Plant(plant_text(loops, f"{PERIOD}s", law=law)))
    samples = [[Sample("rack", [Reading(pv, Quality.GOOD) for pv in row])] for row in measurements(loops)]
    read_back = [OutputReport(f"V{n}", Quality.GOOD, 40.0) for n in range(loops)]
    controller.start([samples[0][0]._replace(reports=read_back)])

    def scan(slot: int) -> None:
        controller.scan("main", slot, samples[slot % len(samples)])
        controller.demand("rack")
        assert controller.signals["L0.actual_mode"].value in ("auto", "cascade")

    return scan


def peer(loops: int) -> Callable[[int], None]:
    pids = [
        PID(2, 2 / 30, 4, 50, sample_time=None, output_limits=(0, 100), starting_output=40)
        for _ in range(loops)
    ]
    rows = measurements(loops)

    def scan(slot: int) -> None:
        for pid, pv in zip(pids, rows[slot % len(rows)], strict=True):
            pid(pv, PERIOD)

    return scan


def median_ms(scans: list[Callable[[int], None]], rounds: int) -> list[float]:
    """They take turns, so that a noisy machine slows them alike, and each has its turn with a warm cache."""
    times: list[list[int]] = [[] for _ in scans]
    for first in range(0, rounds, TURN):
        for scan, found in zip(scans, times, strict=True):
            for slot in range(first, first + TURN):
                start = time.perf_counter_ns()
                scan(slot)
                found.append(time.perf_counter_ns() - start)
    return [statistics.median(found) / 1e6 for found in times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=1000)
    arguments = parser.parse_args()
    print(f"{arguments.loops} loops, median of {arguments.rounds} scans")
    for name, law in VARIANTS.items():
        mine, theirs = median_ms([ours(arguments.loops, law), peer(arguments.loops)], arguments.rounds)
        print(f"  {name:26} {mine:6.2f} ms   simple-pid {theirs:6.2f} ms   ratio {mine / theirs:.2f}")
    sizes = (arguments.loops, 10 * arguments.loops)
    scans = [*(ours(loops, VARIANTS["PID"]) for loops in sizes), *map(peer, sizes)]
    small, large, peer_small, peer_large = median_ms(scans, arguments.rounds // 5)
    print(
        f"{sizes[1]} PID loops: {large:.1f} ms, which is {large / small:.1f} times as much; "
        f"simple-pid {peer_large:.1f} ms, {peer_large / peer_small:.1f} times"
    )


if __name__ == "__main__":
    main()
