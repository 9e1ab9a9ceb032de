"""The commands that deal in plant files: examples, init, check and schema."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from loopwright.analysis.tuning.loops import unstable_loops
from loopwright.cli.common import BAD_INPUT, FAILED, File, Json, fail, table
from loopwright.core.durations import format_duration
from loopwright.core.text import show_value, suggest
from loopwright.plantfile import PlantFileError, load
from loopwright.plantfile.examples import examples as shipped
from loopwright.plantfile.guards import cause_and_effect
from loopwright.plantfile.schema import json_schema
from loopwright.simulation.reloading import bad_reloads


def examples(as_json: Json = False) -> None:
    """List the example plants."""
    found = {name: load(path).header.description for name, path in shipped().items()}
    print(json.dumps({"examples": found}) if as_json else table(["example", "description"], found.items()))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The example.", show_default=False)],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it.", show_default=False)],
) -> None:
    """Copy an example out to edit. It never overwrites a file."""
    if name not in shipped():
        fail(f"there is no example {name}; {suggest(name, shipped())}")
    source = shipped()[name]
    files = [path.name for path in load(source).paths() if path.is_file()]
    for target in (folder / file for file in files):
        if target.exists():
            fail(f"{target} exists already; move it away, or name another folder", FAILED)
    for target in (folder / file for file in reversed(files)):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as stream:
                stream.write(source.with_name(target.name).read_bytes())
        except OSError as error:
            fail(f"cannot write {target}: {error.strerror}; name another folder")
    print(f"Wrote {target}. Try it with: loopwright sim {shlex.quote(str(target))}")


def check(
    file: File,
    matrix: Annotated[
        bool, typer.Option("--matrix", help="Show the interlocks' cause-and-effect matrix.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Report every error and warning in a plant file."""
    try:
        plant = load(file)
        plant.refuse_at(bad_reloads(plant))
        problems = [*plant.warnings, *(plant.open_models(plant.wire()) if plant.data_files() else ())]
        problems += plant.warnings_at(unstable_loops(plant))
    except PlantFileError as error:
        plant, problems = None, list(error.problems)
    if as_json:
        report = {"ok": plant is not None, "problems": [problem._asdict() for problem in problems]}
        print(json.dumps(report | ({"matrix": cause_and_effect(plant.layout)} if plant and matrix else {})))
    else:
        for problem in problems:
            print(problem)
        if plant is None:
            print(_count(sum(problem.severity == "error" for problem in problems), "error"))
        else:
            sizes = {"task": len(plant.tasks), "scenario": len(plant.scenarios)}
            sizes |= {kind: len(plant.layout.section(kind + "s")) for kind in _KINDS}
            counts = [_count(sizes[kind], kind) for kind in ("task", *_KINDS, "scenario") if sizes[kind]]
            for line in {line.name: line for line in plant.line_of.values() if line.load}.values():
                print(f"{line.name}: about {line.load:.0%} busy")
            if matrix:
                print(_matrix(cause_and_effect(plant.layout)))
            print(f"{file}: ok ({', '.join(counts)})")
    if plant is None:
        raise typer.Exit(BAD_INPUT)


def _matrix(rows: list[dict[str, Any]]) -> str:
    """A row for each cause, and under each output, the value that it gives. A permissive only keeps that."""
    tags = list(dict.fromkeys(tag for row in rows for tag in row["outputs"]))

    def cells(row: dict[str, Any]) -> list[str]:
        is_cause = row["kind"] == "cause"
        when = (
            row["when"] if is_cause else f"unless {row['when']}"
        ) + f" for {format_duration(row['for'])}" * bool(row["for"])
        when += f", until {row['until']}" * bool(row["until"]) + ", bad ignored" * (row["on_bad"] == "ignore")
        terms = [
            row["reset"] or "",
            format_duration(row["bypass"]) if row["bypass"] else "no",
            "" if row["priority"] is None else row["priority"],
        ]
        effects = (
            "keeps " * (not is_cause) + show_value(row["outputs"][tag]) if tag in row["outputs"] else ""
            for tag in tags
        )
        return [row["name"], when, *terms, *effects]

    return (
        table(["cause", "when", "reset", "bypass", "priority", *tags], map(cells, rows))
        if rows
        else "It has no interlocks."
    )


_KINDS = ("device", "block", "interlock", "alarm", "model")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def schema() -> None:
    """Print the JSON Schema of a plant file, for an editor."""
    try:
        print(json.dumps(json_schema(), indent=2))
    except ValueError as error:
        fail(error, FAILED)
