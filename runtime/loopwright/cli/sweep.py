"""The `sweep` command."""

import contextlib
import csv
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from loopwright.cli import common
from loopwright.cli.common import BAD_INPUT, FAILED, File, Json, fail
from loopwright.cli.progress import Tally
from loopwright.storage.csv_files import as_text

if TYPE_CHECKING:
    from loopwright.analysis.sweep.runs import Run, Sweep


def sweep(
    file: File,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUES",
            help="As in TIC1.kp=1,2,4 or TIC1.ti=10s..60s:6 or tank.gain=+-20%. Repeat it for more.",
        ),
    ],
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="Which, if there are several.")] = None,
    random: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Draw this many runs, in place of the whole grid.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="It settles the draws. The default is 0.")
    ] = None,
    figure: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Show this, as in TIC1.iae. Repeat it for more.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Runs at once. The default is one a core.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--csv", metavar="OUT", help="Write every figure of every run.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT", help="Write an HTML page of plots.")] = None,
    as_json: Json = False,
) -> None:
    """Run a scenario over a grid or a random spread of values, and count the runs that meet its expect."""
    from loopwright.analysis.sweep import results
    from loopwright.simulation.workers import cores

    if seed is not None and random is None:
        fail("--seed settles random draws; add --random N, or vary the scenario's own with --vary seed=1,2,3")
    study = _planned(file, scenario, vary, random, seed or 0)
    common.prepare_outputs([study.plant], out, report)
    runs = _carry_out(study, jobs or cores(), figure or [])
    figures = figure or results.usual_figures(study, runs)
    print(json.dumps(_as_json(study, runs)) if as_json else _as_text(study, runs, figures), flush=True)
    try:
        if out:
            _write_csv(out, study, runs, results.every_figure(runs))
        if report and runs:
            report.write_text(results.sweep_page(study, runs, figures), encoding="utf-8")
            print(f"Wrote {report}", file=sys.stderr)
    except OSError as error:
        fail(f"cannot write the results: {error.strerror}", FAILED)
    if {run.status for run in runs} == {"not loaded"}:
        fail(f"no run loaded: {runs[0].reasons[0]}", BAD_INPUT)
    if sum(run.status == "passed" for run in runs) < len(study.plan):
        raise typer.Exit(FAILED)


def _planned(file: str, name: str | None, vary: Sequence[str], count: int | None, seed: int) -> "Sweep":
    from loopwright.analysis.sweep.plan import parameter_of, plan
    from loopwright.analysis.sweep.runs import Sweep

    plant = common.load_and_warn(file, "sim")
    if not plant.scenarios:
        fail(f"{file} has no scenarios; add one")
    if name is None and len(plant.scenarios) > 1:
        fail(f"{file} has several scenarios; give --scenario with one of {', '.join(plant.scenarios)}")
    scenario, parameters = common.scenario_of(plant, name or next(iter(plant.scenarios))), []
    for text in vary:
        try:
            parameters.append(one := parameter_of(plant, scenario.name, text))
        except ValueError as error:
            fail(f"--vary {text}: {error}")
        key = ".".join(map(str, one.path[1:3]))
        for index in (index for index, event in scenario.events.items() if key in event.set):
            place = f"scenarios.{scenario.name}.events[{index}].set.{key}"
            print(f"warning: the scenario sets {key} too; to change that, vary {place}", file=sys.stderr)
    try:
        return Sweep(plant, scenario.name, parameters, plan(parameters, count, seed))
    except ValueError as error:
        fail(error)


def _carry_out(study: "Sweep", jobs: int, figures: Sequence[str]) -> list["Run"]:
    """After Ctrl-C, gives the runs that had finished."""
    from loopwright.analysis.sweep.results import refuse_unknown

    runs: list[Run] = []
    try:
        with (
            contextlib.suppress(KeyboardInterrupt),
            Tally() as tally,
            contextlib.closing(study.runs(jobs)) as finished,
        ):
            for run in finished:
                runs.append(run)
                if run.figures:
                    refuse_unknown(figures, list(run.figures))
                    figures = ()
                tally.show("runs", len(runs), len(study.plan))
    except ValueError as error:
        fail(error)
    except OSError as error:
        print(f"cannot start another run: {error.strerror}; try fewer --jobs", file=sys.stderr)
    return sorted(runs, key=lambda run: run.number)


def _as_text(study: "Sweep", runs: Sequence["Run"], figures: Sequence[str]) -> str:
    from loopwright.analysis.sweep.results import cells, summary

    headings = ["run", *(one.name for one in study.parameters), "result", *figures]
    lines = [common.table(headings, (cells(run, figures) for run in runs)), ""]
    faulty = sorted((run for run in runs if run.reasons), key=lambda run: run.status == "failed")
    lines += [f"run {run.number} {run.status}: {run.reasons[0]}" for run in faulty[:10]]
    lines += [f"and {len(faulty) - 10} more; --csv gives every reason"] * (len(faulty) > 10)
    return "\n".join([*lines, summary(study, runs)])


def _as_json(study: "Sweep", runs: Sequence["Run"]) -> dict[str, Any]:
    names, passed = [one.name for one in study.parameters], sum(run.status == "passed" for run in runs)
    return {
        "scenario": study.scenario,
        "planned": len(study.plan),
        "passed": passed,
        "share": passed / len(runs) if runs else None,
        "runs": [vars(run) | {"values": dict(zip(names, run.values, strict=True))} for run in runs],
    }


def _write_csv(path: Path, study: "Sweep", runs: Sequence["Run"], figures: Sequence[str]) -> None:
    from loopwright.analysis.sweep.plan import spelt

    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(
            ["run", *(one.name for one in study.parameters), "result", *map(as_text, figures), "why"]
        )
        for run in runs:
            values = (one if type(one) in (int, float) else as_text(spelt(one)) for one in run.values)
            numbers = (int(one) if isinstance(one, bool) else one for one in map(run.figures.get, figures))
            writer.writerow([run.number, *values, run.status, *numbers, as_text("; ".join(run.reasons))])
    print(f"Wrote {path}", file=sys.stderr)
