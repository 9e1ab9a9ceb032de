"""The whole runtime writes to the devices what the fast path writes, in the same order and the same scans.

One register is left out: the heartbeat of the feeder's watchdog. It is fed in the first scan that comes a
quarter of its time after the last feed was answered. That quarter is exactly one scan, so with any delay on
the wire it is fed in every second scan, as on the plant. The fast path has no delay, and feeds it in each.
"""

from functools import partial

import pytest

from device_writes import first_difference, writes_of
from loopwright.engine import Simulation
from loopwright.plantfile import load
from loopwright.plantfile.examples import examples
from loopwright.simulation.whole_runtime import WholeRuntime

HEARTBEAT = ("coupler", 6, 4099)
QUICK = {("feeder", "dead-probe"), ("own-device", "warm-up")}
PLANTS = {name: load(path) for name, path in examples().items()}
SCENARIOS = [
    pytest.param(name, one, marks=() if (name, one) in QUICK else pytest.mark.slow)
    for name, plant in PLANTS.items()
    for one in plant.scenarios
    if not plant.scenarios[one].needs_whole_runtime
]


@pytest.mark.timeout(1200)
@pytest.mark.parametrize(("name", "scenario"), SCENARIOS)
def test_both_paths_give_the_same_writes(name, scenario):
    fast_verdict, fast = writes_of(PLANTS[name], scenario)
    verdict, whole = writes_of(PLANTS[name], scenario, partial(Simulation, side=WholeRuntime))
    assert [check for check in verdict.checks if check.status != "passed"] == []
    assert verdict.status == fast_verdict.status
    assert bool(fast) == any(device.outputs for device in PLANTS[name].layout.devices.values())
    whole, fast = ([one for one in writes if one[1:4] != HEARTBEAT] for writes in (whole, fast))
    difference = first_difference(whole, fast)
    assert difference is None, difference
