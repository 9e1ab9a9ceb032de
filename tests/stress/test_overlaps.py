"""Named overlaps of upsets. Each file's `expect` is the right result, and it has the built-in invariants on."""

import functools
from pathlib import Path

import pytest

from loopwright.engine import Simulation
from loopwright.plantfile import load

FOLDER = Path(__file__).with_name("overlaps")

NOT_MENDED = {
    "trip-hides-a-loss-of-power": "after-loss",
    "force-ends-in-an-outage": "ended-force",
    "ratio-starts-with-no-flow": "manual-output-replaced",
    "pulsed-heater-is-reloaded": "manual-output-replaced",
    "fail-open-valve-after-a-crash": "after-loss",
    "stop-cannot-reach-the-pump": "safe-value-forgotten",
    "crash-behind-a-permissive": "permissive-missing",
    "motor-with-no-feedback-loses-power": "fault-without-cause",
    "trip-behind-a-control-word": "after-trip",
    "compressor-rests-after-a-lost-probe": "rest-too-short",
    "pump-resumes-after-an-outage": "waits-under-resume",
    "previous-of-a-restored-latch": "calc-forgot",
    "step-number-survives-a-restart": "calc-forgot",
    "sample-survives-a-long-stop": "sample-hold-forgot",
    "step-number-goes-bad": "not-regained",
    "crash-just-after-a-total-is-reached": "total-slipped-back",
    "stop-cannot-reach-the-starter": "motor",
}
"""Each with a rule that it breaks."""


@functools.cache
def played(name):
    simulation = Simulation(load(FOLDER / f"{name}.yaml"), "found")
    failed = [f"{one.name}: {one.detail}" for one in simulation.finish().checks if one.status == "failed"]
    return failed, {breach.rule for breach in simulation.breaches}


def _case(name):
    known = pytest.mark.xfail(name in NOT_MENDED, reason="not mended", strict=True, raises=AssertionError)
    return pytest.param(name, marks=known)


@pytest.mark.parametrize("name", [_case(file.stem) for file in sorted(FOLDER.glob("*.yaml"))])
def test_the_outputs_do_what_is_right(name):
    assert played(name)[0] == []


@pytest.mark.parametrize(("name", "rule"), NOT_MENDED.items())
def test_an_invariant_sees_each_fault_that_is_not_mended(name, rule):
    assert rule in played(name)[1]
