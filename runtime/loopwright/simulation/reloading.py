"""The plant that a scenario's `reload` event asks for."""

from collections.abc import Iterator, Mapping
from typing import Any

from loopwright.core.config import Path
from loopwright.plantfile.checks import simulated_uses
from loopwright.plantfile.editing import edited, plant_of
from loopwright.plantfile.plant import SIMULATION_ONLY, Plant, load
from loopwright.plantfile.problems import PlantFileError
from loopwright.plantfile.sections import Header


def plant_to_reload(file: Plant, asked: str | Mapping[str, Any]) -> Plant:
    """Another file from the same folder, or this one with edits. Raises ValueError with its errors."""
    # The models go on as they began. Their sections are needed only where a block reads or writes one.
    has_ideal_tags = any(simulated_uses(file.layout))
    without = ("habits", "invariants") if has_ideal_tags else SIMULATION_ONLY
    try:
        if isinstance(asked, str):
            return load(file.folder / asked, file.types, without=without)
        for place in asked:
            _check_place(file, place)
        return plant_of(edited(file.document, asked), file, without)
    except PlantFileError as error:
        errors = [one for one in error.problems if one.severity == "error"]
        raise ValueError(
            "; ".join(str(one) if isinstance(asked, str) else one.message for one in errors)
        ) from None


def _check_place(file: Plant, place: str) -> None:
    first = place.partition(".")[0]
    if first not in Header.model_fields and (entry := file.layout.entries.get(first)):
        first = entry.section
        if first not in SIMULATION_ONLY:
            raise ValueError(f"{place} must begin with its section; write {first}.{place}")
    if first in SIMULATION_ONLY:
        remedy = "; change a model with set" * (first == "models")
        raise ValueError(f"a reload changes only the controller, and not the {first}{remedy}")


def bad_reloads(plant: Plant) -> Iterator[tuple[Path, str]]:
    """The `reload` events that give no valid plant, apart from those that are meant to be refused."""
    for scenario in plant.scenarios.values():
        file = plant
        for index, event in sorted(scenario.events.items(), key=lambda item: item[1].at):
            if event.reload and not event.refused:
                try:
                    reloaded = plant_to_reload(file, event.reload)
                except ValueError as error:
                    place = ("scenarios", scenario.name, "events", index, "reload")
                    yield place, f"it would be refused: {error}"
                else:
                    file = file if isinstance(event.reload, str) else reloaded
