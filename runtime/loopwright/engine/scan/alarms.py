"""Every alarm of a running plant: those of the file, and the built-in ones, which need no declaring."""

from collections.abc import Mapping
from typing import Any, Final, cast

from loopwright.core.annunciator import NORMAL, USUAL_SHELF, Annunciator, Priority
from loopwright.core.component import Refused
from loopwright.core.durations import NS
from loopwright.core.signals import BAD
from loopwright.core.text import suggest
from loopwright.engine.outputs.owner import Outputs
from loopwright.engine.outputs.why import Why
from loopwright.engine.scan.forces import Forces
from loopwright.engine.scan.recurrences import Recurrences
from loopwright.plantfile.dataflow import SCANNED
from loopwright.plantfile.layout import ONLINE, Role
from loopwright.plantfile.wiring import Wiring

_LOOK_EVERY_NS: Final = NS // 4
_OVERRUN_LASTS_NS: Final = 10 * NS
_PRIORITIES: Final = ("critical", "high", "medium", "low")
_NEVER_SILENT: Final = (".forced", ".bypassed")

Raised = tuple[Priority, str]


class Alarms:
    """A built-in alarm is kept only while it is in some other state than normal."""

    def __init__(
        self,
        wiring: Wiring,
        outputs: Outputs,
        forces: Forces,
        recurrences: Recurrences,
        faulted: Mapping[str, object],
        why: Why,
    ) -> None:
        layout, signals = wiring.layout, wiring.signals
        self._reports, self._outputs, self._forces, self._faulted = wiring.reports, outputs, forces, faulted
        self.declared = wiring.alarms
        self._recurrences, self._why = recurrences, why
        read = {one.name for entry in layout.section(*SCANNED) for _, one in entry.reads}
        self._devices = {
            name: (
                signals[f"{name}.{ONLINE.name}"],
                [signals[one.port.name] for one in device.inputs if one.port.name in read],
                [outputs[one.port.name] for one in device.outputs],
            )
            for name, device in layout.devices.items()
        }
        self._flags = [
            one for name, one in signals.items() if one.port.alarm and layout.signals[name].role is Role.PORT
        ]
        self.built_in: dict[str, Annunciator] = {}
        self._raised: dict[str, Raised] = {}
        self.troubles: dict[str, str] = {}
        self.overrun_ns: dict[str, int] = {}
        """When each task last missed a slot."""
        self.looked_ns = -_LOOK_EVERY_NS

    def step(self, now_ns: int, *, at_once: bool) -> None:
        """They are looked at a few times a second, and whenever something has happened."""
        if now_ns - self.looked_ns < _LOOK_EVERY_NS and not at_once:
            return
        elapsed_ns, self.looked_ns = now_ns - self.looked_ns, now_ns
        standing = self._conditions(now_ns)
        if not (standing or self._raised):
            return
        self._raised |= standing
        for name in list(self._raised):
            annunciator = self.built_in.setdefault(name, Annunciator())
            if annunciator.update(name in standing, False, elapsed_ns):
                level, message = annunciator.news(*self._raised[name])
                self._reports.append((level, name, message))
            if annunciator.word == NORMAL:
                del self.built_in[name], self._raised[name]

    def _conditions(self, now_ns: int) -> dict[str, Raised]:
        found: dict[str, Raised] = {}
        for device, (online, inputs, outputs) in self._devices.items():
            if not online.value:  # one alarm, and not one for each of its tags
                found[f"{device}.down"] = "high", f"{device} is not answering"
                continue
            for tag in [one.name for one in inputs if one.quality is BAD]:
                found[f"{tag}.bad"] = "medium", f"the measurement {tag} is bad"
            for tag in [one.tag.name for one in outputs if one.link is BAD]:
                found[f"{tag}.bad"] = "high", f"{tag} cannot be written"
            for tag, value in self._outputs.devices[device].not_kept.items():
                found[f"{tag}.mismatch"] = "high", f"{tag} reads back {value:g}, and not what was written"
        for name, reason in self._why.stopped_outputs():
            found.setdefault(f"{name}.safe", ("high", reason.text))
        for tag in [tag for tag, one in self._outputs.items() if not one.is_plain and one.forced is not None]:
            found[f"{tag}.forced"] = "medium", f"{tag} is forced"
        for name in self._recurrences.stuck():
            found[f"{name}.bad"] = "high", f"{name} reads its own past, which is bad; reset it to go on"
        for tag in self._forces.inputs:
            found[f"{tag}.forced"] = "medium", f"{tag} is forced"
            if guards := self._forces.guards.get(tag):
                found[f"{tag}.bypassed"] = "high", f"its force bypasses {', '.join(guards)}"
        for name in self._faulted:
            found[f"{name}.faulted"] = "high", f"{name} has stopped on an error, until it is reset"
        for flag in self._flags:
            if flag.value:
                found[flag.name] = cast(Priority, flag.port.alarm), flag.port.meaning
        for task, missed_ns in self.overrun_ns.items():
            if now_ns - missed_ns < _OVERRUN_LASTS_NS:
                found[f"{task}.overrun"] = "medium", f"task {task} is missing scans"
        for name, message in self.troubles.items():
            found[name] = "high", message
        return found

    def all(self) -> dict[str, Annunciator]:
        return {name: block.annunciator for name, block in self.declared.items()} | self.built_in

    def find(self, name: str) -> Annunciator:
        """Raises Refused."""
        if name not in (known := self.all()):
            raise Refused(f"there is no alarm {name}, or it is normal; {suggest(name, known)}")
        return known[name]

    def longest_shelf(self, name: str) -> float:
        if name in self.declared:
            return float(self.declared[name].config.shelve)
        return 0.0 if name.endswith(_NEVER_SILENT) else USUAL_SHELF

    def listed(self) -> list[dict[str, Any]]:
        """Those that are not normal, the most urgent first."""
        found = []
        for name, one in self.all().items():
            if one.word != NORMAL:
                block = self.declared.get(name)
                priority, message = (block.config.priority, block.message) if block else self._raised[name]
                found.append(
                    {
                        "name": name,
                        "state": one.word,
                        "priority": priority,
                        "message": message,
                        "active": one.active,
                        "shelve": self.longest_shelf(name),
                    }
                )
        return sorted(found, key=lambda one: _PRIORITIES.index(one["priority"]))

    def retain(self) -> dict[str, Any]:
        return {name: [*self._raised[name], one.retain()] for name, one in self.built_in.items()}

    def recall(self, kept: Mapping[str, Any]) -> None:
        for name, (priority, message, state) in kept.items():
            self._raised[name], self.built_in[name] = (priority, message), Annunciator()
            self.built_in[name].recall(state)

    def snapshot(self) -> dict[str, Any]:
        built_in = {name: [*self._raised[name], one.snapshot()] for name, one in self.built_in.items()}
        return {
            "built_in": built_in,
            "troubles": dict(self.troubles),
            "overruns": dict(self.overrun_ns),
            "looked": self.looked_ns,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._raised, self.built_in = {}, {}
        for name, (priority, message, saved) in state["built_in"].items():
            self._raised[name], self.built_in[name] = (priority, message), Annunciator()
            self.built_in[name].restore(saved)
        self.troubles, self.overrun_ns, self.looked_ns = (
            dict(state["troubles"]),
            dict(state["overruns"]),
            state["looked"],
        )
