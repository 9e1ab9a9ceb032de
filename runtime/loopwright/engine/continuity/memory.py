"""What a controller remembers across a restart or an edit of its file: one record for each block.

A record's `kept` values and `parameters` are in the plant file's own terms, and come back however old they
are. Beside each stands what the file said at the time. Where the file has been edited since, the file wins;
otherwise what was remembered does. Its `dynamic` part is private to the code that wrote it.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, Final

from loopwright.core.component import Refused
from loopwright.core.config import ConfigError, Ref
from loopwright.core.signals import BAD, Feedback, Quality
from loopwright.core.text import show_value
from loopwright.engine.continuity.output_records import places_of, record_outputs
from loopwright.engine.continuity.record_names import ALARMS, OUTPUTS
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.dataflow import upstream
from loopwright.plantfile.entries import Entry
from loopwright.plantfile.validation import tunable_keys

Record = dict[str, Any]

_FEEDBACK: Final = ("value", "known", "held", "failed", "moved_ns")
_AT_START: Final = ("label", "description", "message", "mode", "sp", "initial", "restart")


def save_feedback(feedback: Feedback) -> list[Any]:
    return [getattr(feedback, key) for key in _FEEDBACK]


def load_feedback(feedback: Feedback, saved: list[Any]) -> None:
    for key, value in zip(_FEEDBACK, saved, strict=True):
        setattr(feedback, key, value)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:16]


def shape_of(entry: Entry, period: float) -> str:
    """The same for two blocks whose state means the same, whatever their parameters and starting values."""
    loose = (*tunable_keys(entry.cls.Config), *_AT_START)
    keys = {
        key: value
        for key, value in entry.raw.items()
        if key not in loose or isinstance(entry.values.get(key), Ref)
    }
    return digest(entry.cls.__module__, entry.cls.__name__, period, keys)


class Memory:
    """Makes and takes the records of one controller. Build it before the controller starts."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        blocks, contexts = controller.wiring.blocks, controller.wiring.contexts
        self.names = [*blocks, OUTPUTS, ALARMS]
        self.places = places_of(controller.plant.layout)
        self._durable_behind: dict[str, list[str]] = {}
        self._initial = {name: block.retain() for name, block in blocks.items()}
        self.shapes = {name: shape_of(contexts[name].entry, contexts[name].period) for name in blocks}
        self._digests = {name: digest(self.shapes[name], contexts[name].entry.raw) for name in blocks}

    def record(self, name: str, *, dynamic: bool = True) -> Record:
        controller = self.controller
        if name == ALARMS:
            return controller.alarms.retain()
        if name == OUTPUTS:
            return record_outputs(controller, self.places)
        block, context = controller.wiring.blocks[name], controller.wiring.contexts[name]
        parameters = controller.tuner.changes.get(name, {})
        record = {
            "family": self.family(name),
            "kept": self._retained(name) | (untested := controller.bumps.kept(name)),
            "file": self._initial[name],
            "parameters": {key: [value, context.entry.raw.get(key)] for key, value in parameters.items()},
        }
        if dynamic and not untested and name not in controller.faulted:
            record["dynamic"] = {
                "of": self._digests[name],
                "state": block.snapshot(),
                "ports": [[one.value, int(one.quality)] for one in controller.ports_of[name]],
                "answers": [save_feedback(one) for one in context.answers],
            }
        return record

    def _retained(self, name: str) -> dict[str, Any]:
        """A fault turns all of a block's ports bad, but what was entered on them still stands."""
        controller = self.controller
        block, ports = controller.wiring.blocks[name], controller.ports_of[name]
        if name not in controller.faulted:
            return block.retain()
        for signal, quality in zip(ports, controller.faulted[name], strict=True):
            signal.quality = Quality(quality)
        try:
            return block.retain()
        finally:
            for signal in ports:
                signal.quality = BAD

    def durable_behind(self, tag: str) -> list[str]:
        """The blocks and instruments with durable state on which an output depends, by any way."""
        if tag not in self._durable_behind:
            plant = self.controller.plant
            entries = (plant.layout.entries.get(step) for step in upstream(plant.graph, tag, bool))
            names = [
                one
                for entry in entries
                if entry
                for one in (entry.name, *(read.name for _, read in entry.reads))
            ]
            owners = dict.fromkeys(map(plant.layout.owner, names))
            self._durable_behind[tag] = [name for name in owners if self._initial.get(name)]
        return self._durable_behind[tag]

    def fits(self, name: str, record: Record) -> bool:
        """Whether its dynamic part was made by the same block with the same keys."""
        return bool(record.get("dynamic", {}).get("of") == self._digests[name])

    def is_of_family(self, name: str, record: Record) -> bool:
        return bool(record["family"] == self.family(name))

    def family(self, name: str) -> str:
        entry = self.controller.wiring.contexts[name].entry
        return self.controller.wiring.blocks[name].family or str(entry.raw.get("type", entry.section))

    def _say(self, name: str, message: str, *, warning: bool = False) -> None:
        self.controller.wiring.reports.append(("warning" if warning else "info", name, message))

    def _overruled(self, name: str, key: str, old: object, new: object) -> None:
        edit = f"{key} has been edited in the file, so {show_value(new)} replaces {show_value(old)}"
        self._say(name, edit, warning=True)

    def config_for(self, name: str, record: Record) -> Any:
        """The file's keys, with those of the remembered parameters that still stand."""
        tuner, entry = self.controller.tuner, self.controller.wiring.contexts[name].entry
        standing = {}
        for key, (value, filed) in record["parameters"].items():
            if entry.raw.get(key) != filed or key not in tunable_keys(entry.cls.Config):
                if entry.raw.get(key) != value:
                    self._overruled(name, key, value, entry.raw.get(key))
            elif value != filed:
                standing[key] = value
        if not standing:
            return entry.config
        try:
            config = tuner.config_with(name, standing)
            self.controller.wiring.blocks[name].check(config, {})
        except (Refused, ConfigError) as refusal:
            self._say(
                name,
                f"its remembered {', '.join(standing)} cannot stand with the file: {refusal}",
                warning=True,
            )
            return entry.config
        tuner.changes[name] = standing
        for key, value in standing.items():
            self._say(name, f"{key} stays {show_value(value)}; the file has {show_value(entry.raw.get(key))}")
        return config

    def edits(self, name: str, record: Record) -> dict[str, Any]:
        """The kept values that the file now starts otherwise than it did."""
        edited = {}
        for key, initial in self._initial[name].items():
            if key in record["kept"] and record["file"].get(key) != initial and initial is not None:
                edited[key] = initial
                if record["kept"][key] not in (initial, record["file"].get(key)):
                    self._overruled(name, key, record["kept"][key], initial)
        return edited

    def kept_for(self, name: str, record: Record) -> dict[str, Any]:
        initial = self._initial[name]
        return (
            initial
            | {key: value for key, value in record["kept"].items() if key in initial}
            | self.edits(name, record)
        )

    def initial(self, name: str) -> Mapping[str, Any]:
        return self._initial[name]

    def load_dynamic(self, name: str, record: Record, *, answers: bool) -> None:
        controller, dynamic = self.controller, record["dynamic"]
        controller.wiring.blocks[name].restore(dynamic["state"])
        for signal, (value, quality) in zip(controller.ports_of[name], dynamic["ports"], strict=True):
            signal.value, signal.quality = value, Quality(quality)
        if answers:
            for feedback, saved in zip(
                controller.wiring.contexts[name].answers, dynamic["answers"], strict=True
            ):
                load_feedback(feedback, saved)
