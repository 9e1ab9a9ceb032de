"""Running the plan. Each run has a process of its own, so none can change or bring down another."""

import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Literal

from loopwright.analysis.sweep.plan import Parameter
from loopwright.core.text import describe_failure
from loopwright.plantfile import Plant, PlantFileError
from loopwright.plantfile.editing import replaced
from loopwright.simulation.simulator import Simulation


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

    def _work(self, number: int, pipe: Connection) -> None:
        os.dup2(2, 1)  # a print in a user's block must not get into the results
        threading.Thread(target=_end_with_parent, daemon=True).start()
        try:
            pipe.send(self._run(number))
        except Exception as error:
            pipe.send(Run(number, self.plan[number - 1], "crashed", [describe_failure(error)]))

    def runs(self, jobs: int) -> Generator[Run, None, None]:
        """As they finish. Closing it ends those that have not. The caller must have no other thread."""
        importlib.import_module("scipy.linalg")  # once, or each run's models would load it afresh
        context, started = multiprocessing.get_context("fork"), 0
        busy: dict[Any, tuple[int, BaseProcess]] = {}
        try:
            while busy or started < len(self.plan):
                while len(busy) < jobs and started < len(self.plan):
                    started += 1
                    ours, theirs = context.Pipe(duplex=False)
                    # The child inherits the mask, so Ctrl-C reaches only this process, and never mid-start.
                    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                    try:
                        with theirs:
                            child = context.Process(target=self._work, args=(started, theirs))
                            child.start()
                        busy[ours] = started, child
                    finally:
                        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                for pipe in wait(list(busy)):
                    run = self._collect(pipe, *busy[pipe])
                    del busy[pipe]
                    yield run
        finally:
            for _, process in busy.values():
                process.kill()
            for pipe, (_, process) in busy.items():
                process.join()
                pipe.close()

    def _collect(self, pipe: Any, number: int, process: BaseProcess) -> Run:
        try:
            with pipe:
                run: Run = pipe.recv()
        except (EOFError, OSError):
            process.join()
            reason = f"its process ended with status {process.exitcode}"
            return Run(number, self.plan[number - 1], "crashed", [reason])
        process.kill()
        process.join()
        return run


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
