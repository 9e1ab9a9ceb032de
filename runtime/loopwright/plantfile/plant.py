"""Loading a plant file."""

import hashlib
import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Final, Literal

from loopwright.core.config import Path as Place
from loopwright.core.text import closest
from loopwright.plantfile import checks
from loopwright.plantfile.dataflow import assign_tasks, dependencies, fastest_first, scan_order
from loopwright.plantfile.document import line_of, parse, read_text
from loopwright.plantfile.entries import read_entries
from loopwright.plantfile.examples import examples
from loopwright.plantfile.layout import Layout, reporting
from loopwright.plantfile.lines import survey_lines
from loopwright.plantfile.mimic import mimic_problems
from loopwright.plantfile.problems import Findings, PlantFileError, Problem
from loopwright.plantfile.registry import Registry
from loopwright.plantfile.scenario_checks import check_habits, check_invariants, check_scenario
from loopwright.plantfile.services import Outline, check_services
from loopwright.plantfile.source import Files, Source
from loopwright.plantfile.wiring import Wiring

Types = Mapping[str, type[Any]]
Use = Literal["sim", "plant", "hil", "run"]
SIMULATION_ONLY: Final = ("models", "habits", "invariants", "scenarios")


class Plant:
    """A plant file that has passed every check. Raises PlantFileError, with every problem, if it does not.

    `file` is the name that messages give it. `types` adds Block, Device or Model classes to those installed.
    `without` names sections to leave out. `files` gives those that it names, by default from its folder.
    `document` is the text already parsed.
    """

    def __init__(
        self,
        text: str,
        file: str = "<text>",
        types: Types | None = None,
        *,
        without: Collection[str] = (),
        files: Files | None = None,
        document: Any = None,
    ) -> None:
        self.file, self.types = file, types
        findings, files = Findings(file), files or Files(Path(file).parent)
        self.files, self.folder = files, files.folder
        self.document = document = parse(text, findings) if document is None else document
        for section in without if isinstance(document, dict) else ():
            document.pop(section, None)
        findings.locate = self._locate = partial(line_of, document)
        entries = read_entries(document, Registry(types, files), files, findings)
        self.source = Source(file, text, files.read, tuple(without))
        self.scenarios, self.services = entries.scenarios, entries.services
        self.habits, self.invariants = entries.habits, entries.invariants
        self.tasks = fastest_first(entries.tasks)
        self.layout = Layout(entries, findings)
        for device in self.layout.devices.values():
            device.folder = self.folder
        self.task_of = assign_tasks(self.layout, entries.tasks, findings)
        self.order = scan_order(self.layout, findings)
        self.graph = dependencies(self.layout, with_previous=True)

        wiring = Wiring(self.layout, self.order, self.tasks, self.task_of, findings)
        tasks_known = bool(self.tasks) and len(self.tasks) == len(entries.tasks)
        for scenario in self.scenarios.values():
            check_scenario(scenario, wiring, self.fastest_period if tasks_known else None, findings)
        check_habits(self.habits, self.layout, findings)
        check_invariants(self.invariants, wiring, findings)
        # A name that is missing only because its own entry is wrong would be reported twice.
        if not findings.has_errors:
            check_services(self.services, Outline(wiring, files), findings)
        if tasks_known:
            self.line_of = survey_lines(self.layout, self.poll_of, findings)
            checks.check_timing(self.layout, self.tasks, self.task_of, self.line_of, findings)
        findings.raise_errors()

        checks.check_back_calculation(wiring, findings)
        assert entries.header is not None
        # A fault in a picture must not keep a plant from starting.
        for problem in mimic_problems(entries.header.mimic, Outline(wiring, files)):
            findings.warning(("mimic",), problem)
        wiring.dismantle()
        if self.layout.devices:
            for path, message in checks.simulated_uses(self.layout):
                findings.warning(path, message)
        self.header = entries.header
        self.name = entries.header.name
        self.warnings = findings.problems
        strategy = [document.get(section) for section in ("tasks", "blocks", "interlocks", "alarms")]
        self.fingerprint = hashlib.sha256(
            json.dumps([strategy, list(self.layout.outlets)]).encode()
        ).hexdigest()[:16]

    @classmethod
    def of(cls, source: Source, document: Any = None, types: Types | None = None) -> "Plant":
        """The same plant again, reading nothing from the disk."""
        files = Files(_path_of(source.file).parent, source.files)
        return cls(source.text, source.file, types, without=source.without, files=files, document=document)

    @property
    def fastest_period(self) -> float:
        return next(iter(self.tasks.values())).period

    def stale_after(self, device: str, *, speed: float = 1.0, lost_reply: float = 0.0) -> float:
        """By default three polls, plus what one lost reply can cost on its link: at least `lost_reply`."""
        line, given = self.line_of[device], self.layout.devices[device].config.stale_after
        usual = 3 * max(self.poll_of(device) / speed, line.busy) + max(line.longest_wait, lost_reply)
        return float(given or usual)

    def poll_of(self, device: str) -> float:
        poll: float | None = self.layout.devices[device].config.poll
        return poll or self.tasks[self.task_of[device]].period

    def wire(self) -> Wiring:
        findings = self._findings()
        wiring = Wiring(self.layout, self.order, self.tasks, self.task_of, findings)
        findings.raise_errors()
        return wiring

    def data_files(self) -> list[str]:
        return [name for entry in self.layout.section("models") for name in entry.cls.files(entry.config)]

    def reloaded_files(self) -> list[tuple[Place, str]]:
        """The other plant files that its scenarios reload, each with the place that names it."""
        return [
            (("scenarios", scenario.name, "events", index, "reload"), event.reload)
            for scenario in self.scenarios.values()
            for index, event in scenario.events.items()
            if isinstance(event.reload, str)
        ]

    def paths(self) -> list[Path]:
        """The plant file, and the user's files that it names."""
        named = (name if name.endswith(".py") else name.partition(":")[2] for name in self.source.files)
        others = (*named, *self.data_files(), *(name for _, name in self.reloaded_files()))
        return [_path_of(self.file), *(self.folder / name for name in others)]

    def open_models(self, wiring: Wiring) -> list[Problem]:
        """Have its models read their files. Gives their warnings, or raises PlantFileError."""
        wiring.findings = findings = self._findings()
        for name, model in wiring.models.items():
            with reporting(findings, ("models", name)):
                model.open(self.folder)
        findings.raise_errors()
        return findings.problems

    def check_for(self, use: Use) -> list[Problem]:
        """The warnings that apply to this use. Raises PlantFileError if the plant is unfit for it."""
        findings, layout = self._findings(), self.layout
        if use in ("hil", "run"):
            for path, message in checks.simulated_uses(layout):
                findings.error(path, message)
        if use in ("hil", "plant"):
            for port, name in layout.model_inputs.items():
                if not layout.in_plant(name) and name not in layout.outlets:
                    model, _, key = port.partition(".")
                    findings.error(
                        ("models", model, "ports", key), f"no device carries {name}; write it to an output"
                    )
        if use != "run":
            self._find_reloaded_files(findings)
            events = [event for scenario in self.scenarios.values() for event in scenario.events.values()]
            given = {name for event in events for name in event.set}
            for path, name in checks.unmodelled_inputs(layout):
                if name not in given:
                    findings.warning(
                        path, f"no model gives {name} a value, so it reads as a broken wire; add one"
                    )
        findings.raise_errors()
        notes = self.open_models(self.wire()) if use != "run" and self.data_files() else []
        return [*self.warnings, *findings.problems, *notes]

    def _find_reloaded_files(self, findings: Findings) -> None:
        for place, name in self.reloaded_files():
            if not os.path.isfile(self.folder / name):
                findings.error(place, f"there is no file {self.folder / name}; check the path")

    def refuse_at(self, found: Iterable[tuple[Place, str]]) -> None:
        """Raises PlantFileError for a missing reloaded file, and for what a higher layer has found."""
        self._find_reloaded_files(findings := self._findings())
        findings.raise_errors()
        for place, message in found:
            findings.error(place, message)
        findings.raise_errors()

    def warnings_at(self, found: Iterable[tuple[Place, str]]) -> list[Problem]:
        """What a higher layer has found, each with its line."""
        findings = self._findings()
        for place, message in found:
            findings.warning(place, message)
        return findings.problems

    def _findings(self) -> Findings:
        findings = Findings(self.file)
        findings.locate = self._locate
        return findings


