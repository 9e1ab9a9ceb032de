"""Steps a second in virtual time, for one PI loop on a first-order plant, beside python-control.

The peer is the same loop with the same output limits, as two systems joined by `interconnect` and run by
`input_output_response`. Each gives the measurement and the output of every step, and the two must agree.
"""

import argparse
import math
import statistics
import time
from collections.abc import Callable

import numpy as np

import control
from loopwright.engine import Simulation
from loopwright.plantfile import Plant

GAIN, LAG, KP, TI = 2.0, 50.0, 1.5, 40.0
PLANT = f"""
version: 1
name: bench
tasks: {{main: {{period: 1s}}}}
blocks:
  L: {{type: pid, pv: PV, out: U, sp: 0, mode: auto, action: reverse, kp: {KP}, ti: {TI}s, limits: [-9, 9]}}
models:
  m: {{type: transfer-function, gain: {GAIN}, lags: [{LAG}s], ports: {{in: U, out: PV}}}}
scenarios:
  step: {{duration: %ds, events: [{{at: 0s, set: {{L.sp: 1}}}}]}}
"""


def ours(steps: int) -> Callable[[], np.ndarray]:
    plant = Plant(PLANT % (steps - 1))

    def run() -> np.ndarray:
        simulation = Simulation(plant, "step")
        pv, out = simulation.signals["PV"], simulation.signals["U"]
        return np.array([(pv.value, out.value) for _ in simulation]).T

    return run


def peer(steps: int) -> Callable[[], np.ndarray]:
    pole = math.exp(-1 / LAG)
    process = control.ss(pole, GAIN * (1 - pole), 1, 0, dt=1, inputs="u", outputs="y")
    pi = control.nlsys(
        lambda t, x, u, _: x + KP / TI * (u[0] - u[1]),
        lambda t, x, u, _: min(max(x[0] + (KP + KP / TI) * (u[0] - u[1]), -9), 9),
        inputs=["r", "y"],
        outputs="u",
        states=1,
        dt=1,
    )
    loop = control.interconnect([process, pi], inputs="r", outputs=["y", "u"])
    return lambda: control.input_output_response(loop, np.arange(steps), np.ones(steps)).outputs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args()
    runs, rates = (ours(arguments.steps), peer(arguments.steps)), []
    np.testing.assert_allclose(*(run() for run in runs), atol=1e-9)
    for _ in range(arguments.rounds):
        for run in runs:
            started = time.process_time()
            run()
            rates.append(arguments.steps / (time.process_time() - started))
    mine, theirs = statistics.median(rates[::2]), statistics.median(rates[1::2])
    print(
        f"One PI loop: {mine:,.0f} steps/s   python-control {theirs:,.0f}   {mine / theirs:.1f} times as fast"
    )


if __name__ == "__main__":
    main()
