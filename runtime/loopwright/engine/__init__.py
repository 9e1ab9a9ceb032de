"""Running a plant: the scan itself, and the simulator that calls it in virtual time."""

from loopwright.engine.scenario import Verdict
from loopwright.engine.simulator import Simulation

__all__ = ["Simulation", "Verdict"]
