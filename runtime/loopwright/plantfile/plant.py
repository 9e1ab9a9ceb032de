"""Loading a plant file."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

from loopwright.core.text import closest, decode
from loopwright.plantfile import checks
from loopwright.plantfile.dataflow import assign_tasks, fastest_first, scan_order
from loopwright.plantfile.document import MAX_BYTES, line_of, parse
from loopwright.plantfile.entries import read_entries
from loopwright.plantfile.examples import examples
from loopwright.plantfile.layout import Layout
from loopwright.plantfile.problems import Findings, PlantFileError, Problem
from loopwright.plantfile.registry import Registry
from loopwright.plantfile.wiring import Wiring

Types = Mapping[str, type[Any]]
Use = Literal["sim", "plant", "hil", "run"]


class Plant:
    """A plant file that has passed every check. Raises PlantFileError, with every problem, if it does not.

    `file` is the name that messages give it. `types` adds Block, Device or Model classes to those installed.
    """

    def __init__(self, text: str, file: str = "<text>", types: Types | None = None) -> None:
        self.text, self.file = text, file
        findings = Findings(file)
        document = parse(text, findings)
        findings.locate = self._locate = partial(line_of, document)
        entries = read_entries(document, Registry(types), findings)
        self.scenarios = entries.scenarios
        self.tasks = fastest_first(entries.tasks)
        self.layout = Layout(entries, findings)
        self.task_of = assign_tasks(self.layout, entries.tasks, findings)
        self.order = scan_order(self.layout, findings)

        wiring = Wiring(self.layout, self.order, self.tasks, self.task_of, findings)
        tasks_known = bool(self.tasks) and len(self.tasks) == len(entries.tasks)
        for scenario in self.scenarios.values():
            checks.check_scenario(scenario, wiring, self.fastest_period if tasks_known else None, findings)
        if tasks_known:
            checks.check_timing(self.layout, self.tasks, self.task_of, findings)
        findings.raise_errors()

        checks.check_back_calculation(wiring, findings)
        if self.layout.devices:
            for path, message in checks.simulated_uses(self.layout):
                findings.warning(path, message)
        assert entries.header is not None
        self.header = entries.header
        self.name = entries.header.name
        self.warnings = findings.problems

    @property
    def fastest_period(self) -> float:
        return next(iter(self.tasks.values())).period

    def wire(self) -> Wiring:
        findings = self._findings()
        wiring = Wiring(self.layout, self.order, self.tasks, self.task_of, findings)
        findings.raise_errors()
        return wiring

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
            events = [event for scenario in self.scenarios.values() for event in scenario.events.values()]
            given = {name for event in events for name in event.set}
            for path, name in checks.unmodelled_inputs(layout):
                if name not in given:
                    findings.warning(path, f"no model gives {name} a value; add one, such as a constant")
        findings.raise_errors()
        return [*self.warnings, *findings.problems]

    def _findings(self) -> Findings:
        findings = Findings(self.file)
        findings.locate = self._locate
        return findings


def load(file: str | os.PathLike[str], types: Types | None = None) -> Plant:
    """Load a plant from a path, or from the name of a shipped example."""
    name = os.fspath(file)
    path = Path(name)

    def refuse(message: str, line: int = 0) -> PlantFileError:
        return PlantFileError([Problem(name, line, "error", message)])

    try:
        if not path.is_file() and name in examples():
            path = examples()[name]
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        match = closest(name, examples())
        remedy = f"did you mean the example {match}?" if match else "loopwright examples lists the examples"
        raise refuse(f"there is no such file or example; {remedy}") from None
    except OSError as error:
        raise refuse(f"cannot read it: {error.strerror}; give the path of a readable plant file") from None
    if len(data) > MAX_BYTES:
        raise refuse(f"the file is over the limit of {MAX_BYTES // 2**20} MiB; split the plant", 1)
    try:
        text = decode(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise refuse("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8", line) from None
    return Plant(text, name, types)
