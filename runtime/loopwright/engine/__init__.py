"""Running a plant: the scan, and the executor and pollers that call it in real time."""

import importlib
from typing import Any

# Each is imported on first use, so that one small module can load alone. `Simulation` belongs to a higher
# layer, and is here because programs import it from here.
_HOMES = {"Simulation": "loopwright.simulation.simulator", "Verdict": "loopwright.scenarios.player"}
__all__ = ["Simulation", "Verdict"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
