"""The CPU time of 100 minutes of the grinding circuit in `sim`, after start-up. The aim is under 2 s."""

import argparse
import statistics
import time

from loopwright.engine import Simulation
from loopwright.plantfile import Plant
from loopwright.plantfile.examples import examples

IDEAL = """
version: 1
name: ideal
tasks: {main: {period: 6s}}
blocks:
  AIC1: {type: pid, pv: size, out: water, mode: auto, action: reverse, kp: 10, ti: 2min}
  LIC1: {type: pid, pv: level, out: ore, mode: auto, action: reverse, kp: 1695, ti: 5min}
models:
  circuit:
    type: grinding-circuit
    hardness_model: MODEL
    ports: {ore: ore, sump_water: water, overflow_size: size, sump_level: level}
"""
SCENARIO = """
scenarios:
  harder:
    duration: 100min
    events: [{at: 2min, set: {circuit.hardness: 50}}]
    expect: [{after: 99min, always: ore < 55 and abs(size - 81.05) < 0.1}]
"""


def cpu_seconds(plant: Plant) -> float:
    simulation = Simulation(plant, "harder")
    start = time.process_time()
    verdict = simulation.finish()
    spent = time.process_time() - start
    assert verdict.status == "passed", verdict.checks
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    texts = {
        f"ideal signals, 6 s scan, {model}": IDEAL.replace("MODEL", model)
        for model in ("instant", "carried", "two-ores")
    }
    example = examples()["grinding-circuit"].read_text(encoding="utf-8")
    texts["the example: instruments, 2 s scan"] = example.split("scenarios:")[0]
    print(f"100 min of the circuit under two PI loops; CPU seconds, median and best of {rounds}")
    for name, text in texts.items():
        times = [cpu_seconds(Plant(text + SCENARIO)) for _ in range(rounds)]
        print(f"  {name:36} {statistics.median(times):5.2f} {min(times):5.2f}")


if __name__ == "__main__":
    main()
