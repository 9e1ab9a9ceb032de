"""What the commands share: arguments, failing politely, and showing verdicts."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Final, NoReturn

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from loopwright.analysis.figure_text import HEADINGS, columns_of, figure_text
from loopwright.core.durations import parse_duration
from loopwright.plantfile import Plant, PlantFileError, Problem
from loopwright.plantfile import plant as plant_file
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Use
from loopwright.scenarios.player import Verdict
from loopwright.simulation.simulator import find_scenario

FAILED: Final = 1
BAD_INPUT: Final = 2


def _duration(text: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if seconds <= 0:
        raise typer.BadParameter("it must be above zero")
    return seconds


def number_within(low: float, high: float, fault: str = "is out of range") -> Callable[[str], float]:
    """The parser of an option that takes a number."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise typer.BadParameter(f"{text} {fault}; give a number from {low:g} to {high:g}")
        return value

    return parse


def duration_option(meaning: str, *names: str) -> Any:
    return typer.Option(
        *names, parser=_duration, metavar="TIME", help=f"{meaning}, as in 30s or 2h.", show_default=False
    )


def speed_option() -> Any:
    return typer.Option(
        parser=number_within(0.01, 10_000, "is not a speed"),
        metavar="N",
        help="Run the plant this many times as fast as real time.",
    )


File = Annotated[
    str, typer.Argument(metavar="FILE", help="A plant file, or the name of an example.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Give the result as JSON.")]
Csv = Annotated[Path | None, typer.Option(metavar="OUT", help="Record every signal to this CSV file.")]
Running = Annotated[
    Path | None,
    typer.Option(
        "--state", metavar="DIR", help="The plant's state directory, if there are several or it was named."
    ),
]
State = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The state directory, which one runtime holds at a time.")
]
Priority = Annotated[
    int | None, typer.Option(min=1, max=99, metavar="N", help="Scan under SCHED_FIFO at this priority.")
]
Junit = Annotated[Path | None, typer.Option(metavar="OUT", help="Write the verdict as JUnit XML.")]


def fail(message: object, status: int = BAD_INPUT) -> NoReturn:
    print(message, file=sys.stderr)
    raise typer.Exit(status)


def load_for(file: str, use: Use | None, unneeded: Sequence[str] = ()) -> tuple[Plant, Sequence[Problem]]:
    try:
        return plant_file.load_for(file, use, unneeded)
    except PlantFileError as error:
        fail(error)


def load_and_warn(file: str, use: Use) -> Plant:
    plant, warnings = load_for(file, use)
    for warning in warnings:
        print(warning, file=sys.stderr)
    return plant


def scenario_of(plant: Plant, name: str) -> Scenario:
    try:
        return find_scenario(plant, name)
    except ValueError as error:
        fail(error)


def prepare_outputs(plants: Iterable[Plant], *paths: Path | None) -> None:
    """Create these files empty, so that a wrong path shows before the run and not after it."""
    given = [path for path in paths if path is not None]
    inputs = [path for plant in plants for path in plant.paths() if path.exists()]
    try:
        if len({path.resolve() for path in given}) < len(given):
            fail("two outputs name the same file; give each its own")
        for path in given:
            if path.exists() and any(map(path.samefile, inputs)):
                fail(f"{path} is the plant file, or one that it names; name another file for the output")
            path.open("a").close()
        for path in given:
            path.open("w").close()
    except OSError as error:
        fail(
            f"cannot write {error.filename}: {error.strerror}; name a file in a folder that you can write to"
        )


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as text. Its cells are never read as markup."""
    result = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        result.add_row(*(Text(str(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as capture:
        console.print(result)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def figure_tables(tasks: Mapping[str, Any], devices: Mapping[str, Any]) -> Iterator[str]:
    def cell(figure: Any) -> object:
        return "/".join(f"{time:.0f}" for time in figure.values()) if isinstance(figure, dict) else figure

    for kind, figures in (("task", tasks), ("device", devices)):
        if keys := list(dict.fromkeys(key for one in figures.values() for key in one)):
            headings = [key.replace("_us", " µs p50/p99/max").replace("_", " ") for key in keys]
            yield table(
                [kind, *headings],
                ([name, *(cell(one.get(key, "")) for key in keys)] for name, one in figures.items()),
            )


def verdict_text(verdict: Verdict) -> str:
    lines = [f"scenario {verdict.scenario}: {verdict.status}"]
    for check in verdict.checks:
        mark = {"passed": "ok", "failed": "FAILED", "incomplete": "unknown"}[check.status]
        lines.append(f"  {mark:7} {check.name}" + (f" ({check.detail})" if check.detail else ""))
    width = max(map(len, verdict.shown), default=0)
    for name, value in verdict.shown.items():
        text = "bad" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value).lower()
        lines.append(f"  {name:{width}} = {text}")
    if columns := columns_of(verdict.figures.values(), brief=True):
        rows = ([name, *(figure_text(one, key) for key in columns)] for name, one in verdict.figures.items())
        lines += [f"  {line}" for line in table(["", *(HEADINGS[key] for key in columns)], rows).splitlines()]
    return "\n".join(lines)


def verdict_json(verdict: Verdict) -> dict[str, Any]:
    return {
        "status": verdict.status,
        "checks": [vars(check) for check in verdict.checks],
        "shown": verdict.shown,
        "figures": verdict.figures,
    }
