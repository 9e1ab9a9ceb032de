"""The two reactors with which Olgun (1977) tried his integrator, as the examples write them."""

import numpy as np

from loopwright.plantfile import Plant, load
from loopwright.plantfile.examples import examples
from support import flow, plant_of, record, text_of

SOURCE = "Gas absorber and its companions (Olgun, 1977)"

STIRRED_TANK = {
    0.1: (0.17216, 0.22067, 0.04879, 0.04606, 0.09642, 0.00855, 0.00077),
    0.2: (0.20458, 0.24003, 0.04762, 0.08858, 0.16571, 0.06866, 0.01952),
    0.5: (0.19114, 0.24795, 0.04620, 0.09175, 0.18187, 0.13635, 0.09365),
    1.0: (0.18936, 0.24947, 0.04594, 0.09014, 0.18419, 0.13766, 0.10311),
    1.5: (0.18935, 0.24949, 0.04593, 0.09012, 0.18422, 0.13767, 0.10320),
}
BATCH_COLUMNS = ("batch", "jacket", "a", "well", "valve", "stem", "area", "water", "pressure")
BATCH = {
    0.0: (70, 40, 1, 70, 60, 60, 24.3, 6875.97, 17.7591),
    0.1: (68.4468, 62.0657, 0.990939, 69.5047, 54.9395, 59.5871, 23.9862, 6795.07, 17.7073),
    0.5: (71.2413, 67.0418, 0.955130, 70.0863, 59.6065, 53.9800, 19.9900, 5743.52, 17.0688),
    0.8: (73.2767, 67.6706, 0.927305, 72.0275, 80.5866, 67.1673, 29.7471, 8240.09, 18.6857),
    1.0: (73.8037, 66.4813, 0.908817, 73.0596, 93.4933, 80.5645, 45.9408, 11831.8, 21.5752),
}


def test_the_stirred_tank(compare):
    tank = load("stirred-tank").layout.entries["tank"].raw | {"per": "1s", "ports": {}}
    plant = plant_of(
        f"models: {{tank: {flow(tank)}}}", "scenarios: {s: {duration: 1.5s}}", tasks="{main: {period: 100ms}}"
    )
    rows = np.transpose(record(plant, "s", *(f"tank.x{n}" for n in range(1, 8))))
    compare(
        "Stirred tank, start-up (Appendix A)",
        list(STIRRED_TANK.values()),
        rows[[round(10 * time) for time in STIRRED_TANK], 1:],
        abs=3e-5,
        basis="inferred",
        note="Two rate constants are 73.0 and 23.0, where the listing reads 73.9 and 23.9",
    )


def test_the_batch_reactor(compare):
    # Holding the output delays it by half a period, which a derivative time of as much makes up.
    period = 0.25
    text = text_of(
        f"""
        blocks:
          loop: {{type: pid, pv: well, out: valve, sp: 70, mode: auto, action: direct, range: [30, 130],
                  limits: [0, 100], band: 10, ti: 2min, td: {period / 2}s, derivative_filter: off}}
        models:
          reactor: {{type: "{examples()["batch-reactor"].with_name("batch_reactor.py")}:BatchReactor", tolerance: 1e-7,
                     ports: {{valve: valve, well: well}}}}
        scenarios: {{s: {{duration: 1min}}}}
        """,
        tasks=f"{{main: {{period: {period}s}}}}",
    )
    rows = np.transpose(record(Plant(text), "s", *(f"reactor.{name}" for name in BATCH_COLUMNS)))[:, 1:]
    # So each output is the analog one of half a period later.
    valve = rows[:, BATCH_COLUMNS.index("valve")]
    valve[1:] = (valve[1:] + valve[:-1]) / 2
    compare(
        "Batch reactor under PI (Appendix B-2)",
        list(BATCH.values()),
        rows[[round(60 * time / period) for time in BATCH]],
        rel=1e-4,
        basis="inferred",
        note="The heat transfer is 40,000 and the pressure coefficient 2e-6, where the listing reads 4000 and 0.2E+5",
    )
