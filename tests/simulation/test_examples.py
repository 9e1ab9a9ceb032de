"""Every example that ships passes `check` with no warning, and each of its scenarios.

A scenario that release a5ec423 had must also write to its devices what that release wrote, at the same times.
"""

import pytest

from device_writes import first_difference, released_writes, writes_of
from loopwright.engine import Simulation
from loopwright.plantfile import load
from loopwright.plantfile.examples import examples

PLANTS = {name: load(path) for name, path in examples().items()}
SCENARIOS = [(name, one) for name, plant in PLANTS.items() for one in plant.scenarios]


@pytest.mark.parametrize("name", PLANTS)
def test_it_has_no_warning_and_something_to_run(name):
    assert PLANTS[name].check_for("hil") == []
    assert PLANTS[name].scenarios


def test_every_scenario_of_the_release_still_ships():
    assert released_writes().keys() - {f"{name}/{scenario}" for name, scenario in SCENARIOS} == set()


@pytest.mark.parametrize(("name", "scenario"), SCENARIOS)
def test_its_scenario_passes(name, scenario):
    verdict, writes = writes_of(PLANTS[name], scenario, Simulation)
    assert [check for check in verdict.checks if check.status != "passed"] == []
    assert verdict.checks
    assert verdict.status == "passed"
    if (released := released_writes().get(f"{name}/{scenario}")) is not None:
        difference = first_difference(writes, released)
        assert difference is None, difference
