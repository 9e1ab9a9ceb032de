from loopwright.scenarios.player import Verdict
from loopwright.simulation.simulator import Simulation

__all__ = ["Simulation", "Verdict"]
