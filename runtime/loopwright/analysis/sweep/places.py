"""Naming a value in a plant file, and putting another in its place."""

import re
from typing import Any, Final

from loopwright.core.config import Path
from loopwright.core.text import suggest
from loopwright.plantfile import Plant
from loopwright.plantfile.validation import keys_of

_PART: Final = r"[\w-]+(?:\[[0-9]{1,6}\])*"
_UNTYPED: Final = ("tasks", "habits", "invariants", "scenarios")
_WHOLE: Final = (*_UNTYPED, "devices", "blocks", "interlocks", "alarms", "models")


def find(plant: Plant, scenario: str, name: str) -> tuple[Path, Any]:
    """The place of `TIC1.kp` or `tank.lags[0]`, and what the file has there. Raises ValueError."""
    if not re.fullmatch(rf"{_PART}(\.{_PART})*", name):
        raise ValueError("that is no name; write it as in TIC1.kp or tank.lags[0]")
    parts: list[Any] = [int(at) if at else word for word, at in re.findall(r"([\w-]+)|\[(\d+)\]", name)]
    entries = plant.layout.entries
    if parts == ["seed"]:
        parts = ["scenarios", scenario, "seed"]
    elif parts[0] in entries and not (parts[0] in _WHOLE and parts[1:2] and parts[1] in entries):
        parts.insert(0, entries[parts[0]].section)
    elif parts[0] not in _WHOLE:
        raise ValueError(f"the file has no {parts[0]}; {suggest(parts[0], [*entries, 'seed', *_WHOLE])}")
    if len(parts) < 3:
        raise ValueError("name one of its keys too, as in TIC1.kp or tasks.main.period")
    if parts[0] == "scenarios" and parts[1] != scenario:
        raise ValueError(f"the scenario that runs is {scenario}; name that")

    node, path = plant.document, list[Any]()
    while parts:
        key = parts.pop(0)
        if isinstance(node, list):
            if not (isinstance(key, int) and key < len(node)):
                raise ValueError(f"{path[-1]} is a list of {len(node)}; count from {path[-1]}[0]")
        elif isinstance(key, int) or not isinstance(node, dict | None):
            raise ValueError(f"the file gives {path[-1]} no such part; vary it whole")
        elif node is not None and key not in node:
            if parts and f"{key}.{parts[0]}" in node:  # as an event's `set` has
                key = f"{key}.{parts.pop(0)}"
            elif len(path) < 2:
                raise ValueError(f"the file has no {key}; {suggest(key, node)}")
            elif len(path) == 2 and path[0] not in _UNTYPED:
                known = keys_of(entries[path[1]].cls.Config)
                if key not in known:
                    raise ValueError(f"{path[1]} has no key {key}; {suggest(key, known)}")
        path.append(key)
        node = node[key] if isinstance(node, list) else (node or {}).get(key)
    return tuple(path), node
