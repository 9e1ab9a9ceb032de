"""The plant that a scenario's `reload` event asks for."""

from collections.abc import Mapping
from typing import Any

from loopwright.plantfile.checks import simulated_uses
from loopwright.plantfile.editing import edited, plant_of
from loopwright.plantfile.plant import SIMULATION_ONLY, Plant, load
from loopwright.plantfile.problems import PlantFileError


def plant_to_reload(file: Plant, asked: str | Mapping[str, Any]) -> Plant:
    """Another file from the same folder, or this one with edits. Raises ValueError with its errors."""
    # The models go on as they began. Their sections are needed only where a block reads or writes one.
    has_ideal_tags = any(simulated_uses(file.layout))
    without = ("habits", "invariants") if has_ideal_tags else SIMULATION_ONLY
    try:
        if isinstance(asked, str):
            return load(file.folder / asked, file.types, without=without)
        return plant_of(edited(file.document, asked), file, without)
    except PlantFileError as error:
        raise ValueError(
            "; ".join(one.message for one in error.problems if one.severity == "error")
        ) from None
