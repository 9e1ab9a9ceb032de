"""Named overlaps of upsets, and failures that the search once found. Each has the built-in invariants on."""

from pathlib import Path

import pytest

from loopwright.engine import Simulation
from loopwright.plantfile import load

FILES = sorted(
    file for folder in ("overlaps", "found") for file in Path(__file__).with_name(folder).glob("*.yaml")
)
_UNSETTLED = pytest.mark.xfail(
    reason="the engine or a checker is at fault", strict=True, raises=AssertionError
)
KNOWN = [
    pytest.param(file, marks=_UNSETTLED)
    for file in sorted(Path(__file__).with_name("unsettled").glob("*.yaml"))
]


@pytest.mark.parametrize("file", [*FILES, *KNOWN], ids=lambda file: file.stem)
def test_the_outputs_do_what_is_right(file):
    checks = Simulation(load(file), "found").finish().checks
    assert [f"{one.name}: {one.detail}" for one in checks if one.status == "failed"] == []
    assert checks
