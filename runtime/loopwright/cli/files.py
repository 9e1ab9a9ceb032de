"""The commands that deal in plant files: examples, init, check and schema."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from loopwright.cli.common import BAD_INPUT, FAILED, File, Json, fail, table
from loopwright.core.text import suggest
from loopwright.plantfile import PlantFileError, load
from loopwright.plantfile.examples import examples as shipped
from loopwright.plantfile.schema import json_schema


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
    entries = load(source).layout.entries.values()
    code = {entry.raw["type"].partition(":")[0] for entry in entries if ".py:" in entry.raw.get("type", "")}
    files = [source.name, *sorted(code)]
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


def check(file: File, as_json: Json = False) -> None:
    """Report every error and warning in a plant file."""
    try:
        plant = load(file)
        problems = list(plant.warnings)
    except PlantFileError as error:
        plant, problems = None, list(error.problems)
    if as_json:
        print(json.dumps({"ok": plant is not None, "problems": [problem._asdict() for problem in problems]}))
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
            print(f"{file}: ok ({', '.join(counts)})")
    if plant is None:
        raise typer.Exit(BAD_INPUT)


_KINDS = ("device", "block", "interlock", "alarm", "model")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def schema() -> None:
    """Print the JSON Schema of a plant file, for an editor."""
    try:
        print(json.dumps(json_schema(), indent=2))
    except ValueError as error:
        fail(error, FAILED)
