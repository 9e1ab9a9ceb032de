"""Named overlaps of upsets. Each file's `expect` is the right result, and it has the built-in invariants on."""

from pathlib import Path

import pytest

from loopwright.engine import Simulation
from loopwright.plantfile import load

FOLDER = Path(__file__).with_name("overlaps")


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.yaml")), ids=lambda file: file.stem)
def test_the_outputs_do_what_is_right(file):
    checks = Simulation(load(file), "found").finish().checks
    assert [f"{one.name}: {one.detail}" for one in checks if one.status == "failed"] == []
    assert checks
