"""The namespace of a plant: every signal, who writes it, and who reads it."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Final

from loopwright.core.config import ConfigError, Path, coerce
from loopwright.core.device import Claim, Device, Output
from loopwright.core.expressions import RESERVED, actual_tag
from loopwright.core.signals import HUGE, Kind, Port
from loopwright.core.text import closest, describe_failure, suggest
from loopwright.plantfile.entries import Entries, Entry
from loopwright.plantfile.problems import Findings
from loopwright.plantfile.validation import tunable_keys, walk

ONLINE: Final = Port("online", "The device is answering.", Kind.SWITCH, initial=False)

_HINTS: Final = {
    "time": "time is no signal; an expectation takes after and before",
    **{mode: f'a mode is written in quotes: "{mode}"' for mode in ("manual", "auto", "cascade", "tracking")},
}


class Role(Enum):
    INPUT = "a device input"
    OUTPUT = "a device output"
    IDEAL = "a tag that no device declares"
    PORT = "a port"
    MODEL_PORT = "a port of a model"


@dataclass(frozen=True, slots=True)
class Declared:
    port: Port
    role: Role
    owner: str
    """The device, block or model that declares it; empty for an ideal tag."""
    path: Path


@dataclass
class Outlet:
    """A tag that the controller drives: a device output, or an ideal tag in its place."""

    output: Output | None = None
    writer: str | None = None
    """The block. With none, an operator writes it."""
    source: str = ""
    """That block's port."""
    interlocks: dict[str, float | bool] = field(default_factory=dict)


