"""Running the plan. Each run has a process of its own, so none can change or bring down another."""

import contextlib
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from loopwright.analysis.sweep.plan import Parameter
from loopwright.plantfile import Plant, PlantFileError
from loopwright.plantfile.editing import replaced
from loopwright.simulation.simulator import Simulation
from loopwright.simulation.workers import Crash, in_processes


@dataclass(frozen=True)
class Run:
    number: int
    values: Sequence[Any]
    status: Literal["passed", "failed", "not loaded", "crashed"]
    reasons: Sequence[str] = ()
    figures: dict[str, float | None] = field(default_factory=dict)
    """Under `MEASURE.figure`, and the last value of each number that the scenario shows."""


@dataclass(frozen=True)
class Sweep:
    plant: Plant
    scenario: str
    parameters: Sequence[Parameter]
    plan: Sequence[Sequence[Any]]

    def _run(self, number: int) -> Run:
        values, document = self.plan[number - 1], self.plant.document
        # The other scenarios need not suit these values.
        document = replaced(document, ["scenarios"], {self.scenario: document["scenarios"][self.scenario]})
        for parameter, value in zip(self.parameters, values, strict=True):
            document = replaced(document, parameter.path, value)
        try:
            plant = Plant.of(self.plant.source, document)
            plant.check_for("sim")
        except PlantFileError as error:
            errors = [one.message for one in error.problems if one.severity == "error"]
            return Run(number, values, "not loaded", errors)
        verdict = Simulation(plant, self.scenario).finish()
        figures = {f"{name}.{key}": one[key] for name, one in verdict.figures.items() for key in one}
        figures |= {name: one for name, one in verdict.shown.items() if not isinstance(one, str)}
        reasons = [f"{one.name} ({one.detail})" for one in verdict.checks if one.status != "passed"]
        return Run(number, values, "passed" if verdict.status == "passed" else "failed", reasons, figures)

    def runs(self, jobs: int) -> Generator[Run, None, None]:
        """As they finish. Closing it ends those that have not. The caller must have no other thread."""
        with contextlib.closing(in_processes(self._run, range(1, len(self.plan) + 1), jobs)) as finished:
            for number, run in finished:
                values = self.plan[number - 1]
                yield Run(number, values, "crashed", [run.reason]) if isinstance(run, Crash) else run
