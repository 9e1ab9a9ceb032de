"""An edited plant file: checking it, and saying what differs from the one in force."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Final

from loopwright.core.service import Keys
from loopwright.core.text import show_value
from loopwright.plantfile.plant import SIMULATION_ONLY, Plant, load_for
from loopwright.plantfile.problems import PlantFileError
from loopwright.plantfile.services import services_for
from loopwright.processes.messages import Setup

_NAMED: Final = ("tasks", "devices", "blocks", "interlocks", "alarms", *SIMULATION_ONLY, "services")


def read_edit(file: str, setup: Setup) -> dict[str, Any]:
    """Called in the service process, so that the control process has no YAML to parse."""
    if os.path.exists(file) and not os.path.isfile(file):
        return {"problems": [f"{file} is not an ordinary file; name the plant file"]}
    try:
        plant, warnings = load_for(file, "hil" if setup.simulated else "run")
    except PlantFileError as error:
        return {"problems": [str(problem) for problem in error.problems]}
    if reason := refusal_of(plant, setup.simulated, setup.given, Path(setup.directory)):
        return {"problems": [reason]}
    return {"source": plant.source, "document": plant.document, "warnings": [str(one) for one in warnings]}


def refusal_of(plant: Plant, simulated: bool, given: Mapping[str, Keys], directory: Path) -> str | None:
    """Why its services or devices must not be started on this PC."""
    try:
        services = services_for(plant.services, simulated, given)
    except ValueError as error:
        return str(error)
    reasons = {f"services.{name}": one.refusal(plant.folder, directory) for name, one in services.items()}
    if not simulated:
        reasons |= {f"devices.{name}": one.refusal() for name, one in plant.layout.devices.items()}
    return "\n".join(f"{place}: {reason}" for place, reason in reasons.items() if reason) or None


def differences(old: Plant, new: Plant) -> list[str]:
    skipped = {*old.source.without, *new.source.without}
    before, after = (
        {
            key: value or {} if key in _NAMED else value
            for key, value in (dict.fromkeys(_NAMED) | one.document).items()
            if key not in skipped
        }
        for one in (old, new)
    )
    found = list(_compare(before, after, ()))
    files = old.source.files.keys() & new.source.files.keys()
    return found + [
        f"changed {name}" for name in sorted(files) if old.source.files[name] != new.source.files[name]
    ]


def _compare(before: Any, after: Any, path: tuple[str, ...]) -> Iterator[str]:
    if not (isinstance(before, dict) and isinstance(after, dict)):
        if before != after:
            yield f"changed {'.'.join(path)}: {show_value(before)} -> {show_value(after)}"
        return
    for key in {**before, **after}:
        place = (*path, key)
        if key in before and key in after:
            yield from _compare(before[key], after[key], place)
        else:
            value = after.get(key, before.get(key))
            shown = "" if isinstance(value, dict) else f": {show_value(value)}"
            yield f"{'added' if key in after else 'removed'} {'.'.join(place)}{shown}"
