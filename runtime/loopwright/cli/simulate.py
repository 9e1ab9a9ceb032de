"""The `sim` command."""

import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer
from rich.console import Console
from rich.progress import Progress

from loopwright.cli import common
from loopwright.cli.common import FAILED, Csv, File, Json, Junit, fail
from loopwright.core.durations import format_duration
from loopwright.plantfile import Plant
from loopwright.plantfile.entries import Scenario
from loopwright.scenarios.junit import write_junit
from loopwright.scenarios.player import Verdict
from loopwright.simulation.simulator import Simulation
from loopwright.storage.csv_files import CsvWriter

if TYPE_CHECKING:
    from loopwright.analysis.run_record import RunRecord

_SHOWN_EVENTS: Final = 30
_SHOWN_AFTER_BREACH: Final = 5


def sim(
    file: File,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this one. Repeat it for more.")
    ] = None,
    duration: Annotated[
        float | None, common.duration_option("Run no scenario, for this much plant time")
    ] = None,
    csv: Csv = None,
    junit: Junit = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Write an HTML page of trends, histograms, trips and figures."),
    ] = None,
    compare: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="Also run this file's scenarios of the same names. Repeat it for more."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the scenarios in virtual time. With several, --csv OUT.csv writes OUT-SCENARIO.csv for each."""
    if scenario and duration is not None:
        fail("a scenario has its own duration; give --scenario or --duration, not both")
    if compare and report is None:
        fail("--compare sets runs side by side in a report; add --report OUT.html")
    plant = common.load_and_warn(file, "sim")
    scenarios = [common.scenario_of(plant, name) for name in dict.fromkeys(scenario or plant.scenarios)]
    if duration is not None:
        scenarios = [Scenario("none", duration)]
    if not scenarios:
        fail(f"{file} has no scenarios; add one, or give --duration")
    others = {name: common.load_and_warn(name, "sim") for name in compare or () if name != file}
    rivals = [
        (name, one) for name, other in others.items() for one in _counterparts(other, scenarios, duration)
    ]

    paths: list[Path | None] = [csv] * len(scenarios)
    if csv is not None and len(scenarios) > 1:
        paths = [csv.parent / f"{csv.stem}-{one.name}{csv.suffix}" for one in scenarios]
    common.prepare_outputs([plant, *others.values()], *paths, junit, report)
    records: list[RunRecord] | None = [] if report else None
    verdicts = []
    try:
        for one, path in zip(scenarios, paths, strict=True):
            verdicts.append(_play(Simulation(plant, one), path, records, file))
            if not as_json:
                print(common.verdict_text(verdicts[-1]), flush=True)
        for name, one in rivals:
            verdict = _play(Simulation(others[name], one), None, records, name)
            print(f"{name}: {common.verdict_text(verdict)}", file=sys.stderr if as_json else sys.stdout)
        if junit is not None:
            write_junit(junit, plant.name, verdicts)
        if report and records:
            from loopwright.analysis.report import report_page

            report.write_text(report_page(plant.name, plant.header.description, records), encoding="utf-8")
            print(f"Wrote {report}", file=sys.stderr)
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"cannot write the results: {error.strerror}", FAILED)
    if as_json:
        print(json.dumps({"scenarios": {one.scenario: common.verdict_json(one) for one in verdicts}}))
    if any(verdict.status != "passed" for verdict in verdicts):
        raise typer.Exit(FAILED)


def _counterparts(other: Plant, scenarios: list[Scenario], duration: float | None) -> list[Scenario]:
    if duration is not None:
        return scenarios
    names = [one.name for one in scenarios]
    if not (shared := [other.scenarios[name] for name in names if name in other.scenarios]):
        fail(f"{other.file} has nothing to compare; give it a scenario called {' or '.join(names)}")
    return shared


def _play(
    simulation: Simulation, path: Path | None, records: list["RunRecord"] | None, label: str
) -> Verdict:
    scenario, finish = simulation.scenario, simulation.finish
    if records is not None:
        from loopwright.analysis.run_record import RunRecord  # numpy would slow the start of every command

        records.append(RunRecord(simulation, label))
        finish = records[-1].finish
    signals = list(simulation.signals.values())
    console = Console(stderr=True)
    with contextlib.ExitStack() as stack:
        writer = None
        if path is not None:
            writer = CsvWriter(stack.enter_context(path.open("w", encoding="utf-8", newline="")))
            writer.header(simulation.signals)
        progress = stack.enter_context(
            Progress(console=console, transient=True, disable=not console.is_terminal)
        )
        bar, shown = progress.add_task(scenario.name, total=scenario.duration), 0.0
        for time in simulation:
            if writer:
                writer.row(time, [(signal.value, signal.quality) for signal in signals])
            if time - shown > scenario.duration / 1000:
                progress.update(bar, completed=(shown := time))
    verdict = finish()
    for line in _journal_lines(simulation):
        print(line, file=sys.stderr)
    if path is not None:
        print(f"Wrote {path}", file=sys.stderr)
    return verdict


def _journal_lines(simulation: Simulation) -> Iterator[str]:
    """The first events. If an invariant is broken, those that lead up to that, with the commands."""
    name, events, first = simulation.scenario.name, simulation.journal, 0
    if simulation.breaches:
        breach = next(index for index, one in enumerate(events) if one.source.startswith("invariant "))
        first = max(0, min(breach + 1 + _SHOWN_AFTER_BREACH, len(events)) - _SHOWN_EVENTS)
    else:
        events = [event for event in events if event.source != "command" or event.level != "info"]
    if first:
        yield f"{name}: earlier events are not shown"
    for event in events[first : first + _SHOWN_EVENTS]:
        yield f"{name} at {format_duration(event.time)}: {event.source}: {event.message}"
    if len(events) > first + _SHOWN_EVENTS:
        yield f"{name}: further events are not shown"
