"""What the page needs to know of a plant file, to lay itself out."""

from typing import Any

from loopwright.blocks.loop import Loop
from loopwright.blocks.loop_config import PORTS
from loopwright.blocks.supervision.interlock import expressions_of
from loopwright.blocks.supervision.motor import Motor
from loopwright.blocks.value import Entry as ValueBlock
from loopwright.core.config import Ref
from loopwright.core.signals import HUGE
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.dataflow import loops_behind
from loopwright.plantfile.entries import Entry, reference
from loopwright.plantfile.guards import cause_and_effect
from loopwright.plantfile.layout import Layout, Role
from loopwright.plantfile.scenario_checks import possible_faults
from loopwright.plantfile.validation import keys_of, tunable_keys
from loopwright.plantfile.wiring import parameter_value

_SHELL_PORTS = {port.name for port in PORTS}


def span(limits: tuple[float, float] | None) -> list[float | None] | None:
    return None if limits is None else [one if abs(one) < HUGE else None for one in limits]


def _prose(text: str | None) -> str:
    return (text or "").replace("`", "")


def _words(entry: Entry) -> dict[str, str]:
    return {"name": entry.name, "label": entry.config.label, "description": entry.config.description}


def describe(shadow: Controller, simulated: bool) -> dict[str, Any]:
    plant, blocks = shadow.plant, shadow.wiring.blocks
    layout = plant.layout

    def of_class(cls: type[Any]) -> list[Entry]:
        return [entry for entry in layout.section("blocks") if isinstance(blocks[entry.name], cls)]

    watchers: dict[str, list[str]] = {}
    for alarm in layout.section("alarms"):
        for _, read in alarm.reads:
            watchers.setdefault(read.name, []).append(alarm.name)
    driven: dict[str, list[str]] = {}
    for tag in layout.outlets:
        for loop in loops_behind(layout, plant.graph, tag):
            driven.setdefault(loop, []).append(tag)
    guards: dict[str, list[dict[str, Any]]] = {}
    for row in cause_and_effect(layout):
        owner, _, key = row["name"].partition(".")
        tests = expressions_of(layout.entries[owner].config.guards()[key or "when"])
        reads = {read.name for test in tests for read in test.references} & layout.signals.keys()
        guards.setdefault(owner, []).append(row | {"reads": sorted(reads)})
    return {
        "name": plant.name,
        "description": plant.header.description,
        "simulated": simulated,
        "tasks": {name: task.period for name, task in plant.tasks.items()},
        "recorded_every": plant.header.records.every,
        "signals": {
            name: {"kind": one.port.kind.value, "unit": one.port.unit, "range": span(one.port.range)}
            | {"meaning": _prose(one.port.meaning), "forcible": one.role in (Role.INPUT, Role.OUTPUT)}
            for name, one in layout.signals.items()
            if simulated or not layout.is_simulated(name)
        },
        "loops": [_loop(entry, shadow, watchers, driven.get(entry.name, [])) for entry in of_class(Loop)],
        "motors": [_words(entry) for entry in of_class(Motor)],
        "entries": [
            _words(entry) | {"shows": f"{entry.name}.out", "sets": f"{entry.name}.value"}
            for entry in of_class(ValueBlock)
        ]
        + [
            {
                "name": tag,
                "label": "",
                "description": layout.signals[tag].port.meaning,
                "shows": tag,
                "sets": tag,
            }
            for tag, outlet in layout.outlets.items()
            if outlet.writer is None
        ],
        "interlocks": [
            _words(entry) | {"guards": guards[entry.name]} for entry in layout.section("interlocks")
        ],
        "devices": [_words(entry) | {"type": entry.config.type} for entry in layout.section("devices")],
        "loads": _loads(layout) if simulated else [],
        "faults": _faults(layout) if simulated else {},
    }


def _loop(
    entry: Entry, shadow: Controller, watchers: dict[str, list[str]], tags: list[str]
) -> dict[str, Any]:
    layout, config, loop = shadow.plant.layout, entry.config, shadow.wiring.blocks[entry.name]
    assert isinstance(loop, Loop)
    pv = reference(config.pv).name
    units = [layout.signals[name].port.unit if name in layout.signals else "" for name in (pv, config.out)]
    ports = (one.name for one in shadow.ports_of[entry.name])
    return _words(entry) | {
        "type": config.type,
        "pv": pv,
        "wired_sp": config.sp if isinstance(config.sp, Ref) else None,
        "tags": tags,
        "unit": units[0],
        "out_unit": units[1],
        "range": span(loop.range or loop.bounds()["sp"]),
        "out_range": span(loop.bounds()["out"]),
        "usual_mode": config.mode,
        "period": shadow.wiring.contexts[entry.name].period,
        "alarms": [*watchers.get(pv, ()), *watchers.get(f"{entry.name}.pv", ())],
        "interlocks": list({name: None for tag in tags for name in layout.outlets[tag].interlocks}),
        "extras": [name for name in ports if name.partition(".")[2] not in _SHELL_PORTS],
    }


def parameters_of(shadow: Controller, name: str) -> dict[str, Any]:
    """A block's parameters as they would be typed, and for a loop, the limits in force."""
    entry, block = shadow.plant.layout.entries[name], shadow.wiring.blocks[name]
    fields, given = keys_of(entry.cls.Config), {**entry.raw, **shadow.tuner.changes.get(name, {})}
    found = [
        {
            "key": key,
            "value": given.get(key),
            "filed": entry.raw.get(key),
            "meaning": _prose(fields[key].description),
        }
        for key in tunable_keys(entry.cls.Config)
    ]
    limits = {key: span(one) for key, one in block.bounds().items()} if isinstance(block, Loop) else {}
    return {"parameters": found, "limits": limits}


def _loads(layout: Layout) -> list[dict[str, Any]]:
    """What can be set in the simulated plant."""
    found: list[dict[str, Any]] = [
        {"name": name, "meaning": _prose(one.port.meaning)}
        for name, one in layout.signals.items()
        if layout.in_plant(name) and layout.why_not_settable(name) is None
    ]
    for entry in layout.section("models"):
        for key in tunable_keys(entry.cls.Config):
            if isinstance(value := parameter_value(entry.config, key), float | bool):
                meaning = _prose(keys_of(entry.cls.Config)[key].description)
                found.append(
                    {"name": f"{entry.name}.{key}", "meaning": meaning, "filed": entry.raw.get(key, value)}
                )
    return found


def _faults(layout: Layout) -> dict[str, list[str]]:
    """The faults that each device and tag can have."""
    tags = (name for name, one in layout.signals.items() if one.role in (Role.INPUT, Role.OUTPUT))
    return {
        name: list(faults) for name in (*layout.devices, *tags) if (faults := possible_faults(name, layout))
    }
