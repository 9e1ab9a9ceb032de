"""Unit operations of wet grinding, to be connected into a flowsheet. See docs/plants/flowsheets.md.

Solids and water are in t/h, pulp in m³/h, sizes in µm and time steps in seconds.
"""

from loopwright_plants.grinding.cyclone import Cyclone
from loopwright_plants.grinding.delays import FixedDelay, VariableDelay
from loopwright_plants.grinding.flowsheet import Flowsheet, FlowsheetConfig, steady_recycle
from loopwright_plants.grinding.mill import Breakage, Mill
from loopwright_plants.grinding.pumping import Pump, Sump
from loopwright_plants.grinding.streams import Ore, Stream, blend

__all__ = [
    "Breakage",
    "Cyclone",
    "FixedDelay",
    "Flowsheet",
    "FlowsheetConfig",
    "Mill",
    "Ore",
    "Pump",
    "Stream",
    "Sump",
    "VariableDelay",
    "blend",
    "steady_recycle",
]
