"""Small edits of a plant file, such as an engineer reloads into a running plant."""

from collections.abc import Callable
from typing import Any

from loopwright.core.config import Ref
from loopwright.core.expressions import Expression
from loopwright.plantfile.entries import Entry
from loopwright.plantfile.validation import keys_of
from loopwright.simulation.stress.case import spelt
from loopwright.simulation.stress.draws import Draws, two_figures
from loopwright.simulation.stress.survey import SCANNED, durations_of, rounded

Edits = list[dict[str, Any]]
"""For `reload` events, one after another. It is empty if the plant has nothing to edit in that way."""


def draw_edits(draws: Draws) -> Edits:
    ways: list[Callable[[Draws], Edits]] = [_label, _number, _task_period, _duration, _rename, _optional_key]
    return draws.random.choice([_spare_block, *ways])(draws) or _spare_block(draws)


def _entry(draws: Draws, *sections: str) -> Entry | None:
    names = [entry.name for entry in draws.survey.layout.section(*sections)]
    return draws.survey.layout.entries[draws.among(names)] if names else None


def _place(entry: Entry, *keys: str) -> str:
    return ".".join((entry.section, entry.name, *keys))


def _unused(draws: Draws, name: str) -> str:
    layout = draws.survey.layout
    while name in layout.entries or name in layout.signals:
        name += "_2"
    return name


def _spare_block(draws: Draws) -> Edits:
    return [
        {f"blocks.{_unused(draws, 'spare')}": {"type": "calc", "expr": f"{draws.random.randint(1, 9)} + 1"}}
    ]


def _label(draws: Draws) -> Edits:
    entry = _entry(draws, "devices", *SCANNED)
    return [{_place(entry, "label"): f"edit {draws.random.randint(1, 9)}"}] if entry else []


def _number(draws: Draws) -> Edits:
    if (entry := _entry(draws, "blocks")) is None:
        return []
    keys = [key for key, one in entry.raw.items() if type(one) in (int, float) and one]
    keys = [key for key in keys if isinstance(entry.values.get(key), float)]
    if not keys:
        return []
    key = draws.random.choice(keys)
    return [{_place(entry, key): rounded(entry.raw[key] * draws.random.choice((0.9, 1.1)))}]


def _scaled(draws: Draws, seconds: float) -> str:
    return spelt(two_figures(1000 * seconds * draws.random.choice((0.5, 0.9, 1.1, 2))))


def _task_period(draws: Draws) -> Edits:
    name, task = draws.random.choice(list(draws.survey.plant.tasks.items()))
    return [
        {f"tasks.{name}.period": spelt(max(1, round(1000 * task.period * draws.random.choice((0.5, 2)))))}
    ]


def _duration(draws: Draws) -> Edits:
    entry = _entry(draws, "devices", *SCANNED)
    if entry is None or not (durations := durations_of(entry.config)):
        return []
    key = draws.random.choice(list(durations))
    return [{_place(entry, key): _scaled(draws, durations[key])}]


def _rename(draws: Draws) -> Edits:
    """A block that nothing reads."""
    layout = draws.survey.layout
    read = {layout.owner(one.name) for entry in layout.entries.values() for _, one in entry.reads}
    read.update(map(layout.owner, layout.model_inputs.values()))
    if not (names := [entry.name for entry in layout.section("blocks") if entry.name not in read]):
        return []
    name = draws.among(names)
    new, raw = _unused(draws, name), dict(layout.entries[name].raw)
    there_and_back = [
        {f"blocks.{name}": None, f"blocks.{new}": raw},
        {f"blocks.{new}": None, f"blocks.{name}": raw},
    ]
    return there_and_back[: 1 + draws.chance(0.7)]


def _optional_key(draws: Draws) -> Edits:
    """It is removed, and then put back. The wiring is left alone."""
    if (entry := _entry(draws, "blocks")) is None:
        return []
    fields = keys_of(entry.cls.Config)
    keys = [
        key
        for key in entry.raw
        if key != "out"
        and not fields[key].is_required()
        and not isinstance(entry.values[key], Ref | Expression)
    ]
    if not keys:
        return []
    key = draws.random.choice(keys)
    return [{_place(entry, key): None}, {_place(entry, key): entry.raw[key]}]
