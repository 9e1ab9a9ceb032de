"""How much faster than real time the whole runtime runs on one core, on the virtual clock, wire and disk.

The plant has two Modbus devices and ten blocks on a 1 s task. Its loops are in automatic and its measurements
are noisy, so the valves move, and are written, in most scans. Each run has the start, a crash and an outage.
The runs with and without the built-in invariants take turns, and the time is this process's CPU time.
"""

import argparse
import statistics
import sys
import time

from loopwright.engine import Simulation
from loopwright.plantfile import Plant

TARGET = 1500
PLANT = """
version: 1
name: bench
tasks: {main: {period: 1s}}
devices:
  tank:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      LT1: {input: 0, type: float32}
      FT1: {input: 2, type: float32}
    outputs:
      FV1: {holding: 0, type: float32, range: [0, 100], safe: 0}
      PUMP: {coil: 0, safe: false}
  heater:
    type: modbus
    link: tcp://127.0.0.1:5021
    inputs:
      TT1: {input: 0, type: uint16, raw: [0, 4095], range: [0, 200]}
    outputs:
      HV1: {holding: 0, type: uint16, raw: [0, 4095], range: [0, 100], safe: 0}
blocks:
  LIC1: {type: pid, pv: LT1, sp: 50, mode: auto, action: reverse, kp: 1, ti: 2min, limits: [0, 100]}
  FIC1: {type: pid, pv: FT1, sp: LIC1.out, out: FV1, mode: cascade, action: reverse, kp: 0.5, ti: 5s}
  TIC1: {type: pid, pv: smooth.out, out: HV1, sp: target.out, mode: cascade, action: reverse, kp: 2, ti: 40s}
  smooth: {type: lag, in: TT1, time: 3s}
  target: {type: value, value: 50}
  P1: {type: motor, out: PUMP}
  delivered: {type: totaliser, in: FT1, per: 1min}
  duty: {type: calc, expr: FT1 * (TT1 - 20)}
  margin: {type: calc, expr: 90 - TT1}
  low: {type: timer, when: LT1 < 10, time: 5s}
models:
  valve: {type: transfer-function, gain: 1, lags: [4s], rest: {in: 50, out: 50}, ports: {in: FV1, out: FT1}}
  level: {type: transfer-function, gain: 1, lags: [2min], rest: {in: 50, out: 50}, ports: {in: FV1, out: LT1}}
  heat: {type: transfer-function, gain: 1, lags: [40s], rest: {in: 30, out: 50}, ports: {in: HV1, out: TT1}}
scenarios:
  unjudged: &run
    duration: %ds
    events:
      - {at: 0s, fault: {LT1: {noise: 0.2}, FT1: {noise: 0.2}, TT1: {noise: 0.2}}}
      - {at: 5s, set: {P1.start: true, target.value: 60}}
      - {at: 1min, crash: 3s}
      - {at: 2min, outage: {heater: 2s}}
    expect:
      - {after: 8min, always: actual(PUMP) and abs(actual(TT1) - 60) < 1 and abs(actual(LT1) - 50) < 1}
  judged: {<<: *run, built_in_invariants: true}
"""


def times_real_time(plant: Plant, scenario: str) -> float:
    """Raises SystemExit if the plant was not under control, or an invariant was broken."""
    started = time.process_time()
    verdict = Simulation(plant, scenario).finish()
    seconds = time.process_time() - started
    if verdict.status != "passed":
        sys.exit("\n".join(f"{one.name}: {one.detail}" for one in verdict.checks if one.status != "passed"))
    return plant.scenarios[scenario].duration / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3600, help="of plant time in each run; at least 600")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    plant = Plant(PLANT % arguments.seconds)
    times_real_time(Plant(PLANT % 600), "judged")  # so that the imports are not timed
    rounds = [[times_real_time(plant, name) for name in plant.scenarios] for _ in range(arguments.rounds)]
    names = ("Without the built-in invariants", "With them")
    for name, speeds in zip(names, zip(*rounds, strict=True), strict=True):
        median = statistics.median(speeds)
        print(
            f"{name}: {median:,.0f} times real time ({min(speeds):,.0f} to {max(speeds):,.0f})   "
            f"target {TARGET:,}: {'met' if median >= TARGET else 'NOT met'}"
        )


if __name__ == "__main__":
    main()
