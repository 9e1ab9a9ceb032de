"""For `edits-are-local`: which outputs an edit of the plant file may rightly move."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, Final

from loopwright.plantfile.plant import Plant

_ONLY_WORDS: Final = ("label", "description", "message")


def outputs_touched(before: Plant, after: Plant, simulated: Plant) -> set[str]:
    """By way of the blocks, of a shared link, or of the models, which only `simulated` is sure to have."""
    outputs = {*before.layout.outlets, *after.layout.outlets}
    if any(before.document.get(key) != after.document.get(key) for key in ("tasks", "restart")):
        return outputs
    leads_to: dict[str, set[str]] = defaultdict(set)
    for plant in (before, after, simulated):
        for cause, effect in _effects(plant):
            leads_to[cause].add(effect)
    names = {*before.layout.entries, *after.layout.entries}
    reached = {name for name in names if _keys(before, name) != _keys(after, name)}
    pending = list(reached)
    while pending:
        new = leads_to[pending.pop()] - reached
        reached |= new
        pending += new
    return outputs & reached


def _keys(plant: Plant, name: str) -> dict[str, Any] | None:
    entry = plant.layout.entries.get(name)
    if entry is None or entry.section == "models":  # they go on as they began
        return None
    return {key: value for key, value in entry.raw.items() if key not in _ONLY_WORDS}


def _effects(plant: Plant) -> Iterator[tuple[str, str]]:
    """Pairs of tags, blocks, devices or models, of which the first acts on the second."""
    layout = plant.layout

    def both_ways(one: str, others: Iterable[str]) -> Iterator[tuple[str, str]]:
        return (pair for other in others for pair in ((one, other), (other, one)))

    for entry in layout.entries.values():
        yield from ((read.name.partition(".")[0], entry.name) for _, read in entry.reads)
        # What became of an output is passed back to the loops behind it.
        yield from ((entry.name, name.partition(".")[0]) for name in entry.relayed())
    for tag, outlet in layout.outlets.items():
        yield from both_ways(tag, [outlet.writer] if outlet.writer else [])
        yield from ((interlock, tag) for interlock in outlet.interlocks)
    for name, device in layout.devices.items():
        yield from ((name, one.port.name) for points in (device.inputs, device.outputs) for one in points)
        yield from both_ways(name, plant.line_of[name].usages)
        # A write takes the line's time from the rest.
        yield from ((one.port.name, name) for one in device.outputs)
    for port, name in layout.model_inputs.items():
        yield name.partition(".")[0], port.partition(".")[0]
    for tag, port in layout.model_outputs.items():
        yield port.partition(".")[0], tag
