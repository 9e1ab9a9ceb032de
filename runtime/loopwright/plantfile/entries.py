"""The named entries of a plant file, each checked by itself."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final

from loopwright.blocks.supervision.alarm import Alarm
from loopwright.blocks.supervision.interlock import Interlock
from loopwright.core.config import Path, Ref, Section, describe
from loopwright.core.expressions import Expression, Reference
from loopwright.core.faults import Habits
from loopwright.core.text import closest, suggest
from loopwright.plantfile.problems import Findings
from loopwright.plantfile.profiles import DEFAULT, Profiles
from loopwright.plantfile.registry import BASES, Registry
from loopwright.plantfile.sections import (
    PC_UPSETS,
    EventConfig,
    ExpectConfig,
    Header,
    InvariantConfig,
    MeasureConfig,
    ScenarioConfig,
    TaskConfig,
    slug,
)
from loopwright.plantfile.source import Files
from loopwright.plantfile.validation import Checked, SectionT, accepts, keys_of, validate, walk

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

    def relayed(self) -> list[str]:
        """The signals that it tells what became of its outputs."""
        if self.section != "blocks" or self.config is None:
            return []
        return [str(one) for one in self.cls.relayed(self.config) if isinstance(one, Ref)]

    def tags(self) -> Iterator[tuple[Path, str, str]]:
        """What a block's `out` key names: its place, the port and the tag."""
        given, path = self.raw.get("out") if self.section == "blocks" else None, (*self.path, "out")
        if isinstance(given, str):
            yield path, f"{self.name}.out", given
        for index, tag in enumerate(given if isinstance(given, list) else ()):
            if isinstance(tag, str):
                yield (*path, index), f"{self.name}.out{index + 1}", tag


@dataclass
class Scenario:
    name: str
    duration: float
    record: float | None = None
    description: str = ""
    seed: int = 0
    show: Sequence[str] = ()
    events: dict[int, EventConfig] = field(default_factory=dict)
    """By position in the file."""
    expect: dict[int, ExpectConfig] = field(default_factory=dict)
    measure: dict[str, MeasureConfig] = field(default_factory=dict)
    start: float | None = None
    built_in_invariants: Sequence[str] = ()

    @property
    def sim_only_keys(self) -> list[str]:
        """Those of its keys that cannot be played in real time."""
        upsets = [key for event in self.events.values() for key in event.upsets if key in PC_UPSETS]
        return upsets + ["built_in_invariants"] * bool(self.built_in_invariants)

    @property
    def needs_whole_runtime(self) -> bool:
        """Otherwise the scan alone gives the same result, faster."""
        return bool(self.built_in_invariants) or any(event.upsets for event in self.events.values())


@dataclass
class Entries:
    header: Header | None
    tasks: dict[str, TaskConfig | None]
    components: list[Entry]
    scenarios: dict[str, Scenario]
    services: dict[str, Entry]
    habits: dict[str, Habits]
    invariants: dict[str, InvariantConfig]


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


