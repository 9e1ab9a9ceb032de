"""How often `assess` calls a loop sticky or oscillating, over simulated loops whose fault is known."""

import argparse
import itertools
import json
from collections import Counter
from typing import NamedTuple

import numpy as np

from loopwright.analysis.assess import Record, assess_loop
from loopwright.engine import Simulation
from loopwright.plantfile import Plant

BAND = 2.0


class Process(NamedTuple):
    """Of unit gain; with no lag, an integrator of 0.05 a second."""

    lag: float | None
    delay: float

    def gains(self) -> tuple[float, float]:
        """A sound PI tuning at 1 s: that of Grimholt and Skogestad (2012)."""
        delay = self.delay + 0.5
        if self.lag is None:
            return 10 / delay, 8 * delay
        return (self.lag + delay / 3) / (2 * delay), min(self.lag + delay / 3, 8 * delay)

    def ultimate(self) -> float:
        """The factor on that gain at which the sampled loop is on the edge of stability."""
        z = np.exp(1j * np.linspace(0.02, 3, 20_000))
        pole = 1.0 if self.lag is None else np.exp(-1 / self.lag)
        kp, ti = self.gains()
        loop = kp * (1 + z / (z - 1) / ti) * (1 - pole or 0.05) / (z - pole) * z**-self.delay
        return float(1 / abs(loop[np.flatnonzero((loop.imag[:-1] < 0) & (loop.imag[1:] >= 0))[0]]))


PROCESSES = {
    "flow": Process(3, 1),
    "temperature": Process(20, 4),
    "belt": Process(2, 10),
    "level": Process(None, 3),
}
CONDITIONS = ("healthy", "over-tuned", "unstable", "sticky")
UPSETS = ("drift", "load steps", "set point steps")


def simulate(
    process: Process, condition: str, upset: str, noise: float, seed: int, seconds: int = 2000
) -> Record:
    kp, ti = process.gains()
    kp *= {"over-tuned": 0.95 * process.ultimate(), "unstable": 1.3 * process.ultimate()}.get(condition, 0.8)
    chance = np.random.default_rng(seed)
    faults = {"PV": {"noise": noise}, "GUST": {"noise": 0.02}}
    faults |= {"OUT": {"stiction": BAND}} if condition == "sticky" else {}
    events = [{"at": "0s", "fault": faults, "set": {"LOOP.sp": 51}}]
    for at in sorted(chance.integers(1, seconds, 3 * (upset != "drift"))):
        step = chance.normal(0, 3)
        change = {"load.value": step} if upset == "load steps" else {"LOOP.sp": 50 + step}
        events.append({"at": f"{at}s", "set": change})
    path = {"gain": 1, "lags": [f"{process.lag}s"]} if process.lag else {"gain": 0.05, "integrator": True}
    loop = {"type": "pid", "pv": "PV", "out": "OUT", "sp": 50, "mode": "auto", "action": "reverse"}
    file = {
        "version": 1,
        "name": "trial",
        "tasks": {"main": {"period": "1s"}},
        "blocks": {
            "LOOP": loop | {"kp": kp, "ti": f"{ti}s", "limits": [0, 100], "initial": 50},
            "walk": {"type": "calc", "expr": "previous(walk.out) + GUST"},
            "both": {"type": "calc", "expr": "walk.out + STEP", "out": "LOAD"},
        },
        "models": {
            "gust": {"type": "constant", "value": 0, "ports": {"out": "GUST"}},
            "load": {"type": "constant", "value": 0, "ports": {"out": "STEP"}},
            "plant": {
                "type": "transfer-matrix",
                "model": [[path | {"delay": f"{process.delay}s"}, path]],
                "rest": {"in": [50, 0], "out": [50]},
                "ports": {"in1": "OUT", "in2": "LOAD", "out1": "PV"},
            },
        },
        "scenarios": {"trial": {"duration": f"{seconds}s", "seed": seed, "events": events}},
    }
    return record_of(Simulation(Plant(json.dumps(file), document=file), "trial"), process.delay)


def record_of(simulation: Simulation, delay: float, loop: str = "LOOP") -> Record:
    ports = [simulation.signals[f"{loop}.{port}"] for port in ("pv", "sp", "out")]
    times, pv, sp, out = np.array([[time, *(port.value for port in ports)] for time in simulation]).T
    return Record(loop, times, pv, sp, out, delay=delay)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000)
    seeds = itertools.count(parser.parse_args().seed)
    print("| Loops | Count | Stiction likely | Possible | Oscillating |\n|---|---|---|---|---|")
    for condition in CONDITIONS:
        cases = itertools.product(PROCESSES.values(), UPSETS, (0.02, 0.1))
        found = [
            assess_loop(simulate(one, condition, upset, noise, next(seeds))) for one, upset, noise in cases
        ]
        calls, cycling = Counter(one.stiction for one in found), sum(bool(one.oscillating) for one in found)
        print(
            f"| {condition} | {len(found)} | {calls['likely']} | {calls['possible']} | {cycling} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
