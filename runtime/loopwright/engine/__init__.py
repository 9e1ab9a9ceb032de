"""Running a plant: the scan itself, and the simulator that calls it in virtual time."""

from loopwright.engine.commands import Ack, Bypass, Force, Reset, Service, Set, Shelve
from loopwright.engine.scan import Controller, Sample
from loopwright.engine.scenario import Verdict
from loopwright.engine.simulator import Simulation
from loopwright.engine.snapshot import restore, snapshot

__all__ = [
    "Ack",
    "Bypass",
    "Controller",
    "Force",
    "Reset",
    "Sample",
    "Service",
    "Set",
    "Shelve",
    "Simulation",
    "Verdict",
    "restore",
    "snapshot",
]