class Layout:
    """It records each fault that it meets and carries on with the rest."""

    def __init__(self, entries: Entries, findings: Findings) -> None:
        self._findings = findings
        self.signals: dict[str, Declared] = {}
        self.entries: dict[str, Entry] = {}
        self.devices: dict[str, Device[Any]] = {}
        self.outlets: dict[str, Outlet] = {}
        self.model_outputs: dict[str, str] = {}
        """For each tag that a model writes, the model's port."""
        self.model_inputs: dict[str, str] = {}
        """For each wired input port of a model, the signal that it reads."""
        self._taken: dict[str, Path] = {}
        self._unchecked: set[str] = set()  # may be declared by a section too damaged to tell

        for entry in entries.components:
            if self._take(entry.name, entry.path):
                self.entries[entry.name] = entry
        periods = {name: task.period for name, task in entries.tasks.items() if task}
        fastest = min(periods.values(), default=1.0)
        for entry in self.entries.values():
            if entry.section == "devices":
                self._declare_device(entry)
            else:
                self._declare_ports(entry, periods.get(entry.values.get("task", ""), fastest))
        self._check_claims()
        for entry in self.section("blocks"):
            self._wire_block(entry)
        model_inputs = [wire for entry in self.section("models") for wire in self._wire_model(entry)]
        self._declare_free_tags(entries, model_inputs)
        for entry in self.section("interlocks"):
            self._wire_interlock(entry)
        for path, port, name in model_inputs:
            if self.resolve(name, path):
                self.model_inputs[port] = name
        for entry in self.entries.values():
            for path, read in entry.reads:
                self.resolve(read.name, path)
        self._check_stray_tags()

    def section(self, *sections: str) -> list[Entry]:
        return [entry for entry in self.entries.values() if entry.section in sections]

    def parameter(self, name: str) -> tuple[Entry, str] | None:
        """The entry and key that a name such as `TIC1.kp` stands for."""
        owner, _, key = name.partition(".")
        entry = self.entries.get(owner)
        if entry is None or entry.config is None or entry.section == "devices":
            return None
        return (entry, key) if key in tunable_keys(entry.cls.Config) else None

    def parameters(self, owner: str) -> list[str]:
        entry = self.entries[owner]
        return (
            [f"{owner}.{key}" for key in tunable_keys(entry.cls.Config)] if entry.section == "blocks" else []
        )

    def holders(self, tag: str) -> list[tuple[str, float | bool]]:
        """The interlocks on an output, each with the value that it gives. The first takes precedence."""
        found = self.outlets[tag].interlocks.items()
        return sorted(found, key=lambda item: -(self.entries[item[0]].config.priority or 0))

    def owner(self, name: str) -> str:
        """The device, block or model that a signal or parameter belongs to."""
        return self.signals[name].owner if name in self.signals else name.partition(".")[0]

    def results(self, block: str) -> list[str]:
        """The ports that a block's `out` key can write to tags."""
        numbered = (f"{block}.out{number}" for number in itertools.count(1))
        single = [f"{block}.out"] if f"{block}.out" in self.signals else []
        return single + list(itertools.takewhile(self.signals.__contains__, numbered))

    def exists(self, name: str) -> bool:
        return name in self.signals or self.parameter(name) is not None

    def is_tag(self, name: str) -> bool:
        """Whether it is an input or an output, which has a value in the plant too."""
        return name in self.signals and self.signals[name].role in (Role.INPUT, Role.OUTPUT, Role.IDEAL)

    def can_be_tested(self, name: str) -> bool:
        """Whether an expectation may read it."""
        return self.exists(name) or self.is_tag(actual_tag(name) or "")

    def resolve(self, name: str, path: Path) -> bool:
        """Whether the name is a signal or parameter. If it certainly is not, that is recorded."""
        if self.exists(name):
            return True
        if actual_tag(name):
            remedy = f"the controller cannot know {name}; read {actual_tag(name)} instead"
            self._findings.error(path, f"actual() is for expectations, measures and invariants, and {remedy}")
        elif not self.is_unchecked(name):
            self._findings.error(path, f"unknown signal {name}; {self.remedy(name)}")
        return False

    def is_unchecked(self, name: str) -> bool:
        return name.partition(".")[0] in self._unchecked

    def remedy(self, name: str) -> str:
        """What to try instead of an unknown name."""
        owner, dot, port = name.partition(".")
        if name in _HINTS:
            return _HINTS[name]
        if owner not in self.entries:
            otherwise = "declare it in a device, or name a port such as BLOCK.out"
            return self._findings.did_you_mean(name, self.signals, otherwise)
        entry = self.entries[owner]
        ports = [one.partition(".")[2] for one in self.signals if one.startswith(f"{owner}.")]
        if entry.section != "devices" and entry.config is not None:
            ports += tunable_keys(entry.cls.Config)
        match = closest(port, ports) if dot else next((one for one in ("out", *ports) if one in ports), None)
        return f"did you mean {owner}.{match}?" if match else f"{owner} has {', '.join(ports)}"

    def is_simulated(self, name: str) -> bool:
        """Whether it exists only while the models run."""
        entry = self.entries.get(name.partition(".")[0])
        if entry is not None:
            return entry.section == "models"
        return name in self.signals and self.signals[name].role is Role.IDEAL

    def in_plant(self, name: str) -> bool:
        """Whether setting it changes the simulated plant, as opposed to the controller."""
        if name in self.outlets:
            return False
        return self.is_simulated(name) or (name in self.signals and self.signals[name].role is Role.INPUT)

    def why_not_settable(self, name: str) -> str | None:
        if self.parameter(name):
            return None
        if name not in self.signals:
            return f"unknown signal {name}; {self.remedy(name)}"
        declared = self.signals[name]
        if name in self.model_inputs:
            return f"{name} follows {self.model_inputs[name]}; set that, or take it out of ports"
        if name in self.model_outputs:
            return f"{name} is written by {self.model_outputs[name]}; set an input of that model"
        if name in self.outlets and self.outlets[name].writer:
            return f"{name} is written by {self.outlets[name].writer}; operate that block, or force {name}"
        if declared.role in (Role.PORT, Role.MODEL_PORT) and not declared.port.settable:
            entry = self.entries[declared.owner]
            others = () if entry.section == "devices" else tunable_keys(entry.cls.Config)
            return f"{name} is a result and cannot be set" + (
                f"; its parameters are {', '.join(others)}" * bool(others)
            )
        return None

    # Declaring

    def _take(self, name: str, path: Path) -> bool:
        if name in self._taken:
            first, second = sorted((self._taken[name], path), key=self._findings.locate)
            where = f"{'.'.join(map(str, first))} on line {self._findings.locate(first)}"
            self._findings.error(second, f"duplicate name {name}, already used by {where}; rename one")
            return False
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", name):
            remedy = "use up to 64 letters, digits and _, not starting with a digit (label takes any text)"
            self._findings.error(path, f"{name!r} cannot be a name; {remedy}")
        elif name in RESERVED:
            self._findings.error(path, f"{name} is a reserved word; choose another name")
        self._taken[name] = path
        return True

    def _declare_device(self, entry: Entry) -> None:
        device = None
        if entry.config is not None:
            with reporting(self._findings, entry.path):
                device = self.devices[entry.name] = entry.cls(entry.name, entry.config)
        self.signals[f"{entry.name}.{ONLINE.name}"] = Declared(ONLINE, Role.PORT, entry.name, entry.path)
        for point in (*device.inputs, *device.outputs) if device else ():
            name, path = point.port.name, (*entry.path, *point.path)
            if self._take(name, path):
                role = Role.OUTPUT if isinstance(point, Output) else Role.INPUT
                self.signals[name] = Declared(point.port, role, entry.name, path)
                if isinstance(point, Output):
                    self.outlets[name] = Outlet(point)
        for port in device.ports if device else ():
            self.signals.setdefault(port.name, Declared(port, Role.PORT, entry.name, entry.path))
        if device is None:
            self._unchecked.add(entry.name)
        # A tag that was cut out for a fault of its own must not be reported again wherever it is used.
        kept = {path for path, _ in walk(entry.values, ())} if device else set()
        for path, value in walk(entry.raw, ()):
            if isinstance(value, dict) and path not in kept and path:
                self._unchecked.add(str(path[-1]))

    def _declare_ports(self, entry: Entry, period: float) -> None:
        role = Role.MODEL_PORT if entry.section == "models" else Role.PORT
        ports = None
        if entry.config is not None:
            with reporting(self._findings, entry.path):
                given = list(entry.cls.ports_at(entry.config, period))
                if not all(isinstance(port, Port) for port in given):
                    raise ConfigError(
                        f"{entry.cls.__name__}.ports must give Port objects; see docs/extending.md"
                    )
                ports = given
        if ports is None:
            entry.config = None
            self._unchecked.add(entry.name)
        for port in ports or ():
            self.signals[f"{entry.name}.{port.name}"] = Declared(port, role, entry.name, entry.path)

    def _declare_ideal(self, name: str, like: Port | None, path: Path, initial: Any = None) -> None:
        if self._take(name, path):
            port = dataclasses.replace(like or Port(name), name=name, initial=initial, tracks=False)
            self.signals[name] = Declared(port, Role.IDEAL, "", path)

    def _check_claims(self) -> None:
        claimed: dict[Hashable, list[Claim]] = {}
        for device in self.devices.values():
            for claim in device.claims():
                rivals = claimed.setdefault(claim.place, [])
                rival = next((one for one in rivals if one.mask & claim.mask), None)
                if rival is None:
                    rivals.append(claim)
                elif rival.tag != claim.tag and claim.tag in self.signals:
                    message = f"{claim.tag} overlaps {rival.tag} at {claim.description}; move one of them"
                    self._findings.error(self.signals[claim.tag].path, message)

    # Wiring

    def _writer_of(self, tag: str) -> str | None:
        return self.model_outputs.get(tag) or (self.outlets[tag].writer if tag in self.outlets else None)

    def _may_write(self, tag: str, port: Port | None, path: Path, role: Role) -> bool:
        """Check one more writer of a tag that should have `role`, and declare the tag if it is new."""
        declared = self.signals.get(tag)
        if writer := self._writer_of(tag):
            self._findings.error(path, f"{tag} has two writers: {writer} writes it already; remove one")
        elif "." in tag:
            self._findings.error(path, f"{tag} is not a tag; name this port where the value is to be read")
        elif tag in self.entries:
            self._findings.error(
                path, f"{tag} is not a tag, but one of the {self.entries[tag].section}; name a tag"
            )
        elif declared is None:
            if tag not in self._unchecked:
                self._declare_ideal(tag, port, path)
            return True
        elif declared.role is not role:
            self._findings.error(
                path, f"{tag} is {declared.role.value}; only {role.value} can be written here"
            )
        else:
            return True
        return False

    def _wire_block(self, entry: Entry) -> None:
        for path, name, tag in entry.tags():
            port = self.signals[name].port if name in self.signals else None
            if "out" not in entry.values or (entry.values["out"] is None and entry.config is not None):
                port = None  # the key has been complained of
            elif entry.config is not None and (port is None or port.kind is Kind.CHOICE):
                self._findings.error(path, f"this block has no number or switch {name} to write; remove it")
                continue
            if self._may_write(tag, port, path, Role.OUTPUT):
                outlet = self.outlets.setdefault(tag, Outlet())
                outlet.writer, outlet.source = entry.name, name
                target = self.signals.get(tag)
                if port and target and port.tracks and target.port.kind is not port.kind:
                    remedy = "name a number, or put a time-proportioning block between them"
                    self._findings.error(path, f"{tag} is a switch, which a loop cannot drive; {remedy}")

    def _wire_model(self, entry: Entry) -> Iterator[tuple[Path, str, str]]:
        """Wire the outputs, and give the inputs, whose tags may not all be declared yet."""
        if entry.config is None:
            self._unchecked.update(str(tag) for _, tag in walk(entry.raw.get("ports"), ()))
            return
        for key, tag in entry.config.ports.items():
            name, path = f"{entry.name}.{key}", (*entry.path, "ports", key)
            if name not in self.signals:
                ports = [port.name for port in entry.cls.ports(entry.config)]
                self._findings.error(path, f"unknown port; {suggest(key, ports)}")
                self._unchecked.add(tag)
            elif self.signals[name].port.settable:
                yield path, name, tag
            elif self._may_write(tag, self.signals[name].port, path, Role.INPUT):
                self.model_outputs[tag] = name

    def _declare_free_tags(self, entries: Entries, model_inputs: list[tuple[Path, str, str]]) -> None:
        """Tags that something reads, and that only a scenario or an interlock writes."""
        held = {tag for entry in self.section("interlocks") for tag in entry.values.get("outputs", ())}
        events = [event for scenario in entries.scenarios.values() for event in scenario.events.values()]
        given = {name: value for event in events for name, value in event.set.items()}
        readers = [(path, self.signals[port].port, tag) for path, port, tag in model_inputs]
        for entry in self.entries.values():
            for path, (tag, _) in entry.reads:
                if tag in given:
                    readers.append(
                        (
                            path,
                            Port(tag, kind=Kind.SWITCH if isinstance(given[tag], bool) else Kind.NUMBER),
                            tag,
                        )
                    )
        for path, port, tag in readers:
            if (
                "." not in tag
                and tag not in self._taken
                and tag not in self._unchecked
                and (tag in given or tag in held)
            ):
                self._declare_ideal(tag, port, path, port.initial)
                if tag in held:
                    self.outlets[tag] = Outlet()

    def _wire_interlock(self, entry: Entry) -> None:
        for tag, value in entry.values.get("outputs", {}).items():
            path = (*entry.path, "outputs", tag)
            if not self.resolve(tag, path):
                continue
            try:
                value = self.output_value(tag, value)
            except ValueError as error:
                self._findings.error(path, str(error))
                continue
            holders = self.outlets[tag].interlocks
            mine = entry.values.get("priority")
            for rival in (name for name, other in holders.items() if other != value):
                if mine is None or self.entries[rival].values.get("priority") in (None, mine):
                    remedy = "give both the same value, or each a different priority"
                    self._findings.error(path, f"{rival} drives {tag} to {holders[rival]:g}; {remedy}")
                    break
            holders[entry.name] = value

    def output_value(self, tag: str, value: object) -> float | bool:
        """A value that this output tag can take. Raises ValueError for any other value or signal."""
        if tag not in self.outlets:
            raise ValueError(f"{tag} is not an output tag; name a device output, or a block's out tag")
        checked: Any = coerce(self.signals[tag].port, value)
        output = self.outlets[tag].output
        low, high = output.limits if output else (-HUGE, HUGE)
        if not low <= checked <= high:
            raise ValueError(f"{checked:g} is outside the range of {tag}; give {low:g} to {high:g}")
        return checked  # type: ignore[no-any-return]

    def _check_stray_tags(self) -> None:
        """A tag that goes nowhere, beside a device's of nearly that name that nothing writes, is a typo."""
        read = {one.name for entry in self.entries.values() for _, one in entry.reads}
        read.update(self.model_inputs.values())
        for role, written in ((Role.OUTPUT, self.outlets), (Role.INPUT, self.model_outputs)):
            idle = [tag for tag, one in self.signals.items() if one.role is role and not self._writer_of(tag)]
            for tag in written if idle else ():
                stray = self.is_simulated(tag) and tag not in read
                if stray and (remedy := self._findings.did_you_mean(tag, idle, "")):
                    self._findings.error(self.signals[tag].path, f"unknown tag {tag}; {remedy}")


@contextlib.contextmanager
def reporting(findings: Findings, path: Path) -> Iterator[None]:
    """Record whatever a block's, device's or model's own code raises as a problem of its section."""
    try:
        yield
    except ConfigError as error:
        findings.error((*path, *error.path), str(error))
    except Exception as error:
        findings.error(path, f"its code failed with {describe_failure(error)}; mend it, or tell its author")
