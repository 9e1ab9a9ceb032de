"""Every example that ships passes `check` with no warning, and each of its scenarios."""

import pytest

from loopwright.engine import Simulation
from loopwright.plantfile import load
from loopwright.plantfile.examples import examples

PLANTS = {name: load(path) for name, path in examples().items()}


@pytest.mark.parametrize("name", PLANTS)
def test_it_has_no_warning_and_something_to_run(name):
    assert PLANTS[name].check_for("hil") == []
    assert PLANTS[name].scenarios


@pytest.mark.parametrize(
    ("name", "scenario"), [(name, one) for name, plant in PLANTS.items() for one in plant.scenarios]
)
def test_its_scenario_passes(name, scenario):
    verdict = Simulation(PLANTS[name], scenario).finish()
    assert [check for check in verdict.checks if check.status != "passed"] == []
    assert verdict.checks
    assert verdict.status == "passed"
