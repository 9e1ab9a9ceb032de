"""The named entries of a plant file, each checked by itself."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

from loopwright.blocks.alarm import Alarm
from loopwright.blocks.interlock import Interlock
from loopwright.core.config import Path, Ref, Section, describe
from loopwright.core.expressions import Expression, Reference
from loopwright.plantfile.problems import Findings
from loopwright.plantfile.registry import BASES, Registry
from loopwright.plantfile.sections import EventConfig, ExpectConfig, Header, ScenarioConfig, TaskConfig, slug
from loopwright.plantfile.validation import Checked, SectionT, validate, walk

SUPERVISORS: Final[dict[str, type[Any]]] = {"interlocks": Interlock, "alarms": Alarm}


@dataclass
class Entry:
    """A device, block, interlock, alarm or model. In a file that loads, `cls` and `config` are never None."""

    section: str
    name: str
    raw: Mapping[str, Any]
    cls: Any = None
    config: Any = None
    values: dict[str, Any] = field(default_factory=dict)
    """Its valid keys, even if it has no config."""
    reads: list[tuple[Path, Reference]] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return (self.section, self.name)


@dataclass
class Scenario:
    name: str
    duration: float
    record: float | None = None
    description: str = ""
    events: dict[int, EventConfig] = field(default_factory=dict)
    """By position in the file."""
    expect: dict[int, ExpectConfig] = field(default_factory=dict)


@dataclass
class Entries:
    header: Header | None
    tasks: dict[str, TaskConfig | None]
    components: list[Entry]
    scenarios: dict[str, Scenario]


def reference(name: str) -> Reference:
    """What a key such as `pv` names: a signal, or `previous(signal)`."""
    match = re.fullmatch(r"previous\( *([\w.]+) *\)", name)
    return Reference(match[1], previous=True) if match else Reference(str(name))


def references(value: object, path: Path) -> Iterator[tuple[Path, Reference]]:
    for place, part in walk(value, path):
        if isinstance(part, Ref):
            yield place, reference(part)
        elif isinstance(part, Expression):
            yield from ((place, one) for one in part.references)


def read_entries(document: Any, registry: Registry, findings: Findings) -> Entries:
    if not isinstance(document, dict):
        findings.error((), f"a plant file starts with version: 1, but this holds {describe(document)}; "
                       "loopwright init NAME DIR gives one to edit")  # fmt: skip
        findings.raise_errors()

    def check(cls: type[SectionT], raw: object, *path: str | int) -> Checked[SectionT]:
        return validate(cls, raw, lambda place, message: findings.error((*path, *place), message))

    def named(section: str) -> dict[str, Any]:
        entries = document.get(section)
        return entries if isinstance(entries, dict) else {}

    header = check(Header, document).config
    tasks = {name: check(TaskConfig, raw, "tasks", name).config for name, raw in named("tasks").items()}

    components = []
    for section in ("devices", "blocks", *SUPERVISORS, "models"):
        for name, raw in named(section).items():
            entry = Entry(section, name, raw if isinstance(raw, dict) else {})
            entry.cls = _find_class(entry, raw, registry, findings)
            if entry.cls is not None:
                entry.config, entry.values = check(entry.cls.Config, raw, *entry.path)
                entry.reads = list(references(entry.values, entry.path))
            components.append(entry)

    scenarios = {}
    for name, raw in named("scenarios").items():
        try:
            slug(name)
        except ValueError as error:
            findings.error(("scenarios", name), str(error))
        given = raw if isinstance(raw, dict) else {}
        lists = {key: given[key] for key in ("events", "expect") if isinstance(given.get(key), list)}
        rest = {key: value for key, value in given.items() if key not in lists} if lists else raw
        values = check(ScenarioConfig, rest, "scenarios", name).values
        scenario = Scenario(name, values.get("duration", float("inf")), values.get("record"))
        scenario.description = values.get("description", "")
        parts: list[tuple[str, type[Section], dict[int, Any]]]
        parts = [("events", EventConfig, scenario.events), ("expect", ExpectConfig, scenario.expect)]
        for key, cls, found in parts:
            for index, item in enumerate(lists.get(key, ())):
                if (config := check(cls, item, "scenarios", name, key, index).config) is not None:
                    found[index] = config
        scenarios[name] = scenario
    return Entries(header, tasks, components, scenarios)


def _find_class(entry: Entry, raw: object, registry: Registry, findings: Findings) -> type[Any] | None:
    if entry.section not in BASES:
        return SUPERVISORS[entry.section]
    if not isinstance(raw, dict):
        findings.error(entry.path, f"expected a mapping, found {describe(raw)}; give its type and other keys")
    elif not isinstance(raw.get("type"), str):
        findings.error(entry.path, f"type is missing; add one of {', '.join(registry.names(entry.section))}")
    else:
        try:
            return registry.find(entry.section, raw["type"])
        except ValueError as error:
            findings.error((*entry.path, "type"), str(error))
    return None
