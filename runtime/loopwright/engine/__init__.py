"""Running a plant: the scan itself, and the simulator that calls it in virtual time."""

from loopwright.engine.commands import Ack, Force, Reset, Set
from loopwright.engine.scan import Controller, Sample
from loopwright.engine.scenario import Verdict
from loopwright.engine.simulator import Simulation
from loopwright.engine.snapshot import restore, snapshot

__all__ = [
    "Ack",
    "Controller",
    "Force",
    "Reset",
    "Sample",
    "Set",
    "Simulation",
    "Verdict",
    "restore",
    "snapshot",
]