def read_entries(document: Any, registry: Registry, files: Files, findings: Findings) -> Entries:
    if not isinstance(document, dict):
        findings.error((), f"a plant file starts with version: 1, but this holds {describe(document)}; "
                       "loopwright init NAME DIR gives one to edit")  # fmt: skip
        findings.raise_errors()

    def check(cls: type[SectionT], raw: object, *path: str | int) -> Checked[SectionT]:
        return validate(cls, raw, lambda place, message: findings.error((*path, *place), message))

    def named(section: str) -> dict[str, Any]:
        # A misspelt section is reported as such, and not again for each name that it declares.
        misspelt = (
            key for key in document if key not in keys_of(Header) and closest(key, keys_of(Header)) == section
        )
        entries = document.get(section if section in document else next(misspelt, section))
        return entries if isinstance(entries, dict) else {}

    def valid(section: str, cls: type[SectionT]) -> dict[str, SectionT]:
        configs = {name: check(cls, raw, section, name).config for name, raw in named(section).items()}
        return {name: config for name, config in configs.items() if config is not None}

    header = check(Header, document).config
    tasks = {name: check(TaskConfig, raw, "tasks", name).config for name, raw in named("tasks").items()}

    components, profiles = [], Profiles(files, findings)
    for section in ("devices", "blocks", *SUPERVISORS, "models"):
        for name, raw in named(section).items():
            entry = Entry(section, name, raw if isinstance(raw, dict) else {})
            entry.cls = _find_class(entry, raw, registry, findings)
            if entry.cls is not None:
                entry.config, entry.values = _check_entry(entry, raw, profiles, findings)
                entry.reads = list(references(entry.values, entry.path))
            components.append(entry)

    scenarios = {}
    for name, raw in named("scenarios").items():
        try:
            slug(name)
        except ValueError as error:
            findings.error(("scenarios", name), str(error))
        given = raw if isinstance(raw, dict) else {}
        lists: dict[str, dict[Any, Any]] = {
            key: dict(enumerate(given[key]))
            for key in ("events", "expect")
            if isinstance(given.get(key), list)
        }
        lists |= {"measure": given["measure"]} if isinstance(given.get("measure"), dict) else {}
        rest = {key: value for key, value in given.items() if key not in lists} if lists else raw
        values = check(ScenarioConfig, rest, "scenarios", name).values
        scenario = Scenario(name, values.get("duration", float("inf")), values.get("record"))
        scenario.description, scenario.seed = values.get("description", ""), values.get("seed", 0)
        scenario.show, scenario.start = values.get("show", ()), values.get("start")
        scenario.built_in_invariants = values.get("built_in_invariants", ())
        parts: list[tuple[str, type[Section], dict[Any, Any]]] = [
            ("events", EventConfig, scenario.events),
            ("expect", ExpectConfig, scenario.expect),
            ("measure", MeasureConfig, scenario.measure),
        ]
        for key, cls, found in parts:
            for index, item in lists.get(key, {}).items():
                if (config := check(cls, item, "scenarios", name, key, index).config) is not None:
                    found[index] = config
        scenarios[name] = scenario
    services = {name: _service(name, raw, registry, findings) for name, raw in named("services").items()}
    habits, invariants = valid("habits", Habits), valid("invariants", InvariantConfig)
    return Entries(header, tasks, components, scenarios, services, habits, invariants)


def _service(name: str, raw: object, registry: Registry, findings: Findings) -> Entry:
    entry = Entry("services", name, raw if isinstance(raw, dict) else {})
    if name not in (known := registry.names("services")):
        findings.error(entry.path, f"there is no such service; {suggest(name, known)}")
        return entry
    entry.cls = registry.find("services", name)
    entry.config = validate(
        entry.cls.Config,
        {} if raw is None else raw,
        lambda place, why: findings.error((*entry.path, *place), why),
    ).config
    return entry


def _check_entry(entry: Entry, raw: object, profiles: Profiles, findings: Findings) -> Checked[Any]:
    unusable = False
    if getattr(entry.cls, "profiles", None):
        place = (*entry.path, "profile")
        profile = profiles.resolve(entry.cls, entry.raw["type"], entry.raw.get("profile") or DEFAULT, place)
        unusable = profile is None
        raw = entry.raw = {**entry.raw, "profile": profile}

    def complain(place: Path, message: str) -> None:
        if not (unusable and place == ("profile",)):
            findings.error((*entry.path, *place), message)

    checked = validate(entry.cls.Config, raw, complain)
    for key in getattr(raw, "blank", ()):
        if accepts(entry.cls.Config, key, None):  # any other has been complained of
            complain((key,), "it has no value; give one, or remove the key")
    return checked


def _find_class(entry: Entry, raw: object, registry: Registry, findings: Findings) -> type[Any] | None:
    if entry.section not in BASES:
        return SUPERVISORS[entry.section]
    if not isinstance(raw, dict):
        findings.error(entry.path, f"expected a mapping, found {describe(raw)}; give its type and other keys")
    elif not isinstance(raw.get("type"), str):
        remedy = f"add one of {', '.join(registry.names(entry.section))}"
        if entry.name in ("inputs", "outputs", "ports"):
            remedy = f"if these are the {entry.name} of the entry above, indent them further"
        findings.error(entry.path, f"type is missing; {remedy}")
    else:
        try:
            return registry.find(entry.section, raw["type"])
        except ValueError as error:
            findings.error((*entry.path, "type"), str(error))
    return None