def _path_of(name: str) -> Path:
    return Path(name) if os.path.isfile(name) else examples().get(name, Path(name))


def load(file: str | os.PathLike[str], types: Types | None = None, *, without: Collection[str] = ()) -> Plant:
    """Load a plant from a path, or from the name of a shipped example."""
    name = os.fspath(file)
    path = _path_of(name)
    if not os.path.lexists(path):
        match = closest(name, examples())
        remedy = f"did you mean the example {match}?" if match else "loopwright examples lists the examples"
        raise PlantFileError([Problem(name, 0, "error", f"there is no such file or example; {remedy}")])
    return Plant(read_text(path, Findings(name)), name, types, without=without, files=Files(path.parent))


def load_for(file: str, use: Use | None, unneeded: Sequence[str] = ()) -> tuple[Plant, Sequence[Problem]]:
    """The plant and its warnings. Errors in `unneeded` sections, or those that `run` ignores, only warn."""
    unneeded = SIMULATION_ONLY if use == "run" else unneeded
    try:
        plant, tolerated = load(file), []
    except PlantFileError as error:
        if not unneeded:
            raise
        try:
            plant = load(file, without=unneeded)
        except PlantFileError:
            raise error from None
        tolerated = [one._replace(severity="warning") for one in error.problems if one.severity == "error"]
    return plant, [*tolerated, *(plant.check_for(use) if use else plant.warnings)]
